"""A schedule as a picture."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from evq.problem.schedule import Schedule
from evq.study.style import GREEN, GREY, PINK, YELLOW, literal

MOST_LABELS = 12
"""With more vehicles than this, the batteries are drawn without a legend."""


def timeline(ax: Axes, schedule: Schedule) -> None:
    """A row for each vehicle, with its trips and charging, and one for unserved trips."""
    instance, vehicles = schedule.instance, len(schedule.levels)
    strongest = max(1, *map(abs, instance.levels))
    for n, t in np.argwhere(schedule.levels):
        level = schedule.levels[n, t]
        color, height = GREEN if level > 0 else PINK, 0.8 * abs(level) / strongest
        ax.barh(n, 1, height, left=t, color=color, linewidth=0)
    unserved = [(vehicles, i) for i in np.flatnonzero(schedule.assignment == 0)]
    for n, i in [*np.argwhere(schedule.serves), *unserved]:
        trip, color = instance.trips[i], YELLOW if n < vehicles else "#bbbbbb"
        length, name = trip.end - trip.start + 1, instance.trip_name(int(i))
        ax.barh(n, length, 0.55, left=trip.start, color=color, edgecolor="black", linewidth=0.4)
        if n < vehicles and len(name) < 90 * length / instance.steps:
            ax.text(trip.start + length / 2, n, literal(name), ha="center", va="center", size=7)
    names = [_label(instance.vehicle_name(n)) for n in range(vehicles)]
    names += [f"({len(unserved)} unserved)"] * bool(unserved)
    ax.set_yticks(range(len(names)), names)
    ax.set(xlim=(0, instance.steps), ylim=(len(names) - 0.5, -0.5), xlabel="step")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    kinds = {"trip": YELLOW, "charging": GREEN, "discharging": PINK}
    keys = [Patch(color=color, label=kind) for kind, color in kinds.items()]
    ax.legend(
        handles=keys[: 2 + (instance.levels[0] < 0)],
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=3,
    )


def batteries(ax: Axes, schedule: Schedule) -> None:
    """Each state of charge. A trip takes its energy on departure; an arrow marks the need."""
    instance, lines = schedule.instance, []
    times = np.repeat(np.arange(instance.steps + 1), 2)[:-1]
    for n, vehicle in enumerate(instance.vehicles):
        ends = schedule.charge[n]
        starts = ends - instance.level_energy * schedule.levels[n]
        path = np.r_[vehicle.initial, np.column_stack([starts, ends]).ravel()]
        scale = 100 / (vehicle.capacity or 1)
        lines += ax.plot(times, scale * path, linewidth=1.2, linestyle=("-", "--", "-.")[n % 3])
        color = lines[-1].get_color()
        ax.plot(instance.steps, scale * vehicle.required, "<", color=color, clip_on=False)
    ax.set(ylabel="state of charge (%)", ylim=(0, 103))
    if len(lines) <= MOST_LABELS:
        names = [_label(instance.vehicle_name(n)) for n in range(len(lines))]
        ax.legend(lines, names, loc="lower left", bbox_to_anchor=(0, 1), ncols=6)


def draw_schedule(
    figure: Figure,
    schedule: Schedule,
    clock: Sequence[str] | None = None,
    baseline: Schedule | None = None,
) -> None:
    """Trips and charging, batteries, price and grid load. `clock` names each step's start."""
    instance, edges = schedule.instance, np.arange(schedule.instance.steps + 1)
    rows = 0.5 + 0.24 * len(instance.vehicles)
    figure.set_size_inches(8, min(rows, 40) + 4.6)
    top, charge, price, load = figure.subplots(4, sharex=True, height_ratios=[rows, 1.4, 1, 1])
    timeline(top, schedule)
    top.set_xlabel("")
    batteries(charge, schedule)
    price.stairs(instance.prices, edges, baseline=None, color="black")
    price.set_ylabel("price per kWh" if clock else "price")
    load.stairs(schedule.grid_load, edges, fill=True, color=GREEN, label="this schedule")
    if baseline is not None:
        load.stairs(baseline.grid_load, edges, color=GREY, label="charging on arrival")
    if instance.grid_max < instance.level_power * instance.levels[-1] * len(instance.vehicles):
        load.axhline(instance.grid_max, color="black", linestyle=":", label="grid limit")
    load.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3)
    load.set(ylabel="grid load (kW)" if clock else "grid load", xlabel="time" if clock else "step")
    if clock:
        # Strides of 1, 2, 3, 4, 6, 8, 12, … give round clock times.
        strides = (factor * 2**power for factor in (1, 3) for power in range(20))
        ticks = range(0, instance.steps, min(s for s in strides if 12 * s >= instance.steps))
        load.set_xticks(ticks, [clock[t] for t in ticks])


def _label(name: str) -> str:
    return literal(name if len(name) <= 24 else name[:23] + "…")
