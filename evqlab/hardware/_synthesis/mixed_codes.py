"""Compile for hardware that has both qutrits and one-hot codes, by treating each site alone.

A one-hot variable is at level 2 just if its third qubit is set. So H can be written on the sites,
as if each were a variable, and either compiler takes it from there.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import product
from math import prod

import numpy as np

from evqlab.hardware._synthesis.exchange_search import wires_of
from evqlab.hardware._synthesis.parities import Parities, Parity, Table, add, as_tables, expanded
from evqlab.hardware._synthesis.parts import CostCircuit
from evqlab.hardware.codes import Code, codes_of

Compiler = Callable[[Sequence[Table], Sequence[Code]], CostCircuit]
IS_SET = 0b10
"""The mask that asks whether a qubit is at level 1."""


def site_by_site(compiler: Compiler, tables: Sequence[Table], codes: Sequence[Code]) -> CostCircuit:
    """Write H on the sites as if each were a variable, and let `compiler` compile that."""
    dims = [d for code in codes for d in code.dims]
    on_sites: Parities = {}
    for parity, weight in expanded(tables, nested=False).items():
        for choice in product(*(_on_sites(codes[v], mask) for v, mask in parity)):
            signs = tuple(sign for factor, _ in choice for sign in factor)
            add(on_sites, signs, weight * prod(share for _, share in choice))
    blocks, site_energies = compiler(as_tables(on_sites, dims), codes_of(dims, "qudit"))
    energies = []
    for code in codes:
        by_site = [site_energies[site][code.digits(site)] for site in code.sites]
        energies.append(np.sum(by_site, axis=0))
    return CostCircuit(blocks, energies)


def _on_sites(code: Code, mask: int) -> Iterator[tuple[Parity, float]]:
    """Write a variable's sign as a sum of signs of its sites, each with its share."""
    if not code.is_one_hot:
        yield ((code.sites[0], mask),), 1.0
        return
    for level in wires_of(mask):
        yield ((code.sites[-1 - level], IS_SET),), 1.0
    # At most one of those qubits is set, and the sign of each other adds 1 too much.
    if mask.bit_count() > 1:
        yield (), 1.0 - mask.bit_count()
