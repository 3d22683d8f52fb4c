"""A simplified model has fewer states, and the optimum that enumeration finds in the file."""

import math
from itertools import combinations, product

import numpy as np
import pytest

from evq import InfeasibleError, InputError
from evqlab.programs import example_file, read_program

pytestmark = pytest.mark.filterwarnings('ignore:.*"at least one" stays')


def model(objective, rows, binary="", general="", bounds=()):
    sections = ["st", *rows, "Bounds", *bounds, "Binary", binary, "General", general, "End"]
    return "\n".join(["Minimize", objective, *sections])


def best_values(program):
    h = program.encode("qudit")
    return program.decode(h, h.energies.argmin())


def random_model(seed):
    """Return a text, its names, and the objective of each feasible point."""
    rng, names = np.random.default_rng(seed), list("abcdefgh")
    lower = np.r_[np.zeros(6, int), rng.integers(-2, 2, 2)]
    upper = lower + np.r_[np.ones(6, int), rng.integers(0, 4, 2)]
    points = np.array(list(product(*map(range, lower, upper + 1))))
    feasible, rows = np.ones(len(points), bool), []

    def total(coefficients):
        return " ".join(f"{c:+} {name}" for c, name in zip(coefficients, names, strict=True))

    for _ in range(rng.integers(1, 6)):
        if rng.random() < 0.6:
            row, limit = np.r_[rng.permutation(6) < rng.integers(1, 5), 0, 0].astype(int), 1
        else:
            row = rng.integers(-4, 5, 8) * (rng.random(8) < 0.4)
            limit = row @ rng.choice(points)
        how = rng.choice([">=", ">=", "<=", "="])
        feasible &= {">=": np.greater_equal, "<=": np.less_equal, "=": np.equal}[how](
            points @ row, limit
        )
        rows.append(f"{total(row)} {how} {limit}")
    costs, (i, j), factor = rng.integers(-1, 4, 8), rng.integers(0, 8, 2), rng.integers(-3, 4)
    objective = f"{total(costs)} + [ {2 * factor} {names[i]} * {names[j]} ] / 2"
    bounds = [f"{a} <= {name} <= {b}" for a, name, b in zip(lower, names, upper, strict=True)]
    values = points @ costs + factor * points[:, i] * points[:, j]
    text = model(objective, rows, general=" ".join(names), bounds=bounds)
    return text, names, dict(zip(map(tuple, points[feasible]), values[feasible], strict=True))


@pytest.mark.parametrize(
    "seeds", [range(80), pytest.param(range(80, 300), marks=pytest.mark.slow)], ids=str
)
def test_the_optimum_is_that_of_enumeration(read, seeds):
    notes = ""
    for seed in seeds:
        text, names, objectives = random_model(seed)
        if not objectives:
            with pytest.raises(InfeasibleError):
                read(text)
            continue
        sign = 1
        if seed % 4 == 0:
            text, sign = text.replace("Minimize", "Maximize"), -1
        program = read(text)
        h = program.encode("qudit")
        assert h.optimum == min(sign * value for value in objectives.values()), text
        for index in np.flatnonzero(h.feasible)[::7]:
            point = tuple(map(program.decode(h, index).get, names))
            assert sign * objectives[point] == h.energies[index], text
        notes += " ".join(program.notes)
    assert all(step in notes for step in ("only one value", "nearest to 0", "never pays", "stays"))


@pytest.mark.parametrize("given", ["row", "bound"])
def test_the_given_cells_of_a_latin_square_are_carried_through(read, given):
    """Two lines are given, and each of the other cells is left with two symbols."""
    name, indices = "p{}{}{}".format, range(4)
    rows = []
    for a, b in product(indices, repeat=2):
        lines = zip(*((name(a, b, k), name(a, k, b), name(k, a, b)) for k in indices), strict=True)
        rows += [" + ".join(line) + " = 1" for line in lines]
    cells = [name(r, c, (r + c) % 4) for r in (0, 1) for c in indices]
    givens = [f"{cell} = 1" for cell in cells]
    names = " ".join(name(*index) for index in product(indices, repeat=3))
    rows, bounds = (rows + givens, []) if given == "row" else (rows, givens)
    program = read(model("p202", rows, names, bounds=bounds))
    assert program.dims("qudit") == (2,) * 8
    values = best_values(program)
    assert (len(values), sum(values.values()), values["p202"]) == (64, 16, 0)
    assert all(values[cell] == 1 for cell in cells)


