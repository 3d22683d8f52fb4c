"""A plan in words."""

from collections.abc import Iterable
from pathlib import Path

from evq.errors import instance_of
from evq.files import PathLike, checked_path
from evqlab.depot._plan import Plan
from evqlab.depot.export import session_table, trip_table


def examples_note(files: Iterable[PathLike], *example_folders: Path) -> str:
    """Say which of the files are the invented examples, so that nobody acts on them.

    Args:
        files: The tables that were read.
        *example_folders: The folders that hold the examples.

    Returns:
        A line for each such file, or an empty string.
    """
    paths = [checked_path("files", file).resolve() for file in files]
    folders = [folder.resolve() for folder in example_folders]
    return "\n".join(f"Using the synthetic example {p.name}" for p in paths if p.parent in folders)


def summary(plan: Plan) -> str:
    """Describe a plan's horizon and cost, and what it saves over charging on arrival.

    Args:
        plan: What `plan_day` returned.

    Returns:
        A few lines to print. They say whether the plan is proven optimal.
    """
    fleet, schedule, baseline = instance_of("plan", plan, Plan).fleet, plan.schedule, plan.baseline
    instance, edges = fleet.instance, fleet.edges
    lines = [
        f"The plan runs from {edges[0]:%F %R} to {edges[-1]:%F %R} ({edges.tz})",
        f"{len(instance.vehicles)} vehicles, {instance.steps} steps, {len(instance.trips)} trips",
        f"Chargers have {instance.levels[-1]} levels of {instance.level_power:.4g} kW",
    ]
    if len(set(fleet.powers)) > 1:
        lines[-1] += ", and each vehicle uses those within its own power"
    for name, one in (("Optimised", schedule), ("On arrival", baseline)):
        if one:
            lines.append(
                f"{name}: charging costs {one.charging_cost:.2f}, unserved trips: {one.unserved}"
            )
    lines.append(
        "Proven optimal" if schedule.optimal else f"At most {schedule.gap:.2f} above the optimum"
    )
    # With unequal service, only a cost that the user put on a trip makes the two comparable.
    if baseline and (baseline.unserved == schedule.unserved or fleet.unserved_cost is not None):
        saving = round(baseline.cost - schedule.cost, 9) + 0.0  # Never -0.
        paid = baseline.charging_cost if fleet.unserved_cost is None else baseline.cost
        share = f" ({saving / paid:.0%})" if paid > 0 else ""
        lines.append(f"Saving over charging on arrival: {saving:.2f}{share}")
    return "\n".join(lines)


def actions(plan: Plan) -> str:
    """List the charging sessions, who drives what, and all that the plan leaves undone.

    Args:
        plan: What `plan_day` returned.

    Returns:
        Text to print. Long lists are shortened; `write_tables` keeps them whole.
    """
    fleet = instance_of("plan", plan, Plan).fleet
    sessions, trips = session_table(fleet, plan.schedule), trip_table(fleet, plan.schedule)
    lines = [f"Charging sessions: {len(sessions)}"]
    if len(sessions):
        lines.append(sessions.round(2).to_string(index=False, max_rows=8))
    if len(served := trips.loc[trips.status == "served", ["trip", "start", "vehicle"]]):
        lines += ["", f"Trips served: {len(served)}", served.to_string(index=False, max_rows=20)]
    if len(left := trips.loc[trips.status != "served", ["trip", "start", "status", "reason"]]):
        lines += ["", f"Trips with no vehicle: {len(left)}"]
        lines.append(left.to_string(index=False, max_rows=20))
    if fleet.out_of_service:
        lines += ["", f"Out of service, and left out: {', '.join(fleet.out_of_service)}"]
    for vehicle, charge in zip(fleet.vehicles, plan.in_true_kwh.charge[:, -1], strict=False):
        ends, lacking = f"{vehicle.name} ends at {charge:.2f} kWh", vehicle.required - charge
        if lacking > 1e-6 and vehicle.name in fleet.short:
            lines.append(f"{ends}, {round(lacking, 2):g} kWh short of its {vehicle.required:g}")
        elif lacking > 1e-6:
            lines.append(f"{ends}, rounded down from {vehicle.required:g}")
        elif vehicle.name in fleet.short:
            lines.append(f"{ends}, short of its reserve")
    return "\n".join(lines)
