"""Fixed-point arithmetic: turn a running sum of real amounts into whole numbers for a register.

A penalty in whole units, ⌈violation⌉, can be read from a register only if the unit is the product
of its lowest digits. So the amounts are scaled by a power of 2 or of 3, and rounded. That still
gives every state its exact penalty if the power is high enough, which is checked.

Take 0.3·x + y ≤ 1.5 with x from 0 to 2, and y 0 or 1. In quarters, x counts 1 and y counts 4. That
is off by up to 0.1, and yet "6 or more" picks out just the one state that breaks the limit.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from evq.errors import InputError
from evq.problem.instance import TOLERANCE
from evq.quantum.terms import Term
from evqlab.hardware._ancillas.row_sum import LARGEST_SUM
from evqlab.hardware._ancillas.running_sum import RunningSum, Stage, Threshold

FINEST_EXACT = 20_000
"""Exact sums may divide a unit into so many steps."""
ROUNDED_STEPS = 64
"""Rounded sums divide what one charging level adds into at least so many."""
UPPER, LOWER = 1, -1


class Amount(NamedTuple):
    """Add `size` times a `part`, a table of whole numbers. `is_unit` marks a charging level."""

    part: Term
    size: float
    is_unit: bool = False


class Limit(NamedTuple):
    """The sum so far must not pass a `bound`, whose `side` is UPPER or LOWER."""

    side: int
    bound: float


class _Scaling(NamedTuple):
    """The amounts are multiplied by `scale`, and each limit becomes one of the `thresholds`."""

    scale: float
    fraction: tuple[int, ...]
    thresholds: list[Threshold]


Events = Sequence[Amount | Limit]
_Sizes = tuple[tuple[float, tuple[int, ...]], ...]
"""Each amount's size, and the values that its part takes."""
_Limits = Sequence[tuple[int, Limit]]
"""Each limit, after the number of amounts that come before it."""


class Scaler:
    """Make running sums that charge `weight` times each violation, perhaps in `whole_units`."""

    def __init__(self, weight: float, whole_units: bool, with_qutrits: bool) -> None:
        self.weight, self.whole_units = weight, whole_units
        self.bases = (2, 3) if with_qutrits else (2,)
        self._errors: dict[tuple[_Sizes, int], list[np.ndarray]] = {}

    def running_sums(
        self, name: str, events: Events, variables: Sequence[int], refills: bool
    ) -> tuple[list[RunningSum], str]:
        """Return the sums to choose from, on `variables`, and a note if they are not exact."""
        amounts = [event for event in events if isinstance(event, Amount)]
        sizes = tuple((size, tuple(np.unique(part.table).tolist())) for part, size, _ in amounts)
        unit = next(amount.size for amount in amounts if amount.is_unit)
        reach = sum(abs(size) * max(map(abs, values)) for size, values in sizes)
        if not reach * FINEST_EXACT < LARGEST_SUM * min(1.0, unit):
            raise InputError(
                f"instance: the sizes in its {name} sums differ too much for a register"
            )
        limits = _binding_limits(events, refills)
        scalings_for = self._for_whole_units if self.whole_units else self._for_linear_penalty
        scalings, is_exact = scalings_for(sizes, unit, limits)
        sums = [_scaled_sum(amounts, limits, scaling, variables, refills) for scaling in scalings]
        if is_exact:
            return sums, ""
        return sums, _rounding_note(name, sizes, [scaling.scale for scaling in scalings])

    def _for_linear_penalty(
        self, sizes: _Sizes, unit: float, limits: _Limits
    ) -> tuple[list[_Scaling], bool]:
        """Any scale will do, so take the least that makes all sizes whole."""
        steps = _common_denominator([size / unit for size, _ in sizes])
        scale, thresholds = (steps or ROUNDED_STEPS) / unit, []
        for _, (side, bound) in limits:
            at = _threshold_at(side, math.ceil(scale * (-side * bound - TOLERANCE)))
            line = side * self.weight * (at / scale - bound), side * self.weight / scale
            thresholds.append(Threshold(at, above=line) if side == UPPER else Threshold(at, line))
        return [_Scaling(scale, (), thresholds)], steps is not None

    def _for_whole_units(
        self, sizes: _Sizes, unit: float, limits: _Limits
    ) -> tuple[list[_Scaling], bool]:
        exact = [self._exact(sizes, limits, base) for base in self.bases]
        # Qubits decide, or a side with qutrits might pay for exact sums where the other rounds.
        if exact[0] is None:
            return [self._rounded(unit, limits, base) for base in self.bases], False
        return [scaling for scaling in exact if scaling is not None], True

    def _exact(self, sizes: _Sizes, limits: _Limits, base: int) -> _Scaling | None:
        """Find the least power of `base` at which every state keeps its penalty."""
        fraction: tuple[int, ...] = ()
        while (scale := math.prod(fraction)) <= FINEST_EXACT:
            if (sizes, scale) not in self._errors:
                self._errors[sizes, scale] = _errors_by_remainder(sizes, scale)
            errors, thresholds = self._errors[sizes, scale], []
            for amounts_before, limit in reversed(limits):  # The last is the likeliest to fail.
                least_allowed = _exact_least_allowed(errors[amounts_before], limit)
                if least_allowed is None:
                    break
                thresholds.append(self._whole_threshold(limit.side, least_allowed))
            else:
                return _Scaling(scale, fraction, thresholds[::-1])
            fraction += (base,)
        return None

    def _rounded(self, unit: float, limits: _Limits, base: int) -> _Scaling:
        fraction: tuple[int, ...] = ()
        while unit * math.prod(fraction) < ROUNDED_STEPS:
            fraction += (base,)
        scale = math.prod(fraction)
        thresholds = [
            self._whole_threshold(side, math.ceil(scale * (-side * bound - TOLERANCE / 2)))
            for _, (side, bound) in limits
        ]
        return _Scaling(scale, fraction, thresholds)

    def _whole_threshold(self, side: int, least_allowed: int) -> Threshold:
        at = _threshold_at(side, least_allowed)
        if side == UPPER:
            return Threshold(at, above=(self.weight, self.weight))
        return Threshold(at, below=(0.0, -self.weight))


