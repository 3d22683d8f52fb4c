"""Count what each design of a problem asks of a machine, and the gate ratio R, at any size."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import pandas as pd

from evq import Hamiltonian, InputError, Instance
from evq.errors import one_of, sequence, switch
from evq.files import PathLike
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
from evqlab.study import Study, Task

Problem = Instance | Program | Hamiltonian
Tallies = dict[tuple[int, str], Tally]
"""By the place of a design in its list, and the kind of gate."""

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
FEW_GATES, MANY_GATES = 2000, 50_000
"""Another kind of gate is counted on a side's designs, the best first, until two or more of them
have FEW_GATES in all. If that side has MANY_GATES of the first kind, one design may do."""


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
    >>> table.loc["qudits", ["sites", "largest_site", "gates"]].astype(int).tolist()
    [40, 3, 100]
    """
    kind = gate_of(gate, None, machine, FIRST_KIND)
    kinds = GATE_KINDS if switch("ratios", ratios) and machine is None else [kind]
    subject, store = _problem(problem, dims, terms, constraints), Store(study, name, ".", None)
    with store.one_bar():
        counter = _Counter(subject, designs, machine, store, is_stored=study is not None)
        tallies = counter.count(((k, kind) for k in counter.circuits), with_notes=True)
        causes = dict(counter.causes)
        by_kind = counter.ratios(kinds, kind, tallies)

    names_by_cause = defaultdict(list)
    for k, cause in sorted(causes.items()):
        names_by_cause[cause].append(f'"{counter.designs[k].name}"')
    missing = [f"not counted: {', '.join(each)}: {why}" for why, each in names_by_cause.items()]
    if not tallies:
        raise InputError(f"problem: no design could be counted. {sentence(missing[0])}")

    rows = [
        _row(counter.designs[k], tally, counter.remarks(k)) for (k, _), tally in tallies.items()
    ]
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
    output: PathLike | None = None,
    workers: int | None = None,
) -> pd.DataFrame:
    """Find R, the qubits' fewest two-site gates in a layer over the qudits', for each kind of gate.

    As a rule of thumb, qudits win if their gate fails less than R times as often. Every design is
    counted with the first kind. Where a side has thousands of gates, only its most
    promising designs are counted with the other kinds.

    Args:
        problem: A fleet, a Program or a Hamiltonian. Leave it out to give `dims` and `terms`.
        designs: By default those of the catalogue.
        gates: The kinds of gate. By default all four, or else that of the `machine`.
        machine: Gives the links on which circuits are routed, whatever the kind of gate.
        dims: As in `estimate`.
        terms: As in `estimate`.
        constraints: As in `estimate`.
        study: Stores the counts. With neither this nor `output`, no file is written.
        name: The table of the counts. It shares them with a race's table of that name.
        output: The folder of that table, if there is no `study`.
        workers: How many processes count into `output`. See `sweep`.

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
    subject = _problem(problem, dims, terms, constraints)
    store, is_stored = Store(study, name, output or ".", workers), bool(study or output)
    with store.one_bar():
        counter = _Counter(subject, designs, machine, store, is_stored)
        tallies = counter.count((k, first) for k in counter.circuits)
        if not tallies:
            cause = next(iter(counter.causes.values()))
            raise InputError(f"problem: no design could be counted. {sentence(cause)}")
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
        store: Store,
        is_stored: bool,
    ) -> None:
        self.designs = designs_for_all([problem]) if designs is None else checked_designs(designs)
        self.machine, self.store, self.is_stored = machine or IDEAL, store, is_stored
        self.circuits: dict[int, Ansatz] = {}
        self.causes: dict[int, str] = {}
        """Why a design could not be counted, with the first kind of gate that failed."""
        self._runs: dict[int, Task] = {}
        for k, design in enumerate(self.designs):
            try:
                ansatz = ansatz_of(design, design.subject(problem))
                self._runs[k], self.circuits[k] = ansatz.task(1), ansatz
            except InputError as error:
                self.causes[k] = str(error)

    def count(self, wanted: Iterable[tuple[int, str]], with_notes: bool = False) -> Tallies:
        """Count each design with its kind of gate, and leave out those that cannot be."""
        tasks = {}
        for k, kind in wanted:
            ansatz = self.circuits[k]
            gate = SAME_ON_QUBITS.get(kind, kind) if ansatz.side == QUBITS else kind
            with self._noting_failure(k):
                tasks[k, kind] = layer_count(ansatz, self._runs[k], gate, self.machine.links)
        if with_notes:
            # A fleet has notes only if it has a register, so most of its stored rows will do.
            fleets = {at: t for at, t in tasks.items() if isinstance(t.task.instance, Instance)}
            plain = self._tallies(fleets) if self.is_stored else {}
            for at in [at for at in tasks if at not in plain or plain[at].ancillas]:
                tasks[at] = replace(tasks[at], with_notes=True)
        return self._tallies(tasks)

    def _tallies(self, tasks: Mapping[tuple[int, str], TallyTask]) -> Tallies:
        if self.is_stored:
            self.store.fetch(tasks.values())
        tallies = {}
        for (k, kind), task in tasks.items():
            self.store.stage(f"{self.designs[k].name}, {kind}")
            with self._noting_failure(k):
                if not (self.is_stored or task.key in self.store.outcomes):
                    self.store.outcomes[task.key] = {"tally": task.tally()}
                check_machine_has(self.machine, tally := self.store.outcome(task)["tally"])
                tallies[k, kind] = tally
        return tallies

    @contextmanager
    def _noting_failure(self, k: int) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.causes.setdefault(k, str(error))

    def remarks(self, k: int) -> list[str]:
        """Say which options of a design's penalty cannot change its circuit."""
        idle = self.circuits[k].idle_options(self._runs[k])
        return [f"{name} has no effect: {idle[name]}" for name in idle if "penalty" in name]

    def ratios(self, kinds: Sequence[str], first: str, tallies: Tallies) -> pd.DataFrame:
        """Find each side's best design for each of `kinds`, given the `tallies` of the `first`."""
        gates = {at: _gates(tally) for at, tally in tallies.items()}
        ranked = sorted(self.circuits, key=lambda k: gates.get((k, first), math.inf))
        by_side = {side: [k for k in ranked if self.circuits[k].side == side] for side in SIDES}
        # With one side alone there is no ratio to count for.
        other_kinds = [kind for kind in kinds if kind != first and all(by_side.values())]
        waiting = {(side, kind): [*by_side[side]] for side in SIDES for kind in other_kinds}
        while wanted := self._next_in_line(waiting, first, gates):
            gates |= {at: _gates(tally) for at, tally in self.count(wanted).items()}

        rows = []
        for kind in kinds:
            row: dict[str, Any] = {"gate": kind}
            for side, column in ((QUDITS, "qudit_gates"), (QUBITS, "qubit_gates")):
                counts = {k: gates[k, kind] for k in sorted(by_side[side]) if (k, kind) in gates}
                best = min(counts, key=counts.__getitem__, default=None)
                row[side] = None if best is None else self.designs[best].name
                row[column] = math.nan if best is None else counts[best]
            rows.append(row | {"ratio": gate_ratio_of(row["qubit_gates"], row["qudit_gates"])})
        table = pd.DataFrame(rows).set_index("gate")
        table.attrs["notes"] = _in_words(table.ratio)
        return table

    def _next_in_line(
        self,
        waiting: Mapping[tuple[str, str], list[int]],
        first: str,
        gates: Mapping[tuple[int, str], int],
    ) -> list[tuple[int, str]]:
        """Take each list's next design from `waiting`, if that may still be its side's best."""

        def of_side(side: str, kind: str) -> list[int]:
            places = (k for k, ansatz in self.circuits.items() if ansatz.side == side)
            return [gates[k, kind] for k in places if (k, kind) in gates]

        wanted = []
        for (side, kind), line in waiting.items():
            found = of_side(side, kind)
            size = sum(of_side(side, first))
            promising = 1 if size > MANY_GATES else 2
            if not line or (sum(found) > FEW_GATES and len(found) >= promising):
                continue
            # On qubits, no gate needs fewer of itself than the ZZ rotation does.
            bound = gates.get((line[0], first), 0) if (side, first) == (QUBITS, FIRST_KIND) else 0
            if bound < min(found, default=math.inf):
                wanted.append((line.pop(0), kind))
        return wanted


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
