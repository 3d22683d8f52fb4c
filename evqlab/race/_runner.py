"""Turn designs and problems into tasks, and their rows into `Records`. Nothing is chosen here."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from evq import InfeasibleError, InputError, Instance
from evq.quantum.memory import format_count
from evqlab.hardware import Tally
from evqlab.hardware.machine import Machine
from evqlab.mps import MpsTask
from evqlab.race._ansatz import SIDES, Ansatz
from evqlab.race._design import Design
from evqlab.race._store import Store
from evqlab.race._tally import TallyTask, has_equal_layers, layer_count, layer_parts, whole_count
from evqlab.race._timing import Record, Records, check_machine_has, dimensions_of
from evqlab.study import CurveTask, NoisyTask, Task
from evqlab.study.noisy import is_users_subclass
from evqlab.study.tasks import AnyTask, Row

DEFAULT_BOND = 32
NEAR = 0.01
"""`p_within` is the probability of a schedule that costs at most this share over the optimum."""
WIDEST_UNGRADED = 6
"""Up to here the graded mixer is the complete one, which a matrix product state runs instead."""
_NO_ANGLES = {"schedule": "fixed", "layers": [[0, 0, 0]], "initial_state": "uniform"}


class Settings(NamedTuple):
    """The arguments of `race` that hold for every run."""

    budget: int
    shots: int
    seed: int
    trajectories: int
    most_errors: int | None
    charge_search: bool
    bond: int | None
    most_states: int


@dataclass(frozen=True, eq=False)
class Case:
    """A problem, its place in its list, and which of its seeds to use."""

    problem: Any
    number: int
    is_tuning: bool
    repeat: int = 0
    name: str = ""
    """What a message calls it, such as "problems[2]". A single problem needs no name."""

    def naming(self, error: InfeasibleError) -> InfeasibleError:
        """Return `error` with the name of this problem before it."""
        return InfeasibleError(f"{self.name}: {error}" if self.name else str(error))


@dataclass(frozen=True, eq=False)
class Entrant:
    """A design whose protocol is settled, the side that it plays for, and its circuits."""

    design: Design
    side: str
    borrows_angles: bool = False
    """Whether its trained angles were learnt for another mixer."""
    circuits: Mapping[Case, Ansatz] = field(default_factory=dict)

    @property
    def runs_user_code(self) -> bool:
        """Whether its tasks hang on a user's code, which may fail in any way or be edited."""
        options = self.design.options
        functions = (*options.values(), getattr(options.get("protocol"), "optimizer", None))
        subjects = (ansatz.subject for ansatz in self.circuits.values())
        return any(map(callable, functions)) or any(map(is_users_subclass, subjects))


class Candidate(NamedTuple):
    """What tuning chooses among."""

    entrant: Entrant
    depth: int


class Measured(NamedTuple):
    """The candidates that could be run, a row of records for each, and why the others could not."""

    candidates: list[Candidate]
    records: Records | None
    failures: dict[Entrant, Exception]


class _Slot(NamedTuple):
    """One run to be made."""

    entrant: Entrant
    depth: int
    case: Case


