"""Add whole numbers to a register of ancillas that is in its Fourier basis.

The digits of a register may differ in dimension. Let N be the product of the dimensions up to a
digit, its own included. If the register holds u, that digit's level k has the phase 2π·k·u/N. So
adding a site's value v takes the phase 2π·k·v/N between that site and each digit.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cache, lru_cache
from itertools import accumulate, pairwise
from operator import mul
from typing import NamedTuple

import numpy as np

from evqlab.hardware._ancillas.multi_control import Literal, flagged, literals_of
from evqlab.hardware._circuit.stencil import (
    Shape,
    Stencil,
    Use,
    Workspace,
    diagonal,
    laid_out,
    of_values,
    one_site,
    plain,
    price_of,
    undone,
)
from evqlab.hardware._synthesis.exchange_layer import Phase
from evqlab.hardware._synthesis.native_gates import FOURIER, Part, matched, shift
from evqlab.hardware.codes import Exchange, OneSite, PairPhase, swap_matrix

LARGEST_COMPILED = 64
"""A part on several sites with more entries than this is always taken apart."""


class Pattern(NamedTuple):
    """Whole `values`, in C order, for the joint levels of variables with these `shapes`."""

    shapes: tuple[Shape, ...]
    values: tuple[int, ...]


class Addend(NamedTuple):
    """`scale` times a `pattern` on `sites` or, if there are `literals`, times "they all hold"."""

    pattern: Pattern
    sites: tuple[int, ...]
    scale: int
    literals: tuple[Literal, ...] = ()

    def on(self, sites: Sequence[int]) -> "Addend":
        """Let each site number stand for one of `sites`."""
        literals = tuple((sites[site], level) for site, level in self.literals)
        return Addend(self.pattern, tuple(sites[site] for site in self.sites), self.scale, literals)


@cache
def levels_of(d: int) -> Pattern:
    """Return the pattern of a site whose value is its level."""
    return Pattern((plain(d),), tuple(range(d)))


@lru_cache(maxsize=4096)
def addends_of(part: Pattern, bits: int, gate_kind: str) -> tuple[int, tuple[Addend, ...]]:
    """Write a `part` as a constant and addends, in the cheapest way for a sum of so many `bits`."""
    codes, values = laid_out(part.shapes), part.values
    sites = tuple(site for code in codes for site in code.sites)
    usual = Counter(values).most_common(1)[0][0]

    def where(literals: Sequence[Literal], scale: int) -> Addend:
        (site, level), *others = literals
        if others or dims[site] > 2 or not level:
            return Addend(levels_of(2), (), scale, tuple(literals))
        return Addend(levels_of(2), (site,), scale)

    def price(way: tuple[int, tuple[Addend, ...]]) -> int:
        space = Workspace(codes, gate_kind)
        flags = (flagged(space, addend.literals).uses for addend in way[1] if addend.literals)
        phases = sum(product_of(addend.pattern, 2, gate_kind).price for addend in way[1])
        return bits * phases + 2 * sum(map(price_of, flags))

    dims, ways = [d for code in codes for d in code.dims], []
    is_full = len(codes) == 1 or len(values) == 2 ** len(sites)
    if set(dims) <= {2} and is_full and not any(code.is_one_hot for code in codes):
        constant, *weights = _of_products_of_bits(values)
        ones = [
            [(site, 1) for bit, site in enumerate(sites[::-1]) if word >> bit & 1]
            for word in range(1, len(values))
        ]
        ways.append(
            (constant, tuple(where(*own) for own in zip(ones, weights, strict=True) if own[1]))
        )
        if not any(addend.literals for addend in ways[0][1]):
            return ways[0]
    entries = []
    for levels, value in zip(np.ndindex(*(code.levels for code in codes)), values, strict=True):
        if value != usual:
            literals = [
                own for pair in zip(codes, levels, strict=True) for own in literals_of(*pair)
            ]
            entries.append(where(literals, value - usual))
    ways.append((usual, tuple(entries)))
    is_compiled = len(sites) == 1 or len(values) <= LARGEST_COMPILED
    if is_compiled and any(addend.literals for addend in entries):
        least = min(values)
        scale = math.gcd(*(value - least for value in values))
        pattern = Pattern(part.shapes, tuple((value - least) // scale for value in values))
        ways.insert(0, (least, (Addend(pattern, sites, scale),)))
    return min(ways, key=price)


def _of_products_of_bits(values: Sequence[int]) -> list[int]:
    """Return for each word the weight of the product of its bits, so that these sum to `values`."""
    weights = list(values)
    for bit in range((len(values) - 1).bit_length()):
        for word in range(len(values)):
            if word >> bit & 1:
                weights[word] -= weights[word ^ 1 << bit]
    return weights


@lru_cache(maxsize=4096)
def product_of(pattern: Pattern, r: int, gate_kind: str) -> Stencil:
    """Compile the `pattern` times the level of a further site, a digit with `r` levels.

    What depends on the pattern's sites alone is left out, since it cancels when the sum is taken
    out again. What depends on the digit alone is the last of the leftovers.
    """
    shapes, values = pattern
    is_one_site = sum(len(dims) for dims, _ in shapes) == 1
    options = []
    # Compiling takes long, and pays only for the few patterns that are as plain as 0, 1, 2.
    if not is_one_site or max(values) < len(values) <= 5:
        table = np.multiply.outer(np.array(values, float), np.arange(r) - (r - 1) / 2)
        shaped = table.reshape(*(len(words) for _, words in shapes), r)
        options.append(of_values([*shapes, plain(r)], shaped, gate_kind))
    if is_one_site and len(values) > 2:
        options.append((_by_matchings if gate_kind != "exchange" else _by_flips)(values, r))
    return min(options, key=lambda stencil: stencil.price)


@lru_cache(maxsize=4096)
def _as_pairs(values: tuple[int, ...]) -> list[tuple[int, int, float]]:
    """Write `values`, less their mean, as amounts that one level has more and another has less."""
    d, total, pairs = len(values), sum(values), []
    rest = {level: d * value - total for level, value in enumerate(values) if d * value != total}
    while rest:
        high, low = max(rest, key=rest.__getitem__), min(rest, key=rest.__getitem__)
        amount = min(rest[high], -rest[low])
        pairs.append((high, low, amount / d))
        rest[high] -= amount
        rest[low] += amount
        rest = {level: left for level, left in rest.items() if left}
    return pairs


def _by_matchings(values: tuple[int, ...], r: int) -> Stencil:
    """Take a native gate for each pair of levels on a qubit, and two for each on a wider digit."""
    dims, gates = (len(values), r), list[Part]()
    for high, low, amount in _as_pairs(values):
        if r == 2:
            gates += matched(PairPhase(0, 1, amount), dims, (high, low), (0, 1))
            continue
        for *pair, share in _as_pairs(tuple(range(r))):
            gates += matched(PairPhase(0, 1, -amount * share), dims, (high, low), pair)
            gates += matched(PairPhase(0, 1, amount * share), dims, (low, high), pair)
    mean = sum(values) / len(values)
    return Stencil(gates, leftovers=[mean * np.arange(r)])


def _by_flips(values: tuple[int, ...], r: int) -> Stencil:
    """Let each level in turn exchange a pair of the digit's levels, with a phase in between."""
    gates = list[Part]()
    for high, low, share in _as_pairs(tuple(range(r))):
        sign = np.eye(r)[high] - np.eye(r)[low]
        for level, step in enumerate(np.diff(values).tolist()):
            gates += [Exchange(0, 1, level, (low, high)), Phase(1, share * step / 2 * sign)]
        gates.append(Exchange(0, 1, len(values) - 1, (low, high)))
        gates.append(OneSite(1, swap_matrix(r, (low, high))))
    return Stencil(gates, leftovers=[(values[0] + values[-1]) / 2 * np.arange(r)])


