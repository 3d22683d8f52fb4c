"""Compile for hardware that has both qutrits and one-hot codes, by treating each site alone."""

from collections.abc import Callable, Iterator, Sequence
from itertools import product
from math import prod

import numpy as np

from evqlab.hardware._synthesis.exchange_layer import CostCircuit
from evqlab.hardware._synthesis.exchange_search import wires_of
from evqlab.hardware._synthesis.parities import Parities, Parity, Table, add, as_tables, expanded
from evqlab.hardware.codes import Code, codes_of

Compiler = Callable[[Sequence[Table], Sequence[Code]], CostCircuit]


def site_by_site(compiler: Compiler, tables: Sequence[Table], codes: Sequence[Code]) -> CostCircuit:
    """Write H on the sites as if each were a variable, and let `compiler` compile that."""
    dims = [d for code in codes for d in code.dims]
    on_sites: Parities = {}
    for parity, weight in expanded(tables, nested=False).items():
        for choice in product(*(_on_sites(codes[v], mask) for v, mask in parity)):
            signs = tuple(sign for own, _ in choice for sign in own)
            add(on_sites, signs, weight * prod(share for _, share in choice))
    blocks, of_sites = compiler(as_tables(on_sites, dims), codes_of(dims, "qudit"))
    energies = []
    for code in codes:
        digits = [[word >> k & 1 for word in code.words] for k in reversed(range(code.levels))]
        if not code.is_one_hot:
            digits = [list(code.words)]
        parts = [of_sites[site][own] for site, own in zip(code.sites, digits, strict=True)]
        energies.append(np.sum(parts, axis=0))
    return CostCircuit(blocks, energies)


def _on_sites(code: Code, mask: int) -> Iterator[tuple[Parity, float]]:
    """Write a variable's sign as a sum of signs of its sites, each with its share."""
    if not code.is_one_hot:
        yield ((code.sites[0], mask),), 1.0
        return
    # At most one of the levels in the mask is set.
    yield from ((((code.sites[-1 - level], 0b10),), 1.0) for level in wires_of(mask))
    if mask.bit_count() > 1:
        yield (), 1.0 - mask.bit_count()
