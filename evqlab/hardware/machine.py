"""A machine: its two-site gate, what a shot costs, how often gates fail, and its connectivity."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, cast

import numpy as np

from evq.errors import InputError, finite, instance_of, positive, whole
from evq.values import FrozenDict, Value
from evqlab.hardware._circuit.counts import Tally
from evqlab.hardware._connectivity import Link, checked_links, count_sites, grid, line, ring
from evqlab.hardware._gate_kinds import chosen_gate
from evqlab.hardware._noise.model import modelled_success
from evqlab.hardware._noise.rates import Rates, checked_rate, checked_rates, rate_at

__all__ = [
    "HELIOS",
    "HERON",
    "IDEAL",
    "TRANSMON_QUTRITS",
    "TRAP",
    "Machine",
    "gate_of",
    "grid",
    "line",
    "modelled_success",
    "ring",
]

Costs = Mapping[int, float] | Literal["pulses"] | None
_ALMOST_ALWAYS = 1 - 1e-15
"""Stands for an error rate of 1, whose complement has no logarithm."""


class _ImpliedGate(str):
    """A gate that nobody named, so that `dataclasses.replace(machine, native=…)` may change it."""


@dataclass(frozen=True, eq=False, init=False)
class Machine(Value):
    """A quantum computer. By default it is ideal, with every site linked to every other.

    A two-site gate between unequal sites counts as one of the wider kind.

    Args:
        name: What tables and messages call it.
        native: Another way to name the gate: True is "light_shift", and False "exchange".
        error: The probability that a two-site gate is followed by depolarising noise: one number,
            or a dict with one for each dimension.
        one_site_error: The same for one-site gates. By default a tenth of `error`.
        cost: What a two-site gate costs, as a dict with a number for each dimension. By default
            1, and with "pulses" as much as the dimension.
        gate: Its two-site gate: "light_shift", which is the default, "product", "cz" or
            "exchange". See `to_gates`.
        shot_overhead: What a shot costs besides its gates, in the units of `cost`: the time to
            cool or reset, and to read out.
        links: The pairs of sites on which it has a two-site gate, such as `grid(3, 4)`. Sites are
            numbered from 0, and must all be connected. By default every pair is linked.
        readout_error: The probability that a site is read as one of its other levels: one number,
            or a dict with one for each dimension.

    >>> Machine("mine", error={2: 0.001, 3: 0.004}, cost={2: 1, 3: 2}).gate_cost(3)
    2.0
    >>> Machine("my chip", gate="cz", links=line(5), error=0.027, readout_error=0.03).sites
    5
    """

    name: str
    error: Rates
    one_site_error: Rates | None
    cost: Costs
    gate: str
    shot_overhead: float
    links: tuple[Link, ...] | None
    readout_error: Rates

    def __init__(
        self,
        name: str = "ideal",
        native: bool | None = None,
        error: Rates = 0.0,
        one_site_error: Rates | None = None,
        cost: Costs = None,
        *,
        gate: str | None = None,
        shot_overhead: float = 0,
        links: Iterable[Sequence[int]] | None = None,
        readout_error: Rates = 0.0,
    ) -> None:
        if gate is None or isinstance(gate, _ImpliedGate):
            gate = _ImpliedGate(chosen_gate(None, native, gate or "light_shift"))
        else:
            gate = chosen_gate(gate, native)
        if one_site_error is not None:
            one_site_error = checked_rate("one_site_error", one_site_error)
        vars(self).update(
            name=instance_of("name", name, str),
            error=checked_rate("error", error),
            one_site_error=one_site_error,
            cost=_checked_cost(cost),
            gate=gate,
            shot_overhead=finite("shot_overhead", shot_overhead, low=0) or 0,
            links=None if links is None else checked_links(links),
            readout_error=checked_rate("readout_error", readout_error),
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        # An earlier release pickled `native`, and fewer fields.
        arguments = {name: value for name, value in state.items() if not name.startswith("_")}
        vars(self).update(vars(Machine(**arguments)))

    @cached_property
    def _rates(self) -> tuple[Rates, Rates]:
        """The error of two-site gates and of one-site gates, with the default filled in."""
        return checked_rates(self.error, self.one_site_error)

    @property
    def native(self) -> bool:
        """Whether its two-site gate is a phase gate, and not the controlled exchange."""
        return self.gate != "exchange"

    @property
    def sites(self) -> int | None:
        """How many sites its `links` join. None if it has no `links`, and so no limit."""
        return None if self.links is None else count_sites(self.links)

    @property
    def is_noisy(self) -> bool:
        """Whether any gate or readout may fail."""
        return bool(self.error or self.one_site_error or self.readout_error)

    @property
    def unit(self) -> str:
        """What its costs are counted in."""
        if self.cost is None:
            return "two-site gates"
        return "pulses" if self.cost == "pulses" else "units of cost"

    def in_pulses(self) -> "Machine":
        """Charge d pulses for a gate on d levels, as the ion trap takes.

        Returns:
            A copy with that `cost`.
        """
        return replace(self, cost="pulses")

    def with_worse_qudits(self, factor: float, widest: int = 16) -> "Machine":
        """Multiply the error of every gate that touches a site of more than two levels.

        Args:
            factor: The multiplier. No error rate goes above 1, and readout stays as it is.
            widest: A single rate for all gates is spelt out for each dimension up to this.

        Returns:
            A copy with those rates.

        >>> Machine(error=0.001).with_worse_qudits(4, widest=3).error
        {2: 0.001, 3: 0.004}
        """
        factor, widest = finite("factor", factor, low=0), whole("widest", widest, low=1)

        def scaled(rates: Rates) -> Rates:
            if not isinstance(rates, Mapping):
                rates = dict.fromkeys(range(2, max(widest, 2) + 1), rates)
            return {d: rate if d == 2 else min(1.0, factor * rate) for d, rate in rates.items()}

        error, one_site_error = self._rates
        return replace(self, error=scaled(error), one_site_error=scaled(one_site_error))

    def gate_cost(self, d: int) -> float:
        """Look up the cost of one two-site gate.

        Args:
            d: The levels of its wider site.

        Returns:
            The cost, in the machine's `unit`.
        """
        if self.cost is None:
            return 1
        if not isinstance(self.cost, Mapping):
            return d
        if d not in self.cost:
            raise InputError(f"cost: the circuit has sites of dimension {d}, which has no cost")
        return self.cost[d]

    def shot_cost(self, tally: Tally, depth: int) -> float:
        """Add up what one shot costs.

        Args:
            tally: The circuit's gates.
            depth: Its number of layers.

        Returns:
            The cost of its two-site gates, plus `shot_overhead`.
        """
        gates = _in_all(tally.start_two_site, tally.layer_two_site, depth)
        return self.shot_overhead + sum(count * self.gate_cost(d) for d, count in gates.items())

    def flawless(self, tally: Tally, depth: int) -> float:
        """Work out how many shots pass without an error in any gate.

        Args:
            tally: The circuit's gates.
            depth: Its number of layers.

        Returns:
            The probability that no gate fails. Readout is not counted.
        """
        return math.prod((1 - rate) ** count for rate, count in self._gates_by_rate(tally, depth))

    def success_probability(
        self, tally: Tally, depth: int, *, ideal: float, guess: float, valid_share: float = 1.0
    ) -> float:
        """Model the success probability of a noisy circuit, with the shots that have errors.

        It needs no simulation. docs/race.md says how near it comes to trajectories.

        Args:
            tally: The circuit's gates.
            depth: Its number of layers.
            ideal: Its success probability without errors.
            guess: The success probability of a uniform guess among its variables' levels.
            valid_share: The share of the sites' basis states, ancillas aside, that are code words.

        Returns:
            The probability that a shot is read as optimal.
        """
        if not self.is_noisy:
            return ideal
        modelled = modelled_success(
            ideal,
            guess * valid_share,
            sites=np.maximum(tally.sites - tally.ancillas, 1),
            expected_errors=self.expected_errors(tally, depth),
            readout_noise=self.readout_noise(tally),
        )
        return cast(float, modelled[()])  # A race passes arrays of circuits, and gets an array.

    def expected_errors(self, tally: Tally, depth: int) -> float:
        """Work out how many gates fail in a shot.

        Args:
            tally: The circuit's gates.
            depth: Its number of layers.

        Returns:
            The mean of the Poisson law under which as many shots are free of errors.
        """
        gates = self._gates_by_rate(tally, depth)
        return sum(-count * math.log1p(-min(rate, _ALMOST_ALWAYS)) for rate, count in gates)

    def readout_noise(self, tally: Tally) -> float:
        """Express `readout_error` as depolarising noise.

        Args:
            tally: The circuit, whose widest site stands for all.

        Returns:
            The probability that a site is read as a random level, which may be the right one.
        """
        levels = max(tally.largest_site, 2)
        return rate_at("readout_error", self.readout_error, levels) * levels / (levels - 1)

    def _gates_by_rate(self, tally: Tally, depth: int) -> list[tuple[float, int]]:
        """Pair each error rate with the number of the circuit's gates that have it."""
        error, one_site_error = self._rates
        two_site = _in_all(tally.start_two_site, tally.layer_two_site, depth)
        one_site = _in_all(tally.start_one_site, tally.layer_one_site, depth)
        return [
            (rate_at("error", rates, d), count)
            for rates, gates in ((error, two_site), (one_site_error, one_site))
            for d, count in gates.items()
            if d > 1
        ]


