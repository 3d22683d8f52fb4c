"""A cost function on integer variables, as the diagonal of a Hamiltonian."""

import copy
import math
from collections.abc import Iterable, Sequence
from dataclasses import FrozenInstanceError
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from evq.errors import InfeasibleError, InputError, real_array, sequence, whole
from evq.problem.instance import TOLERANCE
from evq.quantum.memory import MAX_SITE_DIMENSION, check_fits
from evq.quantum.protocols import Protocol, protocol_from
from evq.quantum.terms import Addition, Term, checked_addition, tied_with
from evq.values import Value

__all__ = ["MAX_ENERGY", "BasisState", "Hamiltonian", "checked_priors", "usable_scale"]

BasisState: TypeAlias = int | str | Sequence[int] | np.ndarray
"""A flat index, or a digit for each site with site 0 first: "021" or (0, 2, 1)."""

MAX_ENERGY = 1e299
"""Leaves room for the sum over an evaluation's shots."""


class Hamiltonian(Value):
    """Give an energy to every joint state of some sites: qubits, qudits or both.

    A Hamiltonian copies its arguments, and never changes.

    Args:
        dims: The number of levels of each site.
        energies: One for each basis state, flat and in C order, or in the shape `dims`.
        feasible: Whether each state meets the constraints, in the same layout. By default all do.
        priors: For each site, its levels' probabilities in the state from which the "biased" mixer
            starts. By default they are uniform.

    Attributes:
        size: The number of basis states.
        largest_magnitude: The largest absolute energy.

    Examples:
        >>> h = Hamiltonian((2, 3), [5, 4, 3, 2, 1, 6])
        >>> h.optimum, h.decode(4)
        (1.0, (1, 1))
    """

    def __init__(
        self,
        dims: Sequence[int],
        energies: ArrayLike,
        feasible: ArrayLike | None = None,
        *,
        priors: Iterable[ArrayLike] | None = None,
    ) -> None:
        self.dims = _checked_dims(dims)
        self.size = math.prod(self.dims)
        if priors is not None:
            vars(self)["priors"] = checked_priors(priors, self.dims)
        self.energies = self._diagonal("energies", energies, float)
        self.feasible = self._diagonal(
            "feasible", np.ones(self.size, bool) if feasible is None else feasible, bool
        )
        self.largest_magnitude = float(max(-self.energies.min(), self.energies.max()))
        if not self.largest_magnitude <= MAX_ENERGY:
            index = np.argmin(abs(self.energies) <= MAX_ENERGY)
            raise InputError(
                f"energies[{index}]: must be within ±{MAX_ENERGY:g} and not NaN, "
                f"got {self.energies[index]:g}"
            )

    @staticmethod
    def from_terms(
        dims: Sequence[int],
        terms: Iterable[Any],
        constraints: Iterable[Any] = (),
        *,
        priors: Iterable[ArrayLike] | None = None,
    ) -> "Hamiltonian":
        """Add up small tables, each on a few sites.

        Args:
            dims: The number of levels of each site.
            terms: The costs. Each is a pair (sites, table), with a table axis for each of its
                sites.
            constraints: Pairs of the same form, which decide which states are feasible. A table of
                numbers is a penalty: 0 where the constraint holds, and added to H. A table of truth
                values is True where it holds, and adds nothing.
            priors: As in `Hamiltonian`.

        Returns:
            Their sum. It keeps its `terms`, so that it can be compiled to gates.

        Examples:
            >>> wishes, differ = [([0], [2, 1, 0]), ([1], [4, 2, 0])], [([0, 1], 5 * np.eye(3))]
            >>> h = Hamiltonian.from_terms([3, 3], wishes, differ)
            >>> h.decode(h.energies.argmin()), h.optimum
            ((1, 2), 1.0)
        """
        dims = _checked_dims(dims)
        added = checked_addition(terms, constraints, dims)
        h = Hamiltonian(dims, *added.diagonals(dims), priors=priors)
        vars(h)["terms"] = added.summands
        return h

    def extended(self, terms: Iterable[Any] = (), constraints: Iterable[Any] = ()) -> Self:
        """Add costs and constraints.

        Every protocol keeps them at the weight that you give. What `decode` returns knows the
        original problem alone.

        Args:
            terms: Pairs (sites, table), as in `from_terms`.
            constraints: As in `from_terms`. The circuit does not see a table of truth values: to
                steer it, give the constraint as a penalty.

        Returns:
            A Hamiltonian of the same kind, whose new `terms` follow the present ones.

        Examples:
            >>> h = Hamiltonian([3], [0, 1, 2]).extended(constraints=[([0], [5, 0, 0])])
            >>> h.energies, h.optimum
            (array([5., 1., 2.]), 1.0)
        """
        more = checked_addition(terms, constraints, self.dims)
        if not more:
            return self
        check_fits(math.log10(self.size))
        energies, feasible = more.diagonals(self.dims, self.energies)
        h = copy.copy(self)
        added = Addition(self.added.terms + more.terms, self.added.constraints + more.constraints)
        vars(h).update(terms=h.terms + more.summands, added=added)
        for stale in ("optimum", "optimal", "energy_scale"):
            vars(h).pop(stale, None)
        vars(h).update(vars(Hamiltonian(self.dims, energies, feasible & self.feasible)))
        return h

    @cached_property
    def added(self) -> Addition:
        """The `terms` and `constraints` that `extended` has added. It is false if there are none.

        A subclass lists it in `_content`, and ends `reweighted` with `.extended(*self.added)`.
        """
        return Addition()

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """H as a sum of (sites, table). Energies that were given whole are one term."""
        sites = tuple(site for site, d in enumerate(self.dims) if d > 1)
        return (Term(sites, self.energies.reshape([self.dims[site] for site in sites])),)

    @cached_property
    def priors(self) -> tuple[tuple[float, ...], ...]:
        """For each site, its levels' probabilities from which the "biased" mixer starts."""
        return tuple((1 / d,) * d for d in self.dims)

    @cached_property
    def energy_scale(self) -> float:
        """Roughly what changing one site costs. It uses no optimum and no feasible set."""
        # Tr H² is a sum over squared coefficients, and grows with the number of sites.
        largest = self.largest_magnitude
        spread = float((self.energies / (largest or 1.0)).std()) * largest
        return usable_scale(2 * spread / math.sqrt(len(self.dims)))

    def protocol(self, protocol: str | Protocol, depth: int, **parts: Any) -> Protocol:
        """Say what a protocol means for this problem.

        Args:
            protocol: A name such as "robust", or a `Protocol`.
            depth: The number of layers, on which trained angles depend.
            **parts: Fields of `Protocol` to replace, such as `mixer="ring"`.

        Returns:
            The protocol that `run_qaoa` would follow.
        """
        if protocol == "robust":
            # No penalty can be lightened here, and high energies would drown the objective.
            parts = {"cvar_share": 0.03, **parts}
        return protocol_from(protocol, parts)

    def reweighted(self, protocol: Protocol) -> "Hamiltonian":
        """Give the penalty the form and the weight that a protocol asks for.

        Args:
            protocol: The protocol that will run.

        Returns:
            The Hamiltonian for the circuit. Bare energies have no penalty to reshape, so they stay.
        """
        return self

    def _diagonal(self, field: str, values: ArrayLike, kind: type) -> np.ndarray:
        array = real_array(field, values)
        if kind is bool and array.dtype != bool and not np.isin(array, (0, 1)).all():
            raise InputError(f"{field}: every value must be True or False")
        if array.shape not in ((self.size,), self.dims):
            raise InputError(
                f"{field}: needs shape ({self.size},) or {self.dims}, got {array.shape}"
            )
        # A frozen array that owns its data cannot change under us, so it needs no copy.
        frozen = array.flags.owndata and not array.flags.writeable
        array = array.astype(kind, order="C", copy=not frozen).reshape(-1)
        array.flags.writeable = False
        return array

    @cached_property
    def optimum(self) -> float:
        """The lowest feasible energy, by enumeration."""
        if not self.feasible.any():
            why = "no state meets both the problem's constraints and the added ones"
            raise InfeasibleError(why if self.added.constraints else self._why_infeasible())
        return float(self.energies.min(where=self.feasible, initial=np.inf))

    @cached_property
    def optimal(self) -> np.ndarray:
        """Which states are feasible and within 1e-9 of the optimum, or within round-off of it."""
        # It shrinks with a tiny spread, or every state would count, and grows with round-off.
        spread, round_off = float(np.ptp(self.energies)), 4 * math.ulp(self.optimum)
        tolerance = max(TOLERANCE * min(1.0, spread), round_off)
        optimal = self.feasible & (self.energies <= self.optimum + tolerance)
        # Large terms that cancel leave more round-off than the optimum's own size suggests.
        sizes = [abs(term.table).max() for term in vars(self).get("terms", ())]
        close = self.energies <= self.optimum + 1e-9 * max([self.largest_magnitude, *sizes])
        if (doubtful := np.flatnonzero(close & self.feasible & ~optimal)).size:
            best = int(np.argmax(optimal & (self.energies == self.optimum)))
            optimal[doubtful] = tied_with(best, doubtful, self.dims, self.terms)
        optimal.flags.writeable = False
        return optimal

    def digits(self, index: BasisState) -> tuple[int, ...]:
        """Split one basis state into its sites.

        Args:
            index: Its flat index, or a digit for each site with site 0 first: "021" or (0, 2, 1). A
                string needs sites of at most ten levels.

        Returns:
            The level of each site.
        """
        if isinstance(index, str | list | tuple) or np.ndim(index) == 1:
            return _checked_digits(index, self.dims)
        rest, digits = whole("index", index, low=0, high=self.size - 1), []
        for d in reversed(self.dims):
            rest, digit = divmod(rest, d)
            digits.append(digit)
        return tuple(reversed(digits))

    def decode(self, index: BasisState) -> Any:
        """Say what one basis state means.

        Args:
            index: Its flat index, or a digit for each site with site 0 first: "021" or (0, 2, 1). A
                string needs sites of at most ten levels.

        Returns:
            A `Schedule` for a fleet, the variables' values for a program, and otherwise the digits.

        Examples:
            >>> h = Hamiltonian((2, 3), range(6))
            >>> h.decode(5), h.decode("12")
            ((1, 2), (1, 2))
        """
        return self.digits(index)

    def _why_infeasible(self) -> str:
        return "no state is feasible"

    def _content(self) -> tuple[Any, ...]:
        return self.dims, self.energies, self.feasible, self.terms, self.priors

    def __setattr__(self, name: str, value: Any) -> None:
        if name in vars(self) or isinstance(getattr(Hamiltonian, name, None), cached_property):
            raise FrozenInstanceError(f"{name}: a Hamiltonian is read-only; make a new one")
        vars(self)[name] = value

    def __delattr__(self, name: str) -> None:
        raise FrozenInstanceError(f"{name}: a Hamiltonian is read-only; make a new one")

    def __repr__(self) -> str:
        extended = ", extended" if self.added else ""
        return f"Hamiltonian(dims={self.dims}, {self.size:,} states{extended})"


