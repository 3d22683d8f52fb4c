"""Give a sum its penalty in a register of ancillas: add it up, read it, and take it out again.

A *chain* is a running sum that is checked at several stages, as a battery is through the day. A
single row is a chain of one stage. docs/hardware.md follows an example.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from evq.quantum.terms import Term
from evqlab.hardware._ancillas.fourier_adder import (
    Addend,
    Pattern,
    added,
    addends_of,
    decoding,
    digits_of,
    fourier,
    product_of,
)
from evqlab.hardware._ancillas.multi_control import energy_if, flagged, literals_of
from evqlab.hardware._circuit.stencil import (
    Stencil,
    Use,
    Workspace,
    diagonal,
    one_site,
    plain,
    undone,
)
from evqlab.hardware.codes import Code, swap_matrix

WIDEST_DIGIT = 5
"""Wider digits are not tried: already those of 4 and 5 levels cost more gates for each bit."""
LARGEST_LOOKUP = 32
"""Up to this many values of a sum, its penalty may be a table on the whole register."""
BUILT = 3
"""How many of the registers that look cheapest are worked out, beside the one of qubits."""
LONG_CHAIN = 6
"""With more stages than this, only the cheapest-looking one is."""
Line = tuple[float, float]
"""A constant and a slope."""


class Cut(NamedTuple):
    """An energy that is linear in ⌊(s − `at`) / unit⌋: one line `below` 0, and one from there."""

    at: int
    below: Line = (0.0, 0.0)
    above: Line = (0.0, 0.0)


class Point(NamedTuple):
    """An `energy` where the sum is `at` one value."""

    at: int
    energy: float


class Square(NamedTuple):
    """The energy `weight` · (s − `low`)(s − `high`)."""

    low: float
    high: float
    weight: float


class Lookup(NamedTuple):
    """An energy for each value of the sum, from its least on."""

    energies: np.ndarray


Check = Cut | Point | Square | Lookup


class Stage(NamedTuple):
    """Add some `parts` to the sum, and then make some `checks`."""

    parts: Sequence[Term]
    checks: Sequence[Check]


class Chain(NamedTuple):
    """A running sum. The product of `fraction`, the register's lowest digits, is its cuts' unit."""

    stages: Sequence[Stage]
    fraction: tuple[int, ...] = ()
    makes_good: bool = False
    """Whether whole units are added at each cut until the sum is no longer below it. The
    shortfalls then add up to the worst one."""


class Clause(NamedTuple):
    """An `energy` where each of some variables is at a given level, which needs no sum."""

    levels: Sequence[tuple[int, int]]
    energy: float


class Circuit(NamedTuple):
    """A diagonal `stencil` on the sites of a row's variables, then on `ancillas` of these dims."""

    stencil: Stencil
    ancillas: tuple[int, ...]


class _Step(NamedTuple):
    """A stage as the register sees it, with the range that the sum has by then."""

    addends: list[Addend]
    checks: list[Check]
    least: int
    most: int


def circuit_of(
    way: Chain | Clause, codes: Sequence[Code], gate_kind: str, widest: int, hasty: bool = False
) -> Circuit:
    """Return the shortest circuit that turns up, with no ancilla of more than `widest` levels.

    If `hasty`, only the register that looks cheapest is worked out.
    """
    if isinstance(way, Clause):
        space = Workspace(codes, gate_kind)
        literals = [own for v, level in way.levels for own in literals_of(codes[v], level)]
        return _finished(space, energy_if(space, literals, way.energy))
    steps = _steps_of(way, codes, gate_kind)
    if not any(step.checks for step in steps):
        return Circuit(Stencil(), ())
    plans = [(steps, way.fraction, 0 if hasty else BUILT if len(steps) <= LONG_CHAIN else 1)]
    addends, checks, least, most = steps[0]
    if len(steps) == 1 and most - least < LARGEST_LOOKUP and not hasty:
        sums, unit = np.arange(least, most + 1), math.prod(way.fraction)
        lookup = Lookup(np.sum([_energies(check, sums, unit) for check in checks], 0))
        plans.append(([_Step(addends, [lookup], least, most)], (), 1))
    circuits = (
        _worked_out(own, dims, len(fraction), way.makes_good, Workspace(codes, gate_kind))
        for own, fraction, count in plans
        for dims in _promising(own, fraction, way.makes_good, gate_kind, widest, count)
    )
    return min(circuits, key=size_of)


def size_of(circuit: Circuit) -> tuple[int, int]:
    """Rank circuits by their gates, and then by the states of their ancillas."""
    return circuit.stencil.price, math.prod(circuit.ancillas)


def _finished(space: Workspace, uses: list[Use]) -> Circuit:
    return Circuit(Stencil(uses=uses), tuple(space.dims[space.first_ancilla :]))


