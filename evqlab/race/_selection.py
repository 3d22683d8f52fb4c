"""Tune on a machine, measure what was picked, and find the error at which the sides tie."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from evq import InfeasibleError, InputError, Instance
from evq.errors import instance_of
from evqlab.hardware.machine import Machine
from evqlab.race._ansatz import QUBITS, QUDITS, SIDES
from evqlab.race._runner import Candidate, Case, Entrant, Runner, fewest_states
from evqlab.race._timing import Records, Timing, shots_needed
from evqlab.study.statistics import Estimate, geometric_mean_of

Machines = Mapping[str, Machine]

CLEARLY_OVER_GUESSING = 10
"""A success probability below this multiple of a guess's is hardly better than guessing…"""
HIGH_PROBABILITY = 0.5
"""…unless it is this high…"""
CLEARLY_QUICKER = 2
"""…or unless guessing, where shots have a cost, takes this many times as long."""

FACTORS = (2.0**-20, 0.25, *(2.0**k for k in range(41)))
"""The factors on the qudits' errors between which a tie is sought. The first stands for 0."""


class NoDesignError(InputError):
    """No design could be both counted and run.

    Args:
        causes: The reason for each design, by its name.

    Attributes:
        causes: As given.
    """

    def __init__(self, causes: Mapping[str, str]) -> None:
        self.causes = dict(causes)
        listed = " ".join(f'For "{name}": {cause}.' for name, cause in causes.items())
        message = f"designs: none can be run, though `estimate` may count them. {listed}"
        if len(causes) == 1:
            ((name, cause),) = causes.items()
            message = f"{name}: {cause}. It is the only design, so none can be run"
        super().__init__(message)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.causes,)


class Heat(NamedTuple):
    """Candidates that have run on the same problems, with a row of each array for each."""

    candidates: Sequence[Candidate]
    records: Records
    timing: Timing
    guess: np.ndarray
    """For each problem, the success probability of a guess."""
    guessing_time: np.ndarray

    @property
    def like_guessing(self) -> np.ndarray:
        """Which candidates are hardly better than guessing."""
        probability, time = log_mean(self.timing.probability), log_mean(self.timing.time)
        return (
            (probability < log_mean(CLEARLY_OVER_GUESSING * self.guess))
            & (probability < math.log(HIGH_PROBABILITY))
            & (time > log_mean(self.guessing_time / CLEARLY_QUICKER))
        )


class Selection(NamedTuple):
    """What a race on some machines has found."""

    tried: Sequence[Candidate]
    tuning: Heat | None
    measured: Heat
    """Each design's pick, in the order in which tuning ranked them."""
    left_out: Mapping[str, str]

    def best_of(self, side: str) -> int | None:
        """Return the row of `measured` that stands for a side."""
        sides = [candidate.entrant.side for candidate in self.measured.candidates]
        return sides.index(side) if side in sides else None

    def ratios(self) -> np.ndarray:
        """Divide the qubits' time by the qudits', for each problem."""
        qubits, qudits = self.best_of(QUBITS), self.best_of(QUDITS)
        time = self.measured.timing.time
        return np.full(1, math.nan) if None in (qubits, qudits) else time[qubits] / time[qudits]


