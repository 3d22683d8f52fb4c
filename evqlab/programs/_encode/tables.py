"""Multiply out products of linear forms, into tables on one or two carriers."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np

from evq.errors import InputError
from evqlab.programs._encode.layout import LinearForm

CarrierTables = dict[tuple[int, ...], np.ndarray]
"""For each ascending set of carriers, a table with an axis for each."""

ONE = LinearForm(1.0, {})
MOST_PAIRS = 2**21
"""Of carriers, that one sum of products may multiply. Each takes some microseconds."""
MOST_ENTRIES = 2**25
"""Of the tables of one sum of products."""


def sum_of_products(products: Iterable[tuple[float, LinearForm, LinearForm]]) -> CarrierTables:
    """Tabulate the sum of factor · left · right."""
    products = list(products)
    _check_size(products)
    tables: CarrierTables = defaultdict(lambda: np.zeros(()))

    def add(carriers: tuple[int, ...], table: np.ndarray) -> None:
        tables[carriers] = tables[carriers] + table

    for factor, left, right in products:
        add((), np.array(factor * left.constant * right.constant))
        for form, other in ((left, right), (right, left)):
            for k, part in form.parts.items():
                add((k,), factor * other.constant * part)
        for k, left_part in left.parts.items():
            for m, right_part in right.parts.items():
                if k == m:
                    add((k,), factor * left_part * right_part)
                elif k < m:
                    add((k, m), factor * np.outer(left_part, right_part))
                else:
                    add((m, k), factor * np.outer(right_part, left_part))
    return {carriers: table for carriers, table in tables.items() if table.any()}


def standard_deviation(*summands: CarrierTables) -> float:
    """Return that of a sum of tables over all states, from its uncorrelated parts."""
    alone: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(()))
    joint: CarrierTables = defaultdict(lambda: np.zeros(()))
    for carriers, table in chain.from_iterable(tables.items() for tables in summands):
        if len(carriers) == 1:
            alone[carriers[0]] = alone[carriers[0]] + table
        elif carriers:
            first, second = carriers
            by_first, by_second = table.mean(axis=1), table.mean(axis=0)
            alone[first] = alone[first] + by_first
            alone[second] = alone[second] + by_second
            joint[carriers] = joint[carriers] + (table - by_first[:, None] - by_second)
    return math.sqrt(math.fsum(table.var() for table in (*alone.values(), *joint.values())))


def _check_size(products: Sequence[tuple[float, LinearForm, LinearForm]]) -> None:
    pairs = sum(len(left.parts) * len(right.parts) for _, left, right in products)
    if pairs > MOST_PAIRS:
        raise InputError(
            f"terms: products and squared rows join {pairs:,} pairs of sites, and the limit is "
            f"{MOST_PAIRS:,}. With ancillas=True, a wide row joins none"
        )
    sizes = {
        (min(k, m), max(k, m)): len(left_part) * len(right_part)
        for _, left, right in products
        for k, left_part in left.parts.items()
        for m, right_part in right.parts.items()
        if k != m
    }
    entries = sum(sizes.values())
    if entries > MOST_ENTRIES:
        raise InputError(
            f"terms: the tables on pairs of sites have {entries:,} entries, and the limit is "
            f"{MOST_ENTRIES:,}. Write wide integers in digits, with digits=3"
        )
