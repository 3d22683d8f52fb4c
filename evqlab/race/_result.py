"""Tune and measure on one machine, and say who has won."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from evq import InputError
from evq.errors import instance_of, one_of, sequence, whole
from evqlab.race._design import QUBITS, QUDITS, SIDES, Design
from evqlab.race._machine import Machine
from evqlab.race._track import Case, Entrant, Track
from evqlab.study import Task, ascending
from evqlab.study.statistics import Estimate, geometric_mean_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CLEARLY_OVER_GUESSING = 10
"""A chance below this multiple of a guess's is hardly better than guessing, unless it is high."""
HIGH_CHANCE = 0.5
_MEANS = ["gates", "chance", "time", "over_guessing", "cost"]


@dataclass(frozen=True, eq=False, repr=False)
class RaceResult:
    """What `race` returns. Print it for the table, the verdict and the notes."""

    table: pd.DataFrame
    """A row for each design at its best depth. Its numbers are geometric means over the problems.

    `gates` are the two-site gates of one shot, `cost` is what the machine charges for them, and
    `chance` is that of an optimal shot. `time` is the cost of all the shots that show the optimum
    with 99 %. `over_guessing` is the chance over that of a uniform guess, and `like_guessing` marks
    where that is too little. `best` marks the design that tuning picked for each side.
    """
    runs: pd.DataFrame
    """The same for each `problem`, by its place in the list; or for each seed of a single one."""
    trials: pd.DataFrame
    """The `time` of every design, protocol and depth on the tuning problems."""
    ratio: Estimate
    """The best qubits' time over the best qudits', with its 95 % interval."""
    tuned: Mapping[str, Design]
    """Each design by its name, with the protocol or variant that tuning picked; the best first."""
    machines: Mapping[str, Machine]
    """The machine of each side."""
    notes: tuple[str, ...]
    _contest: "Contest" = field(repr=False)

    @property
    def best(self) -> pd.DataFrame:
        """The rows of `table` that tuning picked, by side."""
        return self.table[self.table.best].set_index("side")

    @property
    def winner(self) -> str | None:
        """Either side, or None if the interval holds 1 or the quicker side only guesses."""
        side = QUDITS if self.ratio.low > 1 else QUBITS if self.ratio.high < 1 else None
        return None if side is None or self.best.like_guessing[side] else side

    @property
    def verdict(self) -> str:
        """One sentence on who wins."""
        best, (value, low, high) = self.best, self.ratio
        if len(best) < len(SIDES):
            return f"Only {best.index[0]} were measured, so no winner can be named."
        quicker, slower = SIDES if value >= 1 else SIDES[::-1]
        if best.like_guessing[quicker]:
            return (
                "No winner can be named: the quicker side is hardly better than guessing, with "
                f"{best.over_guessing[quicker]:.2g} times the chance of a guess."
            )
        ratio = self.ratio if value >= 1 else Estimate(1 / value, 1 / high, 1 / low)
        start = f"{quicker.capitalize()} win" if self.winner else "It is a draw"
        return (
            f"{start}: the optimum takes {ratio} times as many {self.unit} with "
            f'"{best.design[slower]}" as with "{best.design[quicker]}".'
        )

    @property
    def unit(self) -> str:
        """What the times are counted in."""
        units = {machine.unit for machine in self.machines.values()}
        return units.pop() if len(units) == 1 else "units of cost"

    def on(
        self,
        machine: Machine | Mapping[str, Machine],
        *,
        depths: Iterable[int] | None = None,
    ) -> "RaceResult":
        """Hold the same race on another `machine`, tuned anew, and perhaps among other `depths`."""
        contest = self._contest
        if depths is not None:
            contest = replace(contest, depths=ascending("depths", depths))
        return contest.on(checked_machines(machine))

    def between(self, first: Iterable[str], second: Iterable[str]) -> Estimate:
        """Divide the time of the best of the `first` designs by that of the best of the `second`.

        Both are lists of names, and tuning has picked the best of each, whatever its side.
        """
        picks = []
        for field_name, names in (("first", first), ("second", second)):
            listed = [one_of(field_name, name, self.tuned) for name in sequence(field_name, names)]
            if not listed:
                raise InputError(f"{field_name}: must not be empty")
            picks.append(min(listed, key=list(self.tuned).index))
        return _ratio(self.runs, *picks)

    def task(self, design: str, problem: int = 0) -> Task:
        """Return the task behind a row of `runs`. Its `run()` gives the angles, shots and state."""
        rows = self.runs[self.runs.design == one_of("design", design, self.tuned)]
        case = self._contest.measured[whole("problem", problem, low=0, high=len(rows) - 1)]
        who = next(who for who in self._contest.entrants if who.design is self.tuned[design])
        return self._contest.track.task(who, int(rows.depth.iloc[0]), case)

    def plot(self) -> "Figure":
        """Draw every design's time, chance and gates."""
        from evqlab.race._figure import figure_of

        return figure_of(self)

    def __repr__(self) -> str:
        shown = self.table[["design", "side", "depth", *_MEANS[:-1]]]
        table = shown.to_string(index=False, float_format=_short)
        return "\n".join([table, "", self.verdict, *self.notes])


