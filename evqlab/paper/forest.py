"""Verdicts as a forest plot and as a table. `verdicts` is always a table from `claims.judge`."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from evq.errors import instance_of
from evqlab.paper import claims
from evqlab.study.statistics import Estimate, with_columns
from evqlab.study.style import GREEN, GREY, literal

MARKS = {
    claims.REPRODUCED: ("o", "#006B4E"),
    claims.INCONCLUSIVE: ("D", GREY),
    claims.UNDECIDABLE: ("s", "#8A5A00"),
    claims.NOT_REPRODUCED: ("X", "#A23B72"),
}
NOTE = (
    "Marks: the effect and its 95 % bootstrap interval over instances, each row on its own axis.\n"
    "Shaded: the range that we accept for the paper's words. Its tolerance is our own.\n"
    "* The test was revised after seeing the data.   † Random guessing passes too.\n"
    "and: must hold together with the row above.   or: another reading of the same sentence."
)


def described(verdicts: pd.DataFrame) -> pd.DataFrame:
    """Set the paper's words beside each part.

    Args:
        verdicts: A table from `claims.judge`.

    Returns:
        A copy, with each part's `estimate` as text, and the paper's words and value.
    """
    with_columns("verdicts", verdicts, "claim", "effect", "value", "low", "high", "verdict")
    # A table saved by the first release has none of these columns.
    defaults = {"sentence": verdicts.index, "alone": verdicts.verdict}
    defaults |= {"by_guessing": False, "revised": False, "instances": np.nan}
    table = verdicts.assign(**{k: v for k, v in defaults.items() if k not in verdicts})
    words = claims.wording().rename(columns={"revised": "reason"})
    words.loc["5e"] = words.loc["4e"]  # Its label in tables that earlier releases saved.
    table = table.join(words[["says", "where", "paper", "share", "reason", "reading"]])
    return table.assign(estimate=[_estimate(part) for part in table.itertuples()])


def forest(figure: Figure, verdicts: pd.DataFrame, title: str = "The paper's claims") -> None:
    """Draw a forest plot, with a row for each part.

    Args:
        figure: An empty figure, which is resized to fit.
        verdicts: A table from `claims.judge`.
        title: The figure's title.
    """
    parts = described(verdicts)
    height = 0.32 * len(parts) + 1.55
    instance_of("figure", figure, Figure).set_size_inches(9, height)
    figure.set_layout_engine("none")
    margins = {"left": 0.43, "right": 0.7, "top": 1 - 0.55 / height, "bottom": 1.05 / height}
    axes = figure.subplots(len(parts), squeeze=False, gridspec_kw={"hspace": 1.1, **margins})
    for ax, part in zip(axes[:, 0], parts.itertuples(), strict=True):
        marks = np.array([part.value, part.low, part.high, part.claimed_low, part.claimed_high])
        marks = marks[np.isfinite(marks)]
        margin = 0.15 * (np.ptp(marks) if np.ptp(marks) > 1e-6 else 1)
        left, right = marks.min() - margin, marks.max() + margin
        if part.share:
            left, right = max(left, 0), min(right, 1)
        claimed = max(left, part.claimed_low), min(right, part.claimed_high)
        ax.axvspan(*claimed, color=GREEN, alpha=0.2, linewidth=0)
        marker, color = MARKS[part.alone]
        ax.plot([part.low, part.high], [0, 0], "|-", color=color, clip_on=False)
        ax.plot(part.value, 0, marker, color=color, markersize=5, clip_on=False)
        ax.set(xlim=(left, right), ylim=(-1, 1))
        ax.yaxis.set_visible(False)
        ax.set_title("", y=1)  # Spares each small axes the search for its title's place.
        ax.xaxis.set_major_locator(MaxNLocator(4))
        if part.share:
            ax.xaxis.set_major_formatter(lambda share, _: f"{100 * share:g} %")
        ax.tick_params(labelsize=6, length=2, pad=1)
        ax.grid(False)
        ax.spines["left"].set_visible(False)
        text = {"transform": ax.transAxes, "va": "center", "size": 8}
        ax.text(-1.55, 0.5, f"{part.Index}  {link(part)}{part.effect} {_flags(part)}", **text)
        color = MARKS[part.verdict][1]
        ax.text(1.06, 0.5, f"{part.estimate}\n{outcome(part)}", color=color, **text | {"size": 7})
    figure.suptitle(literal(title), y=1 - 0.15 / height, size=11)
    figure.supxlabel(NOTE, color=GREY, y=0.12 / height)


def summary(verdicts: pd.DataFrame, other: pd.DataFrame | None = None) -> pd.DataFrame:
    """Sum up the parts of each claim.

    Args:
        verdicts: A table from `claims.judge`.
        other: The same under the other reading of the demands. If it is given, a claim is "not
            reproduced" only if it fails under both.

    Returns:
        The `statement` and the `verdict` of each claim, under its number.
    """
    by_claim = described(verdicts).groupby("claim").verdict.agg(claims.overall)
    if other is not None:
        by_claim = by_claim.combine(summary(other).verdict, claims.across_demands)
    return pd.DataFrame({"statement": pd.Series(claims.CLAIMS), "verdict": by_claim})


def readable(verdicts: pd.DataFrame) -> pd.DataFrame:
    """List the parts for printing.

    Args:
        verdicts: A table from `claims.judge`.

    Returns:
        Each part's effect, its interval as text, its verdict, and the plot's * and †.
    """
    parts = described(verdicts)
    parts["notes"] = [_flags(part) for part in parts.itertuples()]
    return parts[["effect", "estimate", "verdict", "notes"]]


def outcome(part: Any) -> str:
    """Put a part's verdict in words.

    Args:
        part: A row of `described`.

    Returns:
        The verdict on its sentence, and that on the part alone if it differs.
    """
    if part.alone == part.verdict:
        return part.verdict
    return f"{part.verdict} (this part alone: {part.alone})"


def link(part: Any) -> str:
    """Say how a part joins the earlier parts of its sentence.

    Args:
        part: A row of `described`.

    Returns:
        "or: " for another reading, "and: " for the other half of a contrast, and otherwise "".
    """
    if part.sentence == part.Index:
        return ""
    return "or: " if part.reading == part.Index else "and: "


def _flags(part: Any) -> str:
    return ("*" if part.revised else "") + ("†" if part.by_guessing else "")


def _estimate(part: Any) -> str:
    if np.isnan(part.value):
        return "not measured"
    effect = Estimate(part.value, part.low, part.high)
    if not part.share:
        return str(effect)
    percent = Estimate(*(100 * share for share in effect))
    return str(percent).replace(" [", " % [")
