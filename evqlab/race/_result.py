"""What a race has found, and who has won."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from evq import InputError
from evq.errors import one_of, sequence, whole
from evqlab.hardware.machine import Machine
from evqlab.race._ansatz import QUBITS, QUDITS, SIDES
from evqlab.race._design import Design
from evqlab.race._runner import Candidate, Case
from evqlab.race._selection import Contest, Heat, Machines, Selection, checked_machines
from evqlab.race._timing import gates_of
from evqlab.study import Task, ascending
from evqlab.study.statistics import Estimate, geometric_mean_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

GUESSING = "random guessing"
_SHOWN = ["design", "side", "depth", "gates", "chance", "time", "over_guessing"]


@dataclass(frozen=True, eq=False, repr=False)
class RaceResult:
    """What `race` returns. Print it for the table, the verdict and the notes.

    Attributes:
        table: A row for each design at its best depth, with geometric means over the problems.
            `gates` are the two-site gates of one shot, `cost` is what the machine charges for that
            shot, and `chance` is its success probability. `time` is the cost of all the shots that
            show the optimum with 99 %, and `guessing_time` the same for random guessing.
            `over_guessing` is the success probability over that of a guess, and `like_guessing`
            marks where that is too little. `best` marks each side's pick.
        runs: The same for each `problem`, by its place in the list; or for each seed of one.
        trials: The `time` of every design, protocol and depth on the tuning problems.
        ratio: The best qubits' time over the best qudits', with its 95 % interval.
        tuned: Each design by its name, with the protocol or variant that tuning picked; the best
            first.
        machines: The machine of each side.
        notes: What else a reader must know.
    """

    table: pd.DataFrame
    runs: pd.DataFrame
    trials: pd.DataFrame
    ratio: Estimate
    tuned: Mapping[str, Design]
    machines: Mapping[str, Machine]
    notes: tuple[str, ...]
    _contest: Contest = field(repr=False)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """Write the `notes` when they are first read, since they build Hamiltonians."""
            if name != "notes":
                raise AttributeError(f"'RaceResult' object has no attribute {name!r}")
            return vars(self).setdefault(name, self._all_notes())

    @cached_property
    def _selection(self) -> Selection:
        return self._contest.select(self.machines)

    @property
    def best(self) -> pd.DataFrame:
        """The rows of `table` that tuning picked, by side."""
        return self.table[self.table.best].set_index("side")

    @property
    def with_guessing(self) -> pd.DataFrame:
        """`table` with a last row for random guessing, whose shots cost only their overhead."""
        first = self.table.iloc[0]
        overhead = min(machine.shot_overhead for machine in self.machines.values())
        guessing = {"design": GUESSING, "side": "", "depth": 0, "gates": 0, "cost": overhead}
        guessing |= {"chance": first.chance / first.over_guessing, "over_guessing": 1.0}
        guessing |= {"time": first.get("guessing_time", 0.0), "like_guessing": False, "best": False}
        return pd.concat([self.table, pd.DataFrame([guessing])], ignore_index=True)

    @cached_property
    def feasible_guess(self) -> float:
        """The success probability of a random feasible solution; NaN without a state vector."""
        entrants = [candidate.entrant for candidate in self._selection.measured.candidates]
        return self._contest.feasible_guess(entrants)

    @property
    def like_guessing(self) -> bool:
        """Whether the quicker side's design is hardly better than guessing."""
        best = self.table.best.to_numpy()
        quicker = self.table.time.to_numpy()[best].argmin()
        return bool(self.table.like_guessing.to_numpy()[best][quicker])

    @property
    def winner(self) -> str | None:
        """Either side, or None if the interval holds 1 or the quicker side only guesses."""
        if self.like_guessing:
            return None
        if self.ratio.low > 1:
            return QUDITS
        return QUBITS if self.ratio.high < 1 else None

    @property
    def gate_ratio(self) -> float:
        """R: the picked qubits' two-site gates in a layer, over the picked qudits'."""
        selection = self._selection
        picks = [selection.best_of(side) for side in (QUBITS, QUDITS)]
        rows = [selection.measured.records.rows[pick] for pick in picks if pick is not None]
        if len(rows) < len(SIDES):
            return math.nan
        return gate_ratio_of(*_mean_gates(np.array([[r.layer_gates for r in row] for row in rows])))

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
                f"{best.over_guessing[quicker]:.2g} times the success probability of a guess."
            )
        ratio = self.ratio if value >= 1 else Estimate(1 / value, 1 / high, 1 / low)
        start = f"{quicker.capitalize()} win" if self.winner else "It is a draw"
        return (
            f"{start}: the optimum takes {ratio} times as many {self.unit} with "
            f'"{best.design[slower]}" as with "{best.design[quicker]}".'
        )

    @property
    def unit(self) -> str:
        """What the times are counted in. With an overhead, they count more than gates."""
        if any(machine.shot_overhead for machine in self.machines.values()):
            return "units of cost"
        units = {machine.unit for machine in self.machines.values()}
        return units.pop() if len(units) == 1 else "units of cost"

    def on(
        self,
        machine: Machine | Mapping[str, Machine],
        *,
        depths: Iterable[int] | None = None,
    ) -> "RaceResult":
        """Hold the same race again, tuned anew. Only runs that it has not seen yet are fetched.

        Args:
            machine: One for both sides, or one each for "qudits" and "qubits".
            depths: Other numbers of layers to pick among.

        Returns:
            The new result.
        """
        contest = self._contest
        if depths is not None:
            contest = contest.among(ascending("depths", depths))
        with contest.runner.store.one_bar():
            return result_of(contest, checked_machines(machine))

    def break_even(self) -> Estimate:
        """Find how much worse the qudits' gates may be before the sides tie, each tuned anew.

        The factor multiplies the error of every gate that touches a site of more than two levels.
        Errors are modelled by `Machine.success_probability`, also in a race with `trajectories`.

        Returns:
            The least factor at which the qudits' lead ends. It is 0 if they do not lead even with
            flawless gates, and infinite if they always do. At `low` and `high`, the ends of the
            ratio's 95 % interval reach 1. All are NaN if only one side can run.

        Raises:
            InputError: If those gates never fail on the qudits' machine.
        """
        with self._contest.runner.store.one_bar():
            return self._contest.break_even(self.machines)

    def between(self, first: Iterable[str], second: Iterable[str]) -> Estimate:
        """Compare two groups of designs, whatever their sides. Tuning has picked the best of each.

        Args:
            first: Names of designs.
            second: Other names.

        Returns:
            The time of the best of `first` over that of the best of `second`, with its interval.
        """
        times = []
        for field_name, names in (("first", first), ("second", second)):
            listed = [one_of(field_name, name, self.tuned) for name in sequence(field_name, names)]
            if not listed:
                raise InputError(f"{field_name}: must not be empty")
            best = min(listed, key=list(self.tuned).index)
            times.append(self.runs.time[self.runs.design == best].to_numpy())
        return _ratio_of(times[0] / times[1])

    def task(self, design: str, problem: int = 0) -> Task:
        """Look up the task behind a row of `runs`.

        Args:
            design: The row's design, by its name.
            problem: The row's `problem`.

        Returns:
            The task. Its `run()` gives the angles, the shots and the state.
        """
        contest = self._contest
        rows = self.runs[self.runs.design == one_of("design", design, self.tuned)]
        case = contest.measured[whole("problem", problem, low=0, high=len(rows) - 1)]
        entrant = next(each for each in contest.entrants if each.design == self.tuned[design])
        return contest.runner.task(entrant, int(rows.depth.iloc[0]), case)

    def plot(self) -> "Figure":
        """Draw every design's time, success probability and gates, beside random guessing.

        Returns:
            The figure. A notebook shows it when it is the last value of a cell.
        """
        from evqlab.race._plots import figure_of

        return figure_of(self.with_guessing, self.verdict, self.unit)

    def __repr__(self) -> str:
        table = self.with_guessing[_SHOWN].to_string(index=False, float_format=_short)
        return "\n".join([table, "", self.verdict, *self.notes])

    def _all_notes(self) -> tuple[str, ...]:
        notes = [*self._contest.notes, *self._on_machines(), *self._on_designs()]
        notes += self._on_guessing()
        for name, cause in self._selection.left_out.items():
            what = "a variant of " if name in self.tuned else ""
            notes.append(f'Left out {what}"{name}": {cause}.')
        return tuple(dict.fromkeys(notes))

    def _on_machines(self) -> Iterator[str]:
        rows = self._selection.measured.records.rows
        if any(record.guess is not None for row in rows for record in row):
            yield "Shots with errors are credited by a model; trajectories= simulates small ones."
        machine = self.machines[QUDITS]
        if machine == self.machines[QUBITS] and machine.is_noisy and len(self.best) > 1:
            yield (
                "One machine serves both sides. A qudit machine can run qubits too, so this race "
                "compares designs, and not machines."
            )

    def _on_designs(self) -> Iterator[str]:
        contest, runs = self._contest, self.runs
        if contest.measured[0].repeat and (runs.groupby("design").time.nunique() == 1).all():
            yield "Every seed gave the same times, so the interval has no width."
        if borrowers := {e.design.name: None for e in contest.entrants if e.borrows_angles}:
            yield (
                f"These tried trained angles that were learnt for another mixer: "
                f"{_quoted(borrowers)}. `learn_layers` can give them their own."
            )
        for entrant, depth in self._selection.measured.candidates:
            name, case = entrant.design.name, contest.measured[0]
            task = contest.runner.task(entrant, depth, case)
            for option, why in entrant.circuits[case].idle_options(task).items():
                yield f'In "{name}" as it was picked, {option} has no effect: {why}.'
            for case in contest.measured:
                yield from map(sentence, getattr(entrant.circuits[case].subject, "notes", ()))
        if "converged" in runs and (doubtful := runs.converged.eq(False)).any():
            yield (
                f"{doubtful.sum()} of {len(runs)} success probabilities moved by 5 % or more when "
                "the bond was doubled; see the column converged of runs, or raise bond."
            )

    def _on_guessing(self) -> Iterator[str]:
        table, best = self.table, self.best
        if table.like_guessing.any():
            yield f"Hardly better than guessing: {_quoted(table.design[table.like_guessing])}."
        guessing_time = table.guessing_time.iloc[0]
        if not guessing_time:
            yield (
                "A shot costs only its gates here, so random guessing is free and beats every "
                "design. Machine(shot_overhead=…) charges it."
            )
        elif guessing_time < best.time.min():
            factor = _short(best.time.min() / guessing_time)
            yield f"Random guessing beats both sides: the quicker takes {factor} times as long."
        quicker = best.loc[best.time.idxmin()]
        if quicker.chance < self.feasible_guess * (1 - 1e-6):
            yield (
                f'"{quicker.design}" is worse than a random feasible solution, which is optimal '
                f"with a probability of {self.feasible_guess:.2g}, against {quicker.chance:.2g}."
            )


