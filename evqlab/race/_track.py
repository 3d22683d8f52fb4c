"""Count, run and time designs on problems. Choosing among them is left to the race."""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import pandas as pd

from evq import InputError, time_to_solution
from evq.quantum.memory import format_count
from evqlab.hardware import Tally
from evqlab.hardware.machine import Machine
from evqlab.race import _large
from evqlab.race._design import Design
from evqlab.race._store import Store
from evqlab.study import CurveTask, NoisyTask, Task
from evqlab.study.tasks import AnyTask, Row

LEAST_CHANCE = 1e-200
"""Keeps a time finite, so that it has a logarithm."""
_NO_ANGLES = {"schedule": "fixed", "layers": [[0, 0, 0]], "initial_state": "uniform"}


@dataclass(frozen=True, eq=False)
class Case:
    """A problem, and which of its seeds to use."""

    problem: Any
    number: int
    is_tuning: bool
    repeat: int = 0


@dataclass(frozen=True, eq=False)
class Entrant:
    """A design whose protocol is settled, and the side that it plays for."""

    design: Design
    side: str
    borrows_angles: bool = False
    """Whether its trained angles were learnt for another mixer."""

    def depths(self, offered: Sequence[int]) -> Sequence[int]:
        """Return the depths that it tries: those `offered`, unless it has one of its own."""
        options = self.design.options
        return [options["depth"]] if "depth" in options else offered


class Settings(NamedTuple):
    """The arguments of `race` that hold for every run."""

    budget: int
    shots: int
    seed: int
    trajectories: int
    most_errors: int | None
    charge_search: bool
    bond: int | None
    most_states: int


