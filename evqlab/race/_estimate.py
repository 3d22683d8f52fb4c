"""Count what each design of a problem asks of a machine, and the gate ratio R, at any size."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pandas as pd

from evq import Hamiltonian, InputError, Instance
from evq.errors import one_of, sequence, switch
from evqlab.hardware import GATE_KINDS, Tally
from evqlab.hardware.machine import IDEAL, Machine, gate_of
from evqlab.programs import Program
from evqlab.race._ansatz import QUBITS, QUDITS, SIDES, Ansatz, TermList
from evqlab.race._catalogue import designs_for_all
from evqlab.race._design import Design, ansatz_of, checked_designs
from evqlab.race._result import gate_ratio_of, sentence
from evqlab.race._store import Store
from evqlab.race._tally import TallyTask, layer_count
from evqlab.race._timing import check_machine_has
from evqlab.study import Study

Problem = Instance | Program | Hamiltonian

NOTHING_TO_HOLD = (
    "the model gives qudits nothing to hold: each of its variables is one qubit, and no group of "
    "them makes a wider site"
)
MEANING_OF_R = (
    "As a rule of thumb, qudits win if their two-qudit gate fails less than R times as often as "
    "the two-qubit gate. That assumes a shot's overhead outweighs its gates, and that both sides "
    "need equally many layers."
)
FIRST_KIND = "light_shift"
SAME_ON_QUBITS = {"product": "light_shift", "cz": "exchange"}
"""On qubits these gates differ only by one-site gates: a ZZ rotation, and a CNOT."""
FEW_GATES = 2000
"""If a side's best layer has more, other kinds of gate are counted on few of its designs."""
PROMISING = {QUDITS: 2, QUBITS: 1}
"""How many those are. They are the ones with the fewest gates of the first kind."""


def estimate(
    problem: Problem | None = None,
    designs: Iterable[Design] | None = None,
    *,
    gate: str | None = None,
    machine: Machine | None = None,
    dims: Sequence[int] | None = None,
    terms: Iterable[Any] | None = None,
    constraints: Iterable[Any] | None = None,
    ratios: bool = True,
    study: Study | None = None,
    name: str = "estimates",
) -> pd.DataFrame:
    """Count the sites of each design, and the gates in one of its layers. No state is built.

    Gates alone name no winner, since designs differ in the layers and shots that they need. But
    their ratio R says roughly how much worse the qudits' gate may be; see `gate_ratios`.

    Args:
        problem: A fleet, a Program or a Hamiltonian. Leave it out to give `dims` and `terms`.
        designs: By default those of the catalogue.
        gate: The kind of two-site gate, as in `to_gates`. By default "light_shift".
        machine: Gives the kind of gate, and the links on which circuits are routed.
        dims: The levels of each variable, as in `Hamiltonian.from_terms`, but at any size.
        terms: The costs on those variables, each a pair (sites, table).
        constraints: Their penalties, in the same form.
        ratios: Whether to find R for the other kinds of gate too. With a `machine` it is not.
        study: Stores the counts. Without one, no file is written.
        name: The table of the counts in `study`.

    Returns:
        A row for each design, by side and then by gates. `sites` include the `ancillas`, and the
        widest has `largest_site` levels. `gates` are the two-site gates of one layer. `depth` is
        their longest chain, and not a number of layers as in `race`. In `pulses`, a gate on d
        levels counts d times. A `note` says what else to know, such as that a constraint was
        rounded. `attrs["gate_ratios"]` has R for each kind of gate. `attrs["notes"]` has each note
        once, says why a design is missing if it could not be counted, and states R in words.

    >>> from evqlab.programs import random_program
    >>> table = estimate(random_program("colouring", 40, 3), ratios=False).set_index("design")
    >>> table.loc["qudits", ["sites", "largest_site", "gates"]].tolist()
    [40, 3, 100]
    """
    kind = gate_of(gate, None, machine, FIRST_KIND)
    counter = _Counter(_problem(problem, dims, terms, constraints), designs, machine, study, name)
    kinds = GATE_KINDS if switch("ratios", ratios) and machine is None else [kind]
    with counter.store.one_bar():
        tallies, causes = counter.count_all(kind)
        by_kind = counter.ratios(kinds, kind, tallies)

    names_by_cause = defaultdict(list)
    for k, cause in sorted(causes.items()):
        names_by_cause[cause].append(f'"{counter.designs[k].name}"')
    missing = [f"not counted: {', '.join(each)}: {why}" for why, each in names_by_cause.items()]
    if not tallies:
        raise InputError(f"problem: no design could be counted. {sentence(missing[0])}")

    rows = [_row(counter.designs[k], tally, counter.remarks(k)) for k, tally in tallies.items()]
    if designs is None and all(ansatz.side == QUBITS for ansatz in counter.circuits.values()):
        for row in rows:
            row["note"] = (NOTHING_TO_HOLD, *row["note"])
    notes = dict.fromkeys(note for row in rows for note in row["note"])
    rows.sort(key=lambda row: (row["side"] != QUDITS, row["gates"], row["sites"]))
    table = pd.DataFrame(rows).assign(note=[" ".join(map(sentence, row["note"])) for row in rows])
    table.attrs["gate_ratios"] = by_kind.ratio.dropna().to_dict()
    table.attrs["notes"] = (*map(sentence, (*notes, *missing)), *by_kind.attrs["notes"])
    return table


