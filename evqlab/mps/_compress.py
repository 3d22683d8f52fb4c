"""Shrink a chain's bonds after an operator has widened them.

A chain is a matrix product state (MPS), and this is its compression by truncated singular value
decomposition: see Schollwöck, "The density-matrix renormalization group in the age of matrix
product states" (2011). A chain has one *site* for each vehicle, and *bonds* between them:

    [van 1]──[van 2]──[van 3]      a bond whose weights are 0.9, 0.09 and 0.01, cut to two,
       │        │        │         discards 0.01 and is scaled back to norm 1

A bond is split into *sectors* by the trips that are taken to its left, as a bit mask. On qudits a
trip is taken exactly once, so most pairs of sectors are never linked. On qubits every bond has the
one sector 0.

An operator is applied in two sweeps, so the widened chain is never decomposed whole. `_sweep_right`
finds a basis for each running total on its own, up to `WIDENING` times the bond in all. `_cut` then
goes leftwards and cuts to the bond. Both diagonalise small Gram matrices, but use an SVD until the
cuts are deeper than a Gram matrix's round-off.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np
from scipy.linalg import LinAlgError, svd

Site: TypeAlias = dict[tuple[int, int], np.ndarray]
"""For a left and a right sector, the amplitudes by (left bond, state of the site, right bond)."""
Chain: TypeAlias = list[Site]
Label: TypeAlias = tuple[int, int]
"""A part of a widened bond: its sector, and a running total over the sites to its left."""
Key = TypeVar("Key")

WIDENING = 4
"""While an operator is applied, a bond may be this many times as wide as its limit."""
ROUND_OFF = 1e-26
"""A smaller weight is no part of the state."""
NEGLIGIBLE = 1e-3
"""Beside the heaviest vector that a bond had no room for, this share is not worth carrying."""
GRAM_ACCURACY = 1e-14
"""The least weight that the eigenvalues of M·M† can tell from round-off."""
TIE = 1e-6
"""Weights that differ by a smaller share count as equal."""


class Transition(NamedTuple):
    """The `states` of a site that lead from one sector to another, and add `step` to the total."""

    left: int
    right: int
    step: int
    states: np.ndarray | slice
    tensor: np.ndarray


@dataclass
class Truncation:
    """The limit on the bonds of one circuit, and the record of what it has cut away."""

    bond: int
    discarded: float = 0.0
    """The sum of the shares that each cut took."""
    kept: float = 1.0
    """The product of the shares that each cut left."""
    floor: float = ROUND_OFF

    def leading(
        self, matrices: Mapping[Key, np.ndarray], room: int
    ) -> dict[Key, tuple[np.ndarray, np.ndarray]]:
        """Find the `room` heaviest left singular vectors of all `matrices` together.

        Returns the singular values and the vectors, for each matrix that keeps any.
        """
        decompose = _by_gram if self.floor >= GRAM_ACCURACY else _by_svd
        spectra = {key: decompose(matrix) for key, matrix in matrices.items()}
        weights = np.sort(np.concatenate([spectrum for spectrum, _ in spectra.values()]))[::-1]
        total = weights.sum()
        threshold = self.floor * total
        if len(weights) > room and weights[room] > threshold:
            # Which of two equal vectors comes first depends on the processor, so both go.
            threshold = min(weights[room] * (1 + TIE), weights[0] * (1 - TIE))
            self.floor = max(self.floor, NEGLIGIBLE * weights[room] / total)
        share = max(0.0, float(weights[weights <= threshold].sum() / total))
        self.discarded += share
        self.kept *= 1 - share
        leaders = {}
        for key, (spectrum, vectors) in spectra.items():
            if count := np.count_nonzero(spectrum > threshold):
                leaders[key] = (
                    np.sqrt(spectrum[:count]),
                    vectors[:, :count].copy(),
                )  # Frees the rest.
        return leaders


def _by_gram(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return falling weights and their vectors. On a wide matrix this is far faster than an SVD."""
    weights, vectors = np.linalg.eigh(matrix @ matrix.conj().T)
    return weights[::-1], vectors[:, ::-1]


