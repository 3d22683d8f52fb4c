"""The race's measure, on arrays: from runs and their gates to the time to solution on a machine."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from evq import InputError
from evqlab.hardware import Tally
from evqlab.hardware.machine import Machine
from evqlab.race._tally import BY_DIMENSION
from evqlab.study.tasks import Row

LEAST_PROBABILITY = 1e-200
"""Keeps a time finite, so that it has a logarithm."""
CONFIDENCE = 0.99


class Record(NamedTuple):
    """All that the measure needs to know of one run."""

    side: str
    depth: int
    tally: Tally
    layer_gates: int
    """The two-site gates in one layer."""
    outcome: Row
    """What the store holds: the "chance", and for simulated errors perhaps a "curve"."""
    charged_shots: int
    """Those of the search for angles, if they count towards the time."""
    guess: float | None
    """The success probability of a guess among its own levels, if errors are to be modelled."""
    valid_share: float


class Timing(NamedTuple):
    """Arrays with a row for each candidate, and a column for each problem."""

    probability: np.ndarray
    cost: np.ndarray
    """Of one shot."""
    time: np.ndarray


class _Stack:
    """Runs of one side on equally wide sites, as one tally of arrays that a machine can price."""

    def __init__(self, places: list[int], records: list[Record]) -> None:
        self.places, self.side = np.array(places), records[0].side
        tallies = [record.tally for record in records]
        arrays: dict[str, Any] = {
            name: np.array([getattr(tally, name) for tally in tallies])
            for name in ("sites", "ancillas", "depth")
        }
        for name in BY_DIMENSION:
            counts = [getattr(tally, name) for tally in tallies]
            dimensions = sorted(set().union(*counts))
            arrays[name] = {d: np.array([each.get(d, 0) for each in counts]) for d in dimensions}
        self._tally = tallies[0]._replace(**arrays)
        self._depth: Any = np.array([record.depth for record in records])
        self._guess: Any = (
            None if records[0].guess is None else np.array([r.guess for r in records])
        )
        self._valid_share: Any = np.array([record.valid_share for record in records])

    def cost(self, machine: Machine) -> np.ndarray:
        """Price each shot. A free one counts as one gate, since times are divided by each other."""
        d, costs = max(2, self._tally.largest_site), machine.cost
        if isinstance(costs, Mapping) and d not in costs:  # Then it has no gate on these sites.
            one_gate = min(costs.values(), default=1)
        else:
            one_gate = machine.gate_cost(d)
        cost = machine.shot_cost(self._tally, self._depth)
        return np.where(cost, cost, one_gate)

    def with_errors(self, machine: Machine, found: Any) -> Any:
        """Apply the machine's errors to the probabilities `found`, unless they were simulated."""
        if self._guess is None:
            return found
        shares = {"ideal": found, "guess": self._guess, "valid_share": self._valid_share}
        return machine.success_probability(self._tally, self._depth, **shares)


class Records:
    """The runs of some candidates on some problems, which can be timed on machine after machine."""

    def __init__(self, rows: Sequence[Sequence[Record]]) -> None:
        self.rows, self.shape = rows, (len(rows), len(rows[0]))
        self._flat = flat = [record for row in rows for record in row]
        self._charged_shots = np.array([record.charged_shots for record in flat], float)
        self._curves = [k for k, record in enumerate(flat) if "curve" in record.outcome]
        alike = defaultdict(list)
        for k, record in enumerate(flat):
            alike[record.side, record.guess is None, record.tally.largest_site].append(k)
        self._stacks = [_Stack(places, [flat[k] for k in places]) for places in alike.values()]
        self._latest: dict[tuple[_Stack, str], tuple[Machine, Any, Any]] = {}

    def timed(self, machines: Mapping[str, Machine], target: str = "chance") -> Timing:
        """Time every run on its side's machine. `target` names the probability in its outcome."""
        found = np.array([record.outcome.get(target, math.nan) for record in self._flat])
        probability, cost = np.empty(len(found)), np.empty(len(found))
        for stack in self._stacks:
            machine, latest = machines[stack.side], self._latest.get((stack, target))
            if latest is None or latest[0] is not machine:  # In a break-even, only one changes.
                latest = (
                    machine,
                    stack.with_errors(machine, found[stack.places]),
                    stack.cost(machine),
                )
                self._latest[stack, target] = latest
            _, probability[stack.places], cost[stack.places] = latest
        for k in self._curves:
            record = self._flat[k]
            probability[k] = record.outcome["curve"].at(machines[record.side].error)
        probability = probability.clip(LEAST_PROBABILITY, 1)
        time = cost * shots_needed(probability) + cost * self._charged_shots
        return Timing(*(array.reshape(self.shape) for array in (probability, cost, time)))


def shots_needed(probability: np.ndarray) -> np.ndarray:
    """Do what `evq.shots_needed` does, for an array."""
    below = probability.clip(LEAST_PROBABILITY, CONFIDENCE)
    shots = np.ceil(math.log1p(-CONFIDENCE) / np.log1p(-below))
    return np.where(probability >= CONFIDENCE, 1, shots)


def dimensions_of(tally: Tally) -> tuple[Any, ...]:
    """Say on which dimensions a circuit needs its machine's costs and error rates."""
    return tally.largest_site, *(tuple(getattr(tally, name)) for name in BY_DIMENSION)


def check_machine_has(machine: Machine, tally: Tally) -> None:
    """Refuse a circuit unless the machine has a cost and error rates for all of its dimensions."""
    try:
        machine.shot_cost(tally, 1)
        machine.success_probability(tally, 1, ideal=1, guess=1)
    except InputError as error:
        raise InputError(
            f"its sites have up to {tally.largest_site} levels, and the machine lacks a gate for "
            f"some of them ({error})"
        ) from None


def gates_of(record: Record) -> int:
    """Count the two-site gates in one shot."""
    start, layer = record.tally.start_two_site, record.tally.layer_two_site
    return sum(start.values()) + record.depth * sum(layer.values())
