"""A depot's limits and wishes in the terms of the paper's model. `notes` collects the warnings."""

import math
import re
from dataclasses import replace
from itertools import compress

import numpy as np
import pandas as pd

from evq.errors import InfeasibleError, InputError, finite, instance_of
from evq.problem.diagnosis import grid_levels
from evq.problem.instance import TOLERANCE, Instance
from evqlab.depot._advice import passing, some
from evqlab.solver import DepotInstance, TiedTrip, evident_refusal, may_serve, own_levels

USUAL_POWER = 11.0
"""The kW of a vehicle whose power is given nowhere."""

MAX_LEVELS = 100
FINEST_LEVELS = 1000
"""Vehicles that differ in power may need more levels than a user can ask for."""

ENOUGH = 0.99
"""Whole levels should use this share of a vehicle's power, and of the grid limit."""

MARGIN = 1e-4
"""In kWh. It keeps a rounded target from admitting a whole level below full."""


def own_powers(vehicles: pd.DataFrame, power: float | None, notes: list[str]) -> np.ndarray:
    """Return each vehicle's kW: its own, but no more than the chargers' `power`, if given."""
    powers = vehicles.power.fillna(power or USUAL_POWER).clip(upper=power)
    if power is None and (is_fast := powers > USUAL_POWER).any():
        notes.append(
            f"the table lets {some(list(vehicles.name[is_fast]))} charge at up to {powers.max():g} "
            "kW; if the chargers give less, " + passing("power", 11) + " or the like"
        )
    return powers.to_numpy()


def enough_settings(vehicles: pd.DataFrame, step_energy: float) -> int:
    """Choose two levels, or more if rounding a target could cost over a tenth of a battery."""
    nearly_full = vehicles.capacity[vehicles.capacity - vehicles.required < step_energy / 2]
    smallest = min(nearly_full[nearly_full > 0], default=math.inf)
    return max(2, math.ceil(min(1e6, 10 * step_energy / smallest)))


def reserves(vehicles: pd.DataFrame, reserve: float | str | None, notes: list[str]) -> np.ndarray:
    """Return each reserve in kWh: the greater of the table's own and the given one."""
    if isinstance(reserve, str):
        if not (found := re.fullmatch(r"(?i)\s*(\d*\.?\d+)\s*(%|kwh|)\s*", reserve)):
            raise InputError(f"reserve: must be in kWh or like '20%', got {reserve!r}")
        given = float(found[1]) * (vehicles.capacity / 100 if found[2] == "%" else 1)
    else:
        given = 0 if reserve is None else finite("reserve", reserve, low=0)
    if re.fullmatch(r"0?\.\d*[1-9]\d*", str(reserve).strip()):
        share = f"{100 * float(str(reserve)):g}%"
        notes.append(
            f"the reserve is {reserve} kWh; if a share is meant, " + passing("reserve", share)
        )
    if (too_much := given > vehicles.capacity).any():
        name = vehicles.name[too_much.idxmax()]
        raise InputError(f"reserve: {reserve} is more than the capacity of {name!r}")
    return np.maximum(vehicles.reserve.fillna(0), given).to_numpy()


def fitted_to_powers(
    instance: Instance, reserves: np.ndarray, is_given: bool, notes: list[str]
) -> Instance:
    """Divide the fastest vehicle's power into levels that suit the slower ones too.

    If the number of levels `is_given`, each of them is divided further.
    """
    settings = instance.levels[-1]
    counts = range(settings, FINEST_LEVELS + 1, settings if is_given else 1)
    fitted = _with_levels(instance, max(counts, key=lambda c: min(ENOUGH, _usable(instance, c))))
    if any(lacking := _shortfall(fitted, reserves)):  # Then the last per cent may count.
        exact = _with_levels(instance, max(counts, key=lambda count: _usable(instance, count)))
        fitted = exact if _shortfall(exact, reserves) < lacking else fitted
    if is_given and fitted.levels[-1] != settings:
        notes.append(
            f"the vehicles differ in power, so the chargers have {fitted.levels[-1]} levels"
        )
    return fitted


