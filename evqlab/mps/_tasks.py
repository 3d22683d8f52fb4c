"""Tasks that need no state vector, which `sweep` stores and resumes like any other."""

import json
import math
import time
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from evq import InputError, Instance, Protocol
from evq.errors import finite, instance_of, positive, sequence, switch, whole
from evq.problem.instance import TOLERANCE, checked_instance
from evq.quantum.encoding import FleetProblem
from evq.quantum.memory import check_bytes
from evqlab.mps._annealing import anneal_fleet
from evqlab.mps._circuit import ChainCircuit
from evqlab.mps._compress import Chain
from evqlab.mps._measure import mean_feasible_cost, probabilities_by_end
from evqlab.mps._optima import Optima, Paths, near_optima_of, optima_bytes, optima_of
from evqlab.mps._run import LARGE_DISCARDED, check_run, simulate, without_grading
from evqlab.mps._tables import ChainTables, tables_of
from evqlab.study.annealing import TEMPERATURES
from evqlab.study.statistics import with_columns
from evqlab.study.tasks import DerivedTask, Row, Task, compact

METHOD_VERSION = 1
"""Raise this when the same task would give another result, so that no row is reused."""

MOST_MOVEMENT = 0.05
"""A number has converged if doubling the bond moved it by less than this share."""

_EXACT = ("p_optimum", "p_assignment", "feasible_gap")


@dataclass(frozen=True, eq=False)
class _WithoutStateVector(DerivedTask):
    task: Task
    within: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        checked_instance(instance_of("task", self.task, Task).instance, "task.instance")
        if self.task.shots is None or self.task.keep_trace:
            raise InputError("task: without a state vector it needs shots, and keeps no trace")
        settings = self._settings()
        self._name(settings, [settings, METHOD_VERSION])

    def _settings(self) -> Row:
        """Check the task, and return what its row adds to the options."""
        return {} if self.within is None else {"within": finite("within", self.within, low=0)}

    def _near_limit(self, optimum: float) -> float:
        """Return the most that a schedule may cost, to be `within` its share of the `optimum`."""
        return optimum + max(TOLERANCE, (self.within or 0) * abs(optimum))

    @property
    def _scored(self) -> FleetProblem:
        """The problem whose energies score the shots, as in any other row."""
        instance = instance_of("task.instance", self.task.instance, Instance)
        return FleetProblem(instance, self.task.encoding, self.task.alpha)

    def _peak_bytes(self, bond: int) -> float:
        problem = self._scored.reweighted(self.task.chosen)
        needed = check_run(problem, bond, self.task.inputs["shots"])
        check_bytes("instance: finding all its optima", optima_bytes(problem.instance))
        return needed + optima_bytes(problem.instance)

    def _tables_and_optima(self) -> tuple[ChainTables, Optima]:
        tables = tables_of(self._scored.instance, self.task.encoding, "linear")
        return tables, optima_of(tables)


