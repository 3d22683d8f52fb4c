"""Say why an instance has no feasible schedule."""

import math

from evq.problem.instance import TOLERANCE, Instance


def why_infeasible(instance: Instance, unit: str = "kWh") -> str:
    """The message for an instance that is known to be infeasible."""
    reasons = evident_obstacles(instance, unit)
    fallback = "the batteries, the grid limits and the required charges cannot all be met"
    return "no feasible schedule exists: " + ("; ".join(reasons) or fallback)


def grid_levels(instance: Instance) -> tuple[int, int]:
    """The least and greatest sum of levels that the grid and the chargers allow in a step."""
    vehicles, power = len(instance.vehicles), instance.level_power
    low = max((instance.grid_min - TOLERANCE) / power, vehicles * instance.levels[0])
    high = min((instance.grid_max + TOLERANCE) / power, vehicles * instance.levels[-1])
    return math.ceil(low), math.floor(high)


def evident_obstacles(instance: Instance, unit: str = "kWh") -> list[str]:
    """Reasons that each prove infeasibility without a solver. There may be none."""
    low, high = grid_levels(instance)
    if low > high:
        return [
            f"no charging levels give a load within the grid limits "
            f"[{instance.grid_min:g}, {instance.grid_max:g}]"
        ]
    u, reasons, levels_needed = instance.level_energy, [], 0
    others_feed_in = -instance.levels[0] * (len(instance.vehicles) - 1)
    fastest = min(instance.levels[-1], high + others_feed_in)
    for n, vehicle in enumerate(instance.vehicles):
        name, required = instance.vehicle_name(n), vehicle.required
        reach = min(vehicle.capacity, vehicle.initial + u * fastest * instance.steps)
        needed = math.ceil((required - vehicle.initial - TOLERANCE) / u)
        levels_needed += max(needed, instance.levels[0] * instance.steps)
        if reach < required - TOLERANCE:
            reasons.append(f"{name} can reach {reach:g} of the {required:g} {unit} it needs")
        # A trip shifts the charge by a fraction of a level, so only without trips is this proof.
        elif not instance.trips and vehicle.initial + u * needed > vehicle.capacity + TOLERANCE:
            reasons.append(coarse_levels(instance, n, unit))
    if not reasons and levels_needed > high * instance.steps:
        reasons.append(
            f"the grid can deliver {u * high * instance.steps:g} of the "
            f"{u * levels_needed:g} {unit} that the fleet needs"
        )
    return reasons


def coarse_levels(instance: Instance, n: int, unit: str) -> str:
    vehicle = instance.vehicles[n]
    return (
        f"{instance.vehicle_name(n)} charges in units of {instance.level_energy:g} {unit}, too "
        f"coarse to end between the {vehicle.required:g} it needs and the {vehicle.capacity:g} it "
        "holds (use more levels or shorter steps)"
    )