def _usable(instance: Instance, count: int) -> float:
    """Return the least share of its own power that any vehicle can use, with `count` levels."""
    fastest = instance.levels[-1] * instance.level_power
    powers = {getattr(vehicle, "power", fastest) for vehicle in instance.vehicles}
    return min(_share_in_levels(power, fastest / count) for power in powers)


def _share_in_levels(limit: float, level_power: float) -> float:
    return round(math.floor((limit + TOLERANCE) / level_power) * level_power / limit, 9)


def _with_levels(instance: Instance, count: int) -> Instance:
    levels = tuple(range(-count if instance.levels[0] else 0, count + 1))
    if levels == instance.levels:
        return instance
    return replace(
        instance, levels=levels, level_power=instance.levels[-1] * instance.level_power / count
    )


def fitted_to_grid(
    instance: Instance, reserves: np.ndarray, may_refine: bool, notes: list[str]
) -> Instance:
    """Take finer levels, if whole ones waste so much of the grid that trips or targets suffer."""
    settings, limit = instance.levels[-1], instance.grid_max
    power = settings * instance.level_power

    def usable(count: int) -> float:
        return min(_share_in_levels(limit, power / count), ENOUGH)

    never_binds = limit + TOLERANCE >= instance.level_power * own_levels(instance)[1].sum()
    if never_binds or not limit or usable(settings) == ENOUGH:
        return instance
    least_share = min(ENOUGH, _usable(instance, settings))
    counts = range(settings, MAX_LEVELS + 1 if settings < MAX_LEVELS else FINEST_LEVELS + 1)
    best = max((c for c in counts if _usable(instance, c) >= least_share), key=usable)
    finer, now = _with_levels(instance, best), _shortfall(instance, reserves)
    waste = (
        f"{settings} levels can use only {limit * usable(settings):.4g} of the grid's {limit:g} kW"
    )
    if may_refine and _shortfall(finer, reserves) < now:
        notes.append(f"{waste}, so the chargers have {best} levels")
        return finer
    if settings < best <= MAX_LEVELS:
        waste += "; to use more, " + passing("levels", best)
    notes.append(waste)
    return instance


def _shortfall(instance: Instance, reserves: np.ndarray) -> tuple[float, float]:
    """Return the kWh that the targets lack, and the kWh that the trips would lack at least."""
    instance = above_reserves(instance, reserves, [])
    pairs = zip(instance.vehicles, within_reach(instance).vehicles, strict=True)
    for_targets = sum(wanted.required - reached.required for wanted, reached in pairs)
    allowed, for_tied_trips = may_serve(instance), 0.0
    is_only_driver = allowed & (allowed.sum(axis=0) == 1)
    for n in np.flatnonzero(is_only_driver.any(axis=1)):
        for_tied_trips += _lacking(instance, np.array([n]), np.flatnonzero(is_only_driver[n]))
    for_all = _lacking(instance, np.arange(len(allowed)), np.flatnonzero(allowed.any(axis=0)))
    return round(for_targets, 6), round(max(for_all, for_tied_trips), 6)


def _lacking(instance: Instance, vehicles: np.ndarray, trips: np.ndarray) -> float:
    """Return the kWh that these vehicles lack for these trips, if their batteries count as one."""
    batteries = [instance.vehicles[n] for n in vehicles]
    needed = np.full(instance.steps + 1, -sum(v.initial for v in batteries), float)
    needed[-1] += sum(v.required for v in batteries)
    parked = np.full(instance.steps, len(vehicles))
    for trip in (instance.trips[i] for i in trips):
        needed[trip.start :] += trip.energy
        parked[trip.start : trip.end + 1] -= 1
    fastest_first = np.sort(own_levels(instance)[1][vehicles])[::-1]
    levels = np.r_[0, fastest_first.cumsum()][parked.clip(0)].clip(0, grid_levels(instance)[1])
    return max(0.0, (needed - instance.level_energy * np.r_[0, levels.cumsum()]).max())


