"""Choose the default form of groups on qubits by its likely gates, without a run."""

import math
from dataclasses import replace

from scipy.special import bdtr

from evqlab.programs._encode.objective import objective_tables
from evqlab.programs._encode.penalties import squares
from evqlab.programs._encoding import BEYOND_ANY_MEMORY, Encoding

MOST_QUBITS_BY_CHOICE = 20
"""Past this, the form with the fewest qubits is taken, so that the simulation stays short."""


def in_likely_best_form(binary: Encoding) -> Encoding:
    """Choose between `binary` and its "implied" form.

    "one_hot" is never chosen: on the tuning programs "implied" was as good or better.
    """
    fewest_qubits = len(binary.layout.dims)
    if fewest_qubits > BEYOND_ANY_MEMORY:
        return binary
    implied = replace(binary, form="implied")
    if len(implied.layout.dims) > max(fewest_qubits, MOST_QUBITS_BY_CHOICE):
        return binary
    # Part of the start of "implied" sets two qubits of a group, and succeeds less by as much.
    valid_share = math.prod(bdtr(1, group.levels - 1, 1 / group.levels) for group in implied.groups)
    return implied if _rough_gates(implied) < valid_share * _rough_gates(binary) else binary


def _rough_gates(encoding: Encoding) -> int:
    """Guess the two-qubit gates of a cost layer: one for each product of Z's."""
    layout, penalties = encoding.layout, encoding.penalties
    tables = objective_tables(encoding.model, layout) | encoding.reduction_tables(layout)
    tables |= squares(penalties.squared, layout)
    pair_shapes = (table.shape for table in tables.values() if table.ndim == 2)
    gates = sum((first - 1) * (second - 1) for first, second in pair_shapes)
    gates += sum(map(layout.table_size, penalties.tabled))
    for summed in penalties.summed:
        total = layout.sum_of(summed.constraint)
        cases = sum(len(part) - 1 for part in total.parts.values())
        in_register = total.bits * (total.bits + 2 * cases)
        as_table = layout.table_size(summed.constraint)
        gates += min(in_register, as_table) if encoding.ancillas else as_table
    return gates
