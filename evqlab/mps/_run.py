"""Run QAOA once on a fleet that is too large for a state vector."""

import warnings
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from evq import InputError, Instance, Protocol, Schedule
from evq.errors import instance_of, one_of, switch, whole
from evq.problem.generator import Seed, random_generator
from evq.quantum.angles import checked_angles
from evq.quantum.encoding import FleetProblem
from evq.quantum.memory import check_bytes
from evq.quantum.qaoa import checked_sizes
from evq.quantum.search import optimised
from evq.values import FrozenDict, Value, lock_arrays
from evqlab.mps._circuit import check_penalty, checked_bytes
from evqlab.mps._compress import Site
from evqlab.mps._measure import SiteMoves, mean_energy, probabilities_by_end
from evqlab.mps._optima import Optima, Paths, optima_of
from evqlab.mps._search import ChainSearch
from evqlab.mps._tables import ChainTables, grid_can_bind, tables_of

LARGE_DISCARDED = 0.01
"""Past this weight, a probability can be wrong by several per cent."""

_KEYWORDS = ("depth", "bond", "budget", "shots", "seed", "protocol", "angles", "alpha", "start")
_GIVEN_ANGLES = Protocol(initial_state="extremal", penalty="light", mixer="complete")


class TruncationWarning(UserWarning):
    """The bond was too small for the state, so the run's numbers may be wrong."""


@dataclass(frozen=True, eq=False)
class MpsRun(Value):
    """What `run_mps` returns. Its state is what the bond had room for, scaled back to norm 1.

    Attributes:
        problem: The instance and the encoding, with the α and the penalty that were in the circuit.
        angles: γ, β1 and β2 for each layer.
        bond: The most states that linked two neighbouring vehicles.
        discarded: The sum of the shares of the state that each cut of the final circuit took. 0 is
            exact. A circuit has thousands of cuts, so the sum can pass 1. The share lost in all is
            1 − `kept`.
        kept: The share of the weight that outlasted all cuts.
        best_schedule: The answer, which is the best feasible shot of the whole run, or else its
            lowest shot.
        trace: The objective at each evaluation.
    """

    problem: FleetProblem = field(repr=False)
    angles: np.ndarray = field(repr=False)
    bond: int
    discarded: float
    kept: float = field(repr=False)
    best_schedule: Schedule = field(repr=False)
    trace: np.ndarray = field(repr=False)
    _chain: tuple[Site, ...] = field(repr=False)
    _picks: np.ndarray = field(repr=False)

    def __post_init__(self) -> None:
        lock_arrays(vars(self))

    @property
    def evaluations(self) -> int:
        """How much of the budget the optimiser spent."""
        return len(self.trace)

    @cached_property
    def samples(self) -> tuple[Schedule, ...]:
        """A `Schedule` for each fresh shot of the final state."""
        return tuple(map(self._tables.schedule, self._picks))

    def probability(self, schedule: Schedule) -> float:
        """Compute the probability that a shot of this state is a given schedule.

        Args:
            schedule: Any schedule of this run's instance, feasible or not.

        Returns:
            Its probability in the state as it was cut, summed over codes that repeat a level.
        """
        if instance_of("schedule", schedule, Schedule).instance != self.problem.instance:
            raise InputError("schedule: belongs to another instance than this run")
        tables = self._tables
        states = [
            np.flatnonzero((tables.levels == levels).all(1) & (tables.serves == serves).all(1))
            for levels, serves in zip(schedule.levels, schedule.serves, strict=True)
        ]
        if tables.on_qudits:
            masks = tables.serves[:: tables.charging_states]
            states.insert(0, np.flatnonzero((masks != schedule.serves.any(axis=0)).all(1)))
        moves: list[SiteMoves] = [{0: [(site_states, 0)]} for site_states in states]
        return self._probability_of(Paths([0], moves))

    @property
    def optimum(self) -> float:
        """The least cost of a feasible schedule. Nothing in the run has used it."""
        return self._optima.cost

    @property
    def p_optimum(self) -> float:
        """The success probability: that a shot of the uncut circuit is any optimal schedule.

        It is the sum of their `probability` times `kept`, so what was cut away counts as a miss.
        That converges at a far smaller bond than the sum alone.
        """
        return self.kept * self._probability_of(self._optima.schedules)

    @property
    def p_assignment(self) -> float:
        """Like `p_optimum`, for a shot that assigns the trips as an optimal schedule does."""
        return self.kept * self._probability_of(self._optima.assignments)

    def mean_energy(self, alpha: float = 10.0, penalty: str = "linear") -> float:
        """Compute the mean energy of a shot, under the Hamiltonian that `encode` would give.

        Args:
            alpha: The weight of the penalty, which need not be the circuit's.
            penalty: Any that `encode` takes but "rounded".

        Returns:
            The mean in the state as it was cut, without shot noise.
        """
        scored = replace(self.problem, alpha=alpha, penalty=penalty)
        check_penalty(scored)
        tables = tables_of(scored.instance, scored.encoding, penalty)
        return mean_energy(list(self._chain), tables, scored.alpha)

    @property
    def _tables(self) -> ChainTables:
        return tables_of(self.problem.instance, self.problem.encoding, self.problem.penalty)

    @cached_property
    def _optima(self) -> Optima:
        return optima_of(self._tables)

    def _probability_of(self, paths: Paths) -> float:
        total = sum(probabilities_by_end(list(self._chain), *paths).values())
        return min(1.0, max(0.0, total))