class Runner:
    """Measures candidates, and keeps all that it made for the same race on another machine."""

    def __init__(self, settings: Settings, store: Store) -> None:
        self.settings, self.store = settings, store
        self.has_raced = False
        self._tasks: dict[_Slot, Task] = {}
        self._layer_counts: dict[Any, TallyTask] = {}
        self._guess_tasks: dict[tuple[Ansatz, bool], AnyTask] = {}
        self._measured: dict[Any, Measured] = {}

    def measure(
        self,
        candidates: Sequence[Candidate],
        cases: Sequence[Case],
        machines: Mapping[str, Machine],
        simulates_errors: bool = True,
    ) -> Measured:
        """Count and run each candidate on all `cases`, or recall what an earlier call found."""
        simulates_errors = simulates_errors and bool(self.settings.trajectories)
        needs = [self._needs(machines[side], simulates_errors) for side in SIDES]
        key = (tuple(candidates), tuple(cases), simulates_errors, *needs)
        if key not in self._measured:
            self._measured[key] = self._measure(candidates, cases, machines, simulates_errors)
        return self._measured[key]

    def _needs(self, machine: Machine, simulates_errors: bool) -> Any:
        """Reduce a machine to what decides which tasks it needs, and which circuits it refuses."""
        if simulates_errors and self.settings.most_errors is None:
            return machine
        tables = (machine.cost, machine.error, machine.one_site_error, machine.readout_error)
        dimensions = [tuple(table) if isinstance(table, Mapping) else None for table in tables]
        return str(machine.gate), machine.links, machine.is_noisy, *dimensions

    def _measure(
        self,
        candidates: Sequence[Candidate],
        cases: Sequence[Case],
        machines: Mapping[str, Machine],
        simulates_errors: bool,
    ) -> Measured:
        slots = [_Slot(*candidate, case) for candidate in candidates for case in cases]
        self._check_unchanged(slots)
        failures: dict[Entrant, Exception] = {}

        def for_each(step: Callable[[_Slot, Machine], Any]) -> dict[_Slot, Any]:
            """Take a step for all slots, and leave out each entrant for which it fails."""
            results = {}
            for slot in slots:
                if slot.entrant not in failures:
                    try:
                        results[slot] = step(slot, machines[slot.entrant.side])
                    except Exception as error:
                        failures[slot.entrant] = _failure(error, slot)
            return {slot: got for slot, got in results.items() if slot.entrant not in failures}

        # Counting comes first, so that no time goes into a circuit that the machine cannot run.
        stage = "tuning" if cases[0].is_tuning else "measuring"
        counts = for_each(self._layer_count)
        self._fetch(f"{stage}, gates", {slot: [count] for slot, count in counts.items()})
        accepted: set[Any] = set()
        layers = for_each(lambda slot, machine: self._tally(counts[slot], slot, machine, accepted))
        plans = for_each(lambda slot, machine: self._plan(slot, machine, simulates_errors))
        self._fetch(f"{stage}, runs", {slot: plan.values() for slot, plan in plans.items()})
        records = for_each(lambda slot, _: self._record(slot, layers[slot], plans[slot]))

        kept = [candidate for candidate in candidates if candidate.entrant not in failures]
        rows = [[records[_Slot(*candidate, case)] for case in cases] for candidate in kept]
        return Measured(kept, Records(rows) if rows else None, failures)

    def _fetch(self, stage: str, tasks: Mapping[_Slot, Iterable[AnyTask]]) -> None:
        self.store.stage(stage)
        fallible = (t for slot in tasks if slot.entrant.runs_user_code for t in tasks[slot])
        self.store.fetch((task for slot in tasks for task in tasks[slot]), fallible)

    def task(self, entrant: Entrant, depth: int, case: Case) -> Task:
        """Describe an entrant's run, free of errors."""
        slot = _Slot(entrant, depth, case)
        if slot not in self._tasks:
            self._tasks[slot] = self._new_task(*slot)
        return self._tasks[slot]

    def _new_task(self, entrant: Entrant, depth: int, case: Case) -> Task:
        settings, ansatz = self.settings, entrant.circuits[case]
        # The result's notes warn of borrowed angles, and once is enough.
        with warnings.catch_warnings(action="ignore") if entrant.borrows_angles else nullcontext():
            task = ansatz.task(depth, shots=settings.shots, seed=settings.seed)
            is_fixed = task.chosen.schedule == "fixed"
            budget = task.budget if is_fixed or "budget" in ansatz.options else settings.budget
            searches = not is_fixed and budget != 0
            if searches and settings.charge_search and task.shots is None:
                raise InputError("with shots=None its search has no price, so it cannot be charged")
            is_random = searches or task.chosen.schedule == "free" or settings.trajectories
            repeat = case.repeat if is_random else 0  # Else one row will do for all seeds.
            if (budget, repeat) == (task.budget, task.repeat):
                return task
            return replace(task, budget=budget, repeat=repeat)

    def _check_unchanged(self, slots: Sequence[_Slot]) -> None:
        """Refuse to add runs to a race if a user's code would no longer give its earlier ones."""
        if not self.has_raced:
            return
        growing = {slot.entrant for slot in slots if slot not in self._tasks}
        editable = {entrant for entrant in growing if entrant.runs_user_code}
        earlier = {slot[:2]: slot for slot in self._tasks if slot.entrant in editable}
        for slot in earlier.values():
            if self._new_task(*slot).key != self._tasks[slot].key:
                raise InputError(
                    f"{slot.entrant.design.name}: its code, or a value that this reads, has "
                    "changed since the race. Call race again"
                )

    def is_large(self, task: Task) -> bool:
        """Say whether `task` has more states than `most_states`."""
        return task.log10_states > math.log10(self.settings.most_states) + 1e-9

    def needs_chain(self, task: Task) -> bool:
        """Say whether `task` is to run as a matrix product state."""
        is_fleet = isinstance(task.instance, Instance)
        return is_fleet and (bool(self.settings.bond) or self.is_large(task))

    def check_size(self, entrant: Entrant, fewest: Mapping[Case, int]) -> None:
        """Refuse an entrant with too many states, unless it has a case's `fewest` of any."""
        circuits, most_states = entrant.circuits, self.settings.most_states
        largest = max(circuits, key=lambda case: circuits[case].states)
        self._guess_task(circuits[largest], largest).peak_bytes()
        for case, ansatz in circuits.items():
            is_fleet = isinstance(ansatz.subject, Instance)
            if ansatz.states > max(most_states, fewest[case]) and not is_fleet:
                count = format_count(math.log10(ansatz.states))
                raise InputError(f"it has {count} states, and most_states is {most_states:,}")

    def _simulated(self, task: Task, is_tuning: bool) -> Task | MpsTask:
        if not self.needs_chain(task):
            return task
        bond = self.settings.bond or DEFAULT_BOND
        if is_tuning:  # It only ranks, so one run at half the bond will do.
            return MpsTask(task, max(2, bond // 2), halved=False)
        return MpsTask(task, bond, within=NEAR)

    def _layer_count(self, slot: _Slot, machine: Machine) -> TallyTask:
        task, ansatz = self.task(*slot), slot.entrant.circuits[slot.case]
        chosen = task.chosen
        if max(ansatz.levels) > WIDEST_UNGRADED:
            chosen = self._simulated(task, slot.case.is_tuning).chosen
        gate, links = str(machine.gate), machine.links
        key = (ansatz, layer_parts(task, chosen), gate, links)
        if key not in self._layer_counts:
            self._layer_counts[key] = layer_count(ansatz, task, gate, links, chosen)
        return self._layer_counts[key]

    def _tally(self, count: TallyTask, slot: _Slot, machine: Machine, accepted: set[Any]) -> Tally:
        """Read a count, and refuse it unless the machine has a price and a rate for each gate."""
        tally = self.store.outcome(count)["tally"]
        needs = (slot.entrant.side, dimensions_of(tally))
        if needs not in accepted:
            check_machine_has(machine, tally)
            accepted.add(needs)
        return tally

    def _plan(self, slot: _Slot, machine: Machine, simulates_errors: bool) -> dict[str, AnyTask]:
        """List a slot's tasks: its "run", and where they are needed a "count" and a "guess"."""
        task, ansatz, case = self.task(*slot), slot.entrant.circuits[slot.case], slot.case
        has_state = not (self.needs_chain(task) and self.is_large(task))
        plan: dict[str, AnyTask] = {}
        if machine.is_noisy and simulates_errors and has_state:
            plan["run"] = self._with_errors(task, ansatz, case, machine)
        else:
            plan["run"] = self._simulated(task, case.is_tuning)
            if machine.is_noisy:
                plan["guess"] = self._guess_task(ansatz, case)
        if not self.needs_chain(task) and (machine.links or not has_equal_layers(task)):
            plan["count"] = whole_count(ansatz, task, str(machine.gate), machine.links)
        return plan

    def _with_errors(self, task: Task, ansatz: Ansatz, case: Case, machine: Machine) -> AnyTask:
        trajectories, most_errors = self.settings.trajectories, self.settings.most_errors
        shared: Row = {
            "trajectories": max(1, trajectories // 4) if case.is_tuning else trajectories,
            "gate": str(machine.gate),
            "links": machine.links,
            "ancillas": ansatz.ancillas,
        }
        if most_errors is not None:
            return CurveTask(task, ansatz.hardware, most_errors, **shared)
        rates = machine.error, machine.one_site_error
        return NoisyTask(
            task, ansatz.hardware, *rates, readout_error=machine.readout_error, **shared
        )

    def _record(self, slot: _Slot, layer: Tally, plan: Mapping[str, AnyTask]) -> Record:
        found = {role: self.store.outcome(task) for role, task in plan.items()}
        searched_shots = found["run"]["evaluations"] * (self.task(*slot).shots or 0)
        return Record(
            side=slot.entrant.side,
            depth=slot.depth,
            tally=found["count"]["tally"] if "count" in found else layer,
            layer_gates=sum(layer.layer_two_site.values()),
            outcome=found["run"],
            charged_shots=searched_shots if self.settings.charge_search else 0,
            guess=found["guess"]["chance"] if "guess" in found else None,
            valid_share=slot.entrant.circuits[slot.case].valid_share,
        )

    def _guess_task(self, ansatz: Ansatz, case: Case) -> AnyTask:
        """Describe a run with no layers at work, whose shots are uniform guesses."""
        key = (ansatz, case.is_tuning)
        if key not in self._guess_tasks:
            sizes: Row = {"protocol": "robust", "budget": 0, "options": _NO_ANGLES}
            task = Task(ansatz.subject, ansatz.label, 1, **sizes)
            self._guess_tasks[key] = self._simulated(task, case.is_tuning)
        return self._guess_tasks[key]

    def guesses(self, entrants: Sequence[Entrant], cases: Sequence[Case]) -> np.ndarray:
        """Find each case's success probability of a guess, among the fewest states on offer."""
        tasks = [self._guess_task(fewest_states(entrants, case), case) for case in cases]
        return np.array(self.store.probabilities(tasks))


def fewest_states(entrants: Iterable[Entrant], case: Case) -> Ansatz:
    """Pick the circuit on `case` whose variables have the fewest joint states."""
    return min((entrant.circuits[case] for entrant in entrants), key=lambda each: each.states)


def _failure(error: Exception, slot: _Slot) -> Exception:
    """Return why an entrant is left out, or raise an `error` that is not its fault."""
    if isinstance(error, InfeasibleError):
        if callable(slot.entrant.design.encoding):
            return slot.case.naming(error)
        raise slot.case.naming(error) from None
    if isinstance(error, InputError):
        return error
    if not slot.entrant.runs_user_code:
        raise error
    return InputError(repr(error))