def above_reserves(instance: Instance, reserves: np.ndarray, notes: list[str]) -> Instance:
    """Let each battery hold only what is above its reserve, with a target that levels can meet."""
    vehicles = []
    for vehicle, reserve in zip(
        _rounded(instance, reserves, notes).vehicles, reserves, strict=True
    ):
        floor = min(reserve, vehicle.initial)
        amounts = {
            name: getattr(vehicle, name) - floor for name in ("initial", "required", "capacity")
        }
        vehicles.append(replace(vehicle, **amounts))
    return replace(instance, vehicles=tuple(vehicles))


def _rounded(instance: Instance, reserves: np.ndarray, notes: list[str]) -> Instance:
    """Raise each target to the reserve, and lower one that whole levels might not meet.

    A level may not fit between a target and the capacity. The target then becomes "so full that
    no further level fits", which is as near as any schedule can come.
    """
    level, vehicles, lowered = instance.level_energy, [], []
    for vehicle, reserve in zip(instance.vehicles, reserves, strict=True):
        wanted, floor = max(vehicle.required, reserve), min(reserve, vehicle.initial)
        target = max(floor, min(wanted, vehicle.capacity - level + MARGIN))
        vehicles.append(replace(vehicle, required=target))
        if target < wanted:
            lowered.append(str(vehicle.name))
        if floor < reserve:
            notes.append(
                f"{vehicle.name!r} starts below its reserve of {reserve:g} kWh; it stays above "
                f"its initial {floor:g} kWh, and ends above the reserve"
            )
    if lowered:
        notes.append(
            f"energy comes in levels of {level:.4g} kWh, so the target of {some(lowered)} is "
            "rounded down to less than one level below full; more levels come closer"
        )
    return replace(instance, vehicles=tuple(vehicles))


def plannable(instance: Instance, reserves: np.ndarray, notes: list[str]) -> Instance:
    """Do as `above_reserves` does, but first refuse a target that is out of reach."""
    if reserves.any():  # Later, the reason would be in kWh above the reserve.
        check_targets(_rounded(instance, reserves, []))
    return above_reserves(instance, reserves, notes)


def check_targets(instance: Instance) -> None:
    """Refuse an instance in which some vehicle cannot reach its target, even with no trips."""
    if refusal := evident_refusal(instance):
        advice = passing("best_effort", True)
        raise InfeasibleError(f"{refusal}; to charge as far as possible, " + advice)


def within_reach(instance: Instance) -> Instance:
    """Lower the targets that cannot be reached, for as few vehicles as the grid allows.

    Those that their own charger can fill come first, the smallest need before a larger one.
    """
    level, steps = instance.level_energy, instance.steps
    lowest, highest = (steps * levels for levels in own_levels(instance))
    gaps = np.array([vehicle.required - vehicle.initial for vehicle in instance.vehicles])
    needs = np.maximum(lowest, np.ceil((gaps - TOLERANCE) / level))  # Below 0 it can feed others.
    left, vehicles = steps * grid_levels(instance)[1], list(instance.vehicles)
    for n in np.lexsort((needs, needs > highest)):
        given = min(needs[n], highest[n], left)
        left -= given
        if given < needs[n]:
            vehicles[n] = replace(vehicles[n], required=vehicles[n].initial + given * level)
    return replace(instance, vehicles=tuple(vehicles))


def without_driving(instance: Instance, parked: list[str]) -> Instance:
    """Keep the vehicles with these names off every trip."""
    names = [str(vehicle.name) for vehicle in instance.vehicles]
    trips = []
    for trip, allowed in zip(instance.trips, may_serve(instance).T, strict=True):
        drivers = tuple(name for name in compress(names, allowed) if name not in parked)
        trips.append(TiedTrip(trip.start, trip.end, trip.energy, trip.name, vehicles=drivers))
    return replace(DepotInstance(**vars(instance)), trips=tuple(trips))


def deterrent_cost(instance: Instance) -> float:
    """Return more than any two schedules' charging can differ by, so no dropped trip pays."""
    low, high = grid_levels(instance_of("instance", instance, Instance))
    spread = instance.level_energy * (high - low) * sum(map(abs, instance.prices))
    return math.floor(min(spread, 1e300)) + 1.0