def gate_ratios(
    problem: Problem | None = None,
    designs: Iterable[Design] | None = None,
    *,
    gates: Iterable[str] | None = None,
    machine: Machine | None = None,
    dims: Sequence[int] | None = None,
    terms: Iterable[Any] | None = None,
    constraints: Iterable[Any] | None = None,
    study: Study | None = None,
    name: str = "estimates",
) -> pd.DataFrame:
    """Find R, the qubits' fewest two-site gates in a layer over the qudits', for each kind of gate.

    As a rule of thumb, qudits win if their gate fails less than R times as often. Every design is
    counted with the first kind. Where layers have thousands of gates, only each side's most
    promising designs are counted with the other kinds.

    Args:
        problem: A fleet, a Program or a Hamiltonian. Leave it out to give `dims` and `terms`.
        designs: By default those of the catalogue.
        gates: The kinds of gate. By default all four, or else that of the `machine`.
        machine: Gives the links on which circuits are routed, whatever the kind of gate.
        dims: As in `estimate`.
        terms: As in `estimate`.
        constraints: As in `estimate`.
        study: Stores the counts. Without one, no file is written.
        name: The table of the counts in `study`.

    Returns:
        A row for each kind, indexed by `gate`: each side's best design (`qudits`, `qubits`), its
        gates (`qudit_gates`, `qubit_gates`), and `ratio`. A side that has no design with that gate
        has None and NaN. `attrs["notes"]` states R in words.

    >>> import numpy as np
    >>> ring = [([node, (node + 1) % 30], np.eye(3)) for node in range(30)]
    >>> row = gate_ratios(dims=[3] * 30, terms=ring, gates=["light_shift"]).iloc[0]
    >>> row.qudits, int(row.qudit_gates), bool(row.ratio > 4)
    ('qudits', 30, True)
    """
    first = gate_of(None, None, machine, FIRST_KIND)
    kinds = list(GATE_KINDS) if machine is None else [first]
    if gates is not None:
        kinds = [one_of("gates", kind, GATE_KINDS) for kind in sequence("gates", gates)]
        if not kinds:
            raise InputError("gates: must not be empty")
        first = first if first in kinds else kinds[0]
    counter = _Counter(_problem(problem, dims, terms, constraints), designs, machine, study, name)
    with counter.store.one_bar():
        tallies, causes = counter.count_all(first)
        if not tallies:
            raise InputError(f"problem: no design could be counted: {next(iter(causes.values()))}")
        return counter.ratios(kinds, first, tallies)


def _problem(problem: Any, dims: Any, terms: Any, constraints: Any) -> Problem | TermList:
    if problem is None and dims is not None and terms is not None:
        return TermList.checked(dims, terms, () if constraints is None else constraints)
    if problem is None or not all(part is None for part in (dims, terms, constraints)):
        raise InputError("problem: give either a problem, or else both dims and terms")
    if not isinstance(problem, Problem):
        kind = type(problem).__name__
        raise InputError(f"problem: must be a fleet or a Program, or a Hamiltonian; got a {kind}")
    return problem


