"""What a machine's gates cost, and how often they fail."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Literal

from evq.errors import InputError, finite, instance_of, one_of, positive, switch, whole
from evq.values import FrozenDict, Value
from evqlab.hardware._circuit.counts import Tally
from evqlab.hardware._gate_kinds import GATE_KINDS, chosen_gate
from evqlab.hardware._noise.rates import Rates, checked_rate, checked_rates, rate_at


@dataclass(frozen=True, eq=False)
class Machine(Value):
    """A machine with every site linked to every other. By default it is ideal.

    Args:
        native: Whether its two-site gate is the ion trap's, or else the controlled exchange.
        error: The chance that a two-site gate fails: one number, or one for each dimension.
        one_site_error: The same for one-site gates. By default a tenth of `error`.
        cost: What a two-site gate costs on each dimension. By default 1, and with "pulses" as
            much as the dimension. A gate between unequal sites counts as one of the wider kind.

    >>> Machine("mine", error={2: 0.001, 3: 0.004}, cost={2: 1, 3: 2}).gate_cost(3)
    2.0
    """

    name: str = "ideal"
    native: bool = True
    error: Rates = 0.0
    one_site_error: Rates | None = None
    cost: Mapping[int, float] | Literal["pulses"] | None = None
    _: KW_ONLY
    gate: str = ""
    shot_overhead: float = 0.0
    links: Sequence[tuple[int, int]] | None = None
    readout_error: Rates = 0.0

    def __post_init__(self) -> None:
        gate = one_of("gate", self.gate or chosen_gate(None, self.native), GATE_KINDS)
        vars(self).update(
            gate=gate,
            native=gate != "exchange",
            shot_overhead=finite("shot_overhead", self.shot_overhead, low=0),
            links=None if self.links is None else tuple(map(tuple, self.links)),
            readout_error=checked_rate("readout_error", self.readout_error),
        )
        instance_of("name", self.name, str)
        error, one_site_error = checked_rates(self.error, self.one_site_error)
        vars(self).update(native=switch("native", self.native), error=error)
        if self.one_site_error is not None:
            vars(self)["one_site_error"] = one_site_error
        if isinstance(self.cost, Mapping):
            vars(self)["cost"] = FrozenDict(
                (whole("cost: a dimension", d, low=2), positive(f"cost: at dimension {d}", cost))
                for d, cost in self.cost.items()
            )
        elif self.cost not in (None, "pulses"):
            raise InputError(
                f'cost: must be "pulses", or give a cost for each dimension, got {self.cost!r}'
            )

    @property
    def is_noisy(self) -> bool:
        """Whether any gate may fail."""
        return bool(self.error or self.one_site_error)

    @property
    def unit(self) -> str:
        """What its costs are counted in."""
        if self.cost is None:
            return "two-site gates"
        return "pulses" if self.cost == "pulses" else "units of cost"

    def in_pulses(self) -> "Machine":
        """Return this machine with a gate on d levels costing d pulses, as in the trap."""
        return replace(self, cost="pulses")

    def gate_cost(self, d: int) -> float:
        """Return the cost of a two-site gate whose wider site has `d` levels."""
        if not isinstance(self.cost, Mapping):
            return d if self.cost else 1
        if d not in self.cost:
            raise InputError(f"cost: the circuit has sites of dimension {d}, which has no cost")
        return self.cost[d]

    def shot_cost(self, tally: Tally, depth: int) -> float:
        """Add up the cost of the two-site gates in a circuit of `depth` layers."""
        gates = _in_all(tally.start_two_site, tally.layer_two_site, depth)
        return self.shot_overhead + sum(count * self.gate_cost(d) for d, count in gates.items())

    def flawless(self, tally: Tally, depth: int) -> float:
        """Return the chance that no gate fails in a circuit of `depth` layers."""
        error, one_site_error = checked_rates(self.error, self.one_site_error)
        two_site = _in_all(tally.start_two_site, tally.layer_two_site, depth)
        one_site = _in_all(tally.start_one_site, tally.layer_one_site, depth)
        return math.prod(
            (1 - rate_at("error", rates, d)) ** count
            for rates, gates in ((error, two_site), (one_site_error, one_site))
            for d, count in gates.items()
            if d > 1
        )

    def success_probability(
        self, tally: Tally, depth: int, *, ideal: float, guess: float, valid_share: float = 1.0
    ) -> float:
        """Model the success probability of a noisy circuit, with the shots that have errors."""
        undisturbed = self.flawless(tally, depth) ** 0.8
        return undisturbed * ideal + (1 - undisturbed) * guess * valid_share


def gate_of(
    gate: str | None, native: bool | None, machine: Machine | None, default: str = "exchange"
) -> str:
    """Settle the kind of gate that a function's `gate`, `native` and `machine` ask for."""
    if machine is None:
        return chosen_gate(gate, native, default)
    machine_gate = instance_of("machine", machine, Machine).gate
    if (asked := chosen_gate(gate, native, machine_gate)) != machine_gate:
        raise InputError(
            f'gate: the machine {machine.name!r} has the gate "{machine_gate}", and no "{asked}"'
        )
    return machine_gate


def _in_all(start: Mapping[int, int], layer: Mapping[int, int], depth: int) -> dict[int, int]:
    return {d: start.get(d, 0) + depth * layer.get(d, 0) for d in sorted({*start, *layer})}


def _failure_rate(fidelity: float, dimension: int) -> float:
    """Turn a gate's average fidelity, on a space of `dimension` states, into a chance of error."""
    return round((1 - fidelity) * (1 + 1 / dimension), 7)


IDEAL = Machine()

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
