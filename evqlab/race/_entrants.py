"""Settle who starts in a race: each design's side and protocols, and who is too large."""

import warnings
from collections.abc import Iterable, Sequence

from evq import InputError
from evq.errors import instance_of, one_of, sequence
from evq.quantum.fleet_terms import ALL_ENCODINGS
from evqlab.race._design import QUBITS, QUDITS, Design, levels_of, side_of
from evqlab.race._track import Case, Entrant, Track
from evqlab.study import Task


def checked_designs(designs: Iterable[Design]) -> tuple[Design, ...]:
    """Refuse what is no design, and two designs that only their name has in common."""
    checked = [instance_of("designs", design, Design) for design in sequence("designs", designs)]
    if not checked:
        raise InputError("designs: must not be empty")
    first: dict[str, Design] = {}
    for design in checked:
        if isinstance(design.encoding, str):
            one_of(f"{design.name}: encoding", design.encoding, ALL_ENCODINGS)
        namesake = first.setdefault(design.name, design)
        if (namesake.encoding, namesake.hardware) != (design.encoding, design.hardware):
            raise InputError(
                f"designs: two are called {design.name!r}. Only variants with one encoding and "
                "one hardware code may share a name"
            )
    return tuple(checked)


def entrants_of(
    designs: Sequence[Design], protocols: Sequence[str], cases: Sequence[Case], track: Track
) -> tuple[list[Entrant], dict[str, str]]:
    """Return the entrants, and for each design that cannot be simulated the cause."""
    cases = list({id(case.problem): case for case in cases}.values())
    probes: list[tuple[Design, list[Task]]] = []
    left_out: dict[str, str] = {}
    for design in designs:
        subjects = [track.subject(design, case) for case in cases]
        try:
            for subject in subjects:
                levels_of(subject, design.label(subject))
        except InputError as error:  # Such as an integer with more values than a site has.
            left_out[design.name] = str(error)
        else:
            probes.append((design, [design.task_on(subject, 1) for subject in subjects]))

    sizes = ([task.log10_states for task in tasks] for _, tasks in probes)
    fewest = [min(column) for column in zip(*sizes, strict=True)]
    entrants = []
    for design, tasks in probes:
        try:
            for task, case, least in zip(tasks, cases, fewest, strict=True):
                track.check_size(task, case, least)
        except InputError as error:
            left_out[design.name] = str(error).removeprefix("state space: ")
            continue
        sides = {side_of(levels_of(t.instance, t.encoding), design.hardware) for t in tasks}
        side = QUDITS if QUDITS in sides else QUBITS
        entrants += _with_protocols(design, side, protocols, tasks[0])
    return entrants, left_out


def _with_protocols(
    design: Design, side: str, protocols: Sequence[str], probe: Task
) -> list[Entrant]:
    """Try a design that names no protocol with each that its problem has."""
    if "protocol" in design.options:
        return [Entrant(design, side)]
    entrants, refusal = [], None
    for protocol in protocols:
        variant = design.changed(protocol=protocol)
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                variant.task_on(probe.instance, 1)
        except InputError as error:  # Not every problem has trained angles.
            refusal = error
        else:
            entrants.append(Entrant(variant, side, borrows_angles=bool(caught)))
    if refusal and not entrants:
        raise refusal
    return entrants
