"""The one building block of a Fourier adder: a phase in proportion to a value times a digit.

Each subcircuit here has the energies v·k, where v is an integer that some sites hold and k is the
level of one more site, a digit of the register. On two qubits that is a controlled phase.

What depends on v alone is left out, since it cancels when the sum is uncomputed. What depends on
the digit alone is the subcircuit's last leftover.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from evqlab.hardware._circuit.small_tables import CodeShape, compiled_values, single_site
from evqlab.hardware._circuit.subcircuit import Subcircuit
from evqlab.hardware._synthesis.parts import Part, Phase, matched
from evqlab.hardware.codes import Exchange, OneSite, PairPhase, swap_matrix


class IntegerTable(NamedTuple):
    """Whole `values`, in C order, for the joint levels of variables with these `shapes`."""

    shapes: tuple[CodeShape, ...]
    values: tuple[int, ...]


@cache
def level_of_site(d: int) -> IntegerTable:
    """Return the table of a site whose value is its level."""
    return IntegerTable((single_site(d),), tuple(range(d)))


@lru_cache(maxsize=4096)
def times_digit(table: IntegerTable, radix: int, gate_kind: str) -> Subcircuit:
    """Compile the `table` times the level of a digit with `radix` levels.

    >>> [times_digit(level_of_site(3), 3, kind).two_site_gates for kind in ("product", "cz")]
    [1, 3]
    """
    shapes, values = table
    is_one_site = sum(len(dims) for dims, _ in shapes) == 1
    has_formula = is_one_site and len(values) > 2 and gate_kind in ("exchange", "light_shift")
    options = []
    # The compiler is slow, and beats a formula only for the few tables as plain as 0, 1, 2.
    if not has_formula or max(values) < len(values) <= 5:
        centred_digit = np.arange(radix) - (radix - 1) / 2
        products = np.multiply.outer(np.array(values, float), centred_digit)
        products = products.reshape(*(len(words) for _, words in shapes), radix)
        options.append(compiled_values([*shapes, single_site(radix)], products, gate_kind))
    if has_formula:
        by_formula = _by_exchanges if gate_kind == "exchange" else _by_light_shifts
        options.append(by_formula(values, radix))
    return min(options, key=lambda option: option.two_site_gates)


@lru_cache(maxsize=4096)
def level_pairs(values: tuple[int, ...]) -> list[tuple[int, int, float]]:
    """Write `values`, less their mean, as amounts that one level has more and another has less.

    >>> level_pairs((0, 1, 2, 3))
    [(3, 0, 1.5), (2, 1, 0.5)]
    """
    d, total = len(values), sum(values)
    # Times d, so that all stay whole numbers.
    excess = {level: d * value - total for level, value in enumerate(values) if d * value != total}
    pairs = []
    while excess:
        high, low = max(excess, key=excess.__getitem__), min(excess, key=excess.__getitem__)
        amount = min(excess[high], -excess[low])
        pairs.append((high, low, amount / d))
        excess[high] -= amount
        excess[low] += amount
        excess = {level: left for level, left in excess.items() if left}
    return pairs


def _by_light_shifts(values: tuple[int, ...], radix: int) -> Subcircuit:
    """Take one gate for each pair of levels on a qubit, and two for each pair of a wider digit."""
    dims, gates = (len(values), radix), list[Part]()
    for high, low, amount in level_pairs(values):
        if radix == 2:
            gates += matched(PairPhase(0, 1, amount), dims, (high, low), (0, 1))
            continue
        for *digit_pair, share in level_pairs(tuple(range(radix))):
            gates += matched(PairPhase(0, 1, -amount * share), dims, (high, low), digit_pair)
            gates += matched(PairPhase(0, 1, amount * share), dims, (low, high), digit_pair)
    mean = sum(values) / len(values)
    return Subcircuit.of_gates(gates, leftovers=[(1, mean * np.arange(radix))])


def _by_exchanges(values: tuple[int, ...], radix: int) -> Subcircuit:
    """Let each level in turn exchange a pair of the digit's levels, with a phase in between."""
    gates = list[Part]()
    for high, low, share in level_pairs(tuple(range(radix))):
        signs = np.eye(radix)[high] - np.eye(radix)[low]
        for level, step in enumerate(np.diff(values).tolist()):
            gates += [Exchange(0, 1, level, (low, high)), Phase(1, share * step / 2 * signs)]
        gates.append(Exchange(0, 1, len(values) - 1, (low, high)))
        gates.append(OneSite(1, swap_matrix(radix, (low, high))))
    midpoint = (values[0] + values[-1]) / 2
    return Subcircuit.of_gates(gates, leftovers=[(1, midpoint * np.arange(radix))])