def run_mps(
    instance: Instance,
    encoding: str,
    depth: int | None = None,
    bond: int = 16,
    budget: int | None = 0,
    shots: int = 256,
    seed: Seed = 0,
    *,
    protocol: str | Protocol | None = None,
    angles: ArrayLike | None = None,
    alpha: float | None = None,
    start: ArrayLike | None = None,
    progress: bool = True,
    **parts: Any,
) -> MpsRun:
    """Simulate QAOA on a fleet as a matrix product state, with one tensor for each vehicle.

    It warns with a `TruncationWarning` if the bond cut away more than 1 % of the state.

    Args:
        instance: The fleet itself. A Hamiltonian, extended or not, is refused.
        encoding: Any that `evq.encode` takes.
        depth: The number of layers: 10 unless you give it, or `angles`.
        bond: How many states may link two neighbouring vehicles. More is slower and more exact.
            Qudits need 2^trips to hold even their start.
        budget: The most evaluations, of `shots` shots each, that the search for angles may make.
            0 runs the protocol's starting angles.
        shots: How many schedules each evaluation draws, and how many end up in `samples`.
        seed: Decides the shots, and any random start of the search. Fixed angles give the same
            state and probabilities with every seed.
        protocol: As in `evq.run_qaoa`; "robust" unless you give it. Its "graded" mixer becomes
            "complete", since the vehicles that a trip's qudit names have no order.
        angles: γ, β1 and β2 for each layer, in place of a protocol. They run with the "light"
            penalty, the "complete" mixer and its "extremal" state, unless `parts` say otherwise.
        alpha: The weight of the penalty in the circuit, in place of the protocol's own.
        start: Where the search begins, as in `evq.run_qaoa`.
        progress: Whether a long run shows a bar on a terminal.
        **parts: Any part of an `evq.Protocol`, such as `penalty="pairwise"` or `mixer="biased"`.

    Returns:
        An `MpsRun`, with the `best_schedule`, the final `samples`, the success probability
        `p_optimum`, and how much the bond `discarded`.

    Examples:
        >>> from evq import busy_instance
        >>> run = run_mps(busy_instance(8, 2, 1), "qudit", depth=6)
        >>> run.best_schedule.feasible, run.discarded < 1e-3
        (True, True)
    """
    for keyword in parts:
        one_of("run_mps keyword", keyword, [*_KEYWORDS, *(p.name for p in fields(Protocol))])
    problem = FleetProblem(instance, encoding)
    if angles is not None:
        layers = checked_angles(angles)
        if protocol is not None or start is not None or budget != 0:
            raise InputError(
                "angles: they run as they are, with no protocol, start or budget; to search from "
                'them, pass start=angles and schedule="free"'
            )
        if depth not in (None, len(layers)):
            raise InputError(f"angles: has {len(layers)} layers, but the depth is {depth}")
        depth, protocol = len(layers), _GIVEN_ANGLES
        parts = {"schedule": "fixed", "layers": layers, **parts}
    depth, budget, _ = checked_sizes(10 if depth is None else depth, budget, shots)
    chosen = problem.protocol("robust" if protocol is None else protocol, depth, **parts)
    if not isinstance(protocol, Protocol) and "mixer" not in parts:
        chosen = without_grading(chosen)
    problem = problem.reweighted(chosen)
    if alpha is not None:
        if "penalty_scale" in parts or "penalty_unit" in parts:
            raise InputError("alpha: it sets the weight, so leave penalty_scale and its unit out")
        problem = replace(problem, alpha=alpha)

    bond, shots = whole("bond", bond, low=1), whole("shots", shots, low=1)
    check_run(problem, bond, shots)
    rng, progress = random_generator(seed), switch("progress", progress)
    run = simulate(problem, chosen, depth, bond, budget, shots, rng, start, progress)
    if run.discarded > LARGE_DISCARDED:
        warnings.warn(_what_was_lost(run), TruncationWarning, stacklevel=2)
    return run


