"""One quantum trajectory: run a circuit with errors after given gates, on a sparse state.

The mean of many such runs is the noisy distribution (the Monte Carlo wave-function method of
Dalibard, Castin and Mølmer, 1992).

On qubits a variable has unused codes, or *words*: three levels on two qubits use 00, 01 and 10, but
not 11. An error can put amplitude there, and a later error can bring it back. A vector over all
words would be too large, so the state has one axis for each variable, over just those of its words
that can hold amplitude. Without an error, no block moves amplitude between used and unused words.
So a variable's unused words are kept until its last block with an error, and then dropped, which
changes the probability of no used word. Only readout error, which can read an unused word as a
used one, needs them to the end.

    a run:        start ─ cost blocks ─ mixers ─ cost blocks ─ ✗ ─ mixers ─ ✗ ─ cost blocks ─ …
    its words:    used ones only, as in the run without errors │ others too │ used ones only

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
from evqlab.hardware._noise.dense import WholeState, after_reset, diagonal_layers, weyl_error
from evqlab.hardware._noise.readout import reading_matrix
from evqlab.hardware.codes import HADAMARD, Code, Differ, Gate, OneSite, Product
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


class _BlockInRun(NamedTuple):
    """A block of the cost layer, or one variable's mixer, at its place in the circuit."""

    variables: list[int]
    gates: Sequence[Gate]
    first: int
    """The place of its first gate in the circuit."""
    places: int
    """How many of its gates are the circuit's. It may have more: see `diagonal_layers`."""
    is_cost: bool


class _SparseEntries(NamedTuple):
    """Of a sparse matrix: the sites' values in each entry's row, its column, and its amplitude."""

    digits: dict[int, np.ndarray]
    columns: np.ndarray
    values: np.ndarray


