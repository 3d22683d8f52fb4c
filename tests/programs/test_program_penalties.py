"""Penalties that are functions of a sum, reduced objectives and digits, against brute force."""

import math
import pickle
from dataclasses import replace
from fractions import Fraction
from itertools import product

import numpy as np
import pytest

import evq
import evqlab
from evq import InputError
from evqlab.programs import random_program
from evqlab.programs._model import Constraint

FLAT = {"ancillas": True, "flat": "equalities"}


def integers(rows, objective="x + y + z", most=3):
    lines = ["Minimize", objective, "Subject To", *rows, "Bounds"]
    return "\n".join([*lines, *(f"{name} <= {most}" for name in "xyz"), "General", "x y z", "End"])


def points(h):
    return np.indices(h.dims).reshape(len(h.dims), -1).T


def penalties(h):
    """Return what the weight multiplies."""
    once, twice = (h.reweighted(evq.Protocol(penalty_scale=k)) for k in (1, 2))
    return twice.energies - once.energies


@pytest.mark.parametrize("row", ["5 x + 2 y + 3 z <= 9", "1.25 x + 0.5 y + 0.75 z <= 2.3"])
def test_a_wide_row_costs_a_step_at_once_and_another_for_each_largest_coefficient(read, row):
    h = read(integers([row])).encode("qudit", ancillas=True)
    excess = points(h) @ [5, 2, 3] - 9
    expected = np.where(excess > 0, 1 + (excess - 1) / 5, 0)
    assert penalties(h) / h.alpha == pytest.approx(expected, rel=2e-3)
    ((position, row_sum),) = h.sums.items()
    assert [table.tolist() for _, table in row_sum.parts] == np.outer([5, 2, 3], range(4)).tolist()
    assert np.array_equal(row_sum.term(h.dims).table, h.terms[position].table)
    assert not h.notes


@pytest.mark.parametrize(("flat", "heights"), [("equalities", 1), ("all", 1), (None, 9)])
def test_a_flat_penalty_has_one_height(read, flat, heights):
    h = read(integers(["x + 2 y + z = 3"])).encode("qudit", flat=flat)
    assert len(set(penalties(h)[~h.feasible])) == heights


@pytest.mark.parametrize(
    "coefficients",
    [
        ("8184514805.81", "6713784126.01", "1830121521.31"),
        ("100000000000.01", "100000000000.02", "100000000000.04"),
        ("1000000000000", "1000000000001", "1000000000003"),
        ("0.1", "0.2", "0.7"),
        ("0.000001", "0.000003", "0.001001"),
    ],
)
@pytest.mark.parametrize("keywords", [{}, {"ancillas": True}, FLAT | {"reduced": True}])
def test_an_equality_holds_exactly_at_any_scale(read, coefficients, keywords):
    exact = [Fraction(text) for text in coefficients]
    limit = 2 * exact[0] + exact[1]
    left = " + ".join(map(" ".join, zip(coefficients, "xyz", strict=True)))
    text = integers([f"{left} = {float(limit)!r}"], "3 x + y + [ 2 x * z ] / 2")
    program = read(text, simplify=False)
    h = program.encode("qudit", **keywords)
    holds = [np.dot(exact, point) == limit for point in points(h).tolist()]
    assert h.feasible.tolist() == holds == (penalties(h) == 0).tolist()


def test_an_equality_that_cannot_be_reduced_is_named(read):
    row = f"odd: {math.pi!r} x + {math.e!r} y + {math.sqrt(2)!r} z = {2 * math.pi + math.e!r}"
    with pytest.warns(UserWarning, match="reduced=True leaves out .*'odd'"):
        h = read(integers([row])).encode("qudit", reduced=True)
    assert (h.encoded_with, h.ancillas) == ({"reduced": True}, False)


@pytest.mark.parametrize("method", ["dims", "tally", "rounding"])
@pytest.mark.parametrize("keywords", [{"depth": 2}, {"form": "binary"}, {"flat": True}])
def test_a_keyword_that_cannot_take_effect_is_refused(method, keywords):
    with pytest.raises(evq.InputError, match=next(iter(keywords))):
        getattr(random_program("knapsack", 3, 3), method)("qudit", **keywords)


def test_a_tally_counts_the_gate_that_is_asked_for():
    program, machine = random_program("colouring", 5, 3), evqlab.Machine(gate="exchange")
    exchanges = program.tally("qudit", native=False)
    assert exchanges == program.tally("qudit", gate="exchange")
    assert exchanges == program.tally("qudit", machine=machine) != program.tally("qudit")
    with pytest.raises(evq.InputError, match="gate"):
        program.tally("qudit", gate="light_shift", machine=machine)


@pytest.mark.parametrize("sense", ["<=", ">=", "="])
def test_rounded_coefficients_are_named_and_punish_no_feasible_state(read, sense):
    sizes = [math.pi, math.e, math.sqrt(2)]
    left = " + ".join(f"{size!r} {name}" for size, name in zip(sizes, "xyz", strict=True))
    program = read(integers([f"odd: {left} {sense} {2 * math.pi + math.e!r}"]))
    with pytest.warns(UserWarning, match="row 'odd' were rounded"):
        h = program.encode("qudit", ancillas=True)
    assert np.array_equal(penalties(h) == 0, program.encode("qudit").feasible)
    assert h.notes[0] in program.describe(ancillas=True)
    assert h.notes[0] in program.tally("qubit", ancillas=True).notes


def test_a_row_that_no_whole_sum_meets_is_broken_everywhere():
    row = Constraint("never", (0, 1, 2), (2.0, 4.0, 6.0), 7, 7)
    h = replace(random_program("change", 3, 4), rows=(row,)).encode("qudit", **FLAT, reduced=True)
    assert penalties(h).min() > 0


