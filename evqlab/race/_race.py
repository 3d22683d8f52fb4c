"""Choose on some problems, and measure on others."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from evq import Hamiltonian, InputError, Instance
from evq.errors import instance_of, one_of, sequence, suggests_keywords, switch, whole
from evq.files import PathLike, checked_path
from evq.quantum.protocols import PROTOCOL_NAMES
from evqlab.hardware.machine import IDEAL, Machine
from evqlab.programs import Program
from evqlab.race import _catalogue
from evqlab.race._contest import Contest
from evqlab.race._design import Design
from evqlab.race._entrants import checked_designs, entrants_of
from evqlab.race._result import RaceResult
from evqlab.race._sides import checked_machines
from evqlab.race._store import Store
from evqlab.race._track import Case, Settings, Track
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
    problems. Then they are measured on `problems`. docs/race.md has the method.

    Args:
        problems: Fleets, Programs or Hamiltonians, or a single one.
        designs: By default the catalogue for the first problem. Designs that share a name are
            variants, of which tuning keeps the best.
        tuning: By default the last third of `problems`, which is then not measured. A single
            problem is tuned on one seed, and measured on `seeds` others. With an empty list
            nothing is tuned, and each side's first design stands for it.
        machine: One for both sides, or one each for "qudits" and "qubits".
        protocols: Those tried for a design that names none, where the problem has them.
        budget: Evaluations, of `shots` each, in which a run may search for its angles. With
            `charge_search`, those shots count towards the time.
        finalists: How many designs of each side are measured. By default all.
        trajectories: Runs with errors for each circuit on a noisy machine; tuning takes a quarter.
            With 0, only the shots in which no gate fails count.
        most_errors: Makes those runs an `error_curve`, which then serves every error rate.
        bond: Runs fleets as matrix product states. Past `most_states` they are run so anyway.
        most_states: Any other design with more states is left out, unless none has fewer.
        study: Stores the runs in its table `name`. Without one, they go to that table in the
            folder `output`, and are computed by `workers` processes.
    """
    measured, tuned, notes = _cases(problems, tuning, whole("seeds", seeds, low=2, high=MOST_SEEDS))
    chosen = _catalogue.designs(measured[0].problem) if designs is None else designs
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
    if study is not None:
        instance_of("study", study, Study)
    store = Store(study, instance_of("name", name, str), checked_path("output", output), workers)
    track, machines = Track(settings, store), checked_machines(machine)
    tried = [one_of("protocols", own, PROTOCOL_NAMES) for own in sequence("protocols", protocols)]
    if not tried:
        raise InputError("protocols: must not be empty")
    depths = ascending("depths", depths)
    kept = None if finalists is None else whole("finalists", finalists, low=1)
    entrants, left_out = entrants_of(checked_designs(chosen), tried, measured + tuned, track)
    contest = Contest(track, entrants, measured, tuned, depths, kept, left_out, notes)
    return contest.on(machines)


def _cases(problems: Any, tuning: Any, seeds: int) -> tuple[list[Case], list[Case], list[str]]:
    """Return the cases to measure, those to tune on, and what a reader must know of that split."""
    measured, notes = _listed("problems", problems), []
    if not measured:
        raise InputError("problems: must not be empty")
    where = "tuned on other problems and "
    if tuning is not None:
        others = _listed("tuning", tuning)
        if shared := sum(_is_among(problem, measured) for problem in others):
            notes.append(f"{shared} tuning problem(s) are measured too, which flatters the times.")
        if shared or not others:
            where = ""
    elif len(measured) > 1:
        count = max(1, len(measured) // 3)
        measured, others = measured[:-count], measured[-count:]
        notes.append(f"The last {count} of the problems served for tuning, and are not measured.")
    else:
        others, where = measured, "tuned on a separate seed and "
    tuned = [Case(problem, k, True) for k, problem in enumerate(others)]
    if len(measured) > 1:
        return [Case(problem, k, False) for k, problem in enumerate(measured)], tuned, notes
    notes.append(
        f"There is only one problem to measure, so it was {where}run with {seeds} seeds. "
        "The interval is over those seeds, and says nothing of other problems."
    )
    return [Case(measured[0], k, False, repeat=1 + k) for k in range(seeds)], tuned, notes


def _listed(field: str, problems: Any) -> list[Any]:
    if isinstance(problems, Instance | Program | Hamiltonian):
        return [problems]
    return list(sequence(field, problems))


def _is_among(problem: Any, problems: Sequence[Any]) -> bool:
    can_be_compared = isinstance(problem, Instance | Program | Hamiltonian)
    return any(problem is other or (can_be_compared and problem == other) for other in problems)