class NoisyCircuit:
    """A circuit that is ready to run with errors. It keeps what all such runs share.

    Args:
        gates: A circuit that is not routed.
        readout_rates: The probability that each site is misread. By default none is.

    Attributes:
        gates: Every gate in order. A *place* is an index into this list.
        widths: The number of sites of each gate.
        ideal: The distribution if no gate fails.
    """

    def __init__(self, gates: Gates, readout_rates: Sequence[float] = ()) -> None:
        self.codes, self.dims, self.readout_rates = gates.codes, gates.dims, readout_rates
        self.size = math.prod(code.levels for code in self.codes)
        check_fits(math.log10(self.size), BYTES_PER_AMPLITUDE)
        self.allowed = float(self.size)  # Asking the guard is slow, so only a new peak asks again.
        most_axes = max(len(self.codes), *(len(code.sites) for code in self.codes))
        if most_axes > 62:
            raise InputError(
                f"gates: at most 62 variables of 62 qubits can be noisy, got {most_axes}"
            )
        self.used = [np.array(code.words) for code in self.codes]
        self.first_ancilla = len(self.dims) - len(gates.ancillas)
        self.blocks, self.starts = _blocks_of(gates)
        self.gates = list(gates)
        self.block_of = np.repeat(range(len(self.blocks)), [b.places for b in self.blocks])
        self.widths = np.array([sum(self.dims[s] > 1 for s in g.sites) for g in self.gates], int)
        self.caching = self.size * len(self.starts) <= CACHED_AMPLITUDES
        self.actions: dict[int, np.ndarray] = {}
        self.checkpoints: dict[int, np.ndarray] = {}
        # Phase gates and sums spread each basis state over many, which suits a plain vector.
        has_one_hot = any(code.is_one_hot for code in self.codes)
        largest = LARGEST_ONE_HOT_STATE if has_one_hot else LARGEST_WHOLE_STATE
        is_small = math.prod(self.dims) <= max(self.size, largest)
        spreads = gates.native or bool(gates.ancillas)
        self.whole_state = WholeState(gates, readout_rates) if spreads and is_small else None
        self.ideal = self.probabilities([], np.random.default_rng(0))

    def probabilities(self, places: Sequence[int], rng: np.random.Generator) -> np.ndarray:
        """Return the distribution over used codes, with an error after each gate in `places`."""
        faulty: dict[int, list[Gate]] = {}
        for place in sorted(places, reverse=True):
            number = int(self.block_of[place])
            block = self.blocks[number]
            gates = faulty.setdefault(number, list(block.gates))
            after = place - block.first + 1
            gates[after:after] = self.error_after(place, rng)
        return self.with_blocks(faulty, rng)

    def error_after(self, place: int, rng: np.random.Generator) -> list[Gate]:
        """Draw an error: on each site of a gate a shift and a phase, not all trivial."""
        return weyl_error(self.gates[place].sites, self.dims, rng)

    def with_blocks(
        self, faulty: dict[int, list[Gate]], rng: np.random.Generator | None = None
    ) -> np.ndarray:
        """Return the distribution over used codes, with the gates of some blocks replaced.

        `rng` draws the state in which such a block leaves its ancillas.
        """
        rng = rng or np.random.default_rng(0)
        if self.whole_state:
            probabilities = self.whole_state.probabilities(faulty, rng)
        else:
            probabilities = self._sparse_probabilities(faulty, rng)
        # The ancillas were reset, and a shot counts only if they are read as 0 too.
        ancilla_rates = self.readout_rates[self.first_ancilla :]
        return probabilities * math.prod(1 - rate for rate in ancilla_rates)

    def _sparse_probabilities(
        self, faulty: dict[int, list[Gate]], rng: np.random.Generator
    ) -> np.ndarray:
        last_error = {v: k for k in sorted(faulty) for v in self.blocks[k].variables}
        if any(self.readout_rates):  # Readout is then one more error, after all blocks.
            last_error = dict.fromkeys(last_error, len(self.blocks))
        # Up to its first error a run is the ideal one, whose state before each layer was kept.
        first_error = min(faulty, default=0)
        begin = max((k for k in self.checkpoints if k <= first_error), default=0)
        if begin:
            words, psi = list(self.used), self.checkpoints[begin]
        else:
            words, psi = [np.zeros(1, int)] * len(self.codes), np.ones(1, complex)
        for k, block in enumerate(self.blocks[begin:], begin):
            if self.caching and not faulty and k in self.starts:
                self.checkpoints[k] = psi
            final = [last_error.get(v, 0) <= k for v in block.variables]
            before = [words[v] for v in block.variables]
            action, after = self._action_of_block(k, faulty.get(k), before, final)
            if action is None:
                return np.zeros(self.size)
            self._check_growth(psi.size * action.shape[0] / action.shape[-1])
            height = math.prod(map(len, after))
            if action.ndim == 2 and action.shape[0] > height:
                stacked = sparse.csr_array(action)
                branches = [
                    _applied(stacked[top : top + height], psi, block.variables, words, after, True)
                    for top in range(0, action.shape[0], height)
                ]
                psi = after_reset(np.array([branch.ravel() for branch in branches]), rng)
            else:
                psi = _applied(action, psi, block.variables, words, after, block.is_cost)
            for variable, reached in zip(block.variables, after, strict=True):
                words[variable] = reached
        return self._as_read(psi.real**2 + psi.imag**2, words)

    def _as_read(self, probabilities: np.ndarray, words: Words) -> np.ndarray:
        """Turn a distribution over `words` into that of the readings that are used words."""
        if any(self.readout_rates):
            for code, reached in zip(self.codes, words, strict=True):
                readings = reading_matrix(code, reached, self.readout_rates)
                probabilities = probabilities.reshape(len(reached), -1).T @ readings
        return probabilities.ravel()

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
        variables, gates, _, _, is_cost = self.blocks[k]

        def all_used(held: Words) -> bool:
            return all(w is self.used[v] for v, w in zip(variables, held, strict=True))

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
        codes, count = [self.codes[v] for v in variables], math.prod(map(len, words))
        ancillas = sorted({s for gate in gates for s in gate.sites if s >= self.first_ancilla})
        digits = _digits_of(codes, words) | {site: np.zeros(count, np.int16) for site in ancillas}
        is_wide = len(codes) == 1 and codes[0].is_one_hot and codes[0].levels >= WIDE_ONE_HOT
        digits, columns, values = _followed(gates, digits, count, is_wide)
        rows, kept, reached = np.zeros(len(columns), int), np.ones(len(columns), bool), []
        for variable, code, is_final in zip(variables, codes, final, strict=True):
            word = np.zeros(len(columns), int)
            for site, d in zip(code.sites, code.dims, strict=True):
                word = word * d + digits[site]
            axis_words = self.used[variable]
            position = axis_words.searchsorted(word)
            is_used = axis_words.take(position, mode="clip") == word
            if is_final:
                kept &= is_used
            elif not is_used.all():
                axis_words, position = np.unique(word, return_inverse=True)
            rows = rows * len(axis_words) + position
            reached.append(axis_words)
        pointers = columns[kept].searchsorted(np.arange(count + 1))
        height = math.prod(map(len, reached))
        if ancillas:
            ancilla_levels = np.array([digits[site] for site in ancillas]).T
            outcomes, outcome = np.unique(ancilla_levels, axis=0, return_inverse=True)
            rows, height = rows + height * outcome.ravel(), height * len(outcomes)
        return sparse.csc_array((values[kept], rows[kept], pointers), (height, count)), reached


