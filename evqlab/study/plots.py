"""Plots that several notebooks share. Each draws on the `ax` it is given.

The colours of `evqlab.study.style` are here too, so that one import serves a notebook.
"""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import MaxNLocator

from evq.errors import InputError, instance_of, real_array, switch, whole
from evq.quantum.hamiltonian import Hamiltonian
from evqlab.study.statistics import mean_of, with_columns
from evqlab.study.style import COLORS, GREEN, GREY, MARKERS, METRIC_LABELS, PINK, YELLOW, literal

__all__ = [
    "COLORS",
    "GREEN",
    "GREY",
    "MARKERS",
    "METRIC_LABELS",
    "PINK",
    "SPREAD",
    "YELLOW",
    "baselines",
    "caption",
    "curves",
    "energy_distribution",
    "literal",
]

SPREAD = "Lines: mean over instances and runs. Bands: 95 % bootstrap interval over instances."


def curves(
    ax: Axes,
    runs: pd.DataFrame,
    value: str,
    x: str = "depth",
    label: str = "{}",
    *,
    color: str | None = None,
    marker: str | None = None,
    band: bool = True,
    **line: Any,
) -> None:
    """Draw for each encoding the mean of one column against another.

    Args:
        ax: Where to draw.
        runs: A table with the columns `value`, `x`, `encoding` and `number`, which names the
            instance. An encoding may have any name.
        value: The column on the vertical axis.
        x: The column on the horizontal axis.
        label: The legend's text, in which {} stands for the encoding.
        color: Replaces the encoding's colour.
        marker: Replaces its marker.
        band: Whether to shade the 95 % interval over instances.
        **line: Further properties of a `Line2D`, such as `linestyle`.
    """
    instance_of("ax", ax, Axes)
    label, band = instance_of("label", label, str), switch("band", band)
    with_columns("runs", runs, x, "encoding", "number")
    for encoding, rows, encoding_color in _by_encoding("runs", runs, value):
        means = rows.groupby([x, "number"])[value].mean().unstack()
        mean, low, high = np.array([mean_of(row) for row in means.to_numpy()]).T
        shade = encoding_color if color is None else color
        mark = MARKERS.get(encoding, "^") if marker is None else marker
        try:
            name = label.format(encoding)
        except (KeyError, IndexError, ValueError):  # Braces that belong to mathematics.
            name = label.replace("{}", encoding)
        try:
            ax.plot(means.index, mean, label=name, color=shade, marker=mark, **line)
        except (AttributeError, TypeError, ValueError) as error:
            raise InputError(f"line: {error}") from None
        if band:
            ax.fill_between(means.index, low, high, color=shade, alpha=0.15, linewidth=0)
    ax.set(xlabel="depth $L$" if x == "depth" else x, ylabel=METRIC_LABELS.get(value, value))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def baselines(ax: Axes, chance: pd.DataFrame, value: str) -> None:
    """Draw a dotted line for each encoding, at the mean score of uniform sampling.

    Args:
        ax: Where to draw.
        chance: The scores of uniform sampling, with a column `encoding`.
        value: The column of the score.
    """
    instance_of("ax", ax, Axes)
    for encoding, rows, color in _by_encoding("chance", chance, value):
        label = f"{encoding}, uniform sampling"
        ax.axhline(rows[value].mean(), color=color, linestyle=":", linewidth=1.4, label=label)


def caption(figure: Figure, text: str = SPREAD, columns: int = 4, title: str = "") -> None:
    """Put one legend above the panels of a figure, and a note below them.

    Args:
        figure: The figure.
        text: The note.
        columns: How many columns the legend has.
        title: A heading above the legend.
    """
    instance_of("figure", figure, FigureBase)
    text, columns = instance_of("text", text, str), whole("columns", columns, low=1)
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    place: dict[str, Any] = {"loc": "outside upper center", "ncols": columns, "title_fontsize": 10}
    heading = instance_of("title", title, str) or None
    figure.legend(list(entries.values()), list(entries), title=heading, **place)
    figure.supxlabel(text, color=GREY)


def energy_distribution(ax: Axes, h: Hamiltonian, probabilities: np.ndarray) -> None:
    """Draw where a distribution lies in energy, beside uniform sampling.

    Args:
        ax: Where to draw.
        h: Gives each state its energy, and says which are feasible.
        probabilities: One for each state.
    """
    instance_of("ax", ax, Axes)
    size, weights = (
        instance_of("h", h, Hamiltonian).size,
        real_array("probabilities", probabilities),
    )
    if weights.shape != (size,) or not 0 <= weights.min() <= weights.max() < np.inf:
        raise InputError(f"probabilities: must be {size:,} numbers from 0 up, one for each state")
    edges = np.histogram_bin_edges(h.energies, 60)
    feasible, total, uniform = (
        np.histogram(h.energies, len(edges) - 1, weights=each)[0]
        for each in (weights * h.feasible, weights * 1.0, np.full(size, 1 / size))
    )
    ax.stairs(total, edges, fill=True, color="#bbbbbb", label="infeasible")
    ax.stairs(feasible, edges, fill=True, color=GREEN, label="feasible")
    ax.stairs(uniform, edges, color="black", linestyle=":", label="uniform sampling")
    ax.set(xlabel="energy", ylabel="probability")
    ax.legend(loc="upper right")


def _by_encoding(
    field: str, table: pd.DataFrame, value: str
) -> Iterator[tuple[str, pd.DataFrame, str]]:
    """Yield each encoding's name, rows and colour."""
    if not pd.api.types.is_numeric_dtype(
        with_columns(field, table, value, "encoding")[value].infer_objects()
    ):
        raise InputError(f"{field}: the column {value!r} must hold numbers")
    spare = cycle((GREEN, PINK, YELLOW, GREY))
    for encoding, rows in table.groupby("encoding"):
        yield literal(str(encoding)), rows, COLORS.get(str(encoding)) or next(spare)
