"""Get tasks from the notebook that asks for them. A row may name its problem by a digest alone."""

import json
import os
import pickle
import uuid
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import cloudpickle

from evq.files import read_text, write_text
from evqlab.study.tasks import AnyTask, Row

VARIABLE = "EVQ_HANDOVER"
"""Names the folder of a `Handover`. While it is set, a `Study` computes no run."""


class _Stop(Exception):
    """Ends a notebook that has nothing more to hand over."""


@dataclass(frozen=True)
class Handover:
    """A private `folder`, through which a notebook's kernel passes tasks to whoever runs it."""

    folder: Path

    @classmethod
    def requested(cls) -> Self | None:
        """Return the handover that this process is to serve, if there is one."""
        folder = os.environ.get(VARIABLE)
        return cls(Path(folder)) if folder else None

    def ask(self, keys: Iterable[str], whole: Collection[str]) -> None:
        """Ask for the inputs of these runs, and for the tasks of those that are in `whole`."""
        self._set_wanted({key: key in whole for key in keys})

    def give(self, tasks: Iterable[AnyTask]) -> None:
        """Hand over the wanted ones of `tasks`, and stop the notebook if none is wanted now."""
        wanted = json.loads(read_text(self.folder / "wanted.json"))
        given = {
            task.key: (task.inputs, task if wanted.pop(task.key) else None)
            for task in tasks
            if task.key in wanted
        }
        (self.folder / f"{uuid.uuid4().hex}.pickle").write_bytes(cloudpickle.dumps(given))
        self._set_wanted(wanted)
        if not wanted:
            raise _Stop("all tasks are handed over")

    def received(self) -> dict[str, tuple[Row, AnyTask | None]]:
        """Return by key the inputs of each run that was handed over, and its task if asked for."""
        parts = (pickle.loads(path.read_bytes()) for path in self.folder.glob("*.pickle"))
        return {key: value for part in parts for key, value in part.items()}

    def _set_wanted(self, wanted: dict[str, bool]) -> None:
        write_text(self.folder / "wanted.json", json.dumps(wanted))
