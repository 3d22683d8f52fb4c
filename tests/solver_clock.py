"""A clock for the solver's tests that does not depend on how busy the machine is."""

from dataclasses import dataclass, field

import numpy as np
import pytest

from evqlab.solver import _earliest, arrival, charging, exact, formulation, improvement, routes


@dataclass
class SolverClock:
    """It moves by a `tick` with each look at it, and stands still while HiGHS works."""

    tick: float = 1e-4
    now: float = 0.0
    milps_time_out: bool = False
    """Whether each MILP runs out of time at once. Otherwise HiGHS has all that it needs."""
    ends: list[float] = field(default_factory=list)
    """When the time limit of each call of HiGHS would have ended."""

    def monotonic(self):
        self.now += self.tick
        return self.now

    def untimed(self, solve):
        def call(*arguments, options, **keywords):
            self.ends.append(self.now + options.pop("time_limit"))
            if self.milps_time_out and np.any(keywords.get("integrality")):
                options["time_limit"] = 0.0
            return solve(*arguments, options=options, **keywords)

        return call


@pytest.fixture(autouse=True)
def solver_clock(monkeypatch):
    """Serve every test of a module that imports it."""
    clock = SolverClock()
    for module in (_earliest, arrival, charging, exact, formulation, improvement, routes):
        monkeypatch.setattr(module, "time", clock)
    monkeypatch.setattr(charging, "linprog", clock.untimed(charging.linprog))
    monkeypatch.setattr(formulation, "milp", clock.untimed(formulation.milp))
    return clock
