"""Draper's Fourier adder ("Addition on a quantum computer", 2000), with digits of any dimension.

Let a digit's *modulus* N be the product of the dimensions up to it, itself included. In the Fourier
basis, a register that holds u gives the level k of each digit the phase 2π·k·u/N. So adding a
site's value v takes only the phase 2π·k·v/N between that site and each digit, and no carry. To add
3·x to three qubits:

    x:        ───────●────────────●────────────●────────
    digit 0:  ──H──P(2π·3/2)──────│────────────│────────╮
    digit 1:  ──H───────────────P(2π·3/4)──────│────────┤ inverse Fourier transform
    digit 2:  ──H────────────────────────────P(2π·3/8)──╯
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cache, lru_cache
from itertools import accumulate, pairwise
from operator import mul
from typing import NamedTuple

import numpy as np

from evqlab.hardware._ancillas.addends import Addend
from evqlab.hardware._ancillas.digit_phases import (
    IntegerTable,
    level_of_site,
    level_pairs,
    times_digit,
)
from evqlab.hardware._ancillas.multi_control import flag_if_all
from evqlab.hardware._ancillas.scratch_space import ScratchSpace, site_phases, uncomputed, unitary
from evqlab.hardware._circuit.small_tables import laid_out, single_site
from evqlab.hardware._circuit.subcircuit import Placement, Subcircuit
from evqlab.hardware._synthesis.native_gates import FOURIER, shift, translated
from evqlab.hardware._synthesis.parts import Phase
from evqlab.hardware.codes import Exchange, OneSite, Product


class Digit(NamedTuple):
    """One `site` of a register."""

    site: int
    modulus: int

    def angle(self, value: int) -> float:
        """Return the phase that each level gains over the one below, when `value` is added."""
        return 2 * math.pi * (value % self.modulus / self.modulus)


def digits_of(space: ScratchSpace, sites: Sequence[int]) -> list[Digit]:
    """Make a register of `sites`, the lowest digit first."""
    return list(map(Digit, sites, accumulate((space.dims[site] for site in sites), mul)))


@cache
def fourier(d: int) -> np.ndarray:
    """Return the matrix that takes level u to the phases 2π·k·u/d."""
    return np.exp(2j * np.pi / d * np.outer(range(d), range(d))) / np.sqrt(d)


@lru_cache(maxsize=1024)
def inverse_fourier_transform(dims: tuple[int, ...], gate_kind: str) -> Subcircuit:
    """Take a register from its Fourier basis to plain digits: each subtracts those below it."""
    space = ScratchSpace(laid_out(map(single_site, dims)), gate_kind)
    placements, lower_digits = list[Placement](), list[Addend]()
    for digit, d in zip(digits_of(space, range(len(dims))), dims, strict=True):
        placements += addition(space, lower_digits, [digit])
        placements.append(unitary(digit.site, fourier(d).conj()))
        place_value = digit.modulus // d
        lower_digits.append(Addend(level_of_site(d), (digit.site,), -place_value))
    return Subcircuit(placements=placements)


def addition(
    space: ScratchSpace, addends: Sequence[Addend], digits: Sequence[Digit], constant: int = 0
) -> list[Placement]:
    """Add a `constant` and some `addends` to a register in its Fourier basis."""
    adder = _Adder(space, digits, constant)
    for addend in adder.add_in_step(addends):
        adder.add(addend)
    return adder.finished()


class _Adder:
    """Collects the gates of one addition. Each digit's one-site phases are applied once, last."""

    def __init__(self, space: ScratchSpace, digits: Sequence[Digit], constant: int) -> None:
        self.space, self.digits = space, digits
        self.placements: list[Placement] = []
        self.slopes = {digit: digit.angle(constant) for digit in digits}
        """Each digit is still owed this angle times its level."""
        self.leftovers: dict[Digit, dict[Subcircuit, float]] = defaultdict(dict)
        """It is also owed the leftover of each of these subcircuits, times an angle."""

    def add(self, addend: Addend) -> None:
        """Add one addend, digit by digit."""
        table, sites, scale, literals = addend
        if literals:
            flag = flag_if_all(self.space, literals)
            self.placements += flag.placements
            self.add(Addend(table, (flag.site,), scale))
            self.placements += uncomputed(flag.placements)
            self.space.give_back(flag.borrowed)
            return
        for digit in self._changed_by(scale):
            if not self._add_by_shift(addend, digit):
                phases = times_digit(table, self.space.dims[digit.site], self.space.gate_kind)
                angle, owed = digit.angle(scale), self.leftovers[digit]
                self.placements.append(Placement(phases, (*sites, digit.site), angle))
                owed[phases] = owed.get(phases, 0.0) + angle

    def finished(self) -> list[Placement]:
        """Pay the phases that the digits are owed, and return all gates."""
        for digit, slope in self.slopes.items():
            angles = slope * np.arange(self.space.dims[digit.site])
            for phases, angle in self.leftovers[digit].items():
                _, energies = phases.leftovers[-1]
                angles += angle * energies
            self.placements.append(site_phases(digit.site, angles))
        return self.placements

    def _changed_by(self, scale: int) -> list[Digit]:
        return [digit for digit in self.digits if scale % digit.modulus]

    def _add_by_shift(self, addend: Addend, digit: Digit) -> bool:
        """Take one gate if the addend moves the digit by whole levels, and say whether it did.

        That is an addition modulo the digit's dimension. A cz is just that, and so is a light shift
        on two qutrits.
        """
        table, sites, scale, _ = addend
        gate_kind, radix = self.space.gate_kind, self.space.dims[digit.site]
        if radix * scale % digit.modulus or not _counts_up_or_down(table):
            return False
        first, second, *_ = table.values
        levels = radix * scale // digit.modulus * (second - first) % radix
        if gate_kind == "cz" and len(table.values) <= radix:
            gate = _cz(radix, levels)
        elif gate_kind == "light_shift" and len(table.values) == radix == 3:
            gate = _light_shift_addition(levels)
        else:
            return False
        self.placements.append(Placement(gate, (*sites, digit.site)))
        self.slopes[digit] += digit.angle(scale * first)
        return True

    def add_in_step(self, addends: Sequence[Addend]) -> Sequence[Addend]:
        """Add what can be added to qubits at one flip for each digit, not two. Return the rest.

        A phase on the parity of a site x and a digit takes two flips: x += k, phase, x −= k. Here
        each digit first takes in the one above it. Then one flip turns x + k₂ into x + k₁, the next
        turns that into x + k₀, and one more restores x. On a qudit, a pair of levels stands for x.
        """
        gate_kind = self.space.gate_kind
        if gate_kind not in ("exchange", "cz") or len(self.digits) < 3:
            return addends
        if any(self.space.dims[digit.site] != 2 for digit in self.digits):
            return addends
        by_site, rest = dict[int, Addend](), []
        for addend in addends:
            is_new_site = len(addend.sites) == 1 and addend.sites[0] not in by_site
            # A cz flips only a qubit in one gate.
            can_flip = gate_kind == "exchange" or len(addend.table.values) == 2
            if is_new_site and can_flip and _has_disjoint_pairs(addend.table):
                by_site[addend.sites[0]] = addend
            else:
                rest.append(addend)
        if len(by_site) < 3:  # They would not pay for the flips among the digits.
            return addends
        cnot = _pair_flip(2, (0, 1), gate_kind, with_phase=False)
        sites = [digit.site for digit in self.digits]
        differences = [Placement(cnot, (above, below)) for below, above in pairwise(sites)]
        self.placements += differences
        restoring = [flip for addend in by_site.values() for flip in self._walk_down(addend)]
        self.placements += [*uncomputed(differences), *restoring]
        return rest

    def _walk_down(self, addend: Addend) -> list[Placement]:
        """Flip a site by each digit from the top down. Return the flips that will restore it."""
        (_, values), (site,), scale, _ = addend
        digits, d = self._changed_by(scale), self.space.dims[site]
        if not digits:
            return []
        for digit in digits:
            self.slopes[digit] += digit.angle(scale) * sum(values) / d
        restoring = []
        for high, low, amount in level_pairs(values):
            flip_and_phase = _pair_flip(d, (high, low), self.space.gate_kind, with_phase=True)
            for digit in reversed(digits):
                angle = -amount / 2 * digit.angle(scale)
                self.placements.append(Placement(flip_and_phase, (digit.site, site), angle))
            flip = _pair_flip(d, (high, low), self.space.gate_kind, with_phase=False)
            restoring.append(Placement(flip, (digits[0].site, site)))
        return restoring