def result_of(contest: Contest, machines: Machines) -> RaceResult:
    """Hold a race on these machines, and lay out what it found."""
    selection = contest.select(machines)
    measured, tried = selection.measured, selection.tried
    columns = _columns(measured)
    trials = _named(tried) | {"time": math.nan}
    if selection.tuning:
        trials["time"] = _mean(selection.tuning.timing.time)
    result = RaceResult(
        table=_table(selection, columns),
        runs=_runs(measured, columns, contest.measured, machines),
        trials=pd.DataFrame(trials | {"protocol": _protocols(tried)}),
        ratio=_ratio_of(selection.ratios()),
        tuned={entrant.design.name: entrant.design for entrant, _ in measured.candidates},
        machines=machines,
        notes=(),
        _contest=contest,
    )
    del vars(result)["notes"]
    vars(result)["_selection"] = selection
    return result


def _columns(heat: Heat) -> dict[str, np.ndarray]:
    """Lay out the numbers of every run, with a row for each candidate."""
    rows, (probability, cost, time) = heat.records.rows, heat.timing
    columns = {"gates": np.array([[gates_of(record) for record in row] for row in rows])}
    columns |= {"cost": cost, "time": time, "chance": probability}
    for name in ("sites", "ancillas", "largest_site"):
        columns[name] = np.array([[getattr(record.tally, name) for record in row] for row in rows])
    columns["over_guessing"] = probability / heat.guess
    columns["guessing_time"] = np.broadcast_to(heat.guessing_time, time.shape)
    return columns