class _Counter:
    """Counts one problem's designs, which it knows by their places, with any kind of gate."""

    def __init__(
        self,
        problem: Problem | TermList,
        designs: Iterable[Design] | None,
        machine: Machine | None,
        study: Study | None,
        name: str,
    ) -> None:
        self.designs = designs_for_all([problem]) if designs is None else checked_designs(designs)
        self.machine, self.store = machine or IDEAL, Store(study, name, ".", None)
        self.circuits: dict[int, Ansatz] = {}
        self._unencoded: dict[int, str] = {}
        self._tallies: dict[TallyTask, Tally] = {}
        for k, design in enumerate(self.designs):
            try:
                ansatz = ansatz_of(design, design.subject(problem))
                ansatz.task(1)
            except InputError as error:
                self._unencoded[k] = str(error)
            else:
                self.circuits[k] = ansatz

    def count_all(self, kind: str) -> tuple[dict[int, Tally], dict[int, str]]:
        """Count every design. Return the tallies, and the cause for each design without one."""
        tallies, causes = {}, dict(self._unencoded)
        for k in self.circuits:
            try:
                tallies[k] = self._count(k, kind, with_notes=True)
            except InputError as error:
                causes[k] = str(error)
        return tallies, causes

    def remarks(self, k: int) -> list[str]:
        """Say which of a design's options cannot change its circuit."""
        idle = self.circuits[k].idle_options(self.circuits[k].task(1))
        return [f"{name} has no effect: {idle[name]}" for name in idle if "penalty" in name]

    def ratios(self, kinds: Iterable[str], first: str, known: Mapping[int, Tally]) -> pd.DataFrame:
        """Find each side's best design for each of `kinds`. `known` are tallies of the `first`."""
        ranked = {
            side: [k for k in self.circuits if self.circuits[k].side == side] for side in SIDES
        }
        for places in ranked.values():
            places.sort(key=lambda k: _gates(known[k]) if k in known else math.inf)
        rows = {}
        for kind in kinds:
            row: dict[str, Any] = {}
            for side, places in ranked.items():
                found = {k: known[k] for k in places if k in known}
                if kind != first:  # With one side alone there is no ratio to count for.
                    found = (
                        self._promising(side, places, kind, found) if all(ranked.values()) else {}
                    )
                best = min(found, key=lambda k: _gates(found[k]), default=None)
                row[side] = None if best is None else self.designs[best].name
                row[f"{side[:-1]}_gates"] = math.nan if best is None else _gates(found[best])
            has_both = row[QUDITS] and row[QUBITS]
            row["ratio"] = (
                gate_ratio_of(row["qubit_gates"], row["qudit_gates"]) if has_both else None
            )
            rows[kind] = row
        table = pd.DataFrame(rows.values(), pd.Index(rows, name="gate")).astype({"ratio": float})
        table.attrs["notes"] = _in_words(table.ratio)
        return table

    def _promising(
        self, side: str, ranked: Sequence[int], kind: str, known: Mapping[int, Tally]
    ) -> dict[int, Tally]:
        is_large = min(map(_gates, known.values()), default=0) > FEW_GATES
        tallies: dict[int, Tally] = {}
        for k in ranked:
            with suppress(InputError):  # Such as a site that is too wide for this gate.
                tallies[k] = self._count(k, kind)
            if is_large and len(tallies) == PROMISING[side]:
                break
        return tallies

    def _count(self, k: int, kind: str, with_notes: bool = False) -> Tally:
        ansatz = self.circuits[k]
        if ansatz.side == QUBITS and not self.machine.links:
            kind = SAME_ON_QUBITS.get(kind, kind)
        self.store.stage(f"{self.designs[k].name}, {kind}")
        task = layer_count(ansatz, ansatz.task(1), kind, self.machine.links)
        if task not in self._tallies:
            self._tallies[task] = (
                self._stored(task, with_notes) if self.store.study else task.tally()
            )
        check_machine_has(self.machine, self._tallies[task])
        return self._tallies[task]

    def _stored(self, task: TallyTask, with_notes: bool) -> Tally:
        """Fetch a count. A fleet has notes only if it has a register, so most rows need none."""
        if isinstance(task.task.instance, Instance):
            self.store.fetch([task])
            tally = self.store.outcome(task)["tally"]
            if not (with_notes and tally.ancillas):
                return tally
        self.store.fetch([task := replace(task, with_notes=True)])
        return self.store.outcome(task)["tally"]


def _gates(tally: Tally) -> int:
    return sum(tally.layer_two_site.values())


def _row(design: Design, tally: Tally, remarks: Sequence[str]) -> dict[str, Any]:
    in_pulses = IDEAL.in_pulses()
    return {
        "design": design.name,
        "side": QUDITS if tally.largest_site > 2 else QUBITS,
        "sites": tally.sites,
        "largest_site": tally.largest_site,
        "ancillas": tally.ancillas,
        "gates": _gates(tally),
        "depth": tally.depth,
        "pulses": sum(count * in_pulses.gate_cost(d) for d, count in tally.layer_two_site.items()),
        "note": (*tally.notes, *remarks),
    }


def _in_words(ratios: pd.Series) -> tuple[str, ...]:
    if ratios.isna().all():
        return ()
    listed = ", ".join(f'{ratio:.3g} with "{kind}"' for kind, ratio in ratios.dropna().items())
    stated = (
        "The gate ratio R, the qubits' fewest two-site gates in a layer over the qudits' fewest, "
        f"is {listed}."
    )
    for kind in ratios.index[ratios.isna()]:
        stated += f' With "{kind}", one side has no design.'
    return stated, MEANING_OF_R
