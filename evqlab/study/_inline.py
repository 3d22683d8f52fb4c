"""Let a notebook show the picture that it has just saved, and not render the figure again."""

import io
import sys
from functools import cache
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from matplotlib.figure import Figure
from PIL import Image

_SAVED: WeakKeyDictionary[Figure, bytes] = WeakKeyDictionary()


def show_as_saved(figure: Figure, png: Path) -> None:
    """Have a notebook show the file `png` for `figure`, unless the figure changes before that."""
    ipython = sys.modules.get("IPython")
    shell = ipython.get_ipython() if ipython else None
    if shell and _prefer_saved(shell.display_formatter.formatters["image/png"]):
        _SAVED[figure] = png.read_bytes()
        # A later change makes the figure stale, until the notebook draws it anew.
        figure.stale = False
        figure.canvas.mpl_connect("draw_event", lambda event: _SAVED.pop(event.canvas.figure, None))


@cache
def _prefer_saved(formatter: Any) -> bool:
    """Put the saved pictures before IPython's own way to render. Return False if it has none."""
    try:
        render = formatter.lookup_by_type(Figure)
    except KeyError:
        return False

    def picture(figure: Figure) -> Any:
        saved = _SAVED.pop(figure, None)
        if saved is None or figure.stale:
            return render(figure)
        size = round(figure.bbox.width), round(figure.bbox.height)
        image = Image.open(io.BytesIO(saved)).resize(size, Image.Resampling.BOX)
        smaller = io.BytesIO()
        image.save(smaller, "png")
        return smaller.getvalue()

    formatter.for_type(Figure, picture)
    return True
