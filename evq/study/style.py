"""One look for every figure. The colours are Okabe and Ito's, safe for colour-blind readers."""

import warnings
from pathlib import Path

import matplotlib as mpl
import pandas as pd
from matplotlib.figure import Figure

COLORS = {"qubit": "#D55E00", "qudit": "#0072B2"}
MARKERS = {"qubit": "s", "qudit": "o"}
GREEN, YELLOW, PINK, GREY = "#009E73", "#E69F00", "#CC79A7", "#666666"

METRIC_LABELS = {
    "mean_gap": r"mean gap $\Delta E_\mathrm{mean}$",
    "min_gap": r"least gap $\Delta E_\mathrm{min}$",
    "feasible_share": "feasible share of shots $f$",
    "success": "success rate $r$",
    "p_optimum": "probability of the optimum",
    "seconds": "time of one run (s)",
}


def use_style() -> None:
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


def save_figure(figure: Figure, stem: Path, formats: tuple[str, ...] = ("png", "pdf")) -> None:
    """Write the figure with no date in it, so that an unchanged figure is an unchanged file."""
    stem.parent.mkdir(parents=True, exist_ok=True)
    for suffix in formats:
        metadata = {"CreationDate": None} if suffix == "pdf" else None
        figure.savefig(f"{stem}.{suffix}", metadata=metadata)


def literal(text: str) -> str:
    """Keep matplotlib from reading a user's text as mathematics."""
    return text.replace("$", r"\$")