@dataclass(frozen=True, eq=False)
class MpsTask(_WithoutStateVector):
    """The run of `task`, simulated as `run_mps` does it, and then checked at half the `bond`.

    The row has the usual scores, but leaves those empty that it cannot vouch for: `p_optimum` if
    the two bonds differ by 5 % or more in it, and the scores of the shots if more than 1 % of the
    weight was discarded. Where grid limits can bind, `p_optimum` must pass both checks.
    `MpsTask.details` reads both bonds' numbers from the rows.

    Args:
        task: A `Task` on a fleet, with shots.
        bond: How many states may link two neighbouring vehicles.
        halved: False saves the second simulation, as in tuning. The row then has only details.
        scales: Factors on every γ and every β of a task with fixed angles, which are then rounded
            to two decimals. Unlike a task with those layers, it keeps its row short.
        within: A share such as 0.01. The details then hold `p_within`, the probability of a
            feasible schedule that costs at most that share of the optimum's size more than the
            optimum.

    Examples:
        >>> from evq import busy_instance
        >>> task = MpsTask(Task(busy_instance(3, 1, 1), "qudit", 4, protocol="trained"))
        >>> 0 < task.perform()["p_optimum"] < 1
        True
    """

    bond: int = 16
    halved: bool = True
    scales: tuple[float, float] | None = field(default=None, kw_only=True)

    def _settings(self) -> Row:
        if self.task.protocol == "annealing":
            raise InputError("task: annealing has no circuit; wrap it in an AnnealingTask")
        settings = super()._settings() | {"bond": whole("bond", self.bond, low=2)}
        if not switch("halved", self.halved):
            settings["halved"] = False
        if self.scales is not None:
            scales = [positive("scales", scale) for scale in sequence("scales", self.scales)]
            if len(scales) != 2 or self.task.chosen.schedule != "fixed":
                raise InputError("scales: must be one for γ and one for β, of fixed angles")
            settings["scales"] = vars(self)["scales"] = tuple(scales)
        return settings

    @property
    def chosen(self) -> Protocol:
        """The protocol that runs: that of `task`, with the mixer of `run_mps` and the `scales`."""
        protocol = self.task.chosen
        if "mixer" not in json.loads(self.task.inputs["options"]):
            protocol = without_grading(protocol)
        if self.scales is None:
            return protocol
        gamma, beta = self.scales
        layers = np.array(protocol.layers) * [gamma, beta, beta]
        return replace(protocol, layers=layers.round(2).tolist())

    @classmethod
    def from_row(cls, row: Any, instance: Instance) -> Self:
        """Rebuild the task that made a stored row.

        Args:
            row: A row of `read_results`, with "bond" among its options.
            instance: The fleet on which it was made.

        Returns:
            A task with the same key.
        """
        task, settings = _task_of(row, instance, "bond")
        return cls(task, **settings)

    @staticmethod
    def has_converged(value: Any, at_half: Any) -> Any:
        """Say whether doubling the bond moved a number by under 5 %.

        Args:
            value: The number at the full bond, or an array of them.
            at_half: The same at half the bond.

        Returns:
            A truth value for each.
        """
        return abs(value - at_half) < MOST_MOVEMENT * np.minimum(abs(value), abs(at_half))

    @staticmethod
    def details(rows: pd.DataFrame) -> pd.DataFrame:
        """Unpack the `trace` of these tasks' rows. Its numbers have no shot noise.

        Args:
            rows: Results of `MpsTask`s, from `sweep` or `read_results`.

        Returns:
            A table with the same index. `optimum`, `discarded`, `p_optimum` and `p_assignment` are
            those of an `MpsRun`. `feasible_gap` is how much a feasible shot costs above the
            optimum, on average; it is NaN where grid limits can bind. Tasks with `within` add
            `p_within`, which is NaN if such schedules have too many different costs to list. All
            but the first two come again with `_at_half`, for half the bond.
        """
        with_columns("rows", rows, "trace", "options")
        named = []
        for options, trace in zip(map(json.loads, rows.options), rows.trace, strict=True):
            if "bond" not in options:
                raise InputError("rows: each must come from an MpsTask")
            named.append(dict(zip(_detail_names("within" in options), trace, strict=False)))
        columns = _detail_names(any("p_within" in numbers for numbers in named))
        return pd.DataFrame(named, rows.index, columns, dtype=float)

    def peak_bytes(self) -> float:
        """Count the memory that the run needs, and refuse it if that is too much.

        Returns:
            An upper bound, in bytes.
        """
        return self._peak_bytes(int(self.bond))

    def perform(self) -> Row:
        """Run the task.

        Returns:
            The result's columns, by name.
        """
        self.peak_bytes()
        task, inputs, bond = self.task, self.task.inputs, int(self.bond)
        tables, optima = self._tables_and_optima()
        protocol = self.chosen
        problem, rng = self._scored.reweighted(protocol), np.random.default_rng(task.run_seed)

        began = time.perf_counter()
        sizes = inputs["depth"], bond, inputs["budget"], inputs["shots"]
        run = simulate(problem, protocol, *sizes, rng, task.options.get("start"))
        seconds = round(time.perf_counter() - began, 5)

        sets: list[Paths | None] = [optima.schedules, optima.assignments]
        if self.within is not None:
            sets.append(near_optima_of(tables, self._near_limit(optima.cost)))

        def exact(chain: Chain, kept: float) -> list[float]:
            probabilities = [
                kept * sum(probabilities_by_end(chain, *paths).values()) if paths else math.nan
                for paths in sets
            ]
            gap = round(mean_feasible_cost(chain, tables) - optima.cost, 7)
            return [*probabilities[:2], gap, *probabilities[2:]]

        fine, coarse = exact(list(run._chain), run.kept), []
        if self.halved:
            chain, cuts = ChainCircuit(problem, protocol).run(run.angles, bond // 2)
            coarse = exact(chain, cuts.kept)
        numbers = [round(run.discarded, 12), *fine, *coarse]
        trace = [float(f"{optima.cost:.12g}"), *(float(f"{x:.6g}") for x in numbers)]
        row: Row = {"evaluations": run.evaluations, "seconds": seconds}
        row["trace"] = json.dumps(trace, separators=(",", ":"))
        if run.evaluations or protocol.schedule == "free":  # Else they follow from the inputs.
            row["angles"] = compact(run.angles, 9)
        cut_little = run.discarded <= LARGE_DISCARDED
        # Under a grid that can bind, two bonds may agree and yet both be 20 % off.
        if coarse and self.has_converged(fine[0], coarse[0]) and (cut_little or not tables.loads):
            row["p_optimum"] = min(1.0, fine[0])
        if self.halved and cut_little:
            row |= _scores(tables, run._picks, inputs["alpha"], optima.cost)[0]
        return row


@dataclass(frozen=True, eq=False)
class AnnealingTask(_WithoutStateVector):
    """Simulated annealing on a fleet, as a task that `sweep` stores.

    It works at any number of vehicles. `p_optimum` is the share of the chains that came upon an
    optimal schedule.

    Args:
        task: A `Task` with `protocol="annealing"` and the "qudit" encoding. Its `budget` counts the
            sites that one chain's moves may touch, and its `shots` the chains. The penalty is
            "light" unless its options name another.
        within: As in an `MpsTask`. `AnnealingTask.details` then gives the share that came so near.
    """

    def _settings(self) -> Row:
        if (self.task.protocol, self.task.encoding) != ("annealing", "qudit"):
            raise InputError('task: must have protocol="annealing" and the "qudit" encoding')
        return super()._settings() | {"state_vector": False}

    def __post_init__(self) -> None:
        task = instance_of("task", self.task, Task)
        if task.protocol == "annealing" and "penalty" not in task.options:
            lightened = replace(task, options={**task.options, "penalty": "light"})
            object.__setattr__(self, "task", lightened)
        super().__post_init__()

    @classmethod
    def from_row(cls, row: Any, instance: Instance) -> Self:
        """Rebuild the task that made a stored row.

        Args:
            row: A row of `read_results`, with "state_vector" among its options.
            instance: The fleet on which it was made.

        Returns:
            A task with the same key.
        """
        task, settings = _task_of(row, instance, "state_vector")
        return cls(task, within=settings.get("within"))

    @staticmethod
    def details(rows: pd.DataFrame) -> pd.DataFrame:
        """Unpack the `trace` of these tasks' rows.

        Args:
            rows: Results of `AnnealingTask`s that had a `within`.

        Returns:
            A table with the same index, and the column `p_within`.
        """
        options = map(json.loads, with_columns("rows", rows, "trace", "options").options)
        if not all({"state_vector", "within"} <= set(row_options) for row_options in options):
            raise InputError("rows: each must come from an AnnealingTask with `within`")
        return pd.DataFrame(list(rows.trace), rows.index, ["p_within"])

    def peak_bytes(self) -> float:
        """Count the memory that the run needs, and refuse it if that is too much.

        Returns:
            An upper bound, in bytes.
        """
        for_cooling = 24 * self.task.inputs["budget"]
        check_bytes("budget", for_cooling)
        return self._peak_bytes(1) + for_cooling

    def perform(self) -> Row:
        """Run the task.

        Returns:
            The result's columns, by name.
        """
        self.peak_bytes()
        task, inputs = self.task, self.task.inputs
        tables, optima = self._tables_and_optima()
        problem, rng = self._scored.reweighted(task.chosen), np.random.default_rng(task.run_seed)
        temperatures = task.options.get("temperatures", TEMPERATURES)
        anneal_fleet(problem, 1, 1, temperatures, np.random.default_rng(0))  # Compiles, once.
        began = time.perf_counter()
        picks = anneal_fleet(problem, inputs["budget"], inputs["shots"], temperatures, rng)
        seconds = round(time.perf_counter() - began, 5)
        scores, share = _scores(tables, picks, inputs["alpha"], optima.cost)
        row = {"evaluations": inputs["budget"], "p_optimum": share, "seconds": seconds, **scores}
        if self.within is not None:
            amounts = tables.amounts_of(picks)
            near = (amounts.violation == 0) & (amounts.cost <= self._near_limit(optima.cost))
            row["trace"] = json.dumps([float(near.mean())])
        return row


def _detail_names(within: bool) -> list[str]:
    """Name the numbers in an `MpsTask`'s trace. One that was not `halved` ends early."""
    measures = [*_EXACT, "p_within"] if within else _EXACT
    return ["optimum", "discarded", *measures, *(f"{name}_at_half" for name in measures)]


def _scores(
    tables: ChainTables, picks: np.ndarray, alpha: float, optimum: float
) -> tuple[Row, float]:
    """Return the columns that `evq.metrics` would give, and the share of optimal shots."""
    amounts = tables.amounts_of(picks)
    gaps, feasible = amounts.energy(alpha) - optimum, amounts.violation == 0
    optimal = feasible & (gaps <= max(TOLERANCE, 4 * len(tables.sites) * math.ulp(optimum)))
    gaps[optimal] = 0
    scores = {"mean_gap": gaps.mean(), "min_gap": gaps.min(), "feasible_share": feasible.mean()}
    scores["success"] = optimal.any()
    return {name: float(score) for name, score in scores.items()}, float(optimal.mean())


def _task_of(row: Any, instance: Instance, setting: str) -> tuple[Task, Row]:
    """Rebuild the inner task of a `row` that has this `setting`, and return the outer one's."""
    options = json.loads(row.options)
    if setting not in options:
        raise InputError(f"row: has no {setting!r} among its options, so another task made it")
    settings = {k: options.pop(k) for k in (setting, "halved", "scales", "within") if k in options}
    budget = None if pd.isna(row.budget) else int(row.budget)
    numbers = int(row.depth), int(row.repeat), int(row.seed), float(row.alpha)
    task = Task(instance, row.encoding, *numbers, row.protocol, budget, int(row.shots), options)
    if task.inputs["instance"] != row.instance:
        raise InputError(f"instance: the row was made on another one, {row.instance}")
    return task, settings
