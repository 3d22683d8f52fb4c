"""Choose the digits of a mixed-radix register: large enough for a sum, and cheap to add to.

A register is the tuple of its digits' dimensions, the lowest first. A sum from 0 to 17 fits on
(2, 2, 2, 2, 2) or on (3, 3, 2). Wide digits are fewer, but each may take more gates.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import combinations

from evqlab.hardware._ancillas.digit_phases import level_of_site, times_digit
from evqlab.hardware._ancillas.running_sum import (
    Check,
    Equality,
    RegisterStage,
    Threshold,
    ceil_div,
)

Register = tuple[int, ...]
WIDEST_DIGIT = 5
"""Wider digits are not tried: already those of 4 and 5 levels cost more gates for each bit."""
WIDEST_PRODUCT_DIGIT = 8
"""A product gate adds a site to a digit of any width at once, so there wide digits pay."""


def ranked_registers(
    stages: Sequence[RegisterStage], fraction: Register, refills: bool, gate_kind: str, widest: int
) -> tuple[Register, list[Register]]:
    """Return the register of qubits, and all that fit by a guess at their gates, fewest first.

    Each begins with the digits of `fraction`, and has no digit of more than `widest` levels.
    """
    widest_digit = WIDEST_PRODUCT_DIGIT if gate_kind == "product" else WIDEST_DIGIT
    radices = range(2, min(widest, widest_digit) + 1)
    tops = [2] if refills else radices  # Refilling is controlled by the top digit.
    registers = list(dict.fromkeys(_fitting_registers(stages, fraction, tops, radices[-1])))
    if len(registers) == 1:
        return registers[0], registers
    tables = Counter(addend.table for stage in stages for addend in stage.addends)
    gates_to_add = dict.fromkeys(radices, 0)
    for radix in radices:
        for table, count in tables.items():
            gates_to_add[radix] += count * times_digit(table, radix, gate_kind).two_site_gates
    checks = [check for stage in stages for check in stage.checks]
    transforms = sum(not isinstance(check, Equality) for check in checks) * (2 if refills else 1)

    def guess(register: Register) -> int:
        adding = sum(gates_to_add[radix] for radix in register)
        return adding + transforms * _gates_to_transform(register, gate_kind)

    return registers[0], sorted(registers, key=guess)


@cache
def _gates_to_transform(register: Register, gate_kind: str) -> int:
    """Guess the gates of a Fourier transform, which links each digit to each above it."""
    return sum(
        times_digit(level_of_site(lower), upper, gate_kind).two_site_gates
        for lower, upper in combinations(register, 2)
    )


def _fitting_registers(
    stages: Sequence[RegisterStage], fraction: Register, tops: Sequence[int], widest: int
) -> Iterator[Register]:
    """Yield registers that are just large enough: qubits, digits of one wider kind, and a top."""
    for top in tops:
        values = max(
            _values_below_top(check, stage.least, stage.most, top)
            for stage in stages
            for check in stage.checks
        )
        units = max(1, ceil_div(values, math.prod(fraction)))
        yield (*fraction, *_qubits_for(units), top)
        for radix in range(3, widest + 1):
            wide: Register = ()
            while math.prod(wide) < units:
                wide += (radix,)
                qubits = _qubits_for(ceil_div(units, math.prod(wide)))
                yield (*fraction, *wide, *qubits, top)
                yield (*fraction, *qubits, *wide, top)


def _qubits_for(values: int) -> Register:
    return (2,) * (values - 1).bit_length()


def _values_below_top(check: Check, least: int, most: int, top: int) -> int:
    """Count the values that the lower digits must hold, under a `top` digit of so many levels."""
    if isinstance(check, Threshold):  # The top digit alone must tell on which side the sum is.
        below, above = check.at - least, most - check.at + 1
        return min(max(ceil_div(below, k), ceil_div(above, top - k)) for k in range(1, top))
    if isinstance(check, Equality):  # The sum may wrap around, but not onto the value asked for.
        return max(most - check.at, check.at - least) // top + 1
    return (most - least) // top + 1
