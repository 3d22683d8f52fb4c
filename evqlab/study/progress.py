"""One progress bar, which several sweeps can share."""

import os
import sys
import threading
from typing import Any, Self

from tqdm import tqdm

from evq.errors import switch

TALLY = "EVQ_TALLY"
"""Names a file to which each `Study.sweep` adds its counts, for whoever runs the notebook."""

TICK_SECONDS = 0.5


class Progress:
    """A bar for a job of several sweeps. Enter it with `with`, and pass it to each as `progress`.

    It appears with the first run to compute, or after half a second, and its clock keeps going
    between runs. It shows only on a terminal or in a notebook, and stays if a run was computed.

    Args:
        name: What the job is called.
        show: Whether to show anything.

    >>> with Progress("race") as bar:
    ...     bar.stage("tuning")
    """

    def __init__(self, name: str, show: bool = True) -> None:
        self._name = self._label = name
        self._stream = _stream() if switch("progress", show) else None
        self._bar: Any = None
        self._total = self._done = 0
        self._drawing, self._closed = threading.Lock(), threading.Event()
        self._clock = threading.Thread(target=self._tick, daemon=True)

    def stage(self, name: str) -> None:
        """Say what the job does now.

        Args:
            name: The stage, such as "tuning".
        """
        self._label = f"{self._name}: {name}"
        if self._bar is not None:
            self._draw()

    def expect(self, runs: int) -> None:
        """Make the bar longer.

        Args:
            runs: How many more runs are to be computed.
        """
        self._total += runs
        self._draw()

    def advance(self) -> None:
        """Count one run as done."""
        self._done += 1

    def __enter__(self) -> Self:
        if self._stream is not None:
            self._clock.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._closed.set()
        if self._clock.is_alive():
            self._clock.join()
        if self._bar is not None:
            self._draw()
            self._bar.leave = self._total > 0
            self._bar.close()

    def _tick(self) -> None:
        while not self._closed.wait(TICK_SECONDS):
            self._draw()

    def _draw(self) -> None:
        if self._stream is None:
            return
        with self._drawing:
            if self._bar is None:
                self._bar = tqdm(desc=self._label, unit="run", smoothing=0, file=self._stream)
            self._bar.desc, self._bar.total, self._bar.n = self._label, self._total, self._done
            self._bar.refresh()


class _CellOutput:
    """A line in a notebook's cell that tqdm can write to. Its usual stream has a red ground."""

    encoding = "utf-8"

    def __init__(self) -> None:
        self._handle: Any = None

    def write(self, text: str) -> None:
        from IPython.display import display

        if not text.strip("\r\n"):
            return
        # The output begins empty, so that a check of the notebook's outputs sees no times.
        self._handle = self._handle or display({}, raw=True, display_id=True)
        self._handle.update({"text/plain": text.strip()}, raw=True)

    def flush(self) -> None:
        pass


def _stream() -> Any:
    """Return where a bar would be seen: a terminal or a notebook's cell, not a file or a pipe."""
    kernel, ipython = sys.modules.get("ipykernel.iostream"), sys.modules.get("IPython")
    if kernel and isinstance(sys.stderr, kernel.OutStream):
        # `evq figures` passes a kernel's stderr on to its own terminal.
        is_read_in_cell = ipython and ipython.get_ipython() and TALLY not in os.environ
        return _CellOutput() if is_read_in_cell else sys.stderr
    return sys.stderr if sys.stderr is not None and sys.stderr.isatty() else None
