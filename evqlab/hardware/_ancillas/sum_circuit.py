"""Give a sum its penalty in a register of ancillas: compute, phase, uncompute (Bennett, 1973).

    variables:  ───────●───────────────────────────────●────────────
    register:   |0⟩─F─add──F†──exp(−iγ·penalty)──F──subtract─F†─|0⟩

F is the Fourier transform. The register holds the sum plus an offset, which is chosen so that its
top digit alone says whether a limit is broken. For x + 2y + 3z ≤ 4 on four qubits it holds the sum
plus 3: the top qubit is then set from 5 on, and the lower ones count the units beyond 5.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from evqlab.hardware._ancillas.addends import Addend, split_part
from evqlab.hardware._ancillas.digit_phases import IntegerTable
from evqlab.hardware._ancillas.fourier_adder import (
    addition,
    digits_of,
    fourier,
    inverse_fourier_transform,
)
from evqlab.hardware._ancillas.multi_control import cost_if_all, flag_if_all, literals_of
from evqlab.hardware._ancillas.register import Register, ranked_registers
from evqlab.hardware._ancillas.running_sum import (
    Check,
    Clause,
    Equality,
    Lookup,
    RegisterStage,
    RunningSum,
    Square,
    Threshold,
    ceil_div,
    energies_at,
    rebased,
)
from evqlab.hardware._ancillas.scratch_space import ScratchSpace, site_cost, uncomputed, unitary
from evqlab.hardware._circuit.small_tables import shape_of, single_site
from evqlab.hardware._circuit.subcircuit import Placement, Subcircuit
from evqlab.hardware.codes import Code, swap_matrix

LARGEST_LOOKUP = 32
"""Up to this many values of a sum, its penalty may be a table on the whole register."""
REGISTERS_TRIED = 3
"""So many of the registers that look cheapest are compiled, beside the one of qubits."""
MANY_STAGES = 6
"""With more stages than this, only one is."""


class SumCircuit(NamedTuple):
    """A diagonal `subcircuit` on the sites of some variables, then on `ancillas` of these dims."""

    subcircuit: Subcircuit
    ancillas: tuple[int, ...]

    def size(self) -> tuple[int, int]:
        """Rank circuits by their gates, and then by the states of their ancillas."""
        return self.subcircuit.two_site_gates, math.prod(self.ancillas)


def sum_circuit(
    form: RunningSum | Clause,
    codes: Sequence[Code],
    gate_kind: str,
    widest: int,
    quick_search: bool = False,
) -> SumCircuit:
    """Return the shortest circuit that turns up, with no ancilla of more than `widest` levels.

    With `quick_search`, only the register that looks cheapest is compiled.
    """
    if isinstance(form, Clause):
        space = ScratchSpace(codes, gate_kind)
        literals = []
        for variable, level in form.levels:
            literals += literals_of(codes[variable], level)
        return _finished(space, cost_if_all(space, literals, form.energy))
    stages = _register_stages(form, codes, gate_kind)
    if not any(stage.checks for stage in stages):
        return SumCircuit(Subcircuit(), ())

    def circuits(stages: list[RegisterStage], fraction: Register, count: int) -> list[SumCircuit]:
        of_qubits, ranked = ranked_registers(stages, fraction, form.refills, gate_kind, widest)
        others = [register for register in ranked if register != of_qubits]
        registers = ranked[:1] if quick_search else [of_qubits, *others[:count]]
        return [
            _compiled(stages, register, len(fraction), form.refills, ScratchSpace(codes, gate_kind))
            for register in registers
        ]

    count = REGISTERS_TRIED if len(stages) <= MANY_STAGES else 1
    options = circuits(stages, form.fraction, count)
    has_few_values = len(stages) == 1 and stages[0].most - stages[0].least < LARGEST_LOOKUP
    if has_few_values and not quick_search:
        options += circuits([_as_lookup(stages[0], math.prod(form.fraction))], (), 1)
    return min(options, key=SumCircuit.size)


def _finished(space: ScratchSpace, placements: list[Placement]) -> SumCircuit:
    return SumCircuit(Subcircuit(placements=placements), tuple(space.dims[space.first_ancilla :]))


def _as_lookup(stage: RegisterStage, unit: int) -> RegisterStage:
    sums = np.arange(stage.least, stage.most + 1)
    energies = np.sum([energies_at(check, sums, unit) for check in stage.checks], axis=0)
    return stage._replace(checks=[Lookup(energies)])


def _register_stages(
    running_sum: RunningSum, codes: Sequence[Code], gate_kind: str
) -> list[RegisterStage]:
    """Split the parts into addends, and take their constants and common factor out of the sum."""
    tables = [part.table.ravel().tolist() for stage in running_sum.stages for part in stage.parts]
    factor = 1
    if not running_sum.fraction and not running_sum.refills:
        factor = math.gcd(*(value - table[0] for table in tables for value in table)) or 1
    bits = (sum(max(table) - min(table) for table in tables) // factor).bit_length()
    unit = math.prod(running_sum.fraction)
    # The true sum is base + factor · (that of the addends), which lies from least to most.
    base, least, most = 0, 0, 0
    stages = []
    for parts, checks in running_sum.stages:
        addends = []
        for variables, table in parts:
            values = table.ravel().tolist()
            lowest = min(values)
            base += lowest
            reduced = tuple((value - lowest) // factor for value in values)
            if not any(reduced):
                continue
            shapes = tuple(shape_of(codes[variable]) for variable in variables)
            split = split_part(IntegerTable(shapes, reduced), bits, gate_kind)
            sites = [site for variable in variables for site in codes[variable].sites]
            addends += [addend.on(sites) for addend in split.addends]
            base += factor * split.constant
            least -= split.constant
            most += max(reduced) - split.constant
        rewritten = (rebased(check, base, factor) for check in checks)
        acting = [check for check in rewritten if check is not None]
        stages.append(RegisterStage(addends, acting, least, most))
        if running_sum.refills:
            for threshold in acting:
                assert isinstance(threshold, Threshold)
                least, most = max(least, threshold.at), max(most, threshold.at + unit - 1)
    return stages


def _compiled(
    stages: Sequence[RegisterStage],
    register: Register,
    point: int,
    refills: bool,
    space: ScratchSpace,
) -> SumCircuit:
    """Follow the stages on a `register`, whose digits below the place `point` are a fraction."""
    sites = [space.borrow(d) for d in register]
    transform = inverse_fourier_transform(register, space.gate_kind)
    placements = [unitary(site, fourier(space.dims[site])) for site in sites]
    to_uncompute = list(placements)
    checks_left = sum(len(stage.checks) for stage in stages)
    pending: list[Addend] = []  # These are added when the next check needs them.
    origin = 0  # The sum at which the register holds 0.
    for stage in stages:
        pending += stage.addends
        for check in stage.checks:
            new_origin = _origin_for(check, stage.least, math.prod(register[:-1]))
            adding = addition(space, pending, digits_of(space, sites), origin - new_origin)
            pending, origin = [], new_origin
            checks_left -= 1
            if isinstance(check, Equality):
                # Only the sum 0 leaves every digit without a phase, so no digit need be carried.
                reading = [unitary(site, fourier(space.dims[site]).conj()) for site in sites]
            else:
                reading = [Placement(transform, sites)]
            charging = _charge(space, check, sites, origin, point)
            placements += [*adding, *reading, *charging]
            to_uncompute += adding
            if refills and checks_left:
                refilling, sites = _refilled(space, sites, point)
                refilling.append(Placement(transform, sites, is_inverse=True))
                placements += refilling
                to_uncompute += [*reading, *charging, *refilling]
            else:
                placements += uncomputed(reading)
    return _finished(space, placements + uncomputed(to_uncompute))


def _origin_for(check: Check, least: int, top_place: int) -> int:
    """Return the sum at which the register is to hold 0. Its top digit is worth `top_place`."""
    if isinstance(check, Threshold):  # It must fall where the top digit changes.
        return check.at - top_place * max(1, ceil_div(check.at - least, top_place))
    return check.at if isinstance(check, Equality) else least


def _charge(
    space: ScratchSpace, check: Check, sites: Sequence[int], origin: int, point: int
) -> list[Placement]:
    """Add the energy of a `check` to H. The register holds the sum less `origin`, in digits."""
    if isinstance(check, Equality):
        return cost_if_all(space, [(site, 0) for site in sites], check.energy)
    if isinstance(check, Lookup):
        table = np.resize(check.energies, [space.dims[site] for site in reversed(sites)])
        size = float(abs(table).max()) or 1.0
        return space.table_cost(sites[::-1], table / size, size)
    if isinstance(check, Square):
        square = Square(check.low - origin, check.high - origin, check.weight)
        return _charge_square(space, square, sites)
    unit = math.prod(space.dims[site] for site in sites[:point])
    return _charge_threshold(space, check._replace(at=(check.at - origin) // unit), sites[point:])


def _place_values(space: ScratchSpace, sites: Sequence[int]) -> list[int]:
    return [digit.modulus // space.dims[digit.site] for digit in digits_of(space, sites)]


def _charge_square(space: ScratchSpace, square: Square, sites: Sequence[int]) -> list[Placement]:
    """Multiply the square out, into a term on each digit and one on each pair of digits."""
    places, placements = _place_values(space, sites), []
    for k, site in enumerate(sites):
        levels = np.arange(space.dims[site])
        values = float(places[k]) * levels
        energies = square.weight * values * (values - square.low - square.high)
        placements.append(site_cost(site, energies))
        for lower, lower_place in zip(sites[:k], places, strict=False):
            products = np.outer(range(space.dims[lower]), levels)
            weight = square.weight * (2 * places[k] * lower_place)
            placements += space.table_cost((lower, site), products, weight)
    return placements


def _charge_threshold(
    space: ScratchSpace, threshold: Threshold, sites: Sequence[int]
) -> list[Placement]:
    """Charge the top digit, and each lower digit at the slope of the side that the top shows."""
    *lower_sites, top = sites
    *lower_places, top_place = _place_values(space, sites)
    top_values = top_place * np.arange(space.dims[top])
    placements = [site_cost(top, energies_at(threshold, top_values, unit=1))]
    (_, slope_below), (_, slope_above) = threshold.below, threshold.above
    for site, place in zip(lower_sites, lower_places, strict=True):
        levels = np.arange(space.dims[site])
        if slope_below:
            placements.append(site_cost(site, slope_below * place * levels))
        if slope_above != slope_below:
            if_above = np.outer(top_values >= threshold.at, levels)
            weight = (slope_above - slope_below) * place
            placements += space.table_cost((top, site), if_above, weight)
    return placements


def _refilled(
    space: ScratchSpace, sites: Sequence[int], point: int
) -> tuple[list[Placement], list[int]]:
    """Raise a sum that falls short to its threshold. Also return the register's new sites.

    The top qubit is set if nothing is short. Only then are the whole units copied to fresh digits,
    under a fresh top qubit that is always set. The old digits wait until all is uncomputed.
    """
    placements, new_sites, top = list[Placement](), list(sites[:point]), sites[-1]
    for site in sites[point:-1]:
        d = space.dims[site]
        if d == 2:
            copying, copy, _ = flag_if_all(space, [(top, 1), (site, 1)])
        else:
            copy = space.borrow(d)
            top_times_digit = IntegerTable(
                (single_site(2), single_site(d)), (0,) * d + (*range(d),)
            )
            addend = Addend(top_times_digit, (top, site), 1)
            adding = addition(space, [addend], digits_of(space, [copy]))
            copying = [unitary(copy, fourier(d)), *adding, unitary(copy, fourier(d).conj())]
        placements += copying
        new_sites.append(copy)
    new_top = space.borrow(2)
    placements.append(unitary(new_top, swap_matrix(2, (0, 1))))
    return placements, [*new_sites, new_top]