def gate_of(
    gate: str | None, native: bool | None, machine: Machine | None, default: str = "exchange"
) -> str:
    """Settle the kind of gate that a function's arguments ask for.

    Args:
        gate: A kind by its name, or None.
        native: True for "light_shift", False for "exchange", or None.
        machine: A machine, whose gate the other two must not contradict; or None.
        default: The kind if all three are None.

    Returns:
        The kind's name.
    """
    if machine is None:
        return str(chosen_gate(gate, native, default))
    machine_gate = str(instance_of("machine", machine, Machine).gate)
    asked = chosen_gate(gate, native, machine_gate)
    if asked != machine_gate:
        raise InputError(
            f'gate: the machine {machine.name!r} has the gate "{machine_gate}", and no "{asked}"'
        )
    return machine_gate


def _checked_cost(cost: Costs) -> Costs:
    if isinstance(cost, Mapping):
        return FrozenDict(
            (whole("cost: a dimension", d, low=2), positive(f"cost: at dimension {d}", price))
            for d, price in cost.items()
        )
    if cost not in (None, "pulses"):
        raise InputError(f'cost: must be "pulses", or give a cost for each dimension, got {cost!r}')
    return cost


def _in_all(start: Mapping[int, int], layer: Mapping[int, int], depth: int) -> dict[int, int]:
    return {d: start.get(d, 0) + depth * layer.get(d, 0) for d in sorted({*start, *layer})}