@dataclass(frozen=True)
class Contest:
    """All of a race but its machine."""

    track: Track
    entrants: Sequence[Entrant]
    measured: Sequence[Case]
    tuning: Sequence[Case]
    depths: Sequence[int]
    finalists: int | None
    left_out: Mapping[str, str]
    notes: Sequence[str]

    def on(self, machines: Mapping[str, Machine]) -> RaceResult:
        """Tune, measure and compare."""
        if not self.entrants:
            raise NoDesignError(self.left_out)
        self._check_noise(machines)
        left_out = dict(self.left_out)
        trials = self._trials(machines, left_out)
        # Rounded, so that a tie goes to the earlier design and the lesser depth on any processor.
        ranked = trials.loc[np.log(trials.time).round(9).sort_values(kind="stable").index]
        picks = ranked.drop_duplicates("design")
        picks = picks.groupby("side").head(self.finalists or len(picks))

        heats = list(zip(picks.entrant, picks.depth, strict=True))
        runs = self._measure(heats, self.measured, machines, left_out)
        guesses = self.track.guesses(self.entrants, self.measured)
        runs["over_guessing"] = runs.chance / runs.problem.map(dict(enumerate(guesses)))
        table = _table(runs)
        tuned = {who.design.name: who.design for who in runs.entrant}
        notes = [*self.notes, *self._remarks(runs, table, machines)]
        notes += [
            f'Left out "{name}": {why}.' for name, why in left_out.items() if name not in tuned
        ]
        runs, trials = (_with_protocols(own) for own in (runs, trials))
        best = table[table.best].set_index("side").design
        ratio = _ratio(runs, best.get(QUBITS), best.get(QUDITS))
        return RaceResult(table, runs, trials, ratio, tuned, machines, tuple(notes), self)

    def _trials(self, machines: Mapping[str, Machine], left_out: dict[str, str]) -> pd.DataFrame:
        """Time every entrant at each of its depths, on the tuning problems."""
        heats = [(who, depth) for who in self.entrants for depth in who.depths(self.depths)]
        names = ["entrant", "design", "side", "depth"]
        if self.tuning:
            return _means(self._measure(heats, self.tuning, machines, left_out), names, ["time"])
        rows = [(who, who.design.name, who.side, depth) for who, depth in heats]
        trials = pd.DataFrame(rows, columns=names).assign(time=math.nan)
        for name in trials.design[trials.design.duplicated()]:
            raise InputError(f"tuning: is empty, so {name!r} needs one depth and one protocol")
        return trials

    def _check_noise(self, machines: Mapping[str, Machine]) -> None:
        settings = self.track.settings
        for machine in machines.values():
            is_simple = not isinstance(machine.error, Mapping) and machine.one_site_error is None
            if settings.trajectories and settings.most_errors is not None and not is_simple:
                raise InputError("most_errors: needs a machine with one error rate for all gates")

    def _measure(
        self,
        heats: Sequence[tuple[Entrant, int]],
        cases: Sequence[Case],
        machines: Mapping[str, Machine],
        left_out: dict[str, str],
    ) -> pd.DataFrame:
        runs, causes = self.track.measure(heats, cases, machines)
        left_out |= {who.design.name: cause for who, cause in causes.items()}
        if runs.empty:
            raise NoDesignError(left_out)
        return runs

    def _remarks(
        self, runs: pd.DataFrame, table: pd.DataFrame, machines: Mapping[str, Machine]
    ) -> Iterable[str]:
        settings = self.track.settings
        is_noisy = any(machine.is_noisy for machine in machines.values())
        if is_noisy and not settings.trajectories:
            yield "Only the shots in which no gate fails are counted, on both sides."
        if self.measured[0].repeat and (runs.groupby("design").time.nunique() == 1).all():
            yield "Every seed gave the same times, so the interval has no width."
        if borrowers := {who.design.name: None for who in self.entrants if who.borrows_angles}:
            yield (
                f"These tried trained angles that were learnt for another mixer: "
                f"{_quoted(borrowers)}. `learn_layers` can give them their own."
            )
        if table.like_guessing.any():
            yield f"Hardly better than guessing: {_quoted(table.design[table.like_guessing])}."
        if "converged" in runs and (doubtful := runs.converged.eq(False)).any():
            yield (
                f"{doubtful.sum()} of {len(runs)} chances moved by 5 % or more when the bond was "
                "doubled; see the column converged of runs, or raise bond."
            )