@pytest.mark.parametrize(
    ("rows", "states"),
    [
        (["a + b + x + y <= 9"], 2 * 2 * 10 * 10),  # Nothing is fixed.
        (["a + b <= 0", "x + y <= 20"], 10 * 10),
        (["a + b >= 2", "x + y + 4 a + 4 b <= 9"], 3),  # x and y become a group.
        (["a = 0", "x + y - 99 a <= 0"], 2),
        (["5 a + b <= 3", "x - y + a >= 8"], 2 * 2 * 2),
    ],
)
def test_fixed_values_narrow_the_others(read, rows, states):
    text = model("a + b + x + y", rows, "a b", "x y", ["x <= 9", "y <= 9"])
    assert math.prod(read(text).dims("qudit")) == states


def test_a_chain_is_followed_to_its_end_in_any_order(read):
    rows = [f"x{k} + y{k} - 2 x{k + 1} >= 0" for k in np.random.default_rng(0).permutation(400)]
    names = [f"{letter}{k}" for letter in "xy" for k in range(401)]
    program = read(model(" + ".join(names), [*rows, "x400 = 1"], " ".join(names)))
    assert program.dims("qudit") == (2,)


def test_a_contradiction_on_the_way_names_its_row(read):
    rows = ["a = 1", "a + b + c = 1", "late: b + c + d + e >= 3"]
    with pytest.raises(InfeasibleError, match="'late'"):
        read(model("a", rows, "a b c d e"))


def test_idle_variables_take_no_site_and_are_still_decoded(read):
    objective = "- a - b + [ 2 off * times ] / 2"
    rows, bounds = ["a + b <= 1", "a + loose <= 9"], ["3 <= far <= 7", "off = 0"]
    text = model(objective, rows, "a b spare loose off times", "far", bounds)
    program = read(text)
    assert program.dims("qudit") == (3,)
    assert best_values(program) == dict.fromkeys(program.names, 0) | {"a": 1, "far": 3}
    assert math.prod(read(text, simplify=False).dims("qudit")) == 3 * 2 * 2 * 2 * 5


def test_an_idle_variable_that_looks_like_a_slip_draws_a_warning(read):
    with pytest.warns(UserWarning, match="'typo', 'endless'"):
        assert read(model("a", [], "a", "endless", ["typo <= 4"])).dims("qudit") == (2,)


@pytest.mark.parametrize(
    ("objective", "rows", "dims"),
    [
        ("a + 2 b + 3 c", ["a + b + c >= 1"], (3,)),
        ("a + 2 b + 3 c", ["- 5 a - 5 b - 5 c <= -5"], (3,)),
        ("- a + 2 b + 3 c", ["a + b + c >= 1"], (3,)),
        (
            "- a - b - c",
            ["a + b + c >= 1", *(f"{x} + {y} <= 1" for x, y in combinations("abc", 2))],
            (3,),
        ),
    ],
)
def test_at_least_one_is_a_site_where_a_second_never_pays(read, objective, rows, dims):
    assert read(model(objective, rows, "a b c")).dims("qudit") == dims


def test_where_a_second_may_pay_it_stays_with_advice(read):
    with pytest.warns(UserWarning, match="write = 1"):
        program = read(model("- a - b + c", ["a + b + c >= 1"], "a b c"))
    assert best_values(program) == {"a": 1, "b": 1, "c": 0}


def test_a_model_with_nothing_to_simplify_stays_the_same_program():
    assert read_program(example_file()) == read_program(example_file(), simplify=False)
    with pytest.raises(InputError, match="simplify"):
        read_program(example_file(), simplify="no")
