"""What a race has found, and who has won."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from evq import InputError
from evq.errors import one_of, sequence, whole
from evqlab.hardware.machine import Machine
from evqlab.race._design import QUBITS, QUDITS, SIDES, Design
from evqlab.race._sides import checked_machines
from evqlab.study import Task, ascending
from evqlab.study.statistics import Estimate, geometric_mean_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from evqlab.race._contest import Contest

_SHOWN = ["design", "side", "depth", "gates", "chance", "time", "over_guessing"]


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
    def like_guessing(self) -> bool:
        """Whether the quicker side's design is hardly better than guessing."""
        best = self.best
        return bool(best.like_guessing[best.time.idxmin()])

    @property
    def winner(self) -> str | None:
        """Either side, or None if the interval holds 1 or the quicker side only guesses."""
        side = QUDITS if self.ratio.low > 1 else QUBITS if self.ratio.high < 1 else None
        return None if self.like_guessing else side

    @property
    def summary(self) -> dict[str, Any]:
        """The outcome as one row, for a table of many races."""
        best = self.best
        return {
            **self.ratio._asdict(),
            "winner": self.winner,
            "like_guessing": self.like_guessing,
            **{f"best_{side}": best.design.get(side) for side in SIDES},
            "largest_site": best.largest_site.max(),
        }

    @property
    def verdict(self) -> str:
        """One sentence on who wins."""
        best, (value, low, high) = self.best, self.ratio
        if len(best) < len(SIDES):
            return f"Only {best.index[0]} were measured, so no winner can be named."
        quicker, slower = SIDES if value >= 1 else SIDES[::-1]
        if self.like_guessing:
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
        return ratio_of(self.runs, *picks)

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
        table = self.table[_SHOWN].to_string(index=False, float_format=_short)
        return "\n".join([table, "", self.verdict, *self.notes])


def ratio_of(runs: pd.DataFrame, first: str | None, second: str | None) -> Estimate:
    if first is None or second is None:
        return Estimate(math.nan, math.nan, math.nan)
    over, under = (runs.time[runs.design == name].to_numpy() for name in (first, second))
    ratio = geometric_mean_of(over / under)
    return Estimate(*(float(f"{number:.12g}") for number in ratio))  # A tie must be exactly 1.


def _short(number: float) -> str:
    return f"{number:,.0f}" if 100 <= number < 1e12 else f"{number:.3g}"
