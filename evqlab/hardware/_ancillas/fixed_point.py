"""Turn a running sum of real amounts, and its limits, into whole numbers for a register.

A penalty in whole units, ⌈violation⌉, can be read from a register only if the unit is the product
of its lowest digits. So the amounts are scaled by a power of 2 or of 3, and rounded. That still
gives every state its exact penalty if the power is high enough, which is checked.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from evq.errors import InputError
from evq.problem.instance import TOLERANCE
from evq.quantum.terms import Term
from evqlab.hardware._ancillas.register import Chain, Cut, Stage
from evqlab.hardware._ancillas.row_sum import LARGEST_SUM

FINEST_EXACT = 20_000
"""Exact sums may divide a unit into so many steps."""
ROUNDED_STEPS = 64
"""Rounded sums divide what one charging level adds into at least so many."""


class Amount(NamedTuple):
    """Add `size` times a `part`, a table of whole numbers. `is_unit` marks a charging level."""

    part: Term
    size: float
    is_unit: bool = False


class Limit(NamedTuple):
    """The sum so far must not be above a `bound` if `side` is 1, or below it if that is −1."""

    side: int
    bound: float


Events = Sequence[Amount | Limit]
_Sizes = tuple[tuple[float, tuple[int, ...]], ...]
"""Each amount's size, and the values that its part takes."""


class Scaler:
    """Make chains for a penalty of `weight` times each violation, perhaps in `whole_units`."""

    def __init__(self, weight: float, whole_units: bool, with_qutrits: bool) -> None:
        self.weight, self.whole_units = weight, whole_units
        self.bases = (2, 3) if with_qutrits else (2,)
        self._errors: dict[tuple[_Sizes, int], list[np.ndarray]] = {}

    def chains(
        self, name: str, events: Events, variables: Sequence[int], makes_good: bool
    ) -> tuple[list[Chain], str]:
        """Return the chains to choose from, on `variables`, and a note if they are not exact."""
        amounts = [event for event in events if isinstance(event, Amount)]
        sizes = tuple((size, tuple(np.unique(part.table).tolist())) for part, size, _ in amounts)
        unit = next(amount.size for amount in amounts if amount.is_unit)
        limits = _binding(events, makes_good)
        if not sum(abs(size) * max(map(abs, own)) for size, own in sizes) * FINEST_EXACT < (
            LARGEST_SUM * min(1.0, unit)
        ):
            raise InputError(
                f"instance: the sizes in its {name} sums differ too much for a register"
            )
        if self.whole_units:
            ways = [way for base in self.bases if (way := self._exact(sizes, limits, base))]
            # Qubits decide, or a side with qutrits might pay for exact sums where the other rounds.
            is_exact = bool(ways) and 3 not in ways[0][1]
            if not is_exact:
                ways = [self._rounded(unit, limits, base) for base in self.bases]
        else:
            steps = _common_steps([size / unit for size, _ in sizes])
            scale, is_exact = (steps or ROUNDED_STEPS) / unit, bool(steps)
            ways = [(scale, (), [self._linear_cut(limit, scale) for _, limit in limits])]
        number, chains = {variable: k for k, variable in enumerate(variables)}, []
        for scale, fraction, cuts in ways:
            stages, done = list[Stage](), 0
            for (count, _), cut in zip(limits, cuts, strict=True):
                parts = [
                    Term(tuple(number[site] for site in sites), round(scale * size) * table)
                    for (sites, table), size, _ in amounts[done:count]
                    if table.any()
                ]
                if stages and not parts and not makes_good:
                    stages[-1] = Stage(stages[-1].parts, [*stages[-1].checks, cut])
                else:
                    stages.append(Stage(parts, [cut]))
                done = count
            chains.append(Chain(stages, fraction, makes_good))
        return chains, "" if is_exact else _note(name, sizes, [way[0] for way in ways])

    def _linear_cut(self, limit: Limit, scale: float) -> Cut:
        side, bound = limit
        at = _cut_at(side, math.ceil(scale * (-side * bound - TOLERANCE)))
        line = side * self.weight * (at / scale - bound), side * self.weight / scale
        return Cut(at, above=line) if side > 0 else Cut(at, below=line)

    def _whole_cut(self, side: int, least: int) -> Cut:
        if side > 0:
            return Cut(_cut_at(side, least), above=(self.weight, self.weight))
        return Cut(least, below=(0.0, -self.weight))

    def _rounded(
        self, unit: float, limits: Sequence[tuple[int, Limit]], base: int
    ) -> tuple[float, tuple[int, ...], list[Cut]]:
        fraction: tuple[int, ...] = ()
        while unit * math.prod(fraction) < ROUNDED_STEPS:
            fraction += (base,)
        scale = math.prod(fraction)
        cuts = [
            self._whole_cut(side, math.ceil(scale * (-side * bound - TOLERANCE / 2)))
            for _, (side, bound) in limits
        ]
        return scale, fraction, cuts

    def _exact(
        self, sizes: _Sizes, limits: Sequence[tuple[int, Limit]], base: int
    ) -> tuple[float, tuple[int, ...], list[Cut]] | None:
        """Find the least power of `base` at which every state keeps its penalty."""
        fraction: tuple[int, ...] = ()
        while (scale := math.prod(fraction)) <= FINEST_EXACT:
            if (sizes, scale) not in self._errors:
                self._errors[sizes, scale] = _errors_by_remainder(sizes, scale)
            errors, cuts = self._errors[sizes, scale], []
            for count, limit in reversed(limits):  # The last is the likeliest to fail.
                if (least := _exact_least(errors[count], limit)) is None:
                    break
                cuts.append(self._whole_cut(limit.side, least))
            else:
                return scale, fraction, cuts[::-1]
            fraction += (base,)
        return None


