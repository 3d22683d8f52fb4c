"""One day of a real fleet."""

from dataclasses import dataclass, fields, replace
from typing import Any

import pandas as pd

from evq.errors import InputError, instance_of
from evq.problem.instance import Instance, Vehicle
from evq.problem.schedule import Schedule
from evq.values import Value


@dataclass(frozen=True, eq=False)
class Fleet(Value):
    """An instance in kWh, kW and the prices' currency, with what ties it to the clock.

    Attributes:
        instance: The day as the solver sees it. Its batteries hold what lies above the reserve, and
            its targets may be lowered.
        edges: The local start of each step, and the end of the last.
        trips: The instance's trips as they were read, in its order. If some name their vehicle,
            `asks_for` holds that text and `vehicles` the names that fit it.
        outside: The trips that do not lie wholly within the horizon, and so are not planned.
        vehicles: Those in service as they were read, with no reserve taken off and nothing rounded.
        reading: How each file was read, and then the warnings.
        warnings: Where the plan may not be what the tables ask for.
        powers: The most kW at which each vehicle charges or sells.
        reserves: The kWh below which each battery must not fall.
        cancelled: The trips that were called off.
        out_of_service: The names of the vehicles that are left out.
        short: With `best_effort`, the names of the vehicles that cannot reach their target.
        unserved_cost: What the user said that an unserved trip costs, if anything.
    """

    instance: Instance
    edges: pd.DatetimeIndex
    trips: pd.DataFrame
    outside: pd.DataFrame
    vehicles: tuple[Vehicle, ...] = ()
    reading: str = ""
    warnings: tuple[str, ...] = ()
    powers: tuple[float, ...] = ()
    reserves: tuple[float, ...] = ()
    cancelled: pd.DataFrame | None = None
    out_of_service: tuple[str, ...] = ()
    short: tuple[str, ...] = ()
    unserved_cost: float | None = None

    def __post_init__(self) -> None:
        for part in fields(self):
            value = getattr(self, part.name)  # A table comes as a copy, which nobody else holds.
            object.__setattr__(self, part.name, tuple(value) if isinstance(value, list) else value)

    def __getattribute__(self, name: str) -> Any:
        """Hand out copies of the tables, since pandas cannot make one read-only."""
        value = super().__getattribute__(name)
        return value.copy(deep=True) if isinstance(value, pd.DataFrame | pd.Index) else value

    def _content(self) -> tuple[Any, ...]:
        return tuple(map(_comparable, super()._content()))

    def in_true_kwh(self, schedule: Schedule) -> Schedule:
        """Count a schedule's charges from an empty battery, and not from the reserve.

        Args:
            schedule: A schedule for this fleet's `instance`.

        Returns:
            The same decisions, for the vehicles as they were read.
        """
        if instance_of("schedule", schedule, Schedule).instance.trips != self.instance.trips or (
            schedule.levels.shape != (len(self.instance.vehicles), self.instance.steps)
        ):
            raise InputError("schedule: it is for another fleet or day")
        as_read = replace(self.instance, vehicles=self.vehicles or self.instance.vehicles)
        return Schedule(as_read, schedule.levels, schedule.serves)


def _comparable(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        return value.to_csv()
    return (str(value.tz), *value) if isinstance(value, pd.DatetimeIndex) else value
