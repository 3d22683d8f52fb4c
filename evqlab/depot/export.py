"""A fleet's schedule as CSV."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from evq.errors import InputError, instance_of
from evq.files import PathLike, checked_path, write_text
from evq.problem.schedule import Schedule
from evqlab.depot._fleet import Fleet
from evqlab.depot._plan import Plan
from evqlab.depot.reasons import reason_on_the_clock, why_outside


def step_table(fleet: Fleet, schedule: Schedule) -> pd.DataFrame:
    """Tabulate each vehicle and step.

    Args:
        fleet: What `read_fleet` returned.
        schedule: A schedule for it, such as `plan.schedule`.

    Returns:
        The columns vehicle, start, end, trip, power_kw, charge_kwh (at the step's end),
        price_per_kwh and cost.
    """
    schedule = instance_of("fleet", fleet, Fleet).in_true_kwh(schedule)
    instance, vehicles = fleet.instance, len(fleet.instance.vehicles)
    on_trip = np.full(schedule.levels.shape, "", object)
    for n, i in np.argwhere(schedule.serves):
        on_trip[n, instance.trips[i].start : instance.trips[i].end + 1] = instance.trip_name(i)
    edges = [edge.isoformat(" ", "minutes") for edge in fleet.edges]
    power, prices = (
        instance.level_power * schedule.levels.ravel(),
        np.tile(instance.prices, vehicles),
    )
    return pd.DataFrame(
        {
            "vehicle": [instance.vehicle_name(n) for n in range(vehicles) for _ in edges[1:]],
            "start": edges[:-1] * vehicles,
            "end": edges[1:] * vehicles,
            "trip": on_trip.ravel(),
            "power_kw": power,
            "charge_kwh": schedule.charge.ravel(),
            "price_per_kwh": prices,
            "cost": power * instance.step_duration * prices,
        }
    )


def session_table(fleet: Fleet, schedule: Schedule) -> pd.DataFrame:
    """Tabulate each stretch in which a vehicle charges at one power.

    Args:
        fleet: What `read_fleet` returned.
        schedule: A schedule for it, such as `plan.schedule`.

    Returns:
        The columns vehicle, from, to, power_kw, energy_kwh and cost. Selling is negative.
    """
    steps = step_table(fleet, schedule)
    steps["energy_kwh"] = steps.power_kw * fleet.instance.step_duration
    begins = (steps.power_kw.diff() != 0) | (steps.index % fleet.instance.steps == 0)
    joined = dict.fromkeys(["vehicle", "start"], "first") | {"end": "last", "power_kw": "first"}
    sessions = steps.groupby(begins.cumsum()).agg(joined | {"energy_kwh": "sum", "cost": "sum"})
    sessions = sessions[sessions.power_kw != 0].reset_index(drop=True)
    return sessions.rename(columns={"start": "from", "end": "to"})


def trip_table(fleet: Fleet, schedule: Schedule) -> pd.DataFrame:
    """Tabulate every trip of the input, in its order, with its vehicle or why it has none.

    Args:
        fleet: What `read_fleet` returned.
        schedule: A schedule for it, such as `plan.schedule`.

    Returns:
        The columns row (in the file), trip, start, end, energy_kwh, status, vehicle and reason.
    """
    instance = instance_of("fleet", fleet, Fleet).in_true_kwh(schedule).instance
    names = ["", *map(instance.vehicle_name, range(len(instance.vehicles)))]
    served = enumerate(schedule.assignment)
    planned = fleet.trips.assign(
        status=np.where(schedule.assignment > 0, "served", "unserved"),
        vehicle=[names[q] for q in schedule.assignment],
        reason=["" if q else reason_on_the_clock(fleet, schedule, i) for i, q in served],
    )
    reasons = [why_outside(fleet, start) for start in fleet.outside.start]
    parts = [
        planned,
        fleet.outside.assign(status="outside the horizon", vehicle="", reason=reasons),
    ]
    if fleet.cancelled is not None:
        reason = "the table says that it is cancelled"
        parts.append(fleet.cancelled.assign(status="cancelled", vehicle="", reason=reason))
    table = pd.concat(parts).drop(columns=["asks_for", "vehicles"], errors="ignore")
    table = table.sort_index().reset_index()
    return table.rename(columns={"name": "trip", "energy": "energy_kwh"})


def results_folder(folder: PathLike, inputs: Iterable[PathLike]) -> Path:
    """Check that a plan's files cannot overwrite its inputs.

    Args:
        folder: Where the results are to go.
        inputs: The tables that are read.

    Returns:
        The full path of `folder`.

    Raises:
        InputError: The folder holds an input whose name begins with "schedule".
    """
    folder = checked_path("folder", folder).resolve()
    for file in (checked_path("inputs", path).resolve() for path in inputs):
        if file.parent == folder and file.stem.lower().startswith("schedule"):
            raise InputError(
                f"folder: the results could overwrite an input in {folder}; choose another"
            )
    return folder


def write_tables(plan: Plan, folder: PathLike) -> None:
    """Write a plan as schedule_sessions.csv, schedule_trips.csv and schedule.csv.

    Args:
        plan: What `plan_day` returned.
        folder: Where they go, in place of earlier ones.
    """
    fleet, folder = instance_of("plan", plan, Plan).fleet, checked_path("folder", folder)
    write_csv(session_table(fleet, plan.schedule), folder / "schedule_sessions.csv")
    write_csv(trip_table(fleet, plan.schedule), folder / "schedule_trips.csv")
    write_csv(step_table(fleet, plan.schedule), folder / "schedule.csv")


def write_csv(table: pd.DataFrame, path: PathLike) -> None:
    """Write a table, with an apostrophe before text that a spreadsheet would run as a formula."""

    def safe(value: object) -> object:
        if isinstance(value, float):
            return round(value, 9) + 0.0
        is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if is_formula else value

    table = instance_of("table", table, pd.DataFrame).rename(columns=safe)
    write_text(path, table.map(safe).to_csv(index=False, lineterminator="\n"))
