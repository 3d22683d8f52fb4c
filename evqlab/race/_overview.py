"""One picture of many races: a tile for each, in the colour of its winner."""

import math
from collections.abc import Mapping

from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from evq import InputError
from evq.errors import instance_of
from evqlab.race._figure import SIDE_COLORS
from evqlab.race._result import RaceResult
from evqlab.study.style import GREY, literal

_ROW_INCHES, _TEXT_SIZE = 0.3, 11.5
_LABEL_WIDTH = 0.85
"""In widths of a tile."""
_DEEPEST_SHADE_AT = 10
_NO_WINNER = "#e9e9e9"
_INTRODUCTION = (
    "A qubit has two levels, and a qudit more. Each tile\n"
    "says which finds the best solution sooner, and by\n"
    "what factor. Rows: the values a variable can take."
)
_FOOTNOTE = "Simulated, on small problems. A “?” is hardly better than guessing."


def plot_ratios(results: Mapping[tuple[str, str, str], RaceResult], title: str = "") -> Figure:
    """Draw races as a table of tiles, narrow enough for a phone.

    `results` has a race for each (group, row, column), which are the labels of its tile.
    """
    if not isinstance(results, Mapping) or {len(tuple(key)) for key in results} != {3}:
        raise InputError("results: must be a dict from (group, row, column) to a race's result")
    groups, _, columns = (list(dict.fromkeys(part)) for part in zip(*results, strict=True))
    rows = list(dict.fromkeys(key[:2] for key in results))
    above, below = 7.0, len(rows) + 1.15 * len(groups) + 0.9
    figure = Figure(figsize=(1.05 * (len(columns) + _LABEL_WIDTH), _ROW_INCHES * (above + below)))
    figure.set_layout_engine("none")
    ax = figure.add_axes((0.02, 0.005, 0.96, 0.99))
    ax.set(xlim=(-_LABEL_WIDTH, len(columns)), ylim=(below, -above))
    ax.set_axis_off()

    ax.text(-_LABEL_WIDTH, 0.5 - above, literal(title), size=16, weight="bold", va="center")
    ax.text(-_LABEL_WIDTH, 1.2 - above, _INTRODUCTION, size=_TEXT_SIZE, va="top")
    for x, column in enumerate(columns):
        ax.text(x + 0.5, 0, literal(column), size=_TEXT_SIZE - 1, ha="center", va="bottom")
    for place, (side, color) in enumerate(SIDE_COLORS.items()):
        ax.add_patch(Rectangle((2 * place - _LABEL_WIDTH, -3.35), 0.3, 0.7, color=color))
        ax.text(2 * place - _LABEL_WIDTH + 0.4, -3, f"{side} win", size=_TEXT_SIZE, va="center")
    y = 0.0
    for group in groups:
        ax.text(-_LABEL_WIDTH, y + 0.7, literal(group), size=_TEXT_SIZE, weight="bold", va="center")
        y += 1.15
        for row in (row for own, row in rows if own == group):
            ax.text(-_LABEL_WIDTH, y + 0.5, literal(row), size=_TEXT_SIZE, va="center")
            for x, column in enumerate(columns):
                if (group, row, column) in results:
                    _tile(ax, x, y, instance_of("results", results[group, row, column], RaceResult))
            y += 1
    ax.text(-_LABEL_WIDTH, y + 0.55, _FOOTNOTE, size=9.5, color=GREY, va="center")
    return figure


def _tile(ax: Axes, x: float, y: float, result: RaceResult) -> None:
    ratio, winner = result.ratio.value, result.winner
    color, ink = to_rgba(_NO_WINNER), "black"
    if winner:
        factor = max(ratio, 1 / ratio)
        depth = 0.15 + 0.85 * min(1.0, math.log(factor, _DEEPEST_SHADE_AT))
        color, ink = to_rgba(SIDE_COLORS[winner], depth), "white" if depth > 0.7 else "black"
        words = f"{float(f'{factor:.2g}'):g}×" if factor < 1000 else "> 1000×"
    elif math.isnan(result.ratio.low):
        words = "–"
    else:
        words = "?" if result.like_guessing else "a draw"
    ax.add_patch(Rectangle((x + 0.02, y + 0.04), 0.96, 0.92, color=color, linewidth=0))
    ax.text(x + 0.5, y + 0.53, words, size=_TEXT_SIZE + 1, color=ink, ha="center", va="center")