def _what_was_lost(run: MpsRun) -> str:
    lost = f"{100 * (1 - run.kept):.3g} %" if run.kept > 0.001 else "over 99.9 %"
    opening = f"bond {run.bond} discarded {lost} of the state"
    trips = len(run.problem.instance.trips)
    if run.problem.encoding == "qudit" and run.bond < 2**trips:
        return (
            f"{opening}. Qudits with {trips} trips need a bond of {2**trips:,} to hold even their "
            "start, so this run is of another circuit: its schedules are real, but its "
            "probabilities say nothing about QAOA"
        )
    if grid_can_bind(run.problem.instance):
        return (
            f"{opening}; under grid limits that can bind, trust no probability until that is "
            "below 1 %"
        )
    return (
        f"{opening}, so the samples and probability() flatter the circuit; trust p_optimum and "
        "p_assignment only if doubling the bond moves them by under 5 %"
    )


def without_grading(protocol: Protocol) -> Protocol:
    """Replace the mixer that takes a wide site for a count. A trip's qudit is a label."""
    return replace(protocol, mixer="complete") if protocol.mixer == "graded" else protocol


def check_run(problem: FleetProblem, bond: int, shots: int) -> float:
    """Refuse a run that cannot be made, and otherwise count the memory that it needs."""
    check_penalty(problem)
    instance = problem.instance
    # A shot is a state for each vehicle, and then a Schedule.
    for_shots = shots * (600 + len(instance.vehicles) * 8 * (4 + instance.steps))
    check_bytes("shots", for_shots)
    return checked_bytes(problem, bond) + for_shots


def simulate(
    problem: FleetProblem,
    protocol: Protocol,
    depth: int,
    bond: int,
    budget: int | None,
    shots: int,
    rng: np.random.Generator,
    start: ArrayLike | None = None,
    progress: bool = False,
) -> MpsRun:
    """Make a run from checked arguments. `problem` holds the penalty that is in the circuit."""
    if protocol.schedule == "fixed":
        budget = 0
    if budget and protocol.count_final_shots:
        budget -= 1
    layers = None if budget is None else (budget + 1) * depth
    hidden = None if progress else True
    with tqdm(total=layers, desc="run_mps", unit="layer", delay=2, disable=hidden) as bar:
        search = ChainSearch(problem, protocol, bond, shots, rng, bar.update)
        angles = search.prepare(*optimised(search, depth, start, budget))
    picks = search.sample(shots)
    return MpsRun(
        problem=problem,
        angles=angles,
        bond=bond,
        discarded=search.truncation.discarded,
        kept=search.truncation.kept,
        best_schedule=search.circuit.tables.schedule(search.best_pick),
        trace=np.array(search.trace),
        _chain=tuple(map(FrozenDict, search.chain)),
        _picks=picks,
    )
