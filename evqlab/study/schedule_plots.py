"""A schedule as a picture."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from evq.errors import InputError, instance_of, sequence
from evq.files import PathLike
from evq.problem.schedule import Schedule
from evqlab.study.style import GREEN, GREY, PINK, YELLOW, literal, save_figure

MOST_LABELS = 12
"""With more vehicles than this, the batteries are drawn without a legend."""

MOST_UNSERVED_ROWS = 4
"""If more unserved trips than this overlap, their bars get thinner."""

_LEGEND: dict[str, Any] = {"frameon": False, "fontsize": 8}


def timeline(ax: Axes, schedule: Schedule, title: str = "") -> None:
    """Draw a row for each vehicle, with its trips and charging, and rows for unserved trips.

    Args:
        ax: Where to draw.
        schedule: What to draw.
        title: A heading.
    """
    instance_of("ax", ax, Axes)
    instance = instance_of("schedule", schedule, Schedule).instance
    vehicles = len(instance.vehicles)
    strongest = max(1, *map(abs, instance.levels))
    for n, t in np.argwhere(schedule.levels):
        level = schedule.levels[n, t]
        color, height = GREEN if level > 0 else PINK, 0.8 * abs(level) / strongest
        ax.barh(n, 1, height, left=t, color=color, linewidth=0)
    unserved = _unserved_lanes(schedule)
    lanes = max(unserved.values(), default=-1) + 1
    rows = min(lanes, MOST_UNSERVED_ROWS)
    pitch = rows / max(1, lanes)
    bars = [(i, n, 0.55, YELLOW) for n, i in np.argwhere(schedule.serves)]
    for i, lane in unserved.items():
        bars.append((i, vehicles - 0.5 + (lane + 0.5) * pitch, 0.55 * pitch, "#bbbbbb"))
    for i, y, height, color in bars:
        trip, name = instance.trips[i], instance.trip_name(int(i))
        length = trip.end - trip.start + 1
        ax.barh(y, length, height, left=trip.start, color=color, edgecolor="black", linewidth=0.4)
        if height > 0.5 and len(name) < 90 * length / instance.steps:
            ax.text(trip.start + length / 2, y, _drawable(name), ha="center", va="center", size=7)
    names = [_label(instance.vehicle_name(n)) for n in range(vehicles)]
    if unserved:
        names += [f"({len(unserved)} unserved)", *[""] * (rows - 1)]
    ax.set_yticks(range(len(names)), names)
    ax.set(xlim=(0, instance.steps), ylim=(len(names) - 0.5, -0.5), xlabel="step")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    kinds = {"trip": YELLOW, "charging": GREEN, "discharging": PINK}
    keys = [Patch(color=color, label=kind) for kind, color in kinds.items()]
    ax.legend(
        handles=keys if instance.levels[0] < 0 else keys[:2],
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=3,
        **_LEGEND,
    )
    if instance_of("title", title, str):
        ax.set_title(literal(title), loc="left", pad=24, size=10)  # Above the legend.


def batteries(ax: Axes, schedule: Schedule) -> None:
    """Draw each state of charge. A trip takes its energy on departure; an arrow marks the need.

    Args:
        ax: Where to draw.
        schedule: What to draw.
    """
    instance_of("ax", ax, Axes)
    instance, lines = instance_of("schedule", schedule, Schedule).instance, []
    times = np.repeat(np.arange(instance.steps + 1), 2)[:-1]
    for n, vehicle in enumerate(instance.vehicles):
        ends = schedule.charge[n]
        starts = ends - instance.level_energy * schedule.levels[n]
        path = np.r_[vehicle.initial, np.column_stack([starts, ends]).ravel()]
        scale = 100 / (vehicle.capacity or 1)
        lines += ax.plot(times, scale * path, linewidth=1.2, linestyle=("-", "--", "-.")[n % 3])
        color = lines[-1].get_color()
        ax.plot(instance.steps, scale * vehicle.required, "<", color=color, clip_on=False)
    ax.set(ylabel="charge (%), ◂ target", ylim=(0, 103))
    if len(lines) <= MOST_LABELS:
        names = [_label(instance.vehicle_name(n)) for n in range(len(lines))]
        ax.legend(lines, names, loc="lower left", bbox_to_anchor=(0, 1), ncols=6, **_LEGEND)


def draw_schedule(
    figure: Figure,
    schedule: Schedule,
    clock: Sequence[str] | None = None,
    baseline: Schedule | None = None,
    title: str = "",
) -> None:
    """Draw trips and charging, batteries, price and grid load, one above the other.

    Args:
        figure: An empty figure, which is resized.
        schedule: What to draw.
        clock: Names the start of each step.
        baseline: Another schedule, whose grid load is drawn too.
        title: A heading.
    """
    instance_of("figure", figure, Figure)
    instance = instance_of("schedule", schedule, Schedule).instance
    clock = None if clock is None else sequence("clock", clock)
    if clock is not None and len(clock) < instance.steps:
        raise InputError(f"clock: needs a name for each of the {instance.steps} steps")
    if baseline is not None:
        instance_of("baseline", baseline, Schedule)
        if baseline.instance.steps != instance.steps:
            raise InputError("baseline: its steps are not the schedule's")
    edges = np.arange(instance.steps + 1)
    rows = 0.5 + 0.24 * (len(instance.vehicles) + min(schedule.unserved, MOST_UNSERVED_ROWS))
    figure.set_size_inches(8, min(rows, 40) + 4.6)
    top, charge, price, load = figure.subplots(4, sharex=True, height_ratios=[rows, 1.4, 1, 1])
    timeline(top, schedule, title)
    top.set_xlabel("")
    batteries(charge, schedule)
    price.stairs(instance.prices, edges, baseline=None, color="black")
    price.set_ylabel("price per kWh" if clock else "price")
    load.stairs(schedule.grid_load, edges, fill=True, color=GREEN, label="this schedule")
    if baseline is not None:
        load.stairs(baseline.grid_load, edges, color=GREY, label="charging on arrival")
    if instance.grid_max < instance.level_power * instance.levels[-1] * len(instance.vehicles):
        load.axhline(instance.grid_max, color="black", linestyle=":", label="grid limit")
    load.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, **_LEGEND)
    load.set(ylabel="grid load (kW)" if clock else "grid load", xlabel="time" if clock else "step")
    if clock:
        # Strides of 1, 2, 3, 4, 6, 8, 12, … give round clock times.
        strides = (factor * 2**power for factor in (1, 3) for power in range(20))
        ticks = range(0, instance.steps, min(s for s in strides if 12 * s >= instance.steps))
        load.set_xticks(ticks, [literal(str(clock[t])) for t in ticks])


def save_schedule(
    stem: PathLike,
    schedule: Schedule,
    clock: Sequence[str] | None = None,
    baseline: Schedule | None = None,
    title: str = "",
) -> Figure:
    """Draw a schedule as `draw_schedule` does, and write it as a PNG file.

    It styles its own figure, and so leaves Matplotlib's shared settings alone.

    Args:
        stem: The file's path, without a suffix.
        schedule: What to draw.
        clock: Names the start of each step.
        baseline: Another schedule, whose grid load is drawn too.
        title: A heading.

    Returns:
        The figure.
    """
    figure = Figure(dpi=200, layout="constrained")
    draw_schedule(figure, schedule, clock, baseline, title)
    for ax in figure.axes:
        ax.grid(True, color="#e8e8e8")
        ax.set_axisbelow(True)
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize=9)
        ax.xaxis.label.set_fontsize(9)
        ax.yaxis.label.set_fontsize(9)
    save_figure(figure, stem, ("png",))
    return figure


def _unserved_lanes(schedule: Schedule) -> dict[int, int]:
    """Find for each unserved trip the first lane in which it covers no other."""
    trips, last_steps, lanes = schedule.instance.trips, dict[int, int](), {}
    unserved = np.flatnonzero(schedule.assignment == 0).tolist()
    for i in sorted(unserved, key=lambda i: trips[i].start):
        free = (lane for lane, last in last_steps.items() if last < trips[i].start)
        lanes[i] = next(free, len(last_steps))
        last_steps[lanes[i]] = trips[i].end
    return lanes


def _label(name: str) -> str:
    return _drawable(name if len(name) <= 24 else name[:23] + "…")


def _drawable(name: str) -> str:
    """Keep a name as text, with a box for each letter that no font has. The tables carry it."""
    fonts = [
        get_font(findfont(FontProperties(family=[family])))
        for family in FontProperties().get_family()
    ]
    return literal(
        "".join(c if any(f.get_char_index(ord(c)) for f in fonts) else "□" for c in name)
    )
