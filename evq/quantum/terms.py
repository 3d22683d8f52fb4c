"""A diagonal Hamiltonian as a sum of small tables, each on a few sites."""

import math
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from evq.errors import InputError, real_array, sequence, whole

__all__ = ["Addition", "Term", "checked_addition", "checked_term", "sum_on", "tied_with"]


class Term(NamedTuple):
    """One summand of a Hamiltonian. `table` has an axis for each of `sites`, which ascend."""

    sites: tuple[int, ...]
    table: np.ndarray

    def frozen(self, kind: type = float) -> "Term":
        """Return the term with a read-only copy of its table, by default as floats."""
        table: np.ndarray = np.array(self.table, kind)
        table.flags.writeable = False
        return Term(self.sites, table)


class Addition(NamedTuple):
    """Costs and constraints, as `Hamiltonian.from_terms` and `Hamiltonian.extended` take them."""

    terms: tuple[Term, ...] = ()
    constraints: tuple[Term, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.terms or self.constraints)

    @property
    def summands(self) -> tuple[Term, ...]:
        """What counts in H: the costs, and then the penalties."""
        return (*self.terms, *(term for term in self.constraints if term.table.dtype != bool))

    def diagonals(self, dims: Sequence[int], start: Any = 0.0) -> tuple[np.ndarray, np.ndarray]:
        """Return `start` plus the energy of every state, and whether it meets the constraints."""
        everywhere = range(len(dims))
        broken = (Term(s, ~t if t.dtype == bool else t > 0) for s, t in self.constraints)
        feasible = sum_on(everywhere, dims, broken) == 0
        with np.errstate(over="ignore", invalid="ignore"):  # Hamiltonian refuses an overflow.
            energies = sum_on(everywhere, dims, self.summands)
            energies += start
        energies.flags.writeable = False
        return energies, feasible


def checked_addition(terms: Any, constraints: Any, dims: Sequence[int]) -> Addition:
    """Check a user's costs and constraints, and make read-only copies of them."""

    def checked(name: str, given: Any) -> list[Term]:
        return [checked_term(f"{name}[{k}]", t, dims) for k, t in enumerate(sequence(name, given))]

    costs, constraints = checked("terms", terms), checked("constraints", constraints)
    for k, constraint in enumerate(constraints):
        if (constraint.table < 0).any():
            raise InputError(f"constraints[{k}]: a penalty must not be negative")
    return Addition(
        tuple(cost.frozen() for cost in costs),
        tuple(term.frozen(bool if term.table.dtype == bool else float) for term in constraints),
    )


def checked_term(field: str, term: Any, dims: Sequence[int]) -> Term:
    """Check a user's pair (sites, table), and sort its sites."""
    if len(term := sequence(field, term)) != 2:
        raise InputError(f"{field}: must be a pair (sites, table), got {len(term)} items")
    where = f"{field} sites"
    sites = [whole(where, site, low=0, high=len(dims) - 1) for site in sequence(where, term[0])]
    if len(set(sites)) < len(sites):
        raise InputError(f"{where}: {sites} names a site twice")
    table, shape = real_array(field, term[1]), tuple(dims[site] for site in sites)
    if table.shape != shape:
        raise InputError(f"{field}: on sites {sites} it needs shape {shape}, got {table.shape}")
    if not np.isfinite(table).all():
        raise InputError(f"{field}: must be finite, not NaN or infinity")
    return Term(tuple(sorted(sites)), table.transpose(np.argsort(sites)))


def sum_on(sites: Sequence[int], dims: Sequence[int], terms: Iterable[Term]) -> np.ndarray:
    """Add up the terms in every joint state of `sites`, flat and in C order.

    >>> sum_on([0, 1], (2, 3), [Term((0,), np.array([0, 10])), Term((1,), np.arange(3))])
    array([ 0.,  1.,  2., 10., 11., 12.])
    """
    total = np.zeros(math.prod(dims[site] for site in sites))
    for term in terms:
        # Neighbours that the term treats alike share an axis, since NumPy is slow on many axes.
        runs = groupby((site for site in sites if dims[site] > 1), key=term.sites.__contains__)
        axes = [(inside, math.prod(dims[site] for site in run)) for inside, run in runs]
        view = total.reshape([size for _, size in axes])
        view += term.table.reshape([size if inside else 1 for inside, size in axes])
    return total


def tied_with(
    best: int, states: np.ndarray, dims: Sequence[int], terms: Sequence[Term]
) -> np.ndarray:
    """Tell which `states` cost no more than `best`, but for the last bits of their own entries."""
    (lowest,), (best_doubt,) = _careful_sums(np.array([best]), dims, terms)
    pieces = np.array_split(states, 1 + len(states) // 2**16)  # To bound the memory.
    sums = (_careful_sums(piece, dims, terms) for piece in pieces)
    return np.concatenate([total - lowest <= doubt + best_doubt for total, doubt in sums])


def _careful_sums(
    states: np.ndarray, dims: Sequence[int], terms: Sequence[Term]
) -> tuple[np.ndarray, np.ndarray]:
    """Add up the terms with Knuth's two-sum, and say how far rounded entries may move each sum."""
    total, lost, doubt = np.zeros((3, len(states)))
    for sites, table in terms:
        entry = table[tuple(states // math.prod(dims[s + 1 :]) % dims[s] for s in sites)]
        before, total = total, total + entry
        taken = total - before
        lost += (before - (total - taken)) + (entry - taken)
        # Whole numbers, and those that end in ten zero bits, are taken to be exact.
        last_bit = np.spacing(abs(entry))
        exact = (entry % (1024 * last_bit) == 0) | ((entry % 1 == 0) & (last_bit <= 1))
        doubt += np.where(exact, 0.0, 2 * last_bit)
    return total + lost, doubt
