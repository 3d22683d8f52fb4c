"""Plots that several notebooks share. Each draws on the `ax` it is given."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from evq.quantum.hamiltonian import Hamiltonian
from evq.study.statistics import mean_of
from evq.study.style import COLORS, GREEN, GREY, MARKERS, METRIC_LABELS

SPREAD = "Lines: mean over instances and runs. Bands: 95 % bootstrap interval over instances."


def curves(
    ax: Axes, runs: pd.DataFrame, value: str, x: str = "depth", label: str = "{}", **line: Any
) -> None:
    """For each encoding, the mean of `value` against `x` in its 95 % band."""
    for encoding, rows in runs.groupby("encoding"):
        means = rows.pivot_table(value, index=x, columns="number")
        mean, low, high = np.array([mean_of(row) for row in means.to_numpy()]).T
        style = {"color": COLORS[encoding], "marker": MARKERS[encoding], **line}
        ax.plot(means.index, mean, label=label.format(encoding), **style)
        ax.fill_between(means.index, low, high, color=style["color"], alpha=0.15, linewidth=0)
    ax.set(xlabel="depth $L$" if x == "depth" else x, ylabel=METRIC_LABELS.get(value, value))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))


def baselines(ax: Axes, chance: pd.DataFrame, value: str) -> None:
    """What uniform random shots score, in each encoding."""
    for encoding, level in chance.groupby("encoding")[value].mean().items():
        label = f"{encoding}, uniform sampling"
        ax.axhline(level, color=COLORS[encoding], linestyle=":", linewidth=1.4, label=label)


def caption(figure: Figure, text: str = SPREAD, columns: int = 4) -> None:
    """One legend above all panels, and a note below them."""
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend(list(entries.values()), list(entries), loc="outside upper center", ncols=columns)
    figure.supxlabel(text, color=GREY)


def energy_distribution(ax: Axes, h: Hamiltonian, probabilities: np.ndarray) -> None:
    """Where a state's probability lies, beside uniform sampling."""
    edges = np.histogram_bin_edges(h.energies, 60)
    feasible, total, uniform = (
        np.histogram(h.energies, len(edges) - 1, weights=weights)[0]
        for weights in (probabilities * h.feasible, probabilities, np.full(h.size, 1 / h.size))
    )
    ax.stairs(total, edges, fill=True, color="#bbbbbb", label="infeasible")
    ax.stairs(feasible, edges, fill=True, color=GREEN, label="feasible")
    ax.stairs(uniform, edges, color="black", linestyle=":", label="uniform sampling")
    ax.set(xlabel="energy", ylabel="probability")
    ax.legend(loc="upper right")