def usable_scale(scale: float) -> float:
    """Return an energy scale that γ can be divided by."""
    if 0 < scale < 1e-306:
        raise InputError(f"h: energies near {scale:.0e} are too small to set γ by; scale them up")
    return scale or 1.0


def checked_priors(priors: Any, dims: Sequence[int]) -> tuple[tuple[float, ...], ...]:
    """Check that `priors` give each site its levels' probabilities, and return them as floats."""
    if len(priors := sequence("priors", priors)) != len(dims):
        raise InputError(f"priors: needs one for each of {len(dims)} sites, got {len(priors)}")
    checked = []
    for site, (prior, d) in enumerate(zip(priors, dims, strict=True)):
        probabilities = real_array(f"priors[{site}]", prior).astype(float)
        if probabilities.shape != (d,) or not (
            probabilities.min() >= 0 and abs(probabilities.sum() - 1) < 1e-9
        ):
            raise InputError(
                f"priors[{site}]: must be {d} probabilities that add up to 1, got {prior}"
            )
        checked.append(tuple(probabilities.tolist()))
    return tuple(checked)


def _checked_digits(state: Any, dims: Sequence[int]) -> tuple[int, ...]:
    """Read a basis state that is given site by site, as a laboratory reports a shot."""
    if isinstance(state, str):
        if max(dims) > 10:
            raise InputError(
                f"index: site {dims.index(max(dims))} has {max(dims)} levels, too many for one "
                "character; give a list with each site's level"
            )
        state = state.replace(" ", "")
        if not (state.isascii() and state.isdigit()):
            raise InputError(f"index: a string must hold only the digits 0 to 9, got {state!r}")
        state = [int(character) for character in state]
    if len(state) != len(dims):
        raise InputError(f"index: needs a digit for each of {len(dims)} sites, got {len(state)}")
    return tuple(
        whole(f"index: the level of site {site}", digit, low=0, high=d - 1)
        for site, (digit, d) in enumerate(zip(state, dims, strict=True))
    )


def _checked_dims(dims: Sequence[int]) -> tuple[int, ...]:
    checked = tuple(
        whole(f"dims[{site}]", d, low=1, high=MAX_SITE_DIMENSION)
        for site, d in enumerate(sequence("dims", dims))
    )
    if not checked:
        raise InputError("dims: must not be empty")
    check_fits(sum(map(math.log10, checked)))
    return checked
