"""From three tables to an instance on a real clock."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from datetime import date, tzinfo
from typing import Any

import numpy as np
import pandas as pd

from evq.errors import InputError, finite, positive, switch, whole
from evq.files import PathLike
from evq.problem.instance import Instance, Trip, Vehicle
from evqlab.depot import clock, limits
from evqlab.depot._advice import lines_of, passing, some
from evqlab.depot._fleet import Fleet
from evqlab.depot._tables import DepotTables, read_tables
from evqlab.depot.limits import MAX_LEVELS
from evqlab.depot.readers.table import Pairs
from evqlab.solver import DepotInstance, RatedVehicle, TiedTrip


def read_fleet(
    vehicles: PathLike,
    trips: PathLike,
    prices: PathLike,
    *,
    day: str | date | None = None,
    hours: float | None = None,
    step: int = 30,
    power: float | None = None,
    levels: int | None = None,
    bidirectional: bool = False,
    grid_limit: float | None = None,
    unserved_cost: float | None = None,
    reserve: float | str | None = None,
    best_effort: bool = False,
    timezone: str | tzinfo | Mapping | None = None,
    column: str | None = None,
    time_column: str | None = None,
    columns: Pairs = None,
    unit: str | None = None,
    units: Pairs = None,
    stamps: str | None = None,
    series: Pairs = None,
    consumption: float | str | None = None,
    distance_unit: str | None = None,
    sheet: Pairs = None,
    dayfirst: bool | Mapping | None = None,
    decimal: Pairs = None,
    encoding: Pairs = None,
    warn: bool = True,
) -> Fleet:
    """Read one day of a fleet from three tables, in text files or Excel workbooks.

    The options from `timezone` to `encoding` are needed only where a file leaves the matter open,
    and the error then names them. `timezone`, `sheet`, `dayfirst`, `decimal` and `encoding` may be
    given for each table, like {"trips": "June"}. docs/fleet.md describes the tables.

    Args:
        vehicles: The table of vehicles: name, capacity, and charge at the start and the end.
        trips: The table of trips: start, end or duration, and energy or distance.
        prices: The table of prices, as `read_prices` takes it.
        day: The local date, or date and time, at which the plan begins; by default the first trip's
            day.
        hours: How long the plan lasts; by default one day.
        step: The minutes in a step.
        power: The kW of every charger. By default each vehicle's own from the table, or else 11.
        levels: In how many equal parts power comes. By default 2, or more where that is too coarse.
        bidirectional: Whether vehicles can also sell.
        grid_limit: The most kW that the depot may draw.
        unserved_cost: The cost of a trip that nobody drives. By default none is dropped to save
            money.
        reserve: What no battery may fall below, in kWh or like "20%".
        best_effort: Whether a vehicle that cannot reach its target charges as far as it can.
        timezone: That of the depot and of times that state none, like "Europe/Berlin".
        column: A unique part of the prices' header.
        time_column: A unique part of the header of the prices' times.
        columns: Headers for other roles, like {"capacity": "pack size"}.
        unit: That of the prices, like "MWh", "kWh" or "ct/kWh".
        units: Units for other roles, like {"initial": "%"}.
        stamps: Whether a price's time is its interval's "start" or "end".
        series: Picks rows of prices by a value, or by several as {header: value}.
        consumption: For trips by distance: kWh per km, or like "18 kWh/100 km".
        distance_unit: "km" or "mi".
        sheet: The sheet of a workbook.
        dayfirst: Whether a date like 03/06/2025 has its day first.
        decimal: The decimal mark, "." or ",".
        encoding: That of a text file.
        warn: Whether the result's `warnings` are also issued as Python warnings.

    Returns:
        The day, for `plan_day`. Print its `reading` to check how the files were read.

    Examples:
        >>> files = [f"data/examples/{name}.csv" for name in ("vehicles", "trips", "prices")]
        >>> read_fleet(*files, step=60, warn=False).instance.steps
        24
    """
    step = whole("step", step, low=1, high=1440)
    power = None if power is None else positive("power", power)
    levels = None if levels is None else whole("levels", levels, low=1, high=MAX_LEVELS)
    grid_limit = None if grid_limit is None else finite("grid_limit", grid_limit, low=0)
    can_sell = bidirectional is not None and switch("bidirectional", bidirectional)
    best_effort, warn = switch("best_effort", best_effort), switch("warn", warn)
    begin = None if day is None else clock.checked_day(day)
    tables = read_tables(
        vehicles,
        trips,
        prices,
        day=begin,
        timezone=timezone,
        column=column,
        time_column=time_column,
        columns=columns,
        unit=unit,
        units=units,
        stamps=stamps,
        series=series,
        consumption=consumption,
        distance_unit=distance_unit,
        sheet=sheet,
        dayfirst=dayfirst,
        decimal=decimal,
        encoding=encoding,
    )
    notes = [note for account in tables.accounts for note in account.warnings]
    edges = _edges(trips, tables, begin, hours, step)
    cars = tables.vehicles[tables.vehicles.in_service]
    is_cancelled, journeys = tables.trips.cancelled, tables.trips.drop(columns="cancelled")
    inside, outside, in_steps = _trips_in_steps(journeys[~is_cancelled], edges, notes)

    powers = limits.own_powers(cars, power, notes)
    fastest, reserves = powers.max(), limits.reserves(cars, reserve, notes)
    settings = levels or min(MAX_LEVELS, limits.enough_settings(cars, fastest * step / 60))
    limit = fastest * len(cars) if grid_limit is None else grid_limit
    as_read = tuple(map(Vehicle, cars.initial, cars.required, cars.capacity, cars.name))
    instance = _instance(
        prices=tuple(clock.step_prices(prices, tables.prices, edges) / 1000),
        levels=tuple(range(-settings if can_sell else 0, settings + 1)),
        level_power=fastest / settings,
        step_duration=step / 60,
        unserved_cost=0 if unserved_cost is None else unserved_cost,
        grid_min=-limit if can_sell else 0,
        grid_max=limit,
        vehicles=tuple(
            vehicle if rating == fastest else RatedVehicle(**vars(vehicle), power=rating)
            for vehicle, rating in zip(as_read, powers, strict=True)
        ),
        trips=in_steps,
    )
    if powers.min() < fastest:
        instance = limits.fitted_to_powers(instance, reserves, levels is not None, notes)
    instance = limits.fitted_to_grid(instance, reserves, levels is None, notes)
    instance, short = _with_targets(instance, reserves, best_effort, notes)
    if unserved_cost is None:
        instance = replace(instance, unserved_cost=max(50, limits.deterrent_cost(instance)))

    for note in notes if warn else []:
        warnings.warn(note, stacklevel=2)
    lines = [account.text for account in tables.accounts] + ["Warning: " + note for note in notes]
    return Fleet(
        instance,
        edges,
        inside,
        outside,
        vehicles=as_read,
        reading=lines_of(*lines),
        warnings=tuple(notes),
        powers=tuple(powers.tolist()),
        reserves=tuple(reserves.tolist()),
        cancelled=journeys[is_cancelled],
        out_of_service=tuple(tables.vehicles.name[~tables.vehicles.in_service]),
        short=short,
        unserved_cost=unserved_cost,
    )


def _edges(
    trips_path: PathLike,
    tables: DepotTables,
    begin: pd.Timestamp | None,
    hours: float | None,
    step: int,
) -> pd.DatetimeIndex:
    """Lay out the steps on the depot's clock, from `begin` or else on the first trip's day."""
    starts = tables.trips.start[~tables.trips.cancelled]
    starts = starts if len(starts) else tables.trips.start.dropna()
    _, of_trips, of_prices = (account.offsets for account in tables.accounts)
    if begin is None and starts.empty:
        advice = passing("day", f"{tables.prices.index[0].round('D'):%F}") + " or the like"
        raise InputError(f"{trips_path}: has no trips to take the day from; " + advice)
    begin = begin or starts.min().tz_localize(None).normalize()
    zone = starts.dt.tz
    if any(sample.utcoffset() for sample in of_trips):
        local = [sample for sample in of_prices if sample.utcoffset()]
        zone = clock.steady_offset(begin, [*of_trips, *local])
    return clock.horizon(begin, zone, hours, step)


def _trips_in_steps(
    trips: pd.DataFrame, edges: pd.DatetimeIndex, notes: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame, tuple[Trip, ...]]:
    """Return the trips within the horizon, those outside it, and the former in whole steps."""
    step, steps = edges[1] - edges[0], len(edges) - 1
    first = (trips.start - edges[0]) // step
    last = np.maximum(first, -((edges[0] - trips.end) // step) - 1)
    is_inside = (first >= 0) & (last < steps)
    if (is_cut := ~is_inside & (first < steps) & (last >= 0)).any():
        notes.append(
            f"the horizon cuts through {some(list(trips.name[is_cut]))}, and such a trip is "
            "not planned; to take it in, change day or hours"
        )
    inside, in_steps = trips[is_inside], []
    for row, trip in inside.to_dict("index").items():
        plain = Trip(first[row], last[row], trip["energy"], trip["name"])
        drivers = trip.get("vehicles")
        in_steps.append(plain if drivers is None else TiedTrip(**vars(plain), vehicles=drivers))
    return inside, trips[~is_inside], tuple(in_steps)


def _instance(**parts: Any) -> Instance:
    """Build the paper's own kind of instance, unless the tables add constraints to it."""
    items = (*parts["vehicles"], *parts["trips"])
    has_more_constraints = any(isinstance(item, RatedVehicle | TiedTrip) for item in items)
    return DepotInstance(**parts) if has_more_constraints else Instance(**parts)


def _with_targets(
    instance: Instance, reserves: np.ndarray, best_effort: bool, notes: list[str]
) -> tuple[Instance, tuple[str, ...]]:
    """Return the instance with the targets to plan for, and the vehicles that will fall short."""
    if not best_effort:
        return limits.plannable(instance, reserves, notes), ()
    wanted = limits.above_reserves(instance, reserves, notes)
    reached = limits.within_reach(wanted)
    pairs = zip(wanted.vehicles, reached.vehicles, strict=True)
    if short := [str(one.name) for one, other in pairs if one != other]:
        notes.append(f"the target of {some(short)} is out of reach, and is met as far as it can be")
        reached = limits.without_driving(reached, short)
    return reached, tuple(short)
