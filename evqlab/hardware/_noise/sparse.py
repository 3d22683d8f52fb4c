"""Run a circuit once, with errors after given gates, and return its distribution.

On qubits a variable has unused codes, or *words*: three levels on two qubits use 00, 01 and 10, but
not 11. An error can put amplitude there, and a later error can bring it back. A vector over all
words would be too large, so the state has one axis for each variable, over just those of its words
that can hold amplitude. Without an error, no block moves amplitude between used and unused words.
So a variable's unused words are kept until its last block with an error, and then dropped, which
changes the chance of no used word.

Ancillas are reset after each block, so they are no part of the state. A block with an error has an
action for each state in which it can leave them, and one of these is drawn.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from evq.errors import InputError
from evq.quantum.memory import check_bytes, check_fits, memory_limit
from evqlab.hardware._noise.dense import WholeState, after_reset
from evqlab.hardware.codes import HADAMARD, Differ, Gate, OneSite
from evqlab.hardware.gates import Gates

CACHED_AMPLITUDES = 2**22
BYTES_PER_AMPLITUDE = 192
"""While a block with an error is worked out."""
UNCHECKED_BYTES = 2**21
"""Asking the guard is slow, so a gate that needs less does not ask."""
WIDE_ONE_HOT = 7
"""From this many levels on, it pays to look for a sparser basis."""
LARGEST_WHOLE_STATE, LARGEST_ONE_HOT_STATE = 2**20, 2**18
"""Up to these sizes native gates run on all words. Few of a one-hot code's are ever reached."""
Words = list[np.ndarray]


class _Block(NamedTuple):
    variables: list[int]
    gates: Sequence[Gate]
    first: int
    """The place of its first gate in the circuit."""
    is_cost: bool


class _Entries(NamedTuple):
    """Of a sparse matrix: the sites' values in each entry's row, its column, and its amplitude."""

    digits: dict[int, np.ndarray]
    columns: np.ndarray
    values: np.ndarray