def _by_svd(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return falling weights and their vectors, exact down to the smallest."""
    if matrix.shape[1] > 2 * matrix.shape[0]:
        matrix = np.transpose(np.linalg.qr(matrix.T, mode="r"))
    vectors, values, _ = safe_svd(matrix)
    return values**2, vectors


def safe_svd(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Decompose `matrix`, by LAPACK's slower method if its fast one does not converge."""
    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except LinAlgError:
        return svd(matrix, full_matrices=False, lapack_driver="gesvd")


class _Widened(NamedTuple):
    """A site in the orthonormal basis of its left bond, and the way back from that basis."""

    products: list[tuple[Label, Label, np.ndarray | slice, np.ndarray]]
    bases: dict[Label, tuple[np.ndarray, np.ndarray]]


def compressed(
    sites: Iterable[list[Transition]],
    sizes: list[int],
    ends: Mapping[Label, complex],
    truncation: Truncation,
) -> Chain:
    """Build the chain of these `sites`, times the factor in `ends` for its last label.

    `sizes` counts the states in one block of each site. The chain comes back normalised and
    right-canonical, which means that what lies to the right of any bond is orthonormal.
    """
    widened, labels = _sweep_right(sites, truncation)
    remainder = {label: np.array([[ends[label]]], complex) for label in labels}
    chain = []
    for size in reversed(sizes):
        site, remainder = _cut(widened.pop(), size, remainder, truncation)
        chain.append(site)
    norm = remainder[0, 0].item()
    chain[-1] = {sectors: block * (norm / abs(norm)) for sectors, block in chain[-1].items()}
    return chain[::-1]


def _sweep_right(
    sites: Iterable[list[Transition]], truncation: Truncation
) -> tuple[list[_Widened], list[Label]]:
    """Find a basis for what lies left of each bond. Two labels are orthogonal, so each is alone."""
    bases = {(0, 0): (np.ones(1), np.ones((1, 1), complex))}
    widened = []
    for transitions in sites:
        factors = defaultdict(list)
        for (sector, total), (values, vectors) in bases.items():
            factors[sector].append((total, (vectors * values).T))
        products, rows = [], defaultdict(list)
        for left, right, step, states, tensor in transitions:
            flat = tensor.reshape(len(tensor), -1)
            for total, factor in factors[left]:
                product = (factor @ flat).reshape(-1, tensor.shape[2])
                products.append(((left, total), (right, total + step), states, product))
                rows[right, total + step].append(product)
        widened.append(_Widened(products, bases))
        stacked = {label: np.concatenate(parts).T for label, parts in rows.items()}
        bases = truncation.leading(stacked, WIDENING * truncation.bond)
    return widened, list(bases)


def _cut(
    site: _Widened, size: int, remainder: dict[Label, np.ndarray], truncation: Truncation
) -> tuple[Site, dict[Label, np.ndarray]]:
    """Cut the bond left of `site` to its limit. The `remainder` carries the state on leftwards."""
    rows: dict[Label, slice] = {}
    heights: dict[int, int] = defaultdict(int)
    for label, (values, _) in site.bases.items():
        rows[label] = slice(heights[label[0]], heights[label[0]] + len(values))
        heights[label[0]] += len(values)

    blocks: dict[int, dict[int, np.ndarray]] = defaultdict(dict)
    for left, right, states, product in site.products:
        if right in remainder:
            width, by_right = remainder[right].shape[1], blocks[left[0]]
            if right[0] not in by_right:
                by_right[right[0]] = np.zeros((heights[left[0]], size, width), complex)
            part = (product @ remainder[right]).reshape(len(site.bases[left][0]), -1, width)
            by_right[right[0]][rows[left], states] = part

    matrices = {
        sector: np.concatenate(
            [block.reshape(len(block), -1) for block in by_right.values()], axis=1
        )
        for sector, by_right in blocks.items()
    }
    kept = truncation.leading(matrices, truncation.bond)
    cut: Site = {}
    for sector, (values, vectors) in kept.items():
        projector = (vectors.conj() / values).T
        for other, block in blocks[sector].items():
            flat = projector @ block.reshape(len(block), -1)
            cut[sector, other] = flat.reshape(len(values), size, -1)

    remainder = {}
    for label, (basis_values, basis_vectors) in site.bases.items():
        if label[0] in kept:
            values, vectors = kept[label[0]]
            remainder[label] = (basis_vectors.conj() / basis_values) @ (
                vectors[rows[label]] * values
            )
    return cut, remainder