def _steps_of(chain: Chain, codes: Sequence[Code], gate_kind: str) -> list[_Step]:
    """Split the parts into addends, and take their constants and common factor out of the sum."""
    flat = [[part.table.ravel().tolist() for part in stage.parts] for stage in chain.stages]
    factor = math.gcd(*(x - own[0] for stage in flat for own in stage for x in own)) or 1
    factor = 1 if chain.fraction or chain.makes_good else factor
    bits = (sum(max(own) - min(own) for stage in flat for own in stage) // factor).bit_length()
    steps, base, least, most, unit = [], 0, 0, 0, math.prod(chain.fraction)
    for stage, tables in zip(chain.stages, flat, strict=True):
        addends = []
        for (variables, _), values in zip(stage.parts, tables, strict=True):
            lowest = min(values)
            reduced = tuple((x - lowest) // factor for x in values)
            pattern = Pattern(tuple(codes[v][1:] for v in variables), reduced)
            constant, own = addends_of(pattern, bits, gate_kind) if any(reduced) else (0, ())
            sites = [site for v in variables for site in codes[v].sites]
            addends += [addend.on(sites) for addend in own]
            base += lowest + factor * constant
            least, most = least - constant, most + max(reduced) - constant
        rebased = (_rebased(check, base, factor) for check in stage.checks)
        checks = [check for check in rebased if check is not None]
        steps.append(_Step(addends, checks, least, most))
        for cut in checks if chain.makes_good else ():
            assert isinstance(cut, Cut)
            least, most = max(least, cut.at), max(most, cut.at + unit - 1)
    return steps


def _rebased(check: Check, base: int, factor: int) -> Check | None:
    """Rewrite a check on s as one on (s − `base`) / `factor`. One that never acts gives None."""
    if isinstance(check, Cut):
        at = -((base - check.at) // factor)
        gap = factor * at + base - check.at
        below, above = ((constant + slope * gap, slope * factor) for constant, slope in check[1:])
        return Cut(at, below, above)
    if isinstance(check, Point):
        at, rest = divmod(check.at - base, factor)
        return None if rest else Point(at, check.energy)
    assert isinstance(check, Square)
    low, high = ((limit - base) / factor for limit in check[:2])
    return Square(low, high, check.weight * factor**2)


def _energies(check: Check, sums: np.ndarray, unit: int) -> np.ndarray:
    if isinstance(check, Cut):
        units, (_, below, above) = (sums - check.at) // unit, check
        return np.where(units < 0, below[0] + below[1] * units, above[0] + above[1] * units)
    if isinstance(check, Point):
        return check.energy * (sums == check.at)
    assert isinstance(check, Square)
    return check.weight * (sums - check.low) * (sums - check.high)


# Choosing the digits


def _room(check: Check, least: int, most: int, top: int) -> int:
    """Count the values that the lower digits must hold, under a `top` digit of so many levels."""
    if isinstance(check, Cut):  # The top digit alone must tell on which side the sum is.
        below, above = check.at - least, most - check.at + 1
        return min(max(-(-below // k), -(-above // (top - k))) for k in range(1, top))
    if isinstance(check, Point):  # The sum may wrap around, but not onto the point.
        return max(most - check.at, check.at - least) // top + 1
    return (most - least) // top + 1


def _registers(
    steps: Sequence[_Step], fraction: tuple[int, ...], tops: Sequence[int], widest: int
) -> Iterator[tuple[int, ...]]:
    """Yield the dimensions of registers that are just large enough. The first is of qubits."""
    for top in tops:
        room = max(_room(check, *step[2:], top) for step in steps for check in step.checks)
        room = max(1, -(-room // math.prod(fraction)))
        yield (*fraction, *(2,) * (room - 1).bit_length(), top)
        for r in range(3, widest + 1):
            wide: tuple[int, ...] = ()
            while r ** len(wide) < room:
                wide += (r,)
                qubits = (2,) * ((room - 1) // r ** len(wide)).bit_length()
                yield (*fraction, *wide, *qubits, top)
                yield (*fraction, *qubits, *wide, top)


def _promising(
    steps: Sequence[_Step],
    fraction: tuple[int, ...],
    makes_good: bool,
    gate_kind: str,
    widest: int,
    count: int,
) -> list[tuple[int, ...]]:
    """Guess each register's gates, and return the `count` cheapest and the first.

    With a `count` of 0, return just the cheapest of all.
    """
    radices = range(2, min(widest, WIDEST_DIGIT) + 1)
    first, *others = _registers(steps, fraction, [2] if makes_good else radices, radices[-1])
    if not others:
        return [first]
    patterns = Counter(addend.pattern for step in steps for addend in step.addends)
    adding = {
        r: sum(uses * product_of(own, r, gate_kind).price for own, uses in patterns.items())
        for r in radices
    }
    between = {
        (d, r): product_of(Pattern((plain(d),), tuple(range(d))), r, gate_kind).price
        for d in radices
        for r in radices
    }
    readings = sum(not isinstance(check, Point) for step in steps for check in step.checks)

    def guess(dims: tuple[int, ...]) -> int:
        reading = sum(map(between.__getitem__, combinations(dims, 2)))
        return sum(adding[r] for r in dims) + readings * (1 + makes_good) * reading

    if not count:
        return [min([first, *dict.fromkeys(others)], key=guess)]
    return list(dict.fromkeys([first, *sorted(dict.fromkeys(others), key=guess)[:count]]))


# The gates


def _worked_out(
    steps: Sequence[_Step], dims: tuple[int, ...], fraction: int, makes_good: bool, space: Workspace
) -> Circuit:
    """Follow a chain on a register of `dims`, of which so many are a `fraction` of the unit."""
    sites, lower = [space.fresh(d) for d in dims], math.prod(dims[:-1])
    decode = decoding(dims, space.gate_kind)
    uses = [one_site(site, fourier(d)) for site, d in zip(sites, dims, strict=True)]
    owed, offset = list(uses), 0  # What must be undone, and what the register holds beyond the sum.
    waiting: list[Addend] = []
    left = sum(len(step.checks) for step in steps)
    for addends, checks, least, _ in steps:
        waiting += addends
        for check in checks:
            zero = _zero_of(check, least, lower)
            adding = added(space, waiting, digits_of(space, sites), -zero - offset)
            waiting, offset, left = [], -zero, left - 1
            if isinstance(check, Point):
                # Only the sum 0 leaves every digit without a phase, so no digit need be carried.
                reading = [one_site(site, fourier(space.dims[site]).conj()) for site in sites]
            else:
                reading = [Use(decode, sites)]
            penalty = _penalty(space, check, sites, zero, fraction)
            if makes_good and left:
                raising, sites = _raised(space, sites, fraction)
                reading += [*penalty, *raising, Use(decode, sites, backwards=True)]
                uses += adding + reading
                owed += adding + reading
            else:
                uses += [*adding, *reading, *penalty, *undone(reading)]
                owed += adding
    return _finished(space, uses + undone(owed))


def _zero_of(check: Check, least: int, lower: int) -> int:
    """Return the sum at which the register is to hold 0. Its lower digits hold `lower` values."""
    if isinstance(check, Cut):
        return check.at - lower * max(1, -((least - check.at) // lower))
    return check.at if isinstance(check, Point) else least


def _penalty(
    space: Workspace, check: Check, sites: Sequence[int], zero: int, fraction: int
) -> list[Use]:
    """Give the register the energy of a `check`. It holds the sum less `zero`, in plain digits."""
    dims = [space.dims[site] for site in sites]
    if isinstance(check, Point):
        return energy_if(space, [(site, 0) for site in sites], check.energy)
    if isinstance(check, Lookup):
        table = np.resize(check.energies, dims[::-1])
        size = float(abs(table).max()) or 1.0
        return space.energies(sites[::-1], table / size, size)
    places = [math.prod(dims[:k]) for k in range(len(dims))]
    uses = []
    if isinstance(check, Square):
        low, high = check.low - zero, check.high - zero
        for k, (site, d, place) in enumerate(zip(sites, dims, places, strict=True)):
            own = float(place) * np.arange(d)
            uses.append(diagonal(site, check.weight * own * (own - low - high), waits=True))
            for other in range(k):
                table, size = np.outer(range(dims[other]), range(d)), 2 * place * places[other]
                uses += space.energies((sites[other], site), table, check.weight * size)
        return uses
    unit, tops = places[fraction], np.arange(dims[-1]) - (check.at - zero) // places[-1]
    of_top = _energies(check._replace(at=0), tops * (places[-1] // unit), 1)
    uses.append(diagonal(sites[-1], of_top, waits=True))
    bend = check.above[1] - check.below[1]
    for site, d, place in list(zip(sites, dims, places, strict=True))[fraction:-1]:
        if check.below[1]:
            own = check.below[1] * (place // unit) * np.arange(d)
            uses.append(diagonal(site, own, waits=True))
        if bend:
            table = np.outer(tops >= 0, range(d))
            uses += space.energies((sites[-1], site), table, bend * (place // unit))
    return uses


def _raised(space: Workspace, sites: Sequence[int], fraction: int) -> tuple[list[Use], list[int]]:
    """Make a shortfall good, and return the sites on which the register goes on.

    The top qubit is set if nothing is short. Only then are the whole units copied to fresh digits,
    under a fresh top qubit that is always set. The old digits wait until the chain is undone.
    """
    uses, raised, top = list[Use](), list(sites[:fraction]), sites[-1]
    for site in sites[fraction:-1]:
        if (d := space.dims[site]) == 2:
            copying, ((copy, _),), _ = flagged(space, [(top, 1), (site, 1)])
        else:
            copy = space.fresh(d)
            product = Addend(Pattern((plain(2), plain(d)), (0,) * d + (*range(d),)), (top, site), 1)
            copying = [
                one_site(copy, fourier(d)),
                *added(space, [product], digits_of(space, [copy])),
            ]
            copying.append(one_site(copy, fourier(d).conj()))
        uses += copying
        raised.append(copy)
    raised.append(space.fresh(2))
    return [*uses, one_site(raised[-1], swap_matrix(2, (0, 1)))], raised
