"""Count the gates of a run on each dimension, as a task that a sweep stores.

There are two counts. `layer_count` takes the start and one layer, at any size, and all depths share
it. `whole_count` compiles the run itself, and holds for any angles and any routing. A race takes
the first as the answer only where `has_equal_layers` vouches for it.
"""

import gc
import json
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from evq import Hamiltonian, Instance, Protocol
from evq.errors import switch
from evqlab.hardware import Tally, fleet_tally, term_tally
from evqlab.race._ansatz import Ansatz, EncodedProgram, TermList
from evqlab.study.noisy import HardwareTask, is_users_subclass
from evqlab.study.tasks import Row, Task

Links = Sequence[tuple[int, int]] | None

_SIZES = ("sites", "ancillas", "largest_site", "depth")
BY_DIMENSION = ("start_two_site", "layer_two_site", "start_one_site", "layer_one_site")
_NOTES_FOLLOW = -1
_GATE_PARTS = ("mixer", "penalty", "initial_state")
"""The parts of a protocol that decide the gates of a layer."""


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
    """Count the gates of a circuit, as a race does.

    Its row's `trace` holds a `Tally`: the sizes, then each dimension with its four counts.

    Args:
        task: The run.
        hardware: How each variable sits on the machine; see `to_gates`.
        with_beta2: Whether β2 is taken to be other than 0.
        whole: Make the run itself, and list every gate of it under the start.
        with_notes: End the trace, which holds only numbers, in −1 and the tally's notes as UTF-8.
        native: As in `NoisyTask`.
        ancillas: As in `NoisyTask`.
        gate: As in `NoisyTask`.
        links: As in `NoisyTask`.
    """

    with_beta2: bool = False
    whole: bool = field(default=False, kw_only=True)
    with_notes: bool = field(default=False, kw_only=True)

    def _settings(self) -> Row:
        settings = {"tally": True, "with_beta2": switch("with_beta2", self.with_beta2)}
        return settings | {k: True for k in ("whole", "with_notes") if switch(k, getattr(self, k))}

    def peak_bytes(self) -> float:
        """Count the memory that the count needs.

        Returns:
            The number of bytes.
        """
        has_state = self.whole or isinstance(self.task.instance, Hamiltonian)
        return self.task.peak_bytes() if has_state else 1e8

    @_without_collecting()
    def tally(self) -> Tally:
        """Count the gates.

        Returns:
            The sites, and the gates by their dimension.
        """
        subject, chosen = self.task.instance, self.task.chosen
        if self.whole:
            return self._whole_tally()
        if isinstance(subject, Hamiltonian):
            tally = self._at_generic_angles(self.with_beta2).tally
            return tally._replace(notes=(*tally.notes, *getattr(subject, "notes", ())))
        circuit: Row = {"mixer": chosen.mixer, "initial_state": chosen.initial_state}
        circuit |= {"with_beta2": self.with_beta2, "machine": self.machine}
        if isinstance(subject, EncodedProgram):
            program = subject.program
            return program.tally(subject.encoding, self.hardware, **circuit, **subject.keywords)
        if isinstance(subject, TermList):
            return term_tally(
                subject.dims, subject.terms, self.hardware, by_pattern=True, **circuit
            )
        assert isinstance(subject, Instance)
        circuit |= {"penalty": chosen.penalty or "linear", "ancillas": self.ancillas}
        return fleet_tally(subject, self.task.encoding, self.hardware, **circuit)

    def _whole_tally(self) -> Tally:
        *_, gates = self._compiled()
        dims, by_width = gates.dims, {1: Counter[int](), 2: Counter[int]()}
        for gate in gates:
            if (widest := max(dims[site] for site in gate.sites)) > 1:
                by_width[len(gate.sites)][widest] += 1
        counts: Row = dict(zip(BY_DIMENSION, (by_width[2], {}, by_width[1], {}), strict=True))
        return gates.tally._replace(**counts)

    def perform(self) -> Row:
        """Count the gates for a table.

        Returns:
            The columns of the result.
        """
        tally = self.tally()
        counts = [getattr(tally, name) for name in BY_DIMENSION]
        numbers = [getattr(tally, name) for name in _SIZES]
        for d in sorted(set().union(*counts)):
            numbers += [d, *(by_dimension.get(d, 0) for by_dimension in counts)]
        if self.with_notes:
            numbers += [_NOTES_FOLLOW, *"\n".join(tally.notes).encode()]
        return {"evaluations": 0, "trace": json.dumps([*map(int, numbers)], separators=(",", ":"))}


def tally_of(trace: np.ndarray) -> Tally:
    """Read what `TallyTask.perform` has stored."""
    numbers, notes = trace.tolist(), ""
    if _NOTES_FOLLOW in numbers:
        end = numbers.index(_NOTES_FOLLOW)
        numbers, notes = numbers[:end], bytes(numbers[end + 1 :]).decode()
    named: dict[str, Any] = dict(zip(_SIZES, numbers, strict=False))
    by_dimension = np.reshape(numbers[len(_SIZES) :], (-1, 1 + len(BY_DIMENSION)))
    dimensions, *columns = by_dimension.T.tolist()
    for name, column in zip(BY_DIMENSION, columns, strict=True):
        named[name] = {d: count for d, count in zip(dimensions, column, strict=True) if count}
    return Tally(**named, notes=tuple(notes.splitlines()))


def layer_parts(run: Task, chosen: Protocol | None = None) -> tuple[Any, ...]:
    """List all that decides a layer of `run`, if its protocol is `chosen`. The last is β2."""
    chosen = chosen or run.chosen
    weight = ("penalty_scale", "penalty_unit") if is_users_subclass(run.instance) else ()
    parts = [(name, getattr(chosen, name)) for name in (*_GATE_PARTS, *weight)]
    return *parts, _has_beta2(run)


def layer_count(
    ansatz: Ansatz, run: Task, gate: str, links: Links = None, chosen: Protocol | None = None
) -> TallyTask:
    """Describe the count of the start and one layer of `run`, which is a task of `ansatz`."""
    *parts, with_beta2 = layer_parts(run, chosen)
    task = Task(run.instance, run.encoding, 1, protocol="robust", budget=0, options=dict(parts))
    compiler: Row = {"gate": gate, "links": links, "ancillas": ansatz.ancillas}
    return TallyTask(task, ansatz.hardware, with_beta2, **compiler)


def whole_count(ansatz: Ansatz, run: Task, gate: str, links: Links) -> TallyTask:
    """Describe the count of the very circuit that `run` ends with."""
    compiler: Row = {"gate": gate, "links": links, "ancillas": ansatz.ancillas}
    return TallyTask(run, ansatz.hardware, whole=True, **compiler)


def has_equal_layers(run: Task) -> bool:
    """Say whether every layer of `run` is sure to take the gates of its `layer_count`.

    That holds for our own ramps and trained angles. A user's angles or weights can make gates
    vanish, and so can another optimiser, by staying at β2 = 0.
    """
    harmless = {*_GATE_PARTS, "objective", "cvar_share"}
    is_stock = run.protocol in ("trained", "robust") and run.options.keys() <= harmless
    return is_stock and not is_users_subclass(run.instance)


def _has_beta2(run: Task) -> bool:
    chosen, start = run.chosen, run.options.get("start")
    if chosen.schedule == "fixed":
        return any(beta2 for _, _, beta2 in chosen.layers)
    if run.budget != 0 and chosen.optimizer != "scan":  # A scan leaves a 0 alone.
        return True
    if start is None:
        return chosen.schedule == "free" or bool(chosen.ramp_start[2])
    return bool(np.any(np.ravel(start)[2::3]))