class NoDesignError(InputError):
    """No design could be both counted and run. `causes` says why for each, by its name."""

    def __init__(self, causes: Mapping[str, str]) -> None:
        self.causes = dict(causes)
        listed = " ".join(f'For "{name}": {cause}.' for name, cause in causes.items())
        super().__init__(f"designs: none can be run, and `estimate` can only count them. {listed}")

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.causes,)


def checked_machines(machine: Machine | Mapping[str, Machine]) -> dict[str, Machine]:
    """Give each side its machine."""
    if not isinstance(machine, Mapping):
        return dict.fromkeys(SIDES, instance_of("machine", machine, Machine))
    if set(machine) != set(SIDES):
        raise InputError(f'machine: needs the keys "qudits" and "qubits", got {list(machine)}')
    return {side: instance_of(f"machine[{side!r}]", machine[side], Machine) for side in SIDES}


def _means(runs: pd.DataFrame, by: list[str], columns: list[str]) -> pd.DataFrame:
    with np.errstate(divide="ignore"):
        logs = np.log(runs[columns].astype(float))
    means = np.exp(logs.groupby([runs[name] for name in by], sort=False).mean())
    return means.map(lambda mean: float(f"{mean:.12g}")).reset_index()  # 70, not 70.00000000000001


def _table(runs: pd.DataFrame) -> pd.DataFrame:
    """Sum up `runs`, whose designs come in the order in which tuning ranked them."""
    averaged = runs.assign(gates=runs.gates.clip(lower=1))
    table = _means(averaged, ["entrant", "design", "side", "depth"], _MEANS)
    sizes = runs.groupby("entrant", sort=False)[["sites", "largest_site", "gates"]].max()
    table[["sites", "largest_site"]] = sizes[["sites", "largest_site"]].to_numpy()
    table.loc[sizes.gates.to_numpy() == 0, "gates"] = 0
    table["like_guessing"] = (table.over_guessing < CLEARLY_OVER_GUESSING) & (
        table.chance < HIGH_CHANCE
    )
    table["best"] = ~table.side.duplicated()
    table = table.sort_values(["side", "time"], ascending=[False, True], ignore_index=True)
    return _with_protocols(table)


def _with_protocols(rows: pd.DataFrame) -> pd.DataFrame:
    """Name each row's protocol, in place of its entrant."""
    protocols = (who.design.options["protocol"] for who in rows.entrant)
    names = [protocol if isinstance(protocol, str) else "own" for protocol in protocols]
    return rows.drop(columns="entrant").assign(protocol=names)


def _ratio(runs: pd.DataFrame, first: str | None, second: str | None) -> Estimate:
    if first is None or second is None:
        return Estimate(math.nan, math.nan, math.nan)
    over, under = (runs.time[runs.design == name].to_numpy() for name in (first, second))
    ratio = geometric_mean_of(over / under)
    return Estimate(*(float(f"{number:.12g}") for number in ratio))  # A tie must be exactly 1.


def _short(number: float) -> str:
    return f"{number:,.0f}" if 100 <= number < 1e12 else f"{number:.3g}"


def _quoted(names: Iterable[str]) -> str:
    return ", ".join(f'"{name}"' for name in names)
