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


class _Stack(NamedTuple):
    """Circuits on the same dimensions, which a machine can price all at once."""

    places: np.ndarray
    side: str
    tally: Tally
    depth: Any
    guess: Any
    valid_share: Any


class Records:
    """The runs of some candidates on some problems, which can be timed on machine after machine."""

    def __init__(self, rows: Sequence[Sequence[Record]]) -> None:
        self.rows, self.shape = rows, (len(rows), len(rows[0]))
        self._flat = flat = [record for row in rows for record in row]
        self._found = np.array([record.outcome["chance"] for record in flat])
        self._charged_shots = np.array([record.charged_shots for record in flat], float)
        self._curves = [k for k, record in enumerate(flat) if "curve" in record.outcome]
        alike = defaultdict(list)
        for k, record in enumerate(flat):
            alike[record.side, record.guess is None, dimensions_of(record.tally)].append(k)
        self._stacks = [_stacked(places, [flat[k] for k in places]) for places in alike.values()]

    def timed(self, machines: Mapping[str, Machine], target: str = "chance") -> Timing:
        """Time every run on its side's machine. `target` names the probability in its outcome."""
        found = self._found
        if target != "chance":
            found = np.array([record.outcome.get(target, math.nan) for record in self._flat])
        probability, cost = found.copy(), np.empty(len(found))
        for places, side, tally, depth, guess, valid_share in self._stacks:
            machine = machines[side]
            cost[places] = machine.shot_cost(tally, depth)
            if not cost[places].all():  # Times are divided by each other, so none may be 0.
                cost[places] = np.where(cost[places], cost[places], _least_cost(machine, tally))
            if guess is not None:
                probability[places] = machine.success_probability(
                    tally, depth, ideal=found[places], guess=guess, valid_share=valid_share
                )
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


def _least_cost(machine: Machine, tally: Tally) -> float:
    """Return the cost of one gate on the circuit's widest site, or else of the cheapest gate."""
    d = max(2, tally.largest_site)
    if isinstance(machine.cost, Mapping) and d not in machine.cost:
        return min(machine.cost.values(), default=1)
    return machine.gate_cost(d)


def _stacked(places: list[int], records: list[Record]) -> _Stack:
    first, tallies = records[0], [record.tally for record in records]
    arrays: dict[str, Any] = {
        name: np.array([getattr(tally, name) for tally in tallies])
        for name in ("sites", "ancillas", "depth")
    }
    for name in BY_DIMENSION:
        counts = [getattr(tally, name) for tally in tallies]
        arrays[name] = {d: np.array([count[d] for count in counts]) for d in counts[0]}
    return _Stack(
        np.array(places),
        first.side,
        first.tally._replace(**arrays),
        depth=np.array([record.depth for record in records]),
        guess=None if first.guess is None else np.array([record.guess for record in records]),
        valid_share=np.array([record.valid_share for record in records]),
    )
