"""Compile the start state and the mixer of one variable to gates.

Each function also returns a phase for each level that its gates still owe. A cost layer commutes
with it, so the next mixer takes it in, and the last is never measured.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy.linalg import cossin, det, hadamard, schur

from evq.errors import InputError
from evqlab.hardware.codes import HADAMARD, Code, Exchange, Gate, OneSite, two_site_count

Owing = tuple[list[Gate], np.ndarray]
Turn = Callable[[float], np.ndarray]
MAX_DENSE_LEVELS = 128
TINY = 1e-12
MAGIC = np.array([[1, 1j, 0, 0], [0, 0, 1j, 1], [0, 0, 1j, -1], [1, -1j, 0, 0]]) / np.sqrt(2)
"""In this basis a product of two one-qubit gates is a real rotation."""


def start_gates(code: Code, state: np.ndarray) -> Owing:
    """Take a variable from |0…0⟩ to `state`. Every site gets a gate."""
    sizes, sites = abs(state), code.sites
    gates: list[Gate] = []
    if code.words == (1,):
        gates = [OneSite(sites[0], _ry(np.pi))]
    elif len(sites) == 1:
        normal = sizes + np.eye(code.levels)[0]
        gates = [OneSite(sites[0], np.outer(normal, normal) / normal[0] - np.eye(code.levels))]
    elif code.is_one_hot:
        # Fill qubit a if the level is above a − 1, and then keep only the highest that is set.
        qubits, above = sites[::-1], np.sqrt(np.cumsum(sizes[::-1] ** 2))[::-1]
        angles = 2 * np.arctan2(above[1:], sizes[:-1])
        gates = [OneSite(qubits[0], _ry(np.pi)), OneSite(qubits[1], _ry(angles[0]))]
        for (control, target), angle in zip(pairwise(qubits[1:]), angles[1:], strict=True):
            turn = _ry((np.pi - angle) / 2)
            gates += [OneSite(target, turn), Exchange(control, target), OneSite(target, turn.T)]
        gates += [Exchange(higher, lower) for lower, higher in pairwise(qubits)]
    else:
        weights = np.pad(sizes**2, (0, 2 ** len(sites) - code.levels))
        for k, site in enumerate(sites):
            low, high = np.sqrt(weights.reshape(2**k, 2, -1).sum(2)).T
            steps = _multiplexed(_ry, 2 * np.arctan2(high, low) - np.pi / 2, sites[:k], site)[::-1]
            # A CNOT does nothing to a target in |+⟩.
            gates += [OneSite(site, _ry(np.pi / 2)), *steps[isinstance(steps[0], Exchange) :]]
    return gates, np.exp(1j * np.angle(state))


def mixer_gates(code: Code, mixer: np.ndarray, phases: np.ndarray) -> Owing:
    """Apply the diagonal `phases`, then the unitary `mixer`. No unused code gets any amplitude."""
    d, sites = code.levels, code.sites
    if d == 1 or len(sites) == 1:
        return [OneSite(site, mixer * phases) for site in sites if d > 1], np.ones(d)
    options = [_phase_on_uniform(code, mixer, phases)] if _treats_levels_alike(mixer) else []
    if d <= (8 if options else MAX_DENSE_LEVELS):
        options.append((_givens if code.is_one_hot else _on_binary)(code, mixer * phases))
    if not options:
        raise InputError(
            f"mixer: a variable with {d} levels is too wide for a general mixer on qubits; the "
            f'limit is {MAX_DENSE_LEVELS}. Use mixer="complete" with β2 = 0, or hardware="qudit"'
        )
    return min(options, key=lambda option: two_site_count(option[0]))


def _ry(angle: float) -> np.ndarray:
    cos, sin = np.cos(angle / 2), np.sin(angle / 2)
    return np.array([[cos, -sin], [sin, cos]])


def _rz(angle: float) -> np.ndarray:
    return np.diag(np.exp([-0.5j * angle, 0.5j * angle]))


def _inverse(gates: Sequence[Gate]) -> list[Gate]:
    return [
        OneSite(g.site, g.matrix.conj().T) if isinstance(g, OneSite) else g for g in gates[::-1]
    ]


def _multiplexed(
    turn: Turn, angles: np.ndarray, controls: Sequence[int], target: int
) -> list[Gate]:
    """Turn the target by the angle that the controls select, along a Gray code."""
    shares = hadamard(len(angles)) @ angles / len(angles)
    stops = [bits for k in range(len(angles)) if abs(shares[bits := k ^ k >> 1]) > TINY or not k]
    gates: list[Gate] = []
    for here, there in pairwise([*stops, 0]):
        gates.append(OneSite(target, turn(shares[here])))
        gates += [
            Exchange(c, target) for k, c in enumerate(controls[::-1]) if (here ^ there) >> k & 1
        ]
    return gates


def _treats_levels_alike(mixer: np.ndarray) -> bool:
    return abs(mixer - mixer[0, 1] - (mixer[0, 0] - mixer[0, 1]) * np.eye(len(mixer))).max() < TINY


def _phase_on_uniform(code: Code, mixer: np.ndarray, phases: np.ndarray) -> Owing:
    """Compile a mixer that treats all levels alike, and so only gives the uniform state a phase.

    The gates turn that state into one code, give the code the phase, and turn it back.
    """
    d, sites = code.levels, code.sites
    angle = np.angle(mixer[0].sum() / (mixer[0, 0] - mixer[0, 1]))
    before: list[Gate]
    if code.is_one_hot:
        qubits, gathering = sites[::-1], []
        before = [OneSite(q, np.diag([1, phase])) for q, phase in zip(qubits, phases, strict=True)]
        for level in range(d - 2):
            gathering += _hop(qubits[level], qubits[level + 1], -np.arctan(np.sqrt(level + 1)))
        last = np.sqrt([(d - 1) / d, 1 / d])
        block = np.eye(2) + (np.exp(1j * angle) - 1) * np.outer(last, last)
        middle, owed = _givens(Code(sites[:2], (2, 2), (1, 2)), block)
        middle += [OneSite(q, np.diag([1, x])) for q, x in zip(qubits[-2:], owed, strict=True)]
        return [*before, *gathering, *middle, *_inverse(gathering)], np.ones(d)
    size, start = 2 ** len(sites), start_gates(code, np.full(d, d**-0.5))[0]
    before = _diagonal(np.pad(np.angle(phases), (0, size - d)), sites)
    middle = _diagonal(np.pad([angle], (0, size - 1)), sites)
    return [*before, *_inverse(start), *middle, *start], np.ones(d)


def _diagonal(angles: np.ndarray, sites: Sequence[int]) -> list[Gate]:
    if not sites:
        return []
    low, high = angles.reshape(-1, 2).T
    return _multiplexed(_rz, high - low, sites[:-1], sites[-1]) + _diagonal(
        (low + high) / 2, sites[:-1]
    )


def _hop(a: int, b: int, angle: float) -> list[Gate]:
    """Rotate by `angle` between "a is set" and "b is set", in two CNOTs."""
    frame: list[Gate] = [OneSite(a, HADAMARD), Exchange(a, b)]
    return [*frame, OneSite(a, _ry(-angle)), OneSite(b, _ry(-angle)), *frame[::-1]]


def _givens(code: Code, unitary: np.ndarray) -> Owing:
    """Clear the entries below the diagonal, each by a rotation of two levels."""
    rest, qubits, gates = unitary.astype(complex), code.sites[::-1], []
    for row in reversed(range(code.levels)):
        for a in range(row):
            if abs(rest[row, a]) > TINY:
                phase = np.exp(1j * (np.angle(rest[row, a]) - np.angle(rest[row, a + 1])))
                angle = np.arctan2(abs(rest[row, a]), abs(rest[row, a + 1]))
                rest[:, a] /= phase
                rest[:, a : a + 2] = rest[:, a : a + 2] @ _ry(-2 * angle)
                gates += [
                    OneSite(qubits[a], np.diag([1, phase])),
                    *_hop(qubits[a], qubits[a + 1], -angle),
                ]
    return gates, rest.diagonal()


def _on_binary(code: Code, unitary: np.ndarray) -> Owing:
    whole = np.eye(2 ** len(code.sites), dtype=complex)
    whole[: code.levels, : code.levels] = unitary
    gates, owed = [], np.ones(4)
    for part in _shannon(whole, code.sites, 4):
        if isinstance(part, np.ndarray):
            own, owed = _two_qubits(part * owed, code.sites[-2:])
            gates += own
        else:
            gates.append(part)
    return gates, np.resize(owed, code.levels)


def _shannon(unitary: np.ndarray, sites: Sequence[int], leaf: int) -> Iterator[Gate | np.ndarray]:
    """Halve `unitary` by the quantum Shannon decomposition, down to matrices of size `leaf`."""
    if len(unitary) == leaf:
        yield unitary
        return
    half = len(unitary) // 2
    after, angles, before = cossin(unitary, half, half, separate=True)
    for side in (before, after):
        values, vectors = schur(side[0] @ side[1].conj().T, "complex")
        turns = np.angle(values.diagonal())
        first = np.exp(0.5j * turns)[:, None] * vectors.conj().T @ side[1]
        yield from _shannon(first, sites[1:], leaf)
        yield from _multiplexed(_rz, -turns, sites[1:], sites[0])
        yield from _shannon(vectors, sites[1:], leaf)
        if side is before:
            yield from _multiplexed(_ry, 2 * angles, sites[1:], sites[0])


def _two_qubits(unitary: np.ndarray, sites: Sequence[int]) -> Owing:
    """Make any gate on two qubits from two CNOTs, but for a ZZ phase that stays owed."""
    a, b = sites
    special = MAGIC.conj().T @ unitary @ MAGIC / det(unitary) ** 0.25
    square = (special @ special.T).diagonal()
    owed = np.exp(0.5j * np.angle(square[:2].sum() - square[2:].sum().conj()) * np.array([1, -1]))
    special /= owed[[0, 0, 1, 1], None]
    square = special.T @ special
    for blend in (0.7, 1.9, 3.1):  # A blend can make distinct eigenvalues meet.
        vectors = np.linalg.eigh(square.real * np.cos(blend) + square.imag * np.sin(blend))[1]
        values = (vectors.T @ square @ vectors).diagonal()
        # The eigenvalues now come in conjugate pairs, as do those of exp(i(x·XX + z·ZZ)).
        partner = 1 + int(abs(values[0] * values[1:] - 1).argmin())
        order = [0, *(k for k in (1, 2, 3) if k != partner), partner]
        vectors = vectors[:, order] * [np.sign(np.linalg.det(vectors[:, order])), 1, 1, 1]
        plus, minus = np.angle(values[order[:2]]) / 2
        after = special @ vectors * np.exp(-1j * np.array([plus, minus, -minus, -plus]))
        if abs(after.imag).max() < TINY:
            middle = [
                OneSite(a, HADAMARD @ _rz(minus - plus) @ HADAMARD),
                OneSite(b, _rz(-plus - minus)),
            ]
            gates = [*_product(vectors.T, a, b), Exchange(a, b), *middle, Exchange(a, b)]
            return [*gates, *_product(after, a, b)], owed[[0, 1, 1, 0]]
    # Close to a simpler gate the phase is ill-conditioned, and six CNOTs are the safe way.
    parts = _shannon(unitary, sites, 2)
    return [OneSite(b, p) if isinstance(p, np.ndarray) else p for p in parts], np.ones(4)


def _product(rotation: np.ndarray, a: int, b: int) -> list[Gate]:
    """Split a real rotation in the magic basis into its two one-qubit gates."""
    matrix = (MAGIC @ rotation @ MAGIC.conj().T).reshape(2, 2, 2, 2)
    left, _, right = np.linalg.svd(matrix.transpose(0, 2, 1, 3).reshape(4, 4))
    return [OneSite(q, np.sqrt(2) * x.reshape(2, 2)) for q, x in ((a, left[:, 0]), (b, right[0]))]