def _counts_up_or_down(table: IntegerTable) -> bool:
    """Say whether a table is on one site, whose levels it counts from either end."""
    d, upwards = len(table.values), tuple(range(len(table.values)))
    return table.shapes == (single_site(d),) and table.values in (upwards, upwards[::-1])


def _has_disjoint_pairs(table: IntegerTable) -> bool:
    levels = [level for high, low, _ in level_pairs(table.values) for level in (high, low)]
    return bool(levels) and len(set(levels)) == len(levels)


@cache
def _cz(radix: int, factor: int) -> Subcircuit:
    """Add a site times 1 or −1 to a qubit or qutrit in its Fourier basis."""
    return Subcircuit.of_gates([Product(0, 1, 2 * np.pi / radix * (1 if factor == 1 else -1))])


@cache
def _light_shift_addition(factor: int) -> Subcircuit:
    """Add a multiple of one qutrit to another in its Fourier basis."""
    in_plain_basis = shift(0, 0, 1, factor, (3, 3))
    return Subcircuit.of_gates([OneSite(1, FOURIER.conj()), *in_plain_basis, OneSite(1, FOURIER)])


@lru_cache(maxsize=4096)
def _pair_flip(d: int, pair: tuple[int, int], gate_kind: str, with_phase: bool) -> Subcircuit:
    """Let a qubit exchange a `pair` of levels, and then perhaps give them the energies ±1."""
    flip = translated([Exchange(0, 1, 1, (min(pair), max(pair)))], (2, d), gate_kind)
    energies = np.zeros(d)
    energies[list(pair)] = 1, -1
    return Subcircuit.of_gates([*flip, Phase(1, energies)] if with_phase else flip)