def _binding(events: Events, makes_good: bool) -> list[tuple[int, Limit]]:
    """List the limits that can be broken, each with the number of amounts before it."""
    limits, count, least, most = [], 0, 0.0, 0.0
    assured = -math.inf  # What the sum is at least, once earlier shortfalls are made good.
    for event in events:
        if isinstance(event, Amount):
            ends = event.size * event.part.table.min(), event.size * event.part.table.max()
            least, most, assured = least + min(ends), most + max(ends), assured + min(ends)
            count += 1
            continue
        can_break = event.side * ((most if event.side > 0 else least) - event.bound) > TOLERANCE
        if can_break and not (makes_good and assured >= event.bound):
            limits.append((count, event))
            assured = event.bound
    return limits


def _cut_at(side: int, least: int) -> int:
    """Place the cut of a limit which says that −`side` times the sum is at `least` so much."""
    return 1 - least if side > 0 else least


def _common_steps(ratios: Sequence[float]) -> int:
    """Return the least factor that makes all `ratios` whole, or 0 if it is too large."""
    fractions = [Fraction(ratio).limit_denominator(FINEST_EXACT) for ratio in ratios]
    steps = math.lcm(*(fraction.denominator for fraction in fractions))
    fits = all(math.isclose(*pair, rel_tol=1e-14) for pair in zip(fractions, ratios, strict=True))
    return steps if fits and steps <= FINEST_EXACT else 0


def _errors_by_remainder(sizes: _Sizes, scale: int) -> list[np.ndarray]:
    """Return after each number of amounts the least and the most that rounding took from the sum.

    Both are listed for each remainder of the rounded sum, modulo `scale`. They are NaN where no
    state has that remainder.
    """
    errors = [np.full((2, scale), np.nan)]
    errors[0][:, 0] = 0
    for size, values in sizes:
        whole = round(scale * size)
        least, most = np.array(
            [np.roll(errors[-1], whole * x % scale, 1) + (scale * size - whole) * x for x in values]
        ).swapaxes(0, 1)
        errors.append(np.array([np.fmin.reduce(least), np.fmax.reduce(most)]))
    return errors


def _exact_least(errors: np.ndarray, limit: Limit) -> int | None:
    """Find a p for which ⌈(p − S) / scale⌉ is every state's violation, rounded up.

    S is the rounded sum, or its negative for an upper limit.
    """
    sign, scale = -limit.side, errors.shape[1]
    (reached,) = np.nonzero(~np.isnan(errors[0]))
    sums = sign * (reached + errors[:, reached]) / scale
    units = np.ceil(sign * limit.bound - sums - TOLERANCE / 2)
    highest = scale * units + sign * reached
    return int(highest.min()) if highest.max() - scale < highest.min() else None


def _note(name: str, sizes: _Sizes, scales: Sequence[float]) -> str:
    off = max(
        1 / scale
        + sum(abs(size - round(scale * size) / scale) * max(map(abs, own)) for size, own in sizes)
        for scale in scales
    )
    return (
        f"The {name} sums are rounded to steps of at most {1 / min(scales):.2g}, as exact ones "
        f"would need more than {FINEST_EXACT:,} steps to the unit. A plan within {off:.2g} of a "
        "limit may be misjudged."
    )