def _scaled_sum(
    amounts: Sequence[Amount],
    limits: _Limits,
    scaling: _Scaling,
    variables: Sequence[int],
    refills: bool,
) -> RunningSum:
    """Round the amounts, and cut them into a stage before each limit."""
    number_of = {variable: k for k, variable in enumerate(variables)}
    stages, added = list[Stage](), 0
    for (amounts_before, _), threshold in zip(limits, scaling.thresholds, strict=True):
        parts = [
            Term(tuple(number_of[site] for site in sites), round(scaling.scale * size) * table)
            for (sites, table), size, _ in amounts[added:amounts_before]
            if table.any()
        ]
        if stages and not parts and not refills:
            stages[-1] = Stage(stages[-1].parts, [*stages[-1].checks, threshold])
        else:
            stages.append(Stage(parts, [threshold]))
        added = amounts_before
    return RunningSum(stages, scaling.fraction, refills)


def _binding_limits(events: Events, refills: bool) -> _Limits:
    """List the limits that can be broken."""
    limits, amounts_before = [], 0
    least, most = 0.0, 0.0
    least_refilled = -math.inf  # What the sum is at least, once earlier shortfalls are refilled.
    for event in events:
        if isinstance(event, Amount):
            ends = event.size * event.part.table.min(), event.size * event.part.table.max()
            least += min(ends)
            most += max(ends)
            least_refilled += min(ends)
            amounts_before += 1
            continue
        worst_violation = most - event.bound if event.side == UPPER else event.bound - least
        is_met_by_refill = refills and least_refilled >= event.bound
        if worst_violation > TOLERANCE and not is_met_by_refill:
            limits.append((amounts_before, event))
            least_refilled = event.bound
    return limits


def _threshold_at(side: int, least_allowed: int) -> int:
    """Place the threshold of a limit which says that −`side` times the sum is at least so much."""
    return 1 - least_allowed if side == UPPER else least_allowed


def _common_denominator(ratios: Sequence[float]) -> int | None:
    """Return the least factor that makes all `ratios` whole, unless it is too large."""
    fractions = [Fraction(ratio).limit_denominator(FINEST_EXACT) for ratio in ratios]
    steps = math.lcm(*(fraction.denominator for fraction in fractions))
    fits = all(math.isclose(*pair, rel_tol=1e-14) for pair in zip(fractions, ratios, strict=True))
    return steps if fits and steps <= FINEST_EXACT else None


def _errors_by_remainder(sizes: _Sizes, scale: int) -> list[np.ndarray]:
    """Return after each number of amounts the least and the most that rounding took from the sum.

    Both are listed for each remainder of the rounded sum, modulo `scale`. They are NaN where no
    state has that remainder.
    """
    errors = [np.full((2, scale), np.nan)]
    errors[0][:, 0] = 0
    for size, values in sizes:
        rounded = round(scale * size)
        error = scale * size - rounded
        by_value = [np.roll(errors[-1], rounded * x % scale, axis=1) + error * x for x in values]
        least, most = np.array(by_value).swapaxes(0, 1)
        errors.append(np.array([np.fmin.reduce(least), np.fmax.reduce(most)]))
    return errors


def _exact_least_allowed(errors: np.ndarray, limit: Limit) -> int | None:
    """Find a p for which ⌈(p − S) / scale⌉ is every state's violation, rounded up.

    S is the rounded sum, or its negative for an upper limit. Each remainder of S allows a range of
    `scale` values of p, and the ranges must meet.
    """
    sign, scale = -limit.side, errors.shape[1]
    (remainders,) = np.nonzero(~np.isnan(errors[0]))
    true_sums = sign * (remainders + errors[:, remainders]) / scale
    violations = np.ceil(sign * limit.bound - true_sums - TOLERANCE / 2)
    range_ends = scale * violations + sign * remainders
    return int(range_ends.min()) if range_ends.max() - scale < range_ends.min() else None


def _rounding_note(name: str, sizes: _Sizes, scales: Sequence[float]) -> str:
    def worst_error(scale: float) -> float:
        errors = (
            abs(size - round(scale * size) / scale) * max(map(abs, values))
            for size, values in sizes
        )
        return 1 / scale + sum(errors)

    return (
        f"The {name} sums are rounded to steps of at most {1 / min(scales):.2g}, as exact ones "
        f"would need more than {FINEST_EXACT:,} steps to the unit. A plan within "
        f"{max(map(worst_error, scales)):.2g} of a limit may be misjudged."
    )
