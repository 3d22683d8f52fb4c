"""A schedule, its cost, and a constraint check that shares no code with the solvers."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from evq.errors import InputError, finite, instance_of, real_array
from evq.problem.instance import TOLERANCE, Instance, overlap
from evq.values import Value

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["OPTIMALITY_TOLERANCE", "Schedule", "Violation"]

OPTIMALITY_TOLERANCE = 1e-6
"""The absolute gap at which HiGHS ends its proof."""


class Violation(NamedTuple):
    """A broken constraint: its name, the vehicle, trip or step, and by how much."""

    constraint: str
    where: str
    amount: float


@dataclass(frozen=True, eq=False, repr=False)
class Schedule(Value):
    """How each vehicle charges in each step, and which trips it serves.

    It may break constraints: see `violations`.

    Attributes:
        instance: The fleet that it is for.
        levels: The charger's level, by vehicle (row) and step (column).
        serves: Whether a vehicle (row) serves a trip (column).
        bound: A proven lower bound on the cost of every feasible schedule, where a solver has one.

    Examples:
        >>> from evq import busy_instance
        >>> idle = Schedule(busy_instance(2, 2, 1), np.zeros((2, 2)), np.zeros((2, 1)))
        >>> idle.unserved, idle.cost
        (1, 6.0)
    """

    instance: Instance
    levels: np.ndarray
    serves: np.ndarray
    bound: float | None = None

    def __post_init__(self) -> None:
        vehicles = len(instance_of("instance", self.instance, Instance).vehicles)
        if self.bound is not None and not np.array_equal(self.bound, -np.inf):
            finite("bound", self.bound)
        for field, columns, allowed, kind in (
            ("levels", self.instance.steps, self.instance.levels, int),
            ("serves", len(self.instance.trips), (0, 1), bool),
        ):
            values = real_array(field, getattr(self, field))
            if values.shape != (vehicles, columns):
                raise InputError(f"{field}: needs shape {(vehicles, columns)}, got {values.shape}")
            if not set(values.ravel().tolist()) <= set(allowed):
                raise InputError(f"{field}: every value must be one of {allowed}")
            values = values.astype(kind)
            values.flags.writeable = False
            object.__setattr__(self, field, values)

    @property
    def assignment(self) -> np.ndarray:
        """For each trip, n + 1 if vehicle n serves it, 0 if none does, and -1 if several do."""
        drivers = self.serves.sum(axis=0)
        return np.where(drivers > 1, -1, drivers * (self.serves.argmax(axis=0) + 1))

    @property
    def unserved(self) -> int:
        """The number of trips that no vehicle serves."""
        return int((~self.serves.any(axis=0)).sum())

    @property
    def charging_cost(self) -> float:
        """What the energy costs, less what selling earns."""
        return self.instance.level_energy * float(self.levels.sum(axis=0) @ self.instance.prices)

    @property
    def cost(self) -> float:
        """The `charging_cost` plus the cost of the unserved trips. It holds no penalty."""
        return self.charging_cost + self.instance.unserved_cost * self.unserved

    @property
    def gap(self) -> float | None:
        """How much cheaper the optimum can be at most."""
        return None if self.bound is None else max(0.0, self.cost - self.bound)

    @property
    def optimal(self) -> bool:
        """True only if the bound proves it."""
        return self.gap is not None and self.gap <= OPTIMALITY_TOLERANCE and self.feasible

    @property
    def feasible(self) -> bool:
        """Whether it meets every constraint."""
        return not self.violations

    @property
    def grid_load(self) -> np.ndarray:
        """The fleet's total power in each step."""
        return self.instance.level_power * self.levels.sum(axis=0)

    @cached_property
    def charge(self) -> np.ndarray:
        """What each battery (row) holds at the end of each step (column)."""
        spent = np.zeros(self.levels.shape)
        for n, i in np.argwhere(self.serves):
            spent[n, self.instance.trips[i].start] += self.instance.trips[i].energy
        initial = np.array([[vehicle.initial] for vehicle in self.instance.vehicles])
        gained = self.instance.level_energy * self.levels.cumsum(axis=1)
        charge = initial + gained - spent.cumsum(axis=1)
        charge.flags.writeable = False
        return charge

    @cached_property
    def violations(self) -> tuple[Violation, ...]:
        """Every broken constraint, with the amount that the penalty counts."""
        instance, found = self.instance, []

        def note(constraint: str, where: str, amount: float) -> None:
            if amount > TOLERANCE:
                found.append(Violation(constraint, where, float(amount)))

        for i, drivers in enumerate(self.serves.sum(axis=0)):
            note("one vehicle per trip", instance.trip_name(i), drivers * (drivers - 1))
        for n, vehicle in enumerate(instance.vehicles):
            name, levels, charge = instance.vehicle_name(n), self.levels[n], self.charge[n]
            trips = [instance.trips[i] for i in np.flatnonzero(self.serves[n])]
            for first, second in combinations(trips, 2):
                note(
                    "overlap",
                    f"{name}, step {max(first.start, second.start)}",
                    overlap(first, second),
                )
            for trip in trips:
                for t in range(trip.start, trip.end + 1):
                    note("no charging on a trip", f"{name}, step {t}", abs(levels[t]))
            for t in range(instance.steps):
                before_charging = charge[t] - instance.level_energy * levels[t]
                note("battery not empty", f"{name}, step {t}", -before_charging)
                note("battery not overfull", f"{name}, step {t}", charge[t] - vehicle.capacity)
            note("final charge", name, vehicle.required - charge[-1])
        for t, load in enumerate(self.grid_load):
            note("grid", f"step {t}", max(instance.grid_min - load, load - instance.grid_max))
        return tuple(found)

    def table(self) -> "pd.DataFrame":
        """Say in a table what each vehicle does at each step.

        Returns:
            A row for each vehicle and a column for each step, with cells like "+1", "trip 2" or
            "idle".
        """
        import pandas as pd  # Only showing a schedule needs it.

        instance = self.instance
        cells = [[[f"{level:+d}"] if level else [] for level in row] for row in self.levels]
        for n, i in np.argwhere(self.serves):
            for t in range(instance.trips[i].start, instance.trips[i].end + 1):
                cells[n][t].append(instance.trip_name(i))
        return pd.DataFrame(
            [[" & ".join(cell) or "idle" for cell in row] for row in cells],
            index=[instance.vehicle_name(n) for n in range(len(cells))],
            columns=[f"step {t}" for t in range(instance.steps)],
        )

    def __repr__(self) -> str:
        status = "feasible" if self.feasible else "infeasible"
        if self.optimal:
            status = "proven optimal"
        elif self.bound is not None:
            status += f", lower bound {self.bound:.3f}"
        lines = [f"Schedule: cost {self.cost:.3f}, {status}", str(self.table())]
        if unserved := np.flatnonzero(self.assignment == 0).tolist():
            lines.append("unserved: " + ", ".join(map(self.instance.trip_name, unserved)))
        lines += [f"breaks '{v.constraint}' by {v.amount:.3g}: {v.where}" for v in self.violations]
        return "\n".join(lines)