@dataclass(frozen=True)
class Contest:
    """All of a race but its machine."""

    runner: Runner
    entrants: Sequence[Entrant]
    measured: Sequence[Case]
    tuning: Sequence[Case]
    depths: Sequence[int]
    finalists: int | None
    left_out: Mapping[str, str]
    notes: Sequence[str]
    _guesses: dict[Any, np.ndarray] = field(default_factory=dict)

    @cached_property
    def candidates(self) -> list[Candidate]:
        """Every entrant at each depth, or at its own."""
        candidates = []
        for entrant in self.entrants:
            depth = entrant.design.options.get("depth")
            candidates += [Candidate(entrant, each) for each in ([depth] if depth else self.depths)]
        return candidates

    def among(self, depths: Sequence[int]) -> "Contest":
        """Return the same race among other `depths`."""
        return replace(self, depths=depths)

    def select(self, machines: Machines, simulates_errors: bool = True) -> Selection:
        """Rank all candidates on the tuning problems, and measure each design's best."""
        if simulates_errors:
            self._check_curves(machines)
        failures: dict[Entrant, Exception] = {}

        def run(candidates: Sequence[Candidate], cases: Sequence[Case]) -> Heat | None:
            kept, records, failed = self.runner.measure(
                candidates, cases, machines, simulates_errors
            )
            failures.update(failed)
            return self._heat(kept, records, cases, machines) if records else None

        tuning = run(self.candidates, self.tuning) if self.tuning else None
        ranked = _ranked(tuning) if tuning else self._untuned()
        while picks := self._picks(each for each in ranked if each.entrant not in failures):
            measured = run(picks, self.measured)
            if measured and len(measured.candidates) == len(picks):
                self.runner.has_raced = True
                tried = tuning.candidates if tuning else ranked
                return Selection(tried, tuning, measured, self._causes(failures))
        for failure in failures.values():
            if isinstance(failure, InfeasibleError):
                raise failure
        raise NoDesignError(self._causes(failures))

    def _heat(
        self, kept: list[Candidate], records: Records, cases: Sequence[Case], machines: Machines
    ) -> Heat:
        """Time some runs, and set random guessing beside them."""
        entrants = tuple(dict.fromkeys(candidate.entrant for candidate in kept))
        # A guess needs no gate, so the encoding of a design that was left out may serve.
        named = [entrant for entrant in self.entrants if isinstance(entrant.design.encoding, str)]
        key = (cases[0], entrants if len(named) < len(self.entrants) else ())
        if key not in self._guesses:
            on_offer = [each for each in self.entrants if each in entrants or each in named]
            self._guesses[key] = self.runner.guesses(on_offer, cases)
        guess = self._guesses[key]
        overhead = min(machine.shot_overhead for machine in machines.values())
        return Heat(kept, records, records.timed(machines), guess, overhead * shots_needed(guess))

    def _untuned(self) -> list[Candidate]:
        names = [candidate.entrant.design.name for candidate in self.candidates]
        for name in names:
            if not self.tuning and names.count(name) > 1:
                raise InputError(f"tuning: is empty, so {name!r} needs one depth and one protocol")
        return self.candidates

    def _picks(self, ranked: Iterable[Candidate]) -> list[Candidate]:
        """Keep each design's first candidate, and of those each side's `finalists`."""
        by_name: dict[str, Candidate] = {}
        taken = dict.fromkeys(SIDES, 0)
        for candidate in ranked:
            name, side = candidate.entrant.design.name, candidate.entrant.side
            if name not in by_name and taken[side] != self.finalists:
                by_name[name] = candidate
                taken[side] += 1
        return list(by_name.values())

    def _causes(self, failures: Mapping[Entrant, Exception]) -> dict[str, str]:
        return {**self.left_out, **{e.design.name: str(why) for e, why in failures.items()}}

    def _check_curves(self, machines: Machines) -> None:
        settings = self.runner.settings
        if not settings.trajectories or settings.most_errors is None:
            return
        for machine in machines.values():
            has_more_rates = machine.one_site_error is not None or machine.readout_error
            if isinstance(machine.error, Mapping) or has_more_rates:
                raise InputError(
                    "most_errors: needs a machine with one error rate for all gates, and no "
                    "readout error"
                )

    def feasible_guess(self, entrants: Sequence[Entrant]) -> float:
        """Find how likely a random feasible solution is optimal. NaN without a state vector."""
        circuits = [fewest_states(entrants, case) for case in self.measured]
        most_states = self.runner.settings.most_states
        if any(isinstance(a.subject, Instance) and a.states > most_states for a in circuits):
            return math.nan
        return math.exp(log_mean(np.array([each.optimal_share_of_feasible for each in circuits])))

    def break_even(self, machines: Machines) -> Estimate:
        """Find the factor on the errors of the qudits' wider gates at which the sides tie."""
        contest, machine = replace(self, finalists=1), machines[QUDITS]
        circuits = [ansatz for entrant in self.entrants for ansatz in entrant.circuits.values()]
        widest = max(3, *(ansatz.largest_site for ansatz in circuits))

        @cache
        def ratios(factor: float) -> np.ndarray:
            worse = {**machines, QUDITS: machine.with_worse_qudits(factor, widest)}
            return contest.select(worse, simulates_errors=False).ratios()

        spelt_out: Any = machine.with_worse_qudits(1, widest)
        by_dimension = [*spelt_out.error.items(), *spelt_out.one_site_error.items()]
        rates = [rate for d, rate in by_dimension if d > 2 and rate]
        if not rates:
            raise InputError(
                f"machine: no gate of {machine.name!r} on more than two levels ever fails, so no "
                "factor changes the race. Try result.on(Machine(error=1e-3)).break_even()"
            )
        if np.isnan(ratios(1.0)).any():
            return Estimate(math.nan, math.nan, math.nan)
        # By the last factor, every such gate fails.
        factors = [factor for factor in FACTORS if factor * min(rates) < 2]
        value = _first_tie(lambda factor: log_mean(ratios(factor)), factors, 0.003)

        @cache
        def interval(factor: float) -> Estimate:
            return geometric_mean_of(ratios(factor))

        def lead(end: str) -> Callable[[float], float]:
            def log_of_end(factor: float) -> float:
                logs = np.log(ratios(factor))
                is_unanimous = logs.min() > 0 or logs.max() < 0  # Then no resample disagrees.
                return logs.mean() if is_unanimous else math.log(getattr(interval(factor), end))

            return log_of_end

        low, high = (_first_tie(lead(end), factors, 0.02) for end in ("low", "high"))
        return Estimate(value, min(low, value), max(high, value))


