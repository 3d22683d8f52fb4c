"""Small circuits that are worked out once and used in many places.

A stencil numbers its sites from 0. Counting needs only its trace, so the matrices of a large
circuit are never made.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from evqlab.hardware._circuit.counts import Trace, trace_of
from evqlab.hardware._synthesis.exchange_layer import Phase
from evqlab.hardware._synthesis.native_gates import Part, bound
from evqlab.hardware._synthesis.parities import Table, squeezed
from evqlab.hardware._synthesis.tables import compiled_afresh
from evqlab.hardware.codes import (
    TWO_SITE,
    Code,
    Differ,
    OneSite,
    PairPhase,
    two_site_count,
)

Shape = tuple[tuple[int, ...], tuple[int, ...]]
"""A code without its sites: its `dims` and its `words`."""


class Stencil:
    """Some `gates`, or else some `uses` of other stencils. `price` counts the two-site gates.

    A stencil for a table leaves to its user what depends on one variable alone: its `leftovers`.
    """

    def __init__(
        self,
        gates: Sequence[Part] = (),
        uses: Sequence["Use"] = (),
        leftovers: Sequence[np.ndarray] = (),
    ) -> None:
        self.gates, self.uses, self.leftovers = gates, uses, leftovers
        self.price: int = two_site_count(gates) + price_of(uses)

    @cached_property
    def trace(self) -> Trace:
        """The sites of each gate."""
        trace = list(trace_of(self.gates))
        for stencil, sites, _, _, backwards in self.uses:
            trace += [
                (sites[own[0]], sites[own[1]]) if len(own) == 2 else (sites[own[0]],)
                for own in (stencil.trace[::-1] if backwards else stencil.trace)
            ]
        return tuple(trace)


class Use(NamedTuple):
    """A `stencil` on some `sites`. Its energies E become the phase exp(i·`amount`·E).

    If it `waits`, they become the energies `amount`·E of the cost layer instead.
    """

    stencil: Stencil
    sites: Sequence[int]
    amount: float = 0.0
    waits: bool = False
    backwards: bool = False


def price_of(uses: Iterable[Use]) -> int:
    """Count two-site gates."""
    return sum(use.stencil.price for use in uses)


def undone(uses: Sequence[Use]) -> list[Use]:
    """Return the exact inverse of those `uses` that do not wait for γ."""
    return [
        Use(stencil, sites, amount, False, not backwards)
        for stencil, sites, amount, waits, backwards in reversed(uses)
        if not waits
    ]


def one_site(site: int, matrix: np.ndarray) -> Use:
    """Apply a unitary."""
    return Use(Stencil([OneSite(0, matrix)]), (site,))


def diagonal(site: int, values: np.ndarray, waits: bool = False) -> Use:
    """Give each level of a site an angle or, if it `waits`, an energy."""
    return Use(Stencil([Phase(0, values)]), (site,), 1.0, waits)


def gates_of(use: Use) -> Iterator[Part]:
    """Write out the gates of a `use`."""
    stencil, sites, amount, waits, backwards = use
    parts: list[Any]
    if stencil.uses:
        parts = [gate for inner in stencil.uses for gate in gates_of(inner)]
    elif waits:
        parts = [_scaled(gate, amount) for gate in stencil.gates]
    else:
        parts = list(bound(stencil.gates, -amount))
    if backwards:
        parts = [_inverse(gate) for gate in reversed(parts)]
    for gate in parts:
        width = 2 if isinstance(gate, TWO_SITE) else 1
        yield type(gate)(*(sites[site] for site in gate[:width]), *gate[width:])


def _scaled(gate: Part, factor: float) -> Part:
    if isinstance(gate, Phase):
        return gate._replace(energies=factor * gate.energies)
    return gate._replace(energy=factor * gate.energy) if isinstance(gate, PairPhase) else gate


def _inverse(gate: Part) -> Part:
    if isinstance(gate, OneSite):
        return OneSite(gate.site, gate.matrix.conj().T)
    return gate._replace(angle=-gate.angle) if isinstance(gate, Differ) else gate


def plain(d: int) -> Shape:
    """Return the shape of a variable that is one site."""
    return (d,), tuple(range(d))


def laid_out(shapes: Iterable[Shape]) -> tuple[Code, ...]:
    """Give codes with these `shapes` the sites from 0 on."""
    codes, first = [], 0
    for dims, words in shapes:
        codes.append(Code(tuple(range(first, first + len(dims))), dims, words))
        first += len(dims)
    return tuple(codes)


def of_values(shapes: Sequence[Shape], values: np.ndarray, gate_kind: str) -> Stencil:
    """Compile a table of `values`, with an axis for each of some variables."""
    return _of_bytes(tuple(shapes), values.astype(float).tobytes(), gate_kind)


@lru_cache(maxsize=1024)
def _of_bytes(shapes: tuple[Shape, ...], data: bytes, gate_kind: str) -> Stencil:
    values = np.frombuffer(data).reshape([len(words) for _, words in shapes])
    return of_table(
        shapes, squeezed(range(values.ndim), values, map(range, values.shape)), gate_kind
    )


@lru_cache(maxsize=1024)
def of_table(
    shapes: tuple[Shape, ...], table: Table, gate_kind: str, hasty: bool = False
) -> Stencil:
    """Compile a `table` on the variables 0, 1, and so on, which have these `shapes`."""
    blocks, energies = compiled_afresh((table,), laid_out(shapes), gate_kind, quick_search=hasty)
    return Stencil([gate for block in blocks for gate in block.gates], leftovers=energies)


class Workspace:
    """The sites of one row's circuit: those of its variables, and then ancillas as it asks."""

    def __init__(self, codes: Sequence[Code], gate_kind: str) -> None:
        self.dims, self.gate_kind = [d for code in codes for d in code.dims], gate_kind
        self.first_ancilla = len(self.dims)
        self._free: list[int] = []

    def fresh(self, d: int) -> int:
        """Return an ancilla with `d` levels that is at level 0."""
        for site in self._free:
            if self.dims[site] == d:
                self._free.remove(site)
                return site
        self.dims.append(d)
        return len(self.dims) - 1

    def release(self, sites: Iterable[int]) -> None:
        """Take back ancillas that are at level 0 again."""
        self._free += sites

    def energies(self, sites: Sequence[int], values: np.ndarray, amount: float) -> list[Use]:
        """Add `amount` times a small table on some `sites` to the cost."""
        stencil = of_values([plain(self.dims[site]) for site in sites], values, self.gate_kind)
        own = zip(sites, stencil.leftovers, strict=True)
        rest = [diagonal(site, amount * left, waits=True) for site, left in own]
        return [Use(stencil, sites, amount, waits=True), *rest]