class Track:
    """Measures entrants, and keeps their tasks and rows for the same race on another machine."""

    def __init__(self, settings: Settings, store: Store) -> None:
        self.settings, self.store = settings, store
        self._subjects: dict[Any, Any] = {}
        self._tasks: dict[Any, Any] = {}

    def subject(self, design: Design, case: Case) -> Any:
        """Encode a problem once for all designs that do it alike."""
        name = (design.encoding, *sorted(design.encode_keywords.items()), id(case.problem))
        if name not in self._subjects:
            self._subjects[name] = design.subject(case.problem)
        return self._subjects[name]

    def measure(
        self,
        heats: Iterable[tuple[Entrant, int]],
        cases: Sequence[Case],
        machines: Mapping[str, Machine],
    ) -> tuple[pd.DataFrame, dict[Entrant, str]]:
        """Run each entrant at its depth on all `cases`. Also say who could not be, and why."""
        plan = [(who, depth, case) for who, depth in heats for case in cases]
        counts = {(who, case): self._count(who, case, machines[who.side]) for who, _, case in plan}
        self.store.fetch(counts.values())
        left_out: dict[Entrant, str] = {}
        tallies = {}
        for (who, case), count in counts.items():
            try:
                tallies[who, case] = self._checked_tally(count, machines[who.side])
            except InputError as error:
                left_out.setdefault(who, str(error))

        plan = [heat for heat in plan if heat[0] not in left_out]
        runs = [self._run(who, depth, case, machines[who.side]) for who, depth, case in plan]
        self.store.fetch(runs)
        for (who, _, _), run in zip(plan, runs, strict=True):
            if run.key in self.store.refusals:
                left_out.setdefault(who, self.store.refusals[run.key])
        rows = [
            {"entrant": who, "design": who.design.name, "side": who.side, "problem": case.number}
            | self._timed(run, tallies[who, case], depth, machines[who.side])
            for (who, depth, case), run in zip(plan, runs, strict=True)
            if who not in left_out
        ]
        return pd.DataFrame(rows), left_out

    def guesses(self, entrants: Sequence[Entrant], cases: Sequence[Case]) -> list[float]:
        """Find for each case the chance of a uniform guess, among the fewest states on offer."""
        runs = []
        for case in cases:
            if (name := ("guess", id(case.problem))) not in self._tasks:
                tasks = (self.task(who, 1, case) for who in entrants)
                least = min(tasks, key=lambda task: round(task.log10_states, 9))
                sizes: Row = {"protocol": "robust", "budget": 0, "options": _NO_ANGLES}
                guess = Task(least.instance, least.encoding, 1, **sizes)
                self._tasks[name] = self._simulated(guess, case)
            runs.append(self._tasks[name])
        return self.store.chances(runs)

    def check_size(self, task: Task, case: Case, least_log10: float) -> None:
        """Refuse a `task` with too many states. The fewest that any design has are let pass."""
        simulated = self._simulated(task, case)
        simulated.peak_bytes()
        limit = max(math.log10(self.settings.most_states), least_log10)
        if simulated is task and task.log10_states > limit + 1e-9:
            raise InputError(
                f"it has {format_count(task.log10_states)} states, and most_states is "
                f"{self.settings.most_states:,}"
            )

    def task(self, who: Entrant, depth: int, case: Case) -> Task:
        """Describe an entrant's run, free of errors."""
        if (name := (who, depth, case)) not in self._tasks:
            # The result's notes warn of borrowed angles, and once is enough.
            with warnings.catch_warnings(action="ignore") if who.borrows_angles else nullcontext():
                self._tasks[name] = self._new_task(who.design, depth, case)
        return self._tasks[name]

    def _new_task(self, design: Design, depth: int, case: Case) -> Task:
        settings, subject = self.settings, self.subject(design, case)
        task = design.task_on(subject, depth, shots=settings.shots, seed=settings.seed)
        is_fixed = task.chosen.schedule == "fixed"
        budget = task.budget if is_fixed or "budget" in design.options else settings.budget
        searches = not is_fixed and (budget != 0 or task.chosen.schedule == "free")
        repeat = case.repeat if searches or settings.trajectories else 0  # Else one row will do.
        if (budget, repeat) == (task.budget, task.repeat):
            return task
        return replace(task, budget=budget, repeat=repeat)

    def _count(self, who: Entrant, case: Case, machine: Machine) -> AnyTask:
        if (name := ("count", who, case, machine.native)) not in self._tasks:
            self._tasks[name] = who.design.tally_task(self.task(who, 1, case), machine.native)
        return self._tasks[name]

    def _checked_tally(self, count: AnyTask, machine: Machine) -> Tally:
        if count.key in self.store.refusals:
            raise InputError(self.store.refusals[count.key])
        tally = self.store.outcomes[count.key]["tally"]
        try:
            machine.shot_cost(tally, 1), machine.flawless(tally, 1)
        except InputError:
            raise InputError(
                f"its sites have up to {tally.largest_site} levels, and the machine "
                f"{machine.name!r} lacks a gate for some of them"
            ) from None
        return tally

    def needs_chain(self, task: Task) -> bool:
        """Say whether `task` is to run without a state vector."""
        is_large = task.log10_states > math.log10(self.settings.most_states) + 1e-9
        return _large.can_be_a_chain(task.instance) and (is_large or bool(self.settings.bond))

    def _simulated(self, task: Task, case: Case) -> AnyTask:
        if not self.needs_chain(task):
            return task
        return _large.as_chain(task, self.settings.bond or _large.DEFAULT_BOND, case.is_tuning)

    def _run(self, who: Entrant, depth: int, case: Case, machine: Machine) -> AnyTask:
        task, settings = self.task(who, depth, case), self.settings
        name: tuple[Any, ...]
        if not (machine.is_noisy and settings.trajectories):
            if (name := ("run", who, depth, case)) not in self._tasks:
                self._tasks[name] = self._simulated(task, case)
            return self._tasks[name]
        count = max(1, settings.trajectories // 4) if case.is_tuning else settings.trajectories
        noise: Row = {"trajectories": count, "native": machine.native}
        noise["ancillas"] = who.design.has_ancillas
        if settings.most_errors is None:
            rates = machine.error, machine.one_site_error
            return NoisyTask(task, who.design.hardware, *rates, **noise)
        if (name := ("curve", who, depth, case, machine.native)) not in self._tasks:
            self._tasks[name] = CurveTask(task, who.design.hardware, settings.most_errors, **noise)
        return self._tasks[name]

    def _timed(self, run: AnyTask, tally: Tally, depth: int, machine: Machine) -> Row:
        outcome = dict(self.store.outcomes[run.key])
        if isinstance(run, CurveTask):
            outcome["chance"] = float(outcome.pop("curve").at(machine.error))
        elif not isinstance(run, NoisyTask):
            outcome["chance"] *= machine.flawless(tally, depth)
        outcome["chance"] = min(1.0, max(LEAST_CHANCE, outcome["chance"]))
        # A circuit with no two-site gate counts as one, since times are divided by each other.
        cost = machine.shot_cost(tally, depth) or 1
        time = time_to_solution(outcome["chance"], cost)
        if self.settings.charge_search:
            time += outcome["evaluations"] * (run.inputs["shots"] or 0) * cost
        if not math.isnan(near := outcome.get("p_within", math.nan)):
            near = min(1.0, max(LEAST_CHANCE, near * machine.flawless(tally, depth)))
            outcome["time_within"] = time_to_solution(near, cost)
        gates = sum(tally.start_two_site.values()) + depth * sum(tally.layer_two_site.values())
        sizes = {"sites": tally.sites, "ancillas": tally.ancillas}
        sizes["largest_site"] = tally.largest_site
        return {"depth": depth, "gates": gates, "cost": cost, "time": time, **outcome, **sizes}
