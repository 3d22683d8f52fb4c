"""Compile one small table to a subcircuit, once for all the places where it is used."""

from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from evqlab.hardware._circuit.subcircuit import Subcircuit
from evqlab.hardware._synthesis.parities import Table, squeezed
from evqlab.hardware._synthesis.tables import compiled_afresh
from evqlab.hardware.codes import Code

CodeShape = tuple[tuple[int, ...], tuple[int, ...]]
"""A code without its sites: its `dims` and its `words`."""


def shape_of(code: Code) -> CodeShape:
    """Forget where a variable sits."""
    return code.dims, code.words


def single_site(d: int) -> CodeShape:
    """Return the shape of a variable that is one site of `d` levels."""
    return (d,), tuple(range(d))


def laid_out(shapes: Iterable[CodeShape]) -> tuple[Code, ...]:
    """Give codes with these `shapes` the sites from 0 on."""
    codes, first = [], 0
    for dims, words in shapes:
        codes.append(Code(tuple(range(first, first + len(dims))), dims, words))
        first += len(dims)
    return tuple(codes)


def compiled_values(shapes: Sequence[CodeShape], values: np.ndarray, gate_kind: str) -> Subcircuit:
    """Compile an array of `values`, which has an axis for each variable."""
    return _compiled_bytes(tuple(shapes), values.astype(float).tobytes(), gate_kind)


@lru_cache(maxsize=1024)
def _compiled_bytes(shapes: tuple[CodeShape, ...], data: bytes, gate_kind: str) -> Subcircuit:
    values = np.frombuffer(data).reshape([len(words) for _, words in shapes])
    table = squeezed(range(values.ndim), values, map(range, values.shape))
    return compiled_table(shapes, table, gate_kind, False)


@lru_cache(maxsize=1024)
def compiled_table(
    shapes: tuple[CodeShape, ...], table: Table, gate_kind: str, quick_search: bool
) -> Subcircuit:
    """Compile a `table` on the variables 0, 1, and so on. Each of them gets a leftover."""
    cost = compiled_afresh((table,), laid_out(shapes), gate_kind, quick_search=quick_search)
    return Subcircuit(cost.blocks, list(enumerate(cost.energies)))