def _blocks_of(gates: Gates) -> tuple[list[_BlockInRun], list[int]]:
    """List the blocks of the whole circuit, and the number of the first block in each layer."""
    variable_at = {site: v for v, code in enumerate(gates.codes) for site in code.sites}
    blocks: list[_BlockInRun] = []
    layer_starts, place = [], 0
    for layer, (cost, mixers) in zip(gates.layers, diagonal_layers(gates), strict=True):
        layer_starts.append(len(blocks))
        for real, block in zip(layer.cost, cost, strict=True):
            sites = {site for gate in block for site in gate.sites if site in variable_at}
            variables = sorted({variable_at[site] for site in sites})
            blocks.append(_BlockInRun(variables, block, place, len(real), is_cost=True))
            place += len(real)
        for variable, (real, block) in enumerate(zip(layer.variables, mixers, strict=True)):
            first = place - (len(block) - len(real))
            blocks.append(_BlockInRun([variable], block, first, len(real), is_cost=False))
            place += len(real)
    return blocks, layer_starts


def _digits_of(codes: Sequence[Code], words: Words) -> dict[int, np.ndarray]:
    """Return each site's level in every combination of the variables' `words`, in C order."""
    shape, digits = [len(axis_words) for axis_words in words], {}
    for axis, (code, axis_words) in enumerate(zip(codes, words, strict=True)):
        outer, inner = math.prod(shape[:axis]), math.prod(shape[axis + 1 :])
        for k, site in enumerate(code.sites):
            digit = axis_words // math.prod(code.dims[k + 1 :]) % code.dims[k]
            digits[site] = np.tile(digit.astype(np.int16).repeat(inner), outer)
    return digits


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
    psi = psi.reshape([len(axis_words) for axis_words in words])
    if action.ndim == 1:
        return psi * action.reshape([n if v in variables else 1 for v, n in enumerate(psi.shape)])
    psi = np.moveaxis(psi, variables, range(len(variables)))
    shape = [*map(len, after), *psi.shape[len(variables) :]]
    psi = (action @ psi.reshape(action.shape[1], -1)).reshape(shape)
    return np.moveaxis(psi, range(len(variables)), variables)


def _followed(
    gates: Sequence[Gate], digits: dict[int, np.ndarray], count: int, is_wide: bool
) -> _SparseEntries:
    """Send `count` basis states through the gates. Most gates only move them or change a phase."""
    entries = _SparseEntries(digits, np.arange(count), np.ones(count, complex))
    owing: set[int] = set()  # The sites that are held in the Hadamard basis for now.
    for gate in gates:
        if owing:
            for site in owing.intersection(gate.sites):
                entries = _turned(entries, site, HADAMARD)
            owing.difference_update(gate.sites)
        if isinstance(gate, OneSite):
            entries = _turned(entries, *gate)
            continue
        if isinstance(gate, Differ | Product):
            first, second = entries.digits[gate.first], entries.digits[gate.second]
            if isinstance(gate, Differ):
                phases = np.where(first != second, np.exp(1j * gate.angle), 1)
            else:
                phases = np.exp(1j * gate.angle * first * second)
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


def _turned(entries: _SparseEntries, site: int, matrix: np.ndarray) -> _SparseEntries:
    """Apply a one-site gate to the entries."""
    digits, columns, values = entries
    if np.count_nonzero(matrix) == len(matrix):  # It only moves levels and gives them phases.
        values = values * matrix.sum(0).take(digits[site])
        if not matrix.diagonal().all():
            digits = digits | {site: abs(matrix).argmax(0).astype(np.int16).take(digits[site])}
        return _SparseEntries(digits, columns, values)
    needed = len(values) * (16 * len(digits) + 80 * len(matrix))
    if needed > UNCHECKED_BYTES:
        check_bytes("gates", needed, memory_limit())
    # Entries that differ only on this site form one vector, which the matrix multiplies.
    other_sites = [levels for other, levels in digits.items() if other != site]
    keys = np.array([*other_sites, columns], "i4")
    order = np.lexsort(keys)
    fresh = np.append(True, np.diff(keys[:, order]).any(0))
    vectors = np.zeros((np.count_nonzero(fresh), len(matrix)), complex)
    vectors[fresh.cumsum() - 1, digits[site][order]] = values[order]
    vectors = vectors @ matrix.T
    source, level = np.nonzero(abs(vectors) > 1e-14)
    values, source = vectors[source, level], order[fresh][source]
    digits = {other: levels[source] for other, levels in digits.items()}
    digits[site] = level.astype(np.int16)
    return _SparseEntries(digits, columns[source], values)