def _first_tie(lead: Callable[[float], Any], factors: Sequence[float], tolerance: float) -> float:
    """Find by bisection where the qudits' `lead` first ends: 0 if they have none, or else ∞."""
    ahead = 0.0
    for behind in factors:
        if lead(behind) <= 0:
            break
        ahead = behind
    else:
        return math.inf
    if not ahead:
        return 0.0
    while behind > ahead * (1 + 2 * tolerance):
        middle = math.sqrt(ahead * behind)
        if lead(middle) > 0:
            ahead = middle
        else:
            behind = middle
    return float(f"{math.sqrt(ahead * behind):.4g}")


def _ranked(tuning: Heat) -> list[Candidate]:
    """Sort candidates by their time. A tie goes to the earlier design, and the lesser depth.

    The verdict names no winner that is hardly better than guessing. So if the quickest is, all
    such candidates of both sides go last, the one that is nearest to doing better first.
    """
    times, like_guessing = log_mean(tuning.timing.time), tuning.like_guessing
    order = np.argsort(times, kind="stable")
    sides = {candidate.entrant.side for candidate in tuning.candidates}
    if like_guessing[order[0]] and len(sides) > 1 and not like_guessing.all():
        merit = np.where(like_guessing, -log_mean(tuning.timing.probability), times)
        order = np.lexsort([merit, like_guessing])
    return [tuning.candidates[k] for k in order.tolist()]


def log_mean(values: np.ndarray) -> np.ndarray:
    """Average the logarithms over the problems, rounded so that any processor ranks alike."""
    with np.errstate(divide="ignore"):
        return np.log(values).mean(axis=-1).round(9)


def checked_machines(machine: Machine | Machines) -> dict[str, Machine]:
    """Give each side its machine."""
    if not isinstance(machine, Mapping):
        return dict.fromkeys(SIDES, instance_of("machine", machine, Machine))
    if set(machine) != set(SIDES):
        raise InputError(f'machine: needs the keys "qudits" and "qubits", got {list(machine)}')
    return {side: instance_of(f"machine[{side!r}]", machine[side], Machine) for side in SIDES}
