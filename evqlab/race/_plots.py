"""The figure of one race."""

import io
import sys
import textwrap
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from evqlab.study.style import COLORS, GREY, literal

SIDE_COLORS = {"qudits": COLORS["qudit"], "qubits": COLORS["qubit"]}
_HATCH = "////"


class RaceFigure(Figure):
    """A figure that a notebook shows even if pyplot, which teaches it how, was never imported."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=self.dpi)
        return picture.getvalue()

    def show(self, warn: bool = True) -> None:
        """Show it in a notebook's cell, or else in a window."""
        ipython = sys.modules.get("IPython")
        if ipython and hasattr(ipython.get_ipython(), "kernel"):
            return ipython.display.display(self)
        from matplotlib import pyplot

        manager = pyplot.figure().canvas.manager
        assert manager is not None
        manager.canvas.figure = self
        self.set_canvas(manager.canvas)
        return super().show(warn)


def figure_of(table: pd.DataFrame, verdict: str, unit: str) -> Figure:
    """Draw a bar for each row of `table` in three panels, under the `verdict`. Guessing is last."""
    titles = {
        "time": f"Time to solution, in {unit}\n(less is better)",
        "chance": "Success probability of a shot\n(more is better)",
        "gates": "Two-site gates in a shot\n(fewer is better)",
    }
    figure = RaceFigure(figsize=(10, 2.1 + 0.3 * len(table)), layout="constrained")
    axes = figure.subplots(1, len(titles), sharey=True, width_ratios=[3, 2, 2])
    for ax, (column, title) in zip(axes, titles.items(), strict=True):
        _bars(ax, table, column)
        ax.set_title(title, fontsize=9)
    designs = table[:-1]
    names = [f"{literal(row.design)} (depth {row.depth})" for row in designs.itertuples()]
    axes[0].set_yticks(range(len(designs)), names, fontsize=9)
    axes[0].set_yticks([len(designs)], [table.design.iloc[-1]], minor=True, fontsize=9, color=GREY)
    axes[0].invert_yaxis()
    for label, is_best in zip(axes[0].get_yticklabels(), designs.best, strict=True):
        label.set_fontweight("bold" if is_best else "normal")

    key = [Patch(color=SIDE_COLORS[side], label=side) for side in designs.side.unique()]
    if table.like_guessing.any():
        key.append(_marked(Patch(facecolor=GREY, label="hardly better than guessing")))
    title = "Bold: the design that each side picked in tuning"
    place: dict[str, Any] = {"loc": "outside lower center", "ncols": len(key), "frameon": False}
    figure.legend(handles=key, title=title, fontsize=9, title_fontsize=9, **place)
    figure.suptitle(literal(textwrap.fill(verdict, 115)), fontsize=10)
    return figure


def _bars(ax: Axes, table: pd.DataFrame, column: str) -> None:
    values = table[column]
    # One hopeless design must not flatten the others' bars; its label still has the number.
    reach = min(values.max(), 30 * values[:-1].min()) if column == "time" else values.max()
    lengths = values.clip(upper=reach)
    bars = ax.barh(range(len(table)), lengths, color=table.side.map(SIDE_COLORS).fillna(GREY))
    for bar, is_marked in zip(bars, table.like_guessing, strict=True):
        if is_marked:
            _marked(bar)
    labels = [
        ("… " if value > reach else "") + format(value, ",.0f" if 100 <= value < 1e9 else ".3g")
        for value in values
    ]
    ax.bar_label(bars, labels, padding=3, fontsize=9)
    ax.set(xlim=(0, 1.4 * reach or 1), xticks=[])
    ax.grid(False)
    ax.spines[["bottom", "top", "right"]].set_visible(False)


def _marked(patch: Patch) -> Patch:
    patch.set(hatch=_HATCH, edgecolor="white")
    return patch