class Digit(NamedTuple):
    """A `site` of a register, and the product of the dimensions up to it."""

    site: int
    modulus: int


def digits_of(space: Workspace, sites: Sequence[int]) -> list[Digit]:
    """Make a register of `sites`, the lowest digit first."""
    return list(map(Digit, sites, accumulate((space.dims[site] for site in sites), mul)))


def added(
    space: Workspace, addends: Sequence[Addend], digits: Sequence[Digit], constant: int = 0
) -> list[Use]:
    """Add a `constant` and some `addends` to a register in its Fourier basis."""
    angles = [_angle(constant, n) * np.arange(space.dims[site]) for site, n in digits]
    uses: list[Use] = []
    if space.gate_kind == "exchange":
        uses, addends = _in_step(space, addends, digits, angles)
    owed: dict[tuple[int, Stencil], float] = defaultdict(float)
    for pattern, sites, scale, literals in addends:
        flag = flagged(space, literals) if literals else None
        if flag:
            uses += flag.uses
            sites = (flag.literals[0][0],)
        for place, (site, modulus) in enumerate(digits):
            if not scale % modulus:
                continue
            r = space.dims[site]
            if (
                space.gate_kind != "exchange"
                and r == 3
                and not 3 * scale % modulus
                and _is_qutrit(pattern)
            ):
                factor = 3 * scale // modulus * (pattern.values[1] - pattern.values[0]) % 3
                uses.append(Use(_shift(factor), (*sites, site)))
                angles[place] += _angle(scale * pattern.values[0], modulus) * np.arange(3)
                continue
            stencil, angle = product_of(pattern, r, space.gate_kind), _angle(scale, modulus)
            uses.append(Use(stencil, (*sites, site), angle))
            owed[place, stencil] += angle
        if flag:
            uses += undone(flag.uses)
            space.release(flag.borrowed)
    for (place, stencil), angle in owed.items():
        angles[place] += angle * stencil.leftovers[-1]
    return uses + [diagonal(digit.site, own) for digit, own in zip(digits, angles, strict=True)]


