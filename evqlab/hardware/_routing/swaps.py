"""A swap of two qubits or two qutrits, in a chip's own gates.

Three additions modulo d exchange two sites, as three CNOTs exchange two qubits:

    a ──●──────────(−)── −b ──●───(negate)── b
        │           │         │
    b ─(+)── a + b ─●────────(+)──────────── a
               ↑ a one-site phase here is any function of a + b, for free

In its target's Fourier basis an addition is the phase ω^(a·b), with ω = exp(2πi/d). That is one
cz or product gate. It is one light shift too, up to one-site phases: on qutrits (a − b)² is 1
modulo 3 just where a ≠ b, and it equals a² + a·b + b².
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from evqlab.hardware.codes import Differ, Exchange, Gate, OneSite, Product, merged, swap_matrix

WIDEST_SWAP = 3
EXCHANGES_OF_A_SWAP = (
    Exchange(0, 1, 0, (0, 1)),
    Exchange(0, 1, 1, (1, 2)),
    Exchange(1, 0, 0, (0, 1)),
    Exchange(0, 1, 0, (0, 2)),
    Exchange(1, 0, 0, (0, 2)),
    Exchange(0, 1, 0, (0, 1)),
    Exchange(1, 0, 1, (1, 2)),
    Exchange(0, 1, 2, (1, 2)),
)
"""These take two qutrits from (a, b) to (b, −a). An exchange moves only two of the nine states,
and a breadth-first search over all permutations finds no shorter way."""


class SumPhases(NamedTuple):
    """A table of phases as `first`[a] · `second`[b] · `of_sum`[(b + `sign`·a) mod d]."""

    sign: int
    of_sum: np.ndarray
    first: np.ndarray
    second: np.ndarray
    misfit: float
    """How far the table is from that form. Only one on two qutrits can be."""


def phases_of_sum(table: np.ndarray, d: int) -> SumPhases:
    """Write a `table` of phases on two sites by their sum or their difference, modulo `d`."""
    a, b = np.indices(table.shape)
    forms = []
    for sign in (1, -1) if table.shape == (3, 3) else (1,):
        # These ratios are blind to one-site phases, and settle the function f of the sum.
        ratios = table * table[0, 0] / np.outer(table[:, 0], table[0])
        ratios = ratios[sign * np.arange(len(table))]
        if d == 2:
            of_sum = np.array([1, ratios[1, 1] ** -0.5])
        else:  # With f(0) = 1, the ratio at (1, 1) is f(2)/f(1)², and at (1, 2) it is 1/f(1)f(2).
            across = ratios[a + b == 3]
            at_one = (ratios[1, 1] * across[0]) ** (-1 / 3) if across.size else 1
            of_sum = np.array([1, at_one, ratios[1, 1] * at_one**2])
        rest = table / of_sum[(b + sign * a) % d]
        first, second = rest[:, 0], rest[0] / rest[0, 0]
        misfit = float(abs(np.outer(first, second) - rest).max())
        forms.append(SumPhases(sign, of_sum, first, second, misfit))
    return min(forms, key=lambda form: round(form.misfit, 13))


@cache
def swap_gates(d: int, gate_kind: str) -> tuple[Gate, ...]:
    """Swap the sites 0 and 1, which have `d` levels each."""
    if gate_kind == "exchange" and d == 3:
        return (*EXCHANGES_OF_A_SWAP, OneSite(1, swap_matrix(3, (1, 2))))
    return swap_with_phases(np.ones((d, d), complex), d, gate_kind)


def swap_with_phases(table: np.ndarray, d: int, gate_kind: str) -> tuple[Gate, ...]:
    """Give the sites 0 and 1 the phases of a `table` and swap them, in three gates."""
    sign, of_sum, first, second, _ = phases_of_sum(table, d)
    gates = [
        _phase_gate(0, first, d),
        _phase_gate(1, second, d),
        *_addition(0, 1, sign, (d, d), gate_kind),
        _phase_gate(1, of_sum, d),
        *_addition(1, 0, -sign, (d, d), gate_kind),
        *_addition(0, 1, sign, (d, d), gate_kind),
    ]
    if d == 3:  # The sites now hold −sign·b and sign·a.
        gates.append(OneSite(0 if sign == 1 else 1, swap_matrix(3, (1, 2))))
    return merged(gates)


def qubit_phases_by_qutrit_cz(table: np.ndarray, control_levels: int) -> tuple[Gate, ...]:
    """Give two qubits the phases of a `table`, where the second is held by a qutrit.

    A cz on that site has the angle 2π/3, and not the π of qubits. So add, give a phase, subtract.
    """
    _, of_sum, first, second, _ = phases_of_sum(table, 3)
    return (
        _phase_gate(0, first, control_levels),
        _phase_gate(1, second, 3),
        *_addition(0, 1, 1, (control_levels, 3), "cz"),
        _phase_gate(1, of_sum, 3),
        *_addition(0, 1, -1, (control_levels, 3), "cz"),
    )


def padded(matrix: np.ndarray, d: int) -> np.ndarray:
    """Extend a one-site `matrix` to `d` levels. It leaves the further levels alone."""
    if len(matrix) == d:
        return matrix
    wider = np.eye(d, dtype=complex)
    wider[: len(matrix), : len(matrix)] = matrix
    return wider


def _phase_gate(site: int, phases: np.ndarray, d: int) -> Gate:
    return OneSite(site, padded(np.diag(phases), d))


@cache
def _addition(
    control: int, target: int, sign: int, shape: tuple[int, int], gate_kind: str
) -> tuple[Gate, ...]:
    """Add the control to the target, or subtract it. `shape` holds the levels of the two."""
    if gate_kind == "exchange":
        return (Exchange(control, target),)
    d = shape[1]
    product = Product(control, target, sign * 2 * np.pi / d)
    phases: list[Gate] = [product]
    if gate_kind == "light_shift":
        light_shift = Differ(control, target, np.pi / 2 if d == 2 else product.angle)
        lacking = product.phases(shape) / light_shift.phases(shape)
        on_control, on_target = np.diag(lacking[:, 0]), np.diag(lacking[0])
        phases = [light_shift, OneSite(control, on_control), OneSite(target, on_target)]
    fourier = np.exp(2j * np.pi * np.outer(range(d), range(d)) / d) / np.sqrt(d)
    return (OneSite(target, fourier), *phases, OneSite(target, fourier.conj()))
