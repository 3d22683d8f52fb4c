"""Count what each design of a problem asks of a machine, at any size."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from evq import InputError, Instance
from evq.errors import instance_of, sequence
from evqlab.hardware import Tally
from evqlab.hardware.machine import IDEAL
from evqlab.programs import Program
from evqlab.race import _catalogue
from evqlab.race._design import QUBITS, QUDITS, Design
from evqlab.race._store import Store
from evqlab.study import Study

NOTHING_TO_HOLD = (
    "the model gives qudits nothing to hold: each of its variables is one qubit, and no group of "
    "them makes a wider site"
)


def estimate(
    problem: Instance | Program,
    designs: Iterable[Design] | None = None,
    *,
    study: Study | None = None,
    name: str = "estimates",
) -> pd.DataFrame:
    """Count the sites of each design, and the gates in one of its layers. No state is built.

    Gates alone name no winner, since designs differ in the layers and shots that they need.

    Args:
        problem: A fleet or a Program.
        designs: By default those of the catalogue.
        study: Stores the counts in its table `name`. Without one, no file is written.

    Returns:
        A row for each design, by side and then by gates. `sites` include the `ancillas`, and the
        widest has `largest_site` levels. `gates` are native two-site gates, and `depth` is their
        longest chain. In `pulses`, a gate on d levels counts d times. A `note` says what else to
        know, such as that a row was rounded. `attrs["notes"]` has each note once, and says why a
        design is missing if it could not be counted.

    >>> from evqlab.programs import random_program
    >>> table = estimate(random_program("colouring", 40, 3)).set_index("design")
    >>> table.loc["qudits", ["sites", "largest_site", "gates"]].tolist()
    [40, 3, 100]
    """
    if not isinstance(problem, Instance | Program):
        raise InputError(f"problem: must be a fleet or a Program, got a {type(problem).__name__}")
    if designs is None:
        chosen = _catalogue.designs(problem)
    elif not (
        chosen := [instance_of("designs", own, Design) for own in sequence("designs", designs)]
    ):
        raise InputError("designs: must not be empty")

    store = None if study is None else Store(instance_of("study", study, Study), name, Path(), None)
    rows, refused = [], defaultdict(list)
    for design in chosen:
        try:
            rows.append(_row(design, _tally(design, problem, store)))
        except InputError as error:
            refused[str(error)].append(f'"{design.name}"')
    missing = [f"not counted: {', '.join(names)}: {cause}" for cause, names in refused.items()]
    if not rows:
        raise InputError(f"problem: no design could be counted. {_sentence(missing[0])}")

    if designs is None and all(design.side(problem) == QUBITS for design in chosen):
        for row in rows:
            row["note"] = (NOTHING_TO_HOLD, *row["note"])
    notes = dict.fromkeys(note for row in rows for note in row["note"])
    rows.sort(key=lambda row: (row["side"] != QUDITS, row["gates"], row["sites"]))
    table = pd.DataFrame(rows).assign(note=[" ".join(map(_sentence, row["note"])) for row in rows])
    table.attrs["notes"] = tuple(map(_sentence, (*notes, *missing)))
    return table


def _tally(design: Design, problem: Instance | Program, store: Store | None) -> Tally:
    if store is None:
        return design.tally(problem)
    store.fetch([task := design.tally_task(design.task(problem, 1))])
    if task.key in store.refusals:
        raise InputError(store.refusals[task.key])
    tally = store.outcomes[task.key]["tally"]
    if isinstance(problem, Program) and isinstance(design.encoding, str):  # A row keeps no text.
        notes = problem.rounding(design.encoding, **design.encode_keywords)
        return tally._replace(notes=tally.notes or notes)
    return tally


def _row(design: Design, tally: Tally) -> dict[str, Any]:
    gates, in_pulses = tally.layer_two_site, IDEAL.in_pulses()
    return {
        "design": design.name,
        "side": QUDITS if tally.largest_site > 2 else QUBITS,
        "sites": tally.sites,
        "largest_site": tally.largest_site,
        "ancillas": tally.ancillas,
        "gates": sum(gates.values()),
        "depth": tally.depth,
        "pulses": sum(count * in_pulses.gate_cost(d) for d, count in gates.items()),
        "note": tally.notes,
    }


def _sentence(note: str) -> str:
    return f"{note[0].upper()}{note[1:].rstrip('.')}."
