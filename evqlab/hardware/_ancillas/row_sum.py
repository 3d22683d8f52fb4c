"""A penalty that is a function of one sum, which a register of ancillas can add up."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from evq.errors import InputError, finite, one_of, sequence, whole
from evq.quantum.memory import check_bytes
from evq.quantum.terms import Term, checked_term, sum_on
from evq.values import Value

SHAPES = ("flat", "linear", "square")
LARGEST_SUM = 2**53
"""Up to here a float holds every whole number."""
SMALL_TABLE = 64
"""Tables up to this size are checked together."""


@dataclass(frozen=True, eq=False)
class RowSum(Value):
    """A penalty on the sum s of some `parts`, which is 0 for `low` ≤ s ≤ `high`.

    Attributes:
        parts: Pairs (sites, table of whole numbers), each on one site or a few.
        low: The least sum that is allowed, or −∞.
        high: The largest, or ∞.
        weight: The size of the penalty.
        shape: What a sum outside the limits is charged. With "flat" it is `weight`, and with
            "linear" `weight` times the distance to the nearer limit. With "square" it is
            `weight` · (s − `low`)(s − `high`), for limits that are at most 1 apart.
        jump: What every sum outside the limits is charged on top.

    >>> RowSum([([0], [0, 2]), ([1], [0, 1, 2])], 1, 2, 10.0, "linear").term([2, 3]).table
    array([[10.,  0.,  0.],
           [ 0., 10., 20.]])
    """

    parts: Sequence[Any]
    low: float
    high: float
    weight: float
    shape: str
    jump: float = 0.0

    def __post_init__(self) -> None:
        low = self.low if self.low == -math.inf else whole("low", self.low)
        high = self.high if self.high == math.inf else whole("high", self.high, low=low)
        if one_of("shape", self.shape, SHAPES) == "square" and high - low > 1:
            raise InputError(f'shape: "square" needs limits at most 1 apart, got {low} and {high}')
        checked = {
            "parts": sequence("parts", self.parts),
            "low": low,
            "high": high,
            "weight": finite("weight", self.weight),
            "jump": finite("jump", self.jump),
        }
        for field, value in checked.items():
            object.__setattr__(self, field, value)

    def checked_parts(self, dims: Sequence[int], field: str = "parts") -> list[Term]:
        """Return the parts as tables of integers, on ascending sites.

        Args:
            dims: The number of levels of each site.
            field: What an error calls the parts.

        Returns:
            A term for each part.
        """
        parts = checked_terms(self.parts, dims, field)
        flat = np.concatenate([np.zeros(0), *(table.ravel() for _, table in parts)])
        if (flat % 1).any():
            k = next(k for k, (_, table) in enumerate(parts) if (table % 1).any())
            raise InputError(f"{field}[{k}]: must be whole numbers; scale the constraint")
        may_be_large = abs(flat).sum() >= LARGEST_SUM  # This is quicker than each part's largest.
        if may_be_large and sum(abs(table).max() for _, table in parts) >= LARGEST_SUM:
            raise InputError(f"{field}: their sum can reach 2^53, beyond which it is not exact")
        return [Term(sites, table.astype(np.int64)) for sites, table in parts]

    def at(self, sums: np.ndarray) -> np.ndarray:
        """Work out the penalty.

        Args:
            sums: Values of the sum.

        Returns:
            The penalty for each.
        """
        distance = np.maximum(np.maximum(self.low - sums, sums - self.high), 0.0)
        if self.shape == "square":
            distance = distance * (distance + self.high - self.low)
        size = 1.0 if self.shape == "flat" else distance
        return np.where(distance > 0, self.jump + self.weight * size, 0.0)

    def term(self, dims: Sequence[int]) -> Term:
        """Tabulate the penalty on all sites of its parts.

        Args:
            dims: The number of levels of each site.

        Returns:
            The penalty as one term.
        """
        parts = self.checked_parts(dims)
        sites = sorted({site for part in parts for site in part.sites})
        shape = [dims[site] for site in sites]
        check_bytes(f"the table of a sum on {len(sites):,} sites", 40 * math.prod(shape))
        return Term(tuple(sites), self.at(sum_on(sites, dims, parts)).reshape(shape))


def checked_terms(terms: Sequence[Any], dims: Sequence[int], field: str = "terms") -> list[Term]:
    """Check pairs (sites, table), and return them with floats. Plain ones pass quickly."""
    checked = []
    for k, term in enumerate(terms):
        sites, table = term if _is_plain(term, dims) else checked_term(f"{field}[{k}]", term, dims)
        checked.append(Term(tuple(sites), table.astype(float, copy=False)))
    # Small tables are checked as one array, and a large one once, however many terms share it.
    small = [table.ravel() for _, table in checked if table.size <= SMALL_TABLE]
    tables = [np.concatenate([np.zeros(0), *small])]
    tables += {id(table): table for _, table in checked if table.size > SMALL_TABLE}.values()
    if not all(np.isfinite(table).all() for table in tables):
        for k, term in enumerate(checked):
            checked_term(f"{field}[{k}]", term, dims)
    return checked


def _is_plain(term: Any, dims: Sequence[int]) -> bool:
    """Tell if a term is ascending sites and an array of numbers of their shape, finite or not."""
    if not isinstance(term, tuple) or len(term) != 2:
        return False
    sites, table = term
    if type(sites) not in (tuple, list) or type(table) is not np.ndarray:
        return False
    if table.dtype.kind not in "if" or table.ndim != len(sites):
        return False
    last = -1
    for site, d in zip(sites, table.shape, strict=True):
        if type(site) is not int or not last < site < len(dims) or dims[site] != d:
            return False
        last = site
    return True
