"""Check the arguments of `race`, and settle who starts."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from evq import Hamiltonian, InfeasibleError, InputError, Instance
from evq.errors import one_of, sequence, suggests_keywords, switch, whole
from evq.files import PathLike
from evq.quantum.protocols import PROTOCOL_NAMES
from evqlab.hardware.machine import IDEAL, Machine
from evqlab.programs import Program
from evqlab.race._ansatz import QUBITS, QUDITS, Ansatz
from evqlab.race._catalogue import designs_for_all
from evqlab.race._design import Design, ansatz_of, checked_designs
from evqlab.race._result import RaceResult, result_of
from evqlab.race._runner import Case, Entrant, Runner, Settings
from evqlab.race._selection import Contest, checked_machines
from evqlab.race._store import Store
from evqlab.study import Study, ascending

DEPTHS = (1, 2, 4, 6, 10)
MOST_STATES = 2**22
MOST_SEEDS = 10_000


@suggests_keywords
def race(
    problems: Any,
    designs: Iterable[Design] | None = None,
    tuning: Any = None,
    depths: Iterable[int] = DEPTHS,
    machine: Machine | Mapping[str, Machine] = IDEAL,
    *,
    protocols: Sequence[str] = ("trained", "robust"),
    budget: int = 0,
    shots: int = 256,
    charge_search: bool = False,
    seed: int = 0,
    seeds: int = 5,
    finalists: int | None = None,
    trajectories: int = 0,
    most_errors: int | None = None,
    bond: int | None = None,
    most_states: int = MOST_STATES,
    study: Study | None = None,
    name: str = "race",
    output: PathLike = "output",
    workers: int | None = None,
) -> RaceResult:
    """Find which design sees the optimum of `problems` in the fewest two-site gates.

    Each design's depth and protocol, and each side's best design, are picked on the `tuning`
    problems. Then they are measured on `problems`. A design that cannot run is left out, with a
    note. docs/race.md has the method.

    Args:
        problems: Fleets, Programs or Hamiltonians, or a single one.
        designs: By default the catalogue for all the problems. Designs that share a name are
            variants, of which tuning keeps the best.
        tuning: By default the last third of `problems`, which is then not measured. A single
            problem is tuned on one seed, and measured on `seeds` others. With an empty list
            nothing is tuned, and each side's first design stands for it.
        depths: The numbers of QAOA layers among which tuning picks.
        machine: One for both sides, or one each for "qudits" and "qubits". It gives the kind of
            gate, its cost and errors, the overhead of a shot, and the connectivity.
        protocols: Those tried for a design that names none, where the problem has them.
        budget: The evaluations in which a run may search for its angles.
        shots: The shots in each of those evaluations.
        charge_search: Whether those shots count towards the time.
        seed: Decides every shot.
        seeds: The number of runs that measure a single problem.
        finalists: How many designs of each side are measured. By default all.
        trajectories: Runs with errors for each circuit on a noisy machine; tuning takes a quarter.
            With 0, `Machine.success_probability` models the errors instead.
        most_errors: Makes those runs an `error_curve`, which then serves every error rate.
        bond: Runs fleets as matrix product states. Past `most_states` they are run so anyway.
        most_states: Any other design with more states is left out, unless none has fewer.
        study: Stores the runs. Without one, they go to the folder `output`.
        name: The table of the runs.
        output: The folder of that table, if there is no `study`.
        workers: How many processes compute, if there is no `study`. See `sweep`.

    Returns:
        The table, the ratio of the two sides' times with its interval, and the verdict.

    Raises:
        NoDesignError: If no design can be both counted and run.
        InfeasibleError: If a problem has no feasible solution.

    >>> import tempfile
    >>> from evqlab.programs import random_program
    >>> from evqlab.race import Design, race
    >>> graphs = [random_program("labelling", 4, 3, seed) for seed in range(3)]
    >>> pair = [Design("qutrits"), Design("qubits", hardware="binary")]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     race(graphs, pair, depths=[4], protocols=["trained"], output=folder).winner
    'qudits'
    """
    measured, tuned, notes = _cases(problems, tuning, whole("seeds", seeds, low=2, high=MOST_SEEDS))
    settings = Settings(
        budget=whole("budget", budget, low=0),
        shots=whole("shots", shots, low=1),
        seed=whole("seed", seed, low=0),
        trajectories=whole("trajectories", trajectories, low=0),
        most_errors=None if most_errors is None else whole("most_errors", most_errors, low=0),
        charge_search=switch("charge_search", charge_search),
        bond=None if bond is None else whole("bond", bond, low=2),
        most_states=whole("most_states", most_states, low=1),
    )
    runner = Runner(settings, Store(study, name, output, workers))
    machines, depths = checked_machines(machine), ascending("depths", depths)
    tried = [one_of("protocols", each, PROTOCOL_NAMES) for each in sequence("protocols", protocols)]
    if not tried:
        raise InputError("protocols: must not be empty")
    kept = None if finalists is None else whole("finalists", finalists, low=1)
    cases = measured + tuned
    if most_errors is not None and not trajectories:
        notes.append("most_errors has no effect without trajectories.")

    with runner.store.one_bar():
        runner.store.stage("encoding")
        if designs is None:
            designs = designs_for_all(list({id(c.problem): c.problem for c in cases}.values()))
        entrants, left_out = entrants_of(_with_distinct_names(designs), tried, cases, runner)
        subjects = (ansatz.subject for each in entrants for ansatz in each.circuits.values())
        if bond and not any(isinstance(subject, Instance) for subject in subjects):
            notes.append("bond has no effect, since only fleets run as matrix product states.")
        contest = Contest(runner, entrants, measured, tuned, depths, kept, left_out, notes)
        return result_of(contest, machines)


def _cases(problems: Any, tuning: Any, seeds: int) -> tuple[list[Case], list[Case], list[str]]:
    """Return the cases to measure, those to tune on, and what a reader must know of that split."""
    measured, notes = _listed("problems", problems), []
    if not measured:
        raise InputError("problems: must not be empty")
    where = "tuned on other problems and "
    if tuning is not None:
        others = _listed("tuning", tuning)
        if shared := sum(_is_among(problem, measured) for _, problem in others):
            notes.append(f"{shared} tuning problem(s) are measured too, which flatters the times.")
        if shared or not others:
            where = ""
    elif len(measured) > 1:
        count = max(1, len(measured) // 3)
        measured, others = measured[:-count], measured[-count:]
        notes.append(f"The last {count} of the problems served for tuning, and are not measured.")
    else:
        measured = others = [("", measured[0][1])]
        where = "tuned on a separate seed and "
    tuned = [Case(problem, k, True, name=name) for k, (name, problem) in enumerate(others)]
    if len(measured) > 1:
        return [Case(p, k, False, name=name) for k, (name, p) in enumerate(measured)], tuned, notes
    notes.append(
        f"There is only one problem to measure, so it was {where}run with {seeds} seeds. "
        "The interval is over those seeds, and says nothing of other problems."
    )
    ((name, problem),) = measured
    return [Case(problem, k, False, 1 + k, name) for k in range(seeds)], tuned, notes


def _listed(field: str, problems: Any) -> list[tuple[str, Any]]:
    """Pair each problem with what a message calls it."""
    if isinstance(problems, Instance | Program | Hamiltonian):
        return [(field, problems)]
    return [(f"{field}[{k}]", problem) for k, problem in enumerate(sequence(field, problems))]


def _is_among(problem: Any, named: Sequence[tuple[str, Any]]) -> bool:
    can_be_compared = isinstance(problem, Instance | Program | Hamiltonian)
    return any(problem is other or (can_be_compared and problem == other) for _, other in named)


def _with_distinct_names(designs: Iterable[Design]) -> tuple[Design, ...]:
    """Refuse two designs that have only their name in common."""
    checked, first = checked_designs(designs), dict[str, Design]()
    for design in checked:
        namesake = first.setdefault(design.name, design)
        if (namesake.encoding, namesake.hardware) != (design.encoding, design.hardware):
            raise InputError(
                f"designs: two are called {design.name!r}. Only variants with one encoding and "
                "one hardware code may share a name"
            )
    return checked


def entrants_of(
    designs: Sequence[Design], protocols: Sequence[str], cases: Sequence[Case], runner: Runner
) -> tuple[list[Entrant], dict[str, str]]:
    """Return the entrants, and for each design that cannot start the cause."""
    subjects: dict[Any, Any] = {}
    starters, left_out = [], {}
    for design in designs:
        try:
            starters += _variants(design, protocols, _circuits(design, cases, subjects))
        except InfeasibleError:
            raise
        except Exception as error:  # A user's function may raise anything.
            is_users = callable(design.encoding) or Entrant(design, "").runs_user_code
            if not (isinstance(error, InputError) or is_users):
                raise
            left_out[design.name] = str(error) if isinstance(error, InputError) else repr(error)

    entrants = []
    fewest = {c: min((each.circuits[c].states for each in starters), default=0) for c in cases}
    for entrant in starters:
        try:
            runner.check_size(entrant, fewest)
        except InputError as error:
            left_out[entrant.design.name] = str(error).removeprefix("state space: ")
        else:
            entrants.append(entrant)
    return entrants, left_out


def _circuits(
    design: Design, cases: Sequence[Case], subjects: dict[Any, Any]
) -> dict[Case, Ansatz]:
    """Freeze a design on each problem. Designs that encode it alike share that in `subjects`."""
    encoding = design.encoding if isinstance(design.encoding, str) else id(design.encoding)
    by_problem: dict[int, Ansatz] = {}
    for case in cases:
        key = (encoding, repr(sorted(design.encode_keywords.items())), id(case.problem))
        if key not in subjects:
            try:
                subjects[key] = design.subject(case.problem)
            except InfeasibleError as error:
                raise case.naming(error) from None
        if id(case.problem) not in by_problem:
            by_problem[id(case.problem)] = ansatz_of(design, subjects[key])
    return {case: by_problem[id(case.problem)] for case in cases}


def _variants(
    design: Design, protocols: Sequence[str], circuits: Mapping[Case, Ansatz]
) -> list[Entrant]:
    """Enter a design that names no protocol with each that its problems have."""
    side = QUDITS if any(ansatz.side == QUDITS for ansatz in circuits.values()) else QUBITS
    if any(ansatz.ancillas for ansatz in circuits.values()) and not design.has_ancillas:
        design = design.changed(ancillas=True)
    if "protocol" in design.options:
        return [Entrant(design, side, circuits=circuits)]
    entrants, refusals = [], []
    for protocol in protocols:
        variants = {ansatz: ansatz.with_protocol(protocol) for ansatz in circuits.values()}
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                next(iter(variants.values())).task(1)
        except InputError as error:  # Not every problem has trained angles.
            refusals.append(error)
        else:
            by_case = {case: variants[ansatz] for case, ansatz in circuits.items()}
            borrows = any("no angles for this mixer" in str(each.message) for each in caught)
            entrants.append(Entrant(design.changed(protocol=protocol), side, borrows, by_case))
    if not entrants:
        raise refusals[-1]
    return entrants
