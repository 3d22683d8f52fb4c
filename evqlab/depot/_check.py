"""Check a schedule against the tables. It shares no code with the solver."""

import numpy as np

from evq.errors import instance_of
from evq.problem.schedule import Schedule
from evqlab.depot._fleet import Fleet

SLACK = 1e-6
"""In kW or kWh."""


def broken_rules(fleet: Fleet, schedule: Schedule) -> list[str]:
    """Check a schedule against the fleet's tables and the paper's constraints.

    Args:
        fleet: What `read_fleet` returned.
        schedule: A schedule for it, such as `plan.schedule`.

    Returns:
        A line like "reserve: Ash" for each broken constraint. It is empty if there is none.
    """
    true = instance_of("fleet", fleet, Fleet).in_true_kwh(schedule)
    instance, trips = true.instance, fleet.trips
    # A final charge is judged below, where a target may be rounded or out of reach.
    broken = [
        f"{v.constraint}: {v.where}" for v in true.violations if v.constraint != "final charge"
    ]
    for n, vehicle in enumerate(instance.vehicles):
        name, charge = vehicle.name, true.charge[n]
        if (
            fleet.powers
            and abs(true.levels[n]).max() * instance.level_power > fleet.powers[n] + SLACK
        ):
            broken.append(f"own power: {name}")
        reserve = fleet.reserves[n] if fleet.reserves else 0
        before_charging = charge - instance.level_energy * true.levels[n]
        if min(charge.min(), before_charging.min()) < min(reserve, vehicle.initial) - SLACK:
            broken.append(f"reserve: {name}")
        is_full = charge[-1] + instance.level_energy > vehicle.capacity
        is_charged = is_full or charge[-1] >= max(vehicle.required, reserve) - SLACK
        if not is_charged and name not in fleet.short:
            broken.append(f"final charge: {name}")
        for i in np.flatnonzero(true.serves[n]) if "vehicles" in trips else []:
            allowed = trips.vehicles.iloc[i]
            if allowed is not None and name not in allowed:
                broken.append(f"the trip's vehicle: {trips.name.iloc[i]}")
    return broken