@pytest.mark.parametrize("seed", range(3))
def test_the_reduced_objective_is_that_of_the_nearest_point_on_the_equalities(seed):
    program = random_program("equality", 4, 4, seed)
    (first,) = program.rows
    second = Constraint("second", (0, 1, 3), (1.0, -2.0, 3.0), 2, 2)
    implied = second._replace(name="implied", coefficients=(2.0, -4.0, 6.0), low=4, high=4)
    program = replace(program, rows=(first, second, implied), maximise=seed == 1)
    h = program.encode("qudit", reduced=True)
    x, matrix = points(h), np.array([first.coefficients, [1, -2, 0, 3]])
    nearest = x - (x @ matrix.T - [first.low, 2]) @ np.linalg.pinv(matrix).T
    expected = [program.objective(dict(zip(program.names, x, strict=True))) for x in nearest]
    assert program.sign * (h.energies - penalties(h)) == pytest.approx(expected, abs=0.02)


def test_a_wide_square_is_the_same_penalty_as_a_sum():
    program = random_program("portfolio", 3, 16)
    plain, summed = (program.encode("qudit", ancillas=flag) for flag in (False, True))
    assert [row_sum.shape for row_sum in summed.sums.values()] == ["square"]
    assert np.array_equal(plain.energies, summed.energies)


@pytest.mark.parametrize(("most", "digits"), [*product([1, 2, 7, 8, 19, 100], [2, 3, 5])])
def test_digits_reach_each_value_and_no_other(read, most, digits):
    program = read(f"Minimize\nx\nSubject To\nBounds\n-3 <= x <= {most - 3}\nGeneral\nx\nEnd")
    h = program.encode("qudit", digits=digits)
    assert max(h.dims) <= digits
    assert len(h.dims) <= 1 + math.ceil(math.log(most + 1, digits))
    assert set(h.energies) == set(range(-3, most - 2))
    assert np.array_equal(h.variable("x").table.ravel(), h.energies)


@pytest.mark.parametrize(
    ("kind", "encoding", "hardware", "keywords"),
    [
        ("knapsack", "qudit", "qudit", {}),
        ("knapsack", "qubit", "binary", {"ancillas": True}),
        ("packing", "qubit", "binary", {"ancillas": True, "form": "implied"}),
        ("equality", "qudit", "qudit", FLAT | {"reduced": True}),
        ("tour", "qudit", "one_hot", {}),
    ],
)
def test_what_needs_no_state_agrees_with_the_run(kind, encoding, hardware, keywords):
    program = random_program(kind, 3, 3)
    h = program.encode(encoding, **keywords)
    assert program.dims(encoding, **keywords) == h.dims
    for name in ("robust", "trained"):
        assert program.protocol(encoding, name, 2, **keywords) == h.protocol(name, 2)
    run = evq.run_qaoa(h, 2, "robust", budget=0)
    gates = evqlab.to_gates(run, hardware, native=True, ancillas="ancillas" in keywords)
    tally = program.tally(encoding, hardware, **keywords)
    assert (tally.sites, tally.layer_two_site) == (len(gates.dims), gates.tally.layer_two_site)
    assert evqlab.noisy_probabilities(gates, error=0) == pytest.approx(run.probabilities, abs=1e-9)


def test_what_is_added_stays_through_protocols_and_pickles():
    h = random_program("knapsack", 3, 3).encode("qubit", ancillas=True)
    sites, values = h.variable("x1")
    more = h.extended(terms=[(sites, 0.5 * values)], constraints=[(sites, 7.0 * (values == 2))])
    x1 = np.array([more.decode(index)["x1"] for index in range(h.size)])
    before, after = (evq.run_qaoa(each, 1, "trained").driver for each in (h, more))
    assert after.energies - before.energies == pytest.approx(0.5 * x1 + 7 * (x1 == 2))
    assert np.array_equal(after.feasible, h.feasible & (x1 < 2))
    assert list(after.sums) == list(h.sums) == [len(h.terms) - 1]
    assert pickle.loads(pickle.dumps(more)) == more != h


def test_trained_angles_find_the_optimum_under_an_equality():
    chances = []
    for seed, encoding in product(range(4), ("qudit", "qubit")):
        h = random_program("equality", 6, 4, seed).encode(encoding, **FLAT, reduced=True)
        chances.append(evq.run_qaoa(h, 10, "trained").probabilities[h.optimal].sum())
    assert min(np.mean(chances[::2]), np.mean(chances[1::2])) > 0.05


def test_forms_that_are_one_circuit_get_the_same_angles():
    program = random_program("knapsack", 8, 2)
    ways = [("qudit", None), *(("qubit", form) for form in ("binary", "implied", "one_hot"))]
    assert len({program.protocol(way, "trained", 5, form=form) for way, form in ways}) == 1


@pytest.mark.parametrize(
    ("encoding", "keywords", "cause"),
    [
        ("qudit", {"flat": True}, "flat"),
        ("qudit", {"ancillas": "yes"}, "ancillas"),
        ("qudit", {"digits": 1}, "digits"),
        ("qubit", {"digits": 3}, "digits"),
        ("qudit", {"ancilas": True}, "did you mean 'ancillas'"),
        ("qudit", {}, "row 'room' is too wide"),
    ],
)
def test_a_count_is_refused_with_its_cause(encoding, keywords, cause):
    with pytest.raises(InputError, match=cause):
        random_program("knapsack", 200, 3).tally(encoding, **keywords)
