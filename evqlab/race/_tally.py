"""Count a circuit's gates on each dimension, as a task that a sweep stores."""

import copy
import gc
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from evq import Hamiltonian, Instance, run_qaoa
from evq.errors import instance_of, switch
from evqlab.hardware import Tally, fleet_tally, to_gates
from evqlab.race._encoded import EncodedProgram
from evqlab.study.noisy import HardwareTask
from evqlab.study.tasks import Row

_SIZES = ("sites", "ancillas", "largest_site", "depth")
_BY_DIMENSION = ("start_two_site", "layer_two_site", "start_one_site", "layer_one_site")


@contextmanager
def _without_collecting() -> Iterator[None]:
    """A large count holds millions of tuples, which the garbage collector would visit in vain."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@dataclass(frozen=True, eq=False)
class TallyTask(HardwareTask):
    """Its row's `trace` holds a `Tally`: the sizes, then each dimension with its four counts."""

    with_beta2: bool = False

    def _settings(self) -> Row:
        return {"tally": True, "with_beta2": switch("with_beta2", self.with_beta2)}

    def peak_bytes(self) -> float:
        return self.task.peak_bytes() if isinstance(self.task.instance, Hamiltonian) else 1e8

    @_without_collecting()
    def tally(self) -> Tally:
        """Count, at angles where no gate happens to vanish."""
        subject, chosen = self.task.instance, self.task.chosen
        compiler: Row = {"native": self.native, "ancillas": self.ancillas}
        if isinstance(subject, Hamiltonian):
            layers = [[0.37, 0.81, 0.23 * self.with_beta2]]
            run = run_qaoa(copy.copy(subject), 1, chosen, 0, 1, schedule="fixed", layers=layers)
            return to_gates(run, self.hardware, **compiler).tally
        circuit: Row = {"mixer": chosen.mixer, "initial_state": chosen.initial_state}
        circuit["with_beta2"] = self.with_beta2
        if isinstance(subject, Instance):
            circuit["penalty"] = chosen.penalty or "linear"
            return fleet_tally(subject, self.task.encoding, self.hardware, **circuit, **compiler)
        encoded = instance_of("task.instance", subject, EncodedProgram)
        circuit |= {"native": self.native, **encoded.keywords}
        return encoded.program.tally(encoded.encoding, self.hardware, **circuit)

    def perform(self) -> Row:
        tally = self.tally()
        counts = [getattr(tally, name) for name in _BY_DIMENSION]
        numbers = [getattr(tally, name) for name in _SIZES]
        for d in sorted({d for own in counts for d in own}):
            numbers += [d, *(own.get(d, 0) for own in counts)]
        return {"evaluations": 0, "trace": json.dumps([*map(int, numbers)], separators=(",", ":"))}


def tally_of(trace: np.ndarray) -> Tally:
    """Read what `TallyTask.perform` has stored."""
    named: dict[str, Any] = dict(zip(_SIZES, trace.tolist(), strict=False))
    dimensions, *counts = trace[len(_SIZES) :].reshape(-1, 1 + len(_BY_DIMENSION)).T.tolist()
    for name, own in zip(_BY_DIMENSION, counts, strict=True):
        named[name] = {d: count for d, count in zip(dimensions, own, strict=True) if count}
    return Tally(**named)
