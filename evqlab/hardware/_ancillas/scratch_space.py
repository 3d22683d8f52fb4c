"""What every circuit with ancillas needs: spare sites, one-site gates, and uncomputing."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from evqlab.hardware._circuit.small_tables import compiled_values, single_site
from evqlab.hardware._circuit.subcircuit import Placement, Subcircuit
from evqlab.hardware._synthesis.parts import Part, Phase, bound
from evqlab.hardware.codes import TWO_SITE, Code, Differ, OneSite, PairPhase, Product, ProductPhase


class ScratchSpace:
    """The sites of one constraint's circuit: those of its variables, and then its ancillas."""

    def __init__(self, codes: Sequence[Code], gate_kind: str) -> None:
        self.dims = [d for code in codes for d in code.dims]
        self.gate_kind = gate_kind
        self.first_ancilla = len(self.dims)
        self._free: list[int] = []

    def borrow(self, d: int) -> int:
        """Return an ancilla with `d` levels that is at level 0."""
        for site in self._free:
            if self.dims[site] == d:
                self._free.remove(site)
                return site
        self.dims.append(d)
        return len(self.dims) - 1

    def give_back(self, sites: Iterable[int]) -> None:
        """Free ancillas that are at level 0 again."""
        self._free += sites

    def table_cost(self, sites: Sequence[int], table: np.ndarray, weight: float) -> list[Placement]:
        """Add `weight` times a small `table` on some `sites` to H."""
        shapes = [single_site(self.dims[site]) for site in sites]
        compiled = compiled_values(shapes, table, self.gate_kind)
        alone = [site_cost(sites[k], weight * energies) for k, energies in compiled.leftovers]
        return [Placement(compiled, sites, weight, is_cost=True), *alone]


def unitary(site: int, matrix: np.ndarray) -> Placement:
    """Apply a `matrix` to one site."""
    return Placement(Subcircuit.of_gates([OneSite(0, matrix)]), (site,))


def site_phases(site: int, angles: np.ndarray) -> Placement:
    """Give each level of a site a fixed phase."""
    return Placement(Subcircuit.of_gates([Phase(0, angles)]), (site,), 1.0)


def site_cost(site: int, energies: np.ndarray) -> Placement:
    """Add an energy for each level of a site to H."""
    return Placement(Subcircuit.of_gates([Phase(0, energies)]), (site,), 1.0, is_cost=True)


def uncomputed(placements: Sequence[Placement]) -> list[Placement]:
    """Return the exact inverse of `placements`, but for the parts of H, whose phases must stay."""
    return [
        Placement(subcircuit, sites, scale, is_inverse=not is_inverse)
        for subcircuit, sites, scale, is_cost, is_inverse in reversed(placements)
        if not is_cost
    ]


def gates_of(placement: Placement) -> Iterator[Part]:
    """Write out the gates of a `placement`, on its sites."""
    subcircuit, sites, scale, is_cost, is_inverse = placement
    gates: list[Any] = [gate for block in subcircuit.blocks for gate in block.gates]
    if is_cost:
        gates = [_scaled(gate, scale) for gate in gates]
    else:
        gates = list(bound(gates, gamma=-scale))
    for inner in subcircuit.placements:
        gates += gates_of(inner)
    if is_inverse:
        gates = [_inverse(gate) for gate in reversed(gates)]
    for gate in gates:
        width = 2 if isinstance(gate, TWO_SITE) else 1
        yield type(gate)(*(sites[site] for site in gate[:width]), *gate[width:])


def _scaled(gate: Part, factor: float) -> Part:
    """Multiply the energies of a gate that waits for γ. Any other gate stays as it is."""
    if isinstance(gate, Phase):
        return gate._replace(energies=factor * gate.energies)
    if isinstance(gate, PairPhase | ProductPhase):
        return gate._replace(energy=factor * gate.energy)
    return gate


def _inverse(gate: Part) -> Part:
    if isinstance(gate, OneSite):
        return OneSite(gate.site, gate.matrix.conj().T)
    if isinstance(gate, Differ | Product):
        return gate._replace(angle=-gate.angle)
    return gate  # An exchange undoes itself.
