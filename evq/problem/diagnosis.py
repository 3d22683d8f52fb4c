"""Say why an instance has no feasible schedule."""

import math

from evq.errors import instance_of
from evq.problem.instance import TOLERANCE, Instance

__all__ = ["evident_obstacles", "grid_levels", "likely_obstacles", "why_infeasible"]


def why_infeasible(instance: Instance, unit: str = "kWh") -> str:
    """Explain why an instance is infeasible, when it is known to be."""
    instance_of("instance", instance, Instance)
    reasons = evident_obstacles(instance, unit) or likely_obstacles(instance, unit)
    fallback = "the batteries, the grid limits and the required charges cannot all be met"
    return "no feasible schedule exists: " + ("; ".join(reasons) or fallback)


def grid_levels(instance: Instance) -> tuple[int, int]:
    """Return the least and greatest sum of levels that grid and chargers allow in a step."""
    vehicles, power = len(instance.vehicles), instance.level_power
    low = max((instance.grid_min - TOLERANCE) / power, vehicles * instance.levels[0])
    high = min((instance.grid_max + TOLERANCE) / power, vehicles * instance.levels[-1])
    return math.ceil(low), math.floor(high)


def evident_obstacles(instance: Instance, unit: str = "kWh") -> list[str]:
    """List reasons that each prove infeasibility without a solver. There may be none."""
    low, high = grid_levels(instance)
    if low > high:
        return [
            f"no charging levels give a load within the grid limits "
            f"[{instance.grid_min:g}, {instance.grid_max:g}]"
        ]
    per_level, reasons, levels_needed = instance.level_energy, [], 0
    others_feed_in = -instance.levels[0] * (len(instance.vehicles) - 1)
    fastest = min(instance.levels[-1], high + others_feed_in)
    for n, vehicle in enumerate(instance.vehicles):
        name, required = instance.vehicle_name(n), vehicle.required
        reach = min(vehicle.capacity, vehicle.initial + per_level * fastest * instance.steps)
        needed = math.ceil((required - vehicle.initial - TOLERANCE) / per_level)
        levels_needed += max(needed, instance.levels[0] * instance.steps)
        if reach < required - TOLERANCE:
            reasons.append(f"{name} can reach {reach:g} of the {required:g} {unit} it needs")
    if reasons and fastest < instance.levels[-1]:
        limit, power = instance.grid_max, instance.level_power
        reasons.insert(0, f"the grid limit of {limit:g} allows {fastest} levels of {power:g}")
    if not reasons and levels_needed > high * instance.steps:
        reasons.append(
            f"the grid can deliver {per_level * high * instance.steps:g} of the "
            f"{per_level * levels_needed:g} {unit} that the fleet needs"
        )
    return reasons


def likely_obstacles(instance: Instance, unit: str = "kWh") -> list[str]:
    """List vehicles whose levels are too coarse. It is no proof, as trips shift the charge."""
    per_level = instance.level_energy
    return [
        f"{instance.vehicle_name(n)} charges in units of {per_level:g} {unit}, too coarse to end "
        f"between the {v.required:g} it needs and the {v.capacity:g} it holds (require less, or "
        "use more levels or shorter steps)"
        for n, v in enumerate(instance.vehicles)
        if v.initial + per_level * math.ceil((v.required - v.initial - TOLERANCE) / per_level)
        > v.capacity + TOLERANCE
    ]
