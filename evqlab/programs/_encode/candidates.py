"""Pick the encodings of a program that are worth a try, each of which is another Hamiltonian."""

import math
from collections.abc import Iterator
from typing import Any

from evq.errors import instance_of
from evqlab.programs._encoding import BEYOND_ANY_MEMORY, Encoding
from evqlab.programs._model import Constraint
from evqlab.programs._program import Program, encoding_of

WIDEST_SITE = 64
"""An integer with more values is only offered in digits."""
WIDEST_WITHOUT_DIGITS = 8
DIGITS = 3
"""On qutrits, one native gate adds a digit to another."""
MOST_CASES = 2**8
"""A constraint with more cases than this is cheaper as a sum, and its table is slow to compile."""
MOST_REDUCED_PAIRS = 20_000
"""A reduced objective may couple each variable to every one in an equality."""

Keywords = dict[str, Any]


def candidate_encodings(program: Program) -> list[tuple[str, Keywords]]:
    """List the encodings that a race should try.

    Args:
        program: What is to be encoded.

    Returns:
        The arguments of `program.encode` for each: the encoding, and its keywords.

    Examples:
        >>> from evqlab.programs import random_program
        >>> candidate_encodings(random_program("knapsack", 20, 3))
        [('qubit', {'form': 'binary', 'ancillas': True}), ('qudit', {'ancillas': True})]
    """
    candidates = []
    for encoding, sites in _sites(instance_of("program", program, Program)):
        penalties = list(_penalties(program, encoding, sites))
        if _is_only_compact(program, encoding, sites):
            penalties = penalties[-1:]
        candidates += [(encoding, sites | penalty) for penalty in penalties]
    return candidates


def _is_only_compact(program: Program, encoding: str, sites: Keywords) -> bool:
    """Tell if these are wide choices in binary, too many to run: the fewest qubits, but costly."""
    chosen = encoding_of(program, encoding, **sites)
    is_wide = any(group.levels > WIDEST_WITHOUT_DIGITS for group in chosen.groups)
    return chosen.form == "binary" and is_wide and len(chosen.layout.dims) > BEYOND_ANY_MEMORY


def _sites(program: Program) -> Iterator[tuple[str, Keywords]]:
    plain = encoding_of(program, "qubit", "binary")
    wide = [group for group in plain.groups if group.levels > 2]
    widest = max(plain.integer_levels.values(), default=2)
    yield "qubit", {"form": "binary"}
    if wide:
        yield "qubit", {"form": "implied"}
    if any(group.exactly_one for group in wide):
        yield "qubit", {"form": "one_hot"}
    if (wide or widest > 2) and widest <= WIDEST_SITE:
        yield "qudit", {}
    if widest > WIDEST_WITHOUT_DIGITS:
        yield "qudit", {"digits": DIGITS}


def _penalties(program: Program, encoding: str, sites: Keywords) -> Iterator[Keywords]:
    plain = encoding_of(program, encoding, **sites)
    if all(_cases(constraint, plain) <= MOST_CASES for constraint in plain.penalties.tabled):
        yield {}
    sums: Keywords = {}
    if encoding_of(program, encoding, **sites, ancillas=True).penalties.summed:
        sums = {"ancillas": True}
        yield sums

    equalities = [breakable.constraint for breakable in plain.breakables if breakable.is_equality]
    pairs = len(program.names) * sum(len(equality.variables) for equality in equalities)
    reducible = 0 < pairs <= MOST_REDUCED_PAIRS and (program.products or any(program.costs))
    flat = {"ancillas": True, "flat": "equalities"}
    if equalities and (program.products or not reducible):  # A linear objective reduces for free.
        yield flat
    if reducible:
        yield sums | {"reduced": True}
        yield flat | {"reduced": True}


def _cases(constraint: Constraint, encoding: Encoding) -> int:
    """Count the states of a constraint's sites, where a qudit's choices outside it are one."""
    layout, variables = encoding.layout, set(constraint.variables)
    cases = 1
    for k in layout.carriers_of(variables):
        carrier = layout.carriers[k]
        states = math.prod(carrier.dims)
        is_group_on_one_site = len(carrier.adds) > 1 and len(carrier.dims) == 1
        if is_group_on_one_site:
            states = min(states, 1 + len(variables & carrier.adds.keys()))
        cases *= states
    return cases
