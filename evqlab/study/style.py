"""One look for every figure. The colours are Okabe and Ito's, safe for colour-blind readers."""

import warnings

import matplotlib as mpl
import pandas as pd
from matplotlib.figure import Figure

from evq.errors import instance_of, one_of, sequence
from evq.files import PathLike, checked_path

COLORS = {"qubit": "#D55E00", "qudit": "#0072B2"}
MARKERS = {"qubit": "s", "qudit": "o"}
GREEN, YELLOW, PINK, GREY = "#009E73", "#E69F00", "#CC79A7", "#666666"

METRIC_LABELS = {
    "mean_gap": r"mean gap $\Delta E_\mathrm{mean}$ (cost units)",
    "min_gap": r"least gap $\Delta E_\mathrm{min}$ (cost units)",
    "feasible_share": "feasible share of shots $f$",
    "success": "success rate $r$",
    "p_optimum": "success probability $p$",
    "seconds": "time of one run (s)",
}


def use_style() -> None:
    """Set the look of all later figures and printed tables."""
    mpl.rcParams.update(
        {
            "axes.grid": True,
            "axes.axisbelow": True,
            "axes.spines.right": False,
            "axes.spines.top": False,
            "axes.titlesize": 10,
            "figure.constrained_layout.use": True,
            "figure.dpi": 100,
            "figure.labelsize": 8,
            "font.size": 9,
            "grid.color": "#e8e8e8",
            "legend.fontsize": 8,
            "legend.frameon": False,
            "lines.markersize": 4,
            "pdf.fonttype": 42,
            "savefig.dpi": 200,
        }
    )
    for option, value in (("width", 110), ("max_columns", 30), ("max_colwidth", 80)):
        pd.set_option(f"display.{option}", value)
    # A vehicle may be named in a script that the font lacks; the tables still carry the name.
    warnings.filterwarnings("ignore", "Glyph .* missing from font")


def save_figure(figure: Figure, stem: PathLike, formats: tuple[str, ...] = ("png", "pdf")) -> None:
    """Write a figure to files that hold no date, so that an unchanged figure changes none.

    Args:
        figure: What to write.
        stem: The files' path, without a suffix.
        formats: A suffix for each file.
    """
    known = instance_of("figure", figure, Figure).canvas.get_supported_filetypes()
    formats = tuple(one_of("formats", suffix, known) for suffix in sequence("formats", formats))
    stem = checked_path("stem", stem)
    stem.parent.mkdir(parents=True, exist_ok=True)
    engine = figure.get_layout_engine()
    # Laying out takes as long as drawing, so it is done for the first file alone.
    with mpl.rc_context({"figure.constrained_layout.use": False, "figure.autolayout": False}):
        try:
            for suffix in formats:
                metadata = {"CreationDate": None} if suffix == "pdf" else None
                figure.savefig(f"{stem}.{suffix}", metadata=metadata)
                figure.set_layout_engine(None)
        finally:
            figure.set_layout_engine(engine)


def literal(text: str) -> str:
    """Keep matplotlib from reading a user's text as mathematics.

    Args:
        text: Any text.

    Returns:
        The text with its dollar signs escaped.
    """
    return instance_of("text", text, str).replace("$", r"\$")
