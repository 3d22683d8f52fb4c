"""Tune on one machine, measure what was picked, and sum it up."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from evq import InputError
from evqlab.hardware.machine import Machine
from evqlab.race._design import QUBITS, QUDITS
from evqlab.race._result import RaceResult, ratio_of
from evqlab.race._track import Case, Entrant, Track

CLEARLY_OVER_GUESSING = 10
"""A chance below this multiple of a guess's is hardly better than guessing, unless it is high."""
HIGH_CHANCE = 0.5
_MEANS = ["gates", "chance", "time", "over_guessing", "cost"]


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
        ratio = ratio_of(runs, best.get(QUBITS), best.get(QUDITS))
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


def _quoted(names: Iterable[str]) -> str:
    return ", ".join(f'"{name}"' for name in names)