def _table(selection: Selection, columns: Mapping[str, np.ndarray]) -> pd.DataFrame:
    candidates = selection.measured.candidates
    picks = [selection.best_of(side) for side in SIDES]
    table = {
        **_named(candidates),
        "gates": _mean_gates(columns["gates"]),
        **{name: _mean(columns[name]) for name in ("chance", "time", "over_guessing", "cost")},
        **{name: columns[name].max(axis=1) for name in ("sites", "largest_site")},
        "like_guessing": selection.measured.like_guessing,
        "best": [k in picks for k in range(len(candidates))],
        "protocol": _protocols(candidates),
        "guessing_time": _mean(columns["guessing_time"]),
    }
    order = np.lexsort([table["time"], [SIDES.index(side) for side in table["side"]]])
    return pd.DataFrame({name: [column[k] for k in order] for name, column in table.items()})


def _runs(
    heat: Heat, columns: Mapping[str, np.ndarray], cases: Sequence[Case], machines: Machines
) -> pd.DataFrame:
    candidates = [candidate for candidate in heat.candidates for _ in cases]
    outcomes = [record.outcome for row in heat.records.rows for record in row]
    flat = {name: column.ravel() for name, column in columns.items()}
    runs: dict[str, Any] = _named(candidates)
    runs["problem"] = [case.number for case in cases] * len(heat.candidates)
    runs["depth"] = runs.pop("depth")
    runs |= {name: flat.pop(name) for name in ("gates", "cost", "time", "chance")}
    for name in dict.fromkeys(name for outcome in outcomes for name in outcome):
        if name not in ("chance", "curve"):
            runs[name] = [outcome.get(name, math.nan) for outcome in outcomes]
    if not np.isnan(runs.get("p_within", math.nan)).all():
        runs["time_within"] = heat.records.timed(machines, "p_within").time.ravel()
    guessing_time = flat.pop("guessing_time")
    runs |= flat | {"protocol": _protocols(candidates), "guessing_time": guessing_time}
    return pd.DataFrame(runs)