def _failure_rate(fidelity: float, dimension: int) -> float:
    """Turn a gate's average fidelity, on a space of `dimension` states, into an error rate."""
    return round((1 - fidelity) * (1 + 1 / dimension), 7)


IDEAL = Machine()
"""No errors, no overhead, and every pair of sites linked."""

_TRAP_FIDELITIES = {2: 0.996, 3: 0.987, 4: 0.970, 5: 0.937}
TRAP = Machine(
    "one trap", error={d: round(_failure_rate(f, d * d), 6) for d, f in _TRAP_FIDELITIES.items()}
)
"""The ion trap of arXiv:2206.04104, whose gate was run on two to five levels."""

HELIOS = Machine(
    "Helios",
    error={2: _failure_rate(1 - 7.9e-4, 4)},
    one_site_error={2: _failure_rate(1 - 2.5e-5, 2)},
)
"""The best qubit machine that we know of: arXiv:2511.05465."""

HERON = Machine(
    "Heron r3",
    gate="cz",
    error={2: _failure_rate(1 - 1.27e-3, 4)},
    one_site_error={2: _failure_rate(1 - 1.45e-4, 2)},
    readout_error=5.1e-3,
)
"""The median errors of a transmon chip of qubits, `boston` in qiskit-ibm-runtime 0.52.1.

Its links are left out."""

TRANSMON_QUTRITS = Machine("transmon qutrits", gate="cz", error=0.027, one_site_error=0.01)
"""The qutrits of arXiv:2206.07216, whose cz has a process fidelity of 97.3 %.

Their links are left out, and we have no figure for their readout or for a gate on two levels."""
