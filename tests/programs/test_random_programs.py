"""Generated programs are what their kind says, and the same everywhere."""

import hashlib
import json
import math
from itertools import permutations

import numpy as np
import pytest

from evq import InputError
from evqlab.programs import random_program
from evqlab.programs._highs import proven_infeasible
from evqlab.programs._random import KINDS


@pytest.mark.parametrize("kind", KINDS)
def test_a_program_is_feasible_and_has_a_site_for_each_variable(kind):
    for seed, (variables, values) in enumerate([(5, 3), (4, 4), (3, 5), (5, 4)]):
        h = random_program(kind, variables, values, seed).encode("qudit")
        assert h.dims == (values,) * variables
        assert 0 < h.optimal.mean() < 0.7
    assert random_program(kind, 60, 4).dims("qudit") == (4,) * 60


@pytest.mark.parametrize("kind", ["assignment", "tour"])
def test_with_as_many_values_as_variables_each_order_is_feasible(kind):
    h = random_program(kind, 4, 4).encode("qudit")
    assert h.feasible.sum() == len(list(permutations(range(4))))


@pytest.mark.parametrize("values", [3, 4, 5])
def test_exams_have_their_own_slots_and_always_a_timetable(values):
    for exams in (2, 7, 100):
        program = random_program("exams", exams, values, seed=exams)
        assert program.dims("qudit") == (values,) * exams
        assert not proven_infeasible(program, seconds=math.inf)
    clashes = [row.variables for row in program.rows[exams:]]
    assert any(first % values != second % values for first, second in clashes)


def test_the_risk_of_holdings_is_positive_definite_and_sparse():
    program, risk = random_program("holdings", 300, 4), np.zeros((300, 300))
    for i, j, coefficient in program.products:
        risk[i, j] = coefficient
    assert not program.rows
    assert np.linalg.eigvalsh(risk + risk.T).min() > 0
    assert np.count_nonzero(risk) == 300 + 900


def test_a_seed_gives_the_same_programs_on_every_platform():
    numbers = [list(vars(random_program(kind, 14, 4, 7)).values()) for kind in KINDS]
    digests = [hashlib.sha256(json.dumps(each).encode()).hexdigest()[:4] for each in numbers]
    assert " ".join(digests) == "6158 6336 3c62 d7a3 5770 16ee 5540 3b6b 5aeb 06a0 277c 7ff1 143e"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("coloring", 5, 3), "did you mean"),
        (("tour", 10**6, 3), "variables"),
        (("tour", 5, 1), "values"),
    ],
)
def test_bad_sizes_are_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        random_program(*arguments)