def _named(candidates: Sequence[Candidate]) -> dict[str, Any]:
    return {
        "design": [entrant.design.name for entrant, _ in candidates],
        "side": [entrant.side for entrant, _ in candidates],
        "depth": [depth for _, depth in candidates],
    }


def _protocols(candidates: Sequence[Candidate]) -> list[str]:
    protocols = (entrant.design.options["protocol"] for entrant, _ in candidates)
    return [protocol if isinstance(protocol, str) else "own" for protocol in protocols]


def _mean(values: np.ndarray) -> list[float]:
    """Take each row's geometric mean, to twelve digits: 70, and not 70.00000000000001."""
    with np.errstate(divide="ignore"):
        return [float(f"{mean:.12g}") for mean in np.exp(np.log(values).mean(axis=1))]


def _mean_gates(gates: np.ndarray) -> np.ndarray:
    """A problem with no gate counts as having one, unless none has any."""
    return np.where(gates.any(axis=1), _mean(gates.clip(min=1)), 0)


def gate_ratio_of(qubit_gates: float, qudit_gates: float) -> float:
    """Divide two counts of gates. If neither side has any, they tie."""
    if qubit_gates == qudit_gates:
        return 1.0
    return float(qubit_gates / qudit_gates if qudit_gates else qubit_gates * math.inf)


def _ratio_of(ratios: np.ndarray) -> Estimate:
    estimate = geometric_mean_of(ratios)
    return Estimate(*(float(f"{number:.12g}") for number in estimate))  # A tie must be exactly 1.


def sentence(note: str) -> str:
    """Give a note its capital and its full stop."""
    return f"{note[0].upper()}{note[1:].rstrip('.')}."


def _quoted(names: Iterable[str]) -> str:
    return ", ".join(f'"{name}"' for name in names)


def _short(number: float) -> str:
    return f"{number:,.0f}" if 100 <= number < 1e12 else f"{number:.3g}"