class NoisyCircuit:
    """A circuit that is ready to run with errors. It keeps what all such runs share.

    Attributes:
        gates: Every gate in order. A *place* is an index into this list.
        widths: The number of sites of each gate.
        ideal: The distribution without errors.
    """

    def __init__(self, gates: Gates) -> None:
        self.codes, self.dims = gates.codes, gates.dims
        self.size = math.prod(code.levels for code in self.codes)
        check_fits(math.log10(self.size), BYTES_PER_AMPLITUDE)
        self.allowed = float(self.size)  # Asking the guard is slow, so only a new peak asks again.
        if (most := max(len(self.codes), *(len(code.sites) for code in self.codes))) > 62:
            raise InputError(f"gates: at most 62 variables of 62 qubits can be noisy, got {most}")
        self.used = [np.array(code.words) for code in self.codes]
        owner = [v for v, code in enumerate(self.codes) for _ in code.sites]
        self.first_ancilla = len(owner)
        self.blocks: list[_Block] = []
        self.starts, first = [], 0
        for cost, variables in gates.layers:
            self.starts.append(len(self.blocks))
            touched = ({s for gate in own for s in gate.sites if s < len(owner)} for own in cost)
            holders = [sorted({owner[s] for s in sites}) for sites in touched]
            holders += [[v] for v in range(len(variables))]
            for k, (held, own) in enumerate(zip(holders, cost + variables, strict=True)):
                self.blocks.append(_Block(held, own, first, k < len(cost)))
                first += len(own)
        self.gates = list(gates)
        self.block_of = np.repeat(range(len(self.blocks)), [len(b.gates) for b in self.blocks])
        self.widths = np.array([sum(self.dims[s] > 1 for s in g.sites) for g in self.gates], int)
        self.caching = self.size * len(self.starts) <= CACHED_AMPLITUDES
        self.actions: dict[int, np.ndarray] = {}
        self.checkpoints: dict[int, np.ndarray] = {}
        # Native gates and sums spread each basis state over many, which suits a plain vector.
        has_one_hot = any(code.is_one_hot for code in self.codes)
        largest = LARGEST_ONE_HOT_STATE if has_one_hot else LARGEST_WHOLE_STATE
        is_small = math.prod(self.dims) <= max(self.size, largest)
        spreads = gates.native or bool(gates.ancillas)
        self.whole_state = WholeState(gates) if spreads and is_small else None
        self.ideal = self.probabilities([], np.random.default_rng(0))

    def probabilities(self, places: Sequence[int], rng: np.random.Generator) -> np.ndarray:
        """Return the distribution over used codes, with an error after each gate in `places`."""
        faulty: dict[int, list[Gate]] = {}
        for place in sorted(places, reverse=True):
            block = self.blocks[number := int(self.block_of[place])]
            after = place - block.first + 1
            faulty.setdefault(number, list(block.gates))[after:after] = self.error_after(place, rng)
        return self.with_blocks(faulty, rng)

    def error_after(self, place: int, rng: np.random.Generator) -> list[Gate]:
        """Draw an error: on each site of a gate a shift and a phase, not all trivial."""
        sites = self.gates[place].sites
        dims = [self.dims[site] for site in sites]
        powers = np.unravel_index(rng.integers(1, math.prod(dims) ** 2), 2 * dims)
        return [
            OneSite(site, np.roll(np.diag(np.exp(2j * np.pi * z * np.arange(d) / d)), x, 0))
            for site, d, x, z in zip(sites, dims, powers, powers[len(dims) :], strict=False)
        ]

    def with_blocks(
        self, faulty: dict[int, list[Gate]], rng: np.random.Generator | None = None
    ) -> np.ndarray:
        """Return the distribution over used codes, with the gates of some blocks replaced.

        `rng` draws the state in which such a block leaves its ancillas.
        """
        rng = rng or np.random.default_rng(0)
        if self.whole_state:
            return self.whole_state.probabilities(faulty, rng)
        last_error = {v: k for k in sorted(faulty) for v in self.blocks[k].variables}
        # Up to its first error a run is the ideal one, whose state before each layer was kept.
        begin = max((k for k in self.checkpoints if k <= min(faulty, default=0)), default=0)
        words = list(self.used) if begin else [np.zeros(1, int)] * len(self.codes)
        psi = self.checkpoints[begin] if begin else np.ones(1, complex)
        for k, block in enumerate(self.blocks[begin:], begin):
            if self.caching and not faulty and k in self.starts:
                self.checkpoints[k] = psi
            final = [last_error.get(v, 0) <= k for v in block.variables]
            before = [words[v] for v in block.variables]
            action, after = self._action_of_block(k, faulty.get(k), before, final)
            if action is None:
                return np.zeros(self.size)
            self._check_growth(psi.size * action.shape[0] / action.shape[-1])
            rows = math.prod(map(len, after))
            if action.ndim == 2 and action.shape[0] > rows:
                own_rows = sparse.csr_array(action)
                parts = (own_rows[row : row + rows] for row in range(0, action.shape[0], rows))
                branches = [
                    _applied(part, psi, block.variables, words, after, True) for part in parts
                ]
                psi = after_reset(np.array([branch.ravel() for branch in branches]), rng)
            else:
                psi = _applied(action, psi, block.variables, words, after, block.is_cost)
            for variable, own in zip(block.variables, after, strict=True):
                words[variable] = own
        return (psi.real**2 + psi.imag**2).ravel()

    def _check_growth(self, amplitudes: float) -> None:
        if amplitudes > self.allowed:
            check_fits(math.log10(amplitudes), BYTES_PER_AMPLITUDE)
            self.allowed = amplitudes

    def _action_of_block(
        self, k: int, with_errors: list[Gate] | None, words: Words, final: list[bool]
    ) -> tuple[np.ndarray | sparse.csc_array | None, Words]:
        """Return what block `k` does to its variables' `words`, and the words that they then have.

        That is a matrix for a mixer, a diagonal for a cost block, and a sparse matrix for a cost
        block with errors. It is None if all amplitude has left the used words for good.
        """
        variables, gates, _, is_cost = self.blocks[k]

        def all_used(own: Words) -> bool:
            return all(w is self.used[v] for v, w in zip(variables, own, strict=True))

        is_usual = with_errors is None and all_used(words)
        if is_usual and k in self.actions:
            return self.actions[k], words
        action, after = self._action(variables, words, with_errors or gates, final)
        if not action.nnz:
            return None, after
        if not is_cost:
            action = action.toarray()
        elif with_errors is None:
            action, after = action.diagonal(), words
        if is_usual and self.caching and all_used(after):
            self.actions[k] = action
        return action, after

    def _action(
        self, variables: list[int], words: Words, gates: Sequence[Gate], final: list[bool]
    ) -> tuple[sparse.csc_array, Words]:
        """Work out the matrix of `gates`, and the words that it leads to from `words`.

        Of a variable that is `final`, only the used words are kept. If ancillas can end in several
        states, the matrices for these stand one above the other.
        """
        codes, shape = [self.codes[v] for v in variables], [len(own) for own in words]
        digits, count = {}, math.prod(shape)
        for axis, (code, own) in enumerate(zip(codes, words, strict=True)):
            for k, site in enumerate(code.sites):
                digit = (own // math.prod(code.dims[k + 1 :]) % code.dims[k]).astype(np.int16)
                digits[site] = np.tile(
                    digit.repeat(math.prod(shape[axis + 1 :])), math.prod(shape[:axis])
                )
        ancillas = sorted({s for gate in gates for s in gate.sites if s >= self.first_ancilla})
        digits |= {site: np.zeros(count, np.int16) for site in ancillas}
        is_wide = len(codes) == 1 and codes[0].is_one_hot and codes[0].levels >= WIDE_ONE_HOT
        digits, columns, values = _followed(gates, digits, count, is_wide)
        rows, kept, reached = np.zeros(len(columns), int), np.ones(len(columns), bool), []
        for variable, code, is_final in zip(variables, codes, final, strict=True):
            word = np.zeros(len(columns), int)
            for site, d in zip(code.sites, code.dims, strict=True):
                word = word * d + digits[site]
            own = self.used[variable]
            place = own.searchsorted(word)
            known = own.take(place, mode="clip") == word
            if is_final:
                kept &= known
            elif not known.all():
                own, place = np.unique(word, return_inverse=True)
            rows = rows * len(own) + place
            reached.append(own)
        pointers = columns[kept].searchsorted(np.arange(count + 1))
        height = math.prod(map(len, reached))
        if ancillas:
            left_as = np.array([digits[site] for site in ancillas]).T
            outcomes, outcome = np.unique(left_as, axis=0, return_inverse=True)
            rows, height = rows + height * outcome.ravel(), height * len(outcomes)
        return sparse.csc_array((values[kept], rows[kept], pointers), (height, count)), reached


def _applied(
    action: np.ndarray | sparse.csc_array,
    psi: np.ndarray,
    variables: list[int],
    words: Words,
    after: Words,
    is_cost: bool,
) -> np.ndarray:
    """Apply a block's `action` to a state over `words`. Its `variables` then have those `after`."""
    if not is_cost:
        # Mixers come in the order of their variables. This makes the first axis the last, so each
        # finds its own axis first, and a round of all variables restores the order.
        return psi.reshape(action.shape[1], -1).T @ action.T
    psi = psi.reshape([len(own) for own in words])
    if action.ndim == 1:
        return psi * action.reshape([n if v in variables else 1 for v, n in enumerate(psi.shape)])
    psi = np.moveaxis(psi, variables, range(len(variables)))
    shape = [*map(len, after), *psi.shape[len(variables) :]]
    psi = (action @ psi.reshape(action.shape[1], -1)).reshape(shape)
    return np.moveaxis(psi, range(len(variables)), variables)


def _followed(
    gates: Sequence[Gate], digits: dict[int, np.ndarray], count: int, is_wide: bool
) -> _Entries:
    """Send `count` basis states through the gates. Most gates only move them or change a phase."""
    entries = _Entries(digits, np.arange(count), np.ones(count, complex))
    owing: set[int] = set()
    for gate in gates:
        if owing:
            for site in owing.intersection(gate.sites):
                entries = _turned(entries, site, HADAMARD)
            owing.difference_update(gate.sites)
        if isinstance(gate, OneSite):
            entries = _turned(entries, *gate)
            continue
        if isinstance(gate, Differ):
            differ = entries.digits[gate.first] != entries.digits[gate.second]
            phases = np.where(differ, np.exp(1j * gate.angle), 1)
            entries = entries._replace(values=entries.values * phases)
            continue
        (a, b), digits = gate.pair, entries.digits
        target = digits[gate.target]
        swapped = (digits[gate.control] == gate.level) & ((target == a) | (target == b))
        target[swapped] ^= a ^ b
        # One-hot mixers leave each control in the Hadamard basis, which doubles the entries.
        if is_wide:
            fewer = _turned(entries, gate.control, HADAMARD)
            if len(fewer.values) < len(target):
                entries = fewer
                owing.add(gate.control)
    for site in owing:
        entries = _turned(entries, site, HADAMARD)
    return entries


def _turned(entries: _Entries, site: int, matrix: np.ndarray) -> _Entries:
    """Apply a one-site gate to the entries."""
    digits, columns, values = entries
    if np.count_nonzero(matrix) == len(matrix):
        values = values * matrix.sum(0).take(digits[site])
        if not matrix.diagonal().all():
            digits = digits | {site: abs(matrix).argmax(0).astype(np.int16).take(digits[site])}
        return _Entries(digits, columns, values)
    needed = len(values) * (16 * len(digits) + 80 * len(matrix))
    if needed > UNCHECKED_BYTES:
        check_bytes("gates", needed, memory_limit())
    # Entries that differ only on this site form one vector, which the matrix multiplies.
    keys = np.array([own for other, own in digits.items() if other != site] + [columns], "i4")
    order = np.lexsort(keys)
    fresh = np.append(True, np.diff(keys[:, order]).any(0))
    vectors = np.zeros((np.count_nonzero(fresh), len(matrix)), complex)
    vectors[fresh.cumsum() - 1, digits[site][order]] = values[order]
    vectors = vectors @ matrix.T
    source, level = np.nonzero(abs(vectors) > 1e-14)
    values, source = vectors[source, level], order[fresh][source]
    digits = {other: own[source] for other, own in digits.items()} | {site: level.astype(np.int16)}
    return _Entries(digits, columns[source], values)