def _angle(value: int, modulus: int) -> float:
    return 2 * math.pi * (value % modulus / modulus)


def _is_qutrit(pattern: Pattern) -> bool:
    return pattern.shapes == (plain(3),) and pattern.values in ((0, 1, 2), (2, 1, 0))


@cache
def _shift(factor: int) -> Stencil:
    """Add a multiple of one qutrit to another in its Fourier basis, which is one native gate."""
    turns = [OneSite(1, FOURIER.conj()), *shift(0, 0, 1, factor, (3, 3)), OneSite(1, FOURIER)]
    return Stencil(turns)


def _in_step(
    space: Workspace, addends: Sequence[Addend], digits: Sequence[Digit], angles: list[np.ndarray]
) -> tuple[list[Use], Sequence[Addend]]:
    """Add what can be added to qubits at one exchange for each digit, not two. Return the rest.

    Each digit but the top one first takes in the digit above it. Exchanges from the top down then
    leave a pair of a site's levels flipped by each digit in turn, and one more restores the pair.
    `angles` gains what the digits are still owed.
    """
    chosen, rest = dict[int, Addend](), []
    for addend in addends:
        is_free = len(addend.sites) == 1 and addend.sites[0] not in chosen
        pairs = _as_pairs(addend.pattern.values) if is_free else []
        if pairs and len({level for pair in pairs for level in pair[:2]}) == 2 * len(pairs):
            chosen[addend.sites[0]] = addend
        else:
            rest.append(addend)
    if len(chosen) < 3 or len(digits) < 3 or any(space.dims[site] != 2 for site, _ in digits):
        return [], addends
    flip = _flip_pair(2, (0, 1), False)
    differences = [Use(flip, (above.site, below.site)) for below, above in pairwise(digits)]
    uses, restoring = list(differences), []
    for site, (pattern, _, scale, _) in chosen.items():
        d, mean = space.dims[site], sum(pattern.values) / len(pattern.values)
        reached = [(k, digit) for k, digit in enumerate(digits) if scale % digit.modulus]
        for k, digit in reached:
            angles[k] += _angle(scale, digit.modulus) * mean * np.arange(2)
        for high, low, amount in _as_pairs(pattern.values) if reached else ():
            for _, digit in reversed(reached):
                angle = -amount / 2 * _angle(scale, digit.modulus)
                uses.append(Use(_flip_pair(d, (high, low), True), (digit.site, site), angle))
            restoring.append(Use(_flip_pair(d, (high, low), False), (reached[0][1].site, site)))
    return [*uses, *undone(differences), *restoring], rest


@lru_cache(maxsize=4096)
def _flip_pair(d: int, pair: tuple[int, int], with_phase: bool) -> Stencil:
    """Let a qubit exchange a `pair` of levels, and then perhaps give them the energies ±1."""
    energies = np.zeros(d)
    energies[list(pair)] = 1, -1
    flip = Exchange(0, 1, 1, (min(pair), max(pair)))
    return Stencil([flip, Phase(1, energies)] if with_phase else [flip])


@cache
def fourier(d: int) -> np.ndarray:
    """Return the matrix that takes level u to the phases 2π·k·u/d."""
    return np.exp(2j * np.pi / d * np.outer(range(d), range(d))) / np.sqrt(d)


@lru_cache(maxsize=1024)
def decoding(dims: tuple[int, ...], gate_kind: str) -> Stencil:
    """Take a register from its Fourier basis to plain digits: each takes out those below it."""
    space = Workspace(laid_out(map(plain, dims)), gate_kind)
    uses, lower = list[Use](), list[Addend]()
    for digit, d in zip(digits_of(space, range(len(dims))), dims, strict=True):
        uses += [*added(space, lower, [digit]), one_site(digit.site, fourier(d).conj())]
        lower.append(Addend(levels_of(d), (digit.site,), -(digit.modulus // d)))
    return Stencil(uses=uses)
