"""Compile the start state and the mixer of one variable to one-site gates and CNOTs.

On a qudit each is one gate. On qubits:

- **One-hot code.** A mixer is a chain of Givens rotations (Reck and others, 1994). Each moves the
  set qubit between two neighbours, as an XY gate does, in two CNOTs:

      a ── H ──●── Ry ──●── H ──
               │        │
      b ───────⊕── Ry ──⊕───────

- **Binary code.** A mixer goes through the quantum Shannon decomposition (Shende, Bullock and
  Markov, 2006), down to gates on two qubits, which take two CNOTs and a diagonal.
- **A mixer that treats all levels alike** only gives the uniform state a phase, as in Grover's
  search. On either code: undo that state's preparation, give one word the phase, and prepare again.

Each function also returns a phase for each level that its gates still owe. A cost layer commutes
with it, so the next mixer takes it in, and the last is never measured.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, pairwise

import numpy as np
from scipy.linalg import cossin, det, hadamard, schur

from evq.errors import InputError
from evqlab.hardware.codes import HADAMARD, Code, Exchange, Gate, OneSite, two_site_count

Owing = tuple[list[Gate], np.ndarray]
"""Some gates, and the phase that they still owe each level."""
Turn = Callable[[float], np.ndarray]
"""The rotation of a qubit by an angle."""
MAX_DENSE_LEVELS = 128
TINY = 1e-12
MAGIC = np.array([[1, 1j, 0, 0], [0, 0, 1j, 1], [0, 0, 1j, -1], [1, -1j, 0, 0]]) / np.sqrt(2)
"""In this basis a product of two one-qubit gates is a real rotation."""


def start_gates(code: Code, state: np.ndarray) -> Owing:
    """Take a variable from |0…0⟩ to its start state. Every site gets a gate.

    Args:
        code: How the variable sits on the hardware.
        state: Its amplitude at each level.

    Returns:
        The gates, which make the amplitudes' sizes, and their phases, which stay owed.
    """
    sizes, sites = abs(state), code.sites
    gates: list[Gate]
    if code.words == (1,):
        gates = [OneSite(sites[0], _ry(np.pi))]
    elif len(sites) == 1:  # A Householder reflection.
        normal = sizes + np.eye(code.levels)[0]
        gates = [OneSite(sites[0], np.outer(normal, normal) / normal[0] - np.eye(code.levels))]
    elif code.is_one_hot:
        gates = _one_hot_start(sites[::-1], sizes)
    else:
        gates = _binary_start(sites, sizes)
    return gates, np.exp(1j * np.angle(state))


def mixer_gates(code: Code, mixer: np.ndarray, phases: np.ndarray) -> Owing:
    """Compile one variable's mixer. No unused word gets any amplitude.

    Args:
        code: How the variable sits on the hardware.
        mixer: The unitary on its levels.
        phases: A phase for each level, to apply first.

    Returns:
        The gates, and the phases that they still owe.
    """
    d, sites = code.levels, code.sites
    if d == 1:
        return [], np.ones(1)
    if len(sites) == 1:
        return [OneSite(sites[0], mixer * phases)], np.ones(d)
    options = []
    if _treats_levels_alike(mixer):
        grover = _one_hot_grover if code.is_one_hot else _binary_grover
        options.append(grover(code, _phase_of_uniform_state(mixer), phases))
    if d <= (8 if options else MAX_DENSE_LEVELS):
        general = _givens_chain if code.is_one_hot else _binary_unitary
        options.append(general(code, mixer * phases))
    if not options:
        raise InputError(
            f"mixer: a variable with {d} levels is too wide for a general mixer on qubits; the "
            f'limit is {MAX_DENSE_LEVELS}. Use mixer="complete" with β2 = 0, or hardware="qudit"'
        )
    return min(options, key=lambda option: two_site_count(option[0]))


def folded_mixer_gates(code: Code, mixer: np.ndarray, phases: np.ndarray) -> Owing:
    """Do as `mixer_gates` on two qubits, after a CNOT from the first to the second.

    That takes no further gate. Where the second qubit is |−⟩, the CNOT is a Z on the first, and the
    complete mixer of four levels does nothing. Where it is |+⟩, only the mixer acts. So together
    they are one controlled gate.
    """
    high, low = code.sites
    if code.levels == 4 and _treats_levels_alike(mixer) and abs(phases - phases[0]).max() < TINY:
        if_plus = HADAMARD @ np.diag([np.exp(1j * _phase_of_uniform_state(mixer)), 1]) @ HADAMARD
        values, vectors = schur(if_plus.conj().T @ np.diag([1, -1]), "complex")
        angles = np.outer(np.angle(values.diagonal()), [0, 1]).ravel()
        before = [OneSite(high, vectors.conj().T), OneSite(low, HADAMARD)]
        after = [OneSite(high, if_plus @ vectors), OneSite(low, HADAMARD)]
        return [*before, *_diagonal(angles, code.sites), *after], np.ones(4)
    whole = np.eye(4, dtype=complex)
    whole[: code.levels, : code.levels] = mixer * phases
    gates, owed = _two_qubits(whole[:, [0, 1, 3, 2]], code.sites)
    return gates, owed[: code.levels]


def _treats_levels_alike(mixer: np.ndarray) -> bool:
    stay, move = mixer[0, 0], mixer[0, 1]
    return abs(mixer - move - (stay - move) * np.eye(len(mixer))).max() < TINY


def _phase_of_uniform_state(mixer: np.ndarray) -> float:
    """Return the angle that a mixer gives the uniform state, relative to all other states."""
    return np.angle(mixer[0].sum() / (mixer[0, 0] - mixer[0, 1]))


def _ry(angle: float) -> np.ndarray:
    cos, sin = np.cos(angle / 2), np.sin(angle / 2)
    return np.array([[cos, -sin], [sin, cos]])


def _rz(angle: float) -> np.ndarray:
    return np.diag(np.exp([-0.5j * angle, 0.5j * angle]))


def _inverse(gates: Sequence[Gate]) -> list[Gate]:
    return [
        OneSite(gate.site, gate.matrix.conj().T) if isinstance(gate, OneSite) else gate
        for gate in reversed(gates)
    ]


# The one-hot code. Level a is `qubits[a]`.


def _one_hot_start(qubits: Sequence[int], sizes: np.ndarray) -> list[Gate]:
    """Set each qubit if the level is at least its own, and then keep only the highest one set."""
    at_least = np.sqrt(np.cumsum(sizes[::-1] ** 2))[::-1]
    angles = 2 * np.arctan2(at_least[1:], sizes[:-1])
    gates: list[Gate] = [OneSite(qubits[0], _ry(np.pi)), OneSite(qubits[1], _ry(angles[0]))]
    for (control, target), angle in zip(pairwise(qubits[1:]), angles[1:], strict=True):
        rotation = _ry((np.pi - angle) / 2)
        gates += [OneSite(target, rotation), Exchange(control, target), OneSite(target, rotation.T)]
    return gates + [Exchange(higher, lower) for lower, higher in pairwise(qubits)]


def _givens_rotation(a: int, b: int, angle: float) -> list[Gate]:
    """Rotate by `angle` between "a is set" and "b is set", in two CNOTs."""
    frame: list[Gate] = [OneSite(a, HADAMARD), Exchange(a, b)]
    return [*frame, OneSite(a, _ry(-angle)), OneSite(b, _ry(-angle)), *frame[::-1]]


def _givens_chain(code: Code, unitary: np.ndarray) -> Owing:
    """Clear the entries below the diagonal, each by a rotation of two levels."""
    rest, qubits, gates = unitary.astype(complex), code.sites[::-1], list[Gate]()
    for level in reversed(range(code.levels)):
        for a in range(level):
            entry, neighbour = rest[level, a : a + 2]
            if abs(entry) > TINY:
                phase = np.exp(1j * (np.angle(entry) - np.angle(neighbour)))
                angle = np.arctan2(abs(entry), abs(neighbour))
                rest[:, a] /= phase
                rest[:, a : a + 2] = rest[:, a : a + 2] @ _ry(-2 * angle)
                gates.append(OneSite(qubits[a], np.diag([1, phase])))
                gates += _givens_rotation(qubits[a], qubits[a + 1], -angle)
    return gates, rest.diagonal()


def _one_hot_grover(code: Code, angle: float, phases: np.ndarray) -> Owing:
    """Gather the uniform state on the last two levels, give it its phase there, and spread it."""
    d, qubits = code.levels, code.sites[::-1]
    before = _phases_if_set(qubits, phases)
    gather = []
    for level in range(d - 2):
        gather += _givens_rotation(qubits[level], qubits[level + 1], -np.arctan(np.sqrt(level + 1)))
    gathered = np.sqrt([(d - 1) / d, 1 / d])
    on_last_two = np.eye(2) + (np.exp(1j * angle) - 1) * np.outer(gathered, gathered)
    middle, owed = _givens_chain(Code(code.sites[:2], (2, 2), (1, 2)), on_last_two)
    middle += _phases_if_set(qubits[-2:], owed)
    return [*before, *gather, *middle, *_inverse(gather)], np.ones(d)


def _phases_if_set(qubits: Sequence[int], phases: np.ndarray) -> list[Gate]:
    return [OneSite(q, np.diag([1, phase])) for q, phase in zip(qubits, phases, strict=True)]


# The binary code. The first of its sites is the most significant.


def _multiplexed(
    rotation: Turn, angles: np.ndarray, controls: Sequence[int], target: int
) -> list[Gate]:
    """Rotate the target by the angle that the controls select (Möttönen and others, 2004).

    The Walsh transform splits the angles into a share for each set of controls. CNOTs go through
    those sets along a Gray code, and skip each whose share is 0.
    """
    shares = hadamard(len(angles)) @ angles / len(angles)
    gray_code = [k ^ (k >> 1) for k in range(1, len(angles))]
    stops = [bits for bits in gray_code if abs(shares[bits]) > TINY]
    gates: list[Gate] = []
    for here, there in pairwise([0, *stops, 0]):
        gates.append(OneSite(target, rotation(shares[here])))
        for bit, control in enumerate(reversed(controls)):
            if (here ^ there) >> bit & 1:
                gates.append(Exchange(control, target))
    return gates


def _diagonal(angles: np.ndarray, sites: Sequence[int]) -> list[Gate]:
    """Give each word of some qubits its angle, but for a global phase."""
    gates: list[Gate] = []
    for k in reversed(range(len(sites))):
        at_0, at_1 = angles.reshape(-1, 2).T
        gates += _multiplexed(_rz, at_1 - at_0, sites[:k], sites[k])
        angles = (at_0 + at_1) / 2
    return gates


def _binary_start(sites: Sequence[int], sizes: np.ndarray) -> list[Gate]:
    """Rotate each qubit by an angle that depends on those before it (Grover and Rudolph, 2002)."""
    probabilities = np.pad(sizes**2, (0, 2 ** len(sites) - len(sizes)))
    gates: list[Gate] = []
    for k, site in enumerate(sites):
        at_0, at_1 = np.sqrt(probabilities.reshape(2**k, 2, -1).sum(2)).T
        angles = 2 * np.arctan2(at_1, at_0)
        if k == 2 and len(sizes) in (5, 6):  # No level begins with 11, so its angle is free.
            angles[0b11] = angles[0b10]
        # The qubit begins in |+⟩, where a CNOT does nothing to it. That saves the first.
        steps = _multiplexed(_ry, angles - np.pi / 2, sites[:k], site)[::-1]
        if isinstance(steps[0], Exchange):
            del steps[0]
        gates += [OneSite(site, _ry(np.pi / 2)), *steps]
    return gates


def _binary_grover(code: Code, angle: float, phases: np.ndarray) -> Owing:
    """Turn the uniform state into the word 0, give that the phase, and turn it back."""
    d, sites = code.levels, code.sites
    size, start = 2 ** len(sites), _binary_start(sites, np.full(d, d**-0.5))
    if 5 <= d <= 7:
        before = _phases_by_pairs(phases, sites)
    else:
        before = _diagonal(np.pad(np.angle(phases), (0, size - d)), sites)
    if d == 5:
        start = [gate for gate in start if gate.sites != sites[:1]]
        middle = _five_level_core(angle, sites)
    else:
        middle = _diagonal(np.pad([angle], (0, size - 1)), sites)
    return [*before, *_inverse(start), *middle, *start], np.ones(d)


def _five_level_core(angle: float, sites: Sequence[int]) -> list[Gate]:
    """Give the state (2|000⟩ + |100⟩)/√5 a phase, in one gate less than the word 0 would take.

    Only |100⟩ has its first qubit set. So between one-qubit phases, a reflection of that qubit will
    do, where the others are 00. Margolus's three flips make it, and a harmless Z elsewhere.
    """
    first, second, third = sites
    state = np.sqrt([4 / 5, 1 / 5])
    (stay, move), (_, stay_set) = np.eye(2) + (np.exp(1j * angle) - 1) * np.outer(state, state)
    rotation, z = _ry(-np.arctan2(abs(move), abs(stay)) / 2), np.diag([1, -1])

    def z_if(control: int) -> list[Gate]:
        return [OneSite(first, HADAMARD), Exchange(control, first), OneSite(first, HADAMARD)]

    outer = [OneSite(first, rotation), *z_if(second), OneSite(first, rotation)]
    return [
        OneSite(first, np.diag([1, -np.exp(1j * (np.angle(stay_set) - np.angle(move)))])),
        *outer,
        OneSite(first, z),
        *z_if(third),
        *_inverse(outer),
        OneSite(first, np.diag([1, np.exp(1j * (np.angle(move) - np.angle(stay)))])),
        *_diagonal(np.array([np.angle(stay), 0, 0, 0]), (second, third)),
    ]


def _phases_by_pairs(phases: np.ndarray, sites: Sequence[int]) -> list[Gate]:
    """Give five to seven levels their `phases`. No word of theirs has more than two qubits set."""
    qubits, relative = sites[::-1], phases / phases[0]
    gates = _phases_if_set(qubits, relative[[0b001, 0b010, 0b100]])
    for low, high in combinations(range(3), 2):
        word = 1 << low | 1 << high
        if word < len(phases):
            angle = np.angle(relative[word] / relative[1 << low] / relative[1 << high])
            gates += _diagonal(np.array([0, 0, 0, angle]), (qubits[high], qubits[low]))
    return gates


def _binary_unitary(code: Code, unitary: np.ndarray) -> Owing:
    """Compile any unitary. Each gate on the last two qubits hands its diagonal on to the next."""
    whole = np.eye(2 ** len(code.sites), dtype=complex)
    whole[: code.levels, : code.levels] = unitary
    gates, owed = [], np.ones(4)
    for part in _shannon(whole, code.sites, 4):
        if isinstance(part, np.ndarray):
            on_two_qubits, owed = _two_qubits(part * owed, code.sites[-2:])
            gates += on_two_qubits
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
    yield from _demultiplexed(before, sites, leaf)
    yield from _multiplexed(_ry, 2 * angles, sites[1:], sites[0])
    yield from _demultiplexed(after, sites, leaf)


def _demultiplexed(
    choices: Sequence[np.ndarray], sites: Sequence[int], leaf: int
) -> Iterator[Gate | np.ndarray]:
    """Apply to the other sites the one of two unitaries that the first site chooses."""
    at_0, at_1 = choices
    values, vectors = schur(at_0 @ at_1.conj().T, "complex")
    angles = np.angle(values.diagonal())
    first = np.exp(0.5j * angles)[:, None] * vectors.conj().T @ at_1
    yield from _shannon(first, sites[1:], leaf)
    yield from _multiplexed(_rz, -angles, sites[1:], sites[0])
    yield from _shannon(vectors, sites[1:], leaf)


def _two_qubits(unitary: np.ndarray, sites: Sequence[int]) -> Owing:
    """Make any gate on two qubits from two CNOTs, but for a ZZ phase that stays owed.

    That phase is chosen so that the rest is exp(i(x·XX + z·ZZ)) between one-qubit gates (Shende,
    Markov and Bullock, 2004). In the magic basis those are real rotations, around a diagonal.
    """
    a, b = sites
    special = MAGIC.conj().T @ unitary @ MAGIC / det(unitary) ** 0.25
    square = (special @ special.T).diagonal()
    owed = np.exp(0.5j * np.angle(square[:2].sum() - square[2:].sum().conj()) * np.array([1, -1]))
    special /= owed[[0, 0, 1, 1], None]
    for blend in (0.7, 1.9, 3.1):  # One blend can make distinct eigenvalues meet.
        before, (plus, minus) = _paired_eigenvectors(special.T @ special, blend)
        after = special @ before * np.exp(-1j * np.array([plus, minus, -minus, -plus]))
        if abs(after.imag).max() < TINY:
            gates = [
                *_one_qubit_factors(before.T, a, b),
                Exchange(a, b),
                OneSite(a, HADAMARD @ _rz(minus - plus) @ HADAMARD),
                OneSite(b, _rz(-plus - minus)),
                Exchange(a, b),
                *_one_qubit_factors(after, a, b),
            ]
            return gates, owed[[0, 1, 1, 0]]
    # Close to a simpler gate the phase is ill-conditioned, and six CNOTs are the safe way.
    parts = _shannon(unitary, sites, 2)
    return [OneSite(b, p) if isinstance(p, np.ndarray) else p for p in parts], np.ones(4)


def _paired_eigenvectors(square: np.ndarray, blend: float) -> tuple[np.ndarray, np.ndarray]:
    """Diagonalise a symmetric unitary by a real rotation, found from a `blend` of its two parts.

    Its eigenvalues come in conjugate pairs: the first with the last, and the two in the middle.
    Return the rotation, and half the angles of the first two.
    """
    vectors = np.linalg.eigh(square.real * np.cos(blend) + square.imag * np.sin(blend))[1]
    values = (vectors.T @ square @ vectors).diagonal()
    partner = 1 + int(abs(values[0] * values[1:] - 1).argmin())
    order = [0, *(k for k in (1, 2, 3) if k != partner), partner]
    vectors = vectors[:, order] * [np.sign(np.linalg.det(vectors[:, order])), 1, 1, 1]
    return vectors, np.angle(values[order[:2]]) / 2


def _one_qubit_factors(rotation: np.ndarray, a: int, b: int) -> list[Gate]:
    """Split a real rotation in the magic basis into its two one-qubit gates."""
    matrix = (MAGIC @ rotation @ MAGIC.conj().T).reshape(2, 2, 2, 2)
    left, _, right = np.linalg.svd(matrix.transpose(0, 2, 1, 3).reshape(4, 4))
    on_a, on_b = np.sqrt(2) * left[:, 0], np.sqrt(2) * right[0]
    return [OneSite(a, on_a.reshape(2, 2)), OneSite(b, on_b.reshape(2, 2))]
