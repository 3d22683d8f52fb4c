"""Random programs, written with awkward names, layouts and scales, against exact arithmetic."""

import itertools
import operator
import random
import re
import warnings
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pytest

from evq import InfeasibleError, InputError

LP_NAMES = ["name", "RHS", "bin", "gen", "end", "st", "max", "bounds", "sos", "e1", "x[0,-1]"]
LP_NAMES += ["größe", "y(2)", "a.b", "$x", "free1", "info", "MARKER", "Rgb", "lazy", "pwl1"]
MPS_NAMES = [*LP_NAMES, "2nd", "x-1", "a:b", "*y", "ROWS", "ENDATA", "OBJSENSE", "UP", "N", "7"]
SCALES = [(1, 9), (Decimal("0.1"), 9), (Decimal("1e-9"), 99), (Decimal("0.01"), 10**12), (1, 10**9)]
"""A unit, and how many of them a coefficient may have."""
HOLDS = {"<=": operator.le, ">=": operator.ge, "=": operator.eq}


class Blueprint(NamedTuple):
    ranges: dict  # Each variable's values, by its name.
    maximise: bool
    costs: list
    rows: dict  # The coefficients, comparison and limit of each row, by its name.


def dot(coefficients, values):
    return sum(map(operator.mul, coefficients, values))


def random_plan(rng, pool):
    names = rng.sample(pool, rng.randint(3, 5))
    ranges = {name: rng.choice([range(2), range(2), range(4), range(-3, 0)]) for name in names}
    ranges[names[-1]] = rng.choice([range(2), range(1, 2), range(3, 4)])
    point = [rng.choice(values) for values in ranges.values()]

    def numbers():
        unit, most = rng.choice(SCALES)
        drawn = [unit * rng.randint(1 + most // 10, most) * rng.choice([1, 1, -1]) for _ in names]
        drawn[2] = rng.choice([drawn[2], drawn[0] + drawn[1], drawn[0]])  # So that sums tie.
        return [Decimal(number) for number in drawn]

    rows = {}
    for name in rng.sample(pool, rng.randint(1, 3)):
        coefficients = [number * (rng.random() < 0.8) for number in numbers()]
        rows[name] = (coefficients, rng.choice(list(HOLDS)), dot(coefficients, point))
    costs = rng.choice([numbers(), coefficients])
    return Blueprint(ranges, rng.random() < 0.5, costs, rows)


def as_lp(plan, rng):
    def total(coefficients):
        terms = zip(coefficients, plan.ranges, strict=True)
        gap = rng.choice([" ", "\n   ", "\t", " \\ End\n "])
        return gap.join(f"{number:+{rng.choice('fe')}} {name}" for number, name in terms)

    def heading(*spellings):
        return rng.choice([str, str.upper])(rng.choice(spellings))

    lines = [heading("Maximize", "Max") if plan.maximise else heading("Minimise", "Min")]
    lines += [f" {total(plan.costs)}", heading("Subject To", "Such That", "S.t.")]
    for name, (coefficients, comparison, limit) in plan.rows.items():
        lines += rng.choice([[], [], ["Lazy Constraints"], ["Lazy Constraints 2"]])
        lines.append(f" {rng.choice([name + ':', ''])} {total(coefficients)} {comparison} {limit}")
    lines.append(heading("Bounds"))
    binary = [name for name, values in plan.ranges.items() if values == range(2)]
    general = [name for name in plan.ranges if name not in binary]
    for name in general:
        low, high = plan.ranges[name][0], plan.ranges[name][-1]
        both = [f" {low} <= {name} <= {high}", f" {name} >= {low}\n {name} <= {high}"]
        lines.append(rng.choice(both))
    for titles, names in rng.sample([(("Binaries", "Bin"), binary), (("Generals",), general)], 2):
        lines.append(rng.choice([" ", "\n "]).join([heading(*titles), *names]))
    return "\n".join([*lines, heading("End"), ""])


def as_mps(plan, rng):
    sense = rng.choice(["OBJSENSE\n {}", "OBJSENSE {}IMIZE", "OBJSENS\n    {}"])
    lines = ["NAME plan", sense.format("MAX" if plan.maximise else "MIN"), "ROWS", " N cost"]
    for name, (_, comparison, _) in plan.rows.items():
        lines += [*rng.choice([[], ["LAZYCONS"]]), f" {'LGE'['<>='.index(comparison[0])]} {name}"]
    lines += ["COLUMNS", " M 'MARKER' 'INTORG'"]
    for j, name in enumerate(plan.ranges):
        pairs = [f"cost {plan.costs[j]}", *(f"{r} {row[0][j]}" for r, row in plan.rows.items())]
        step, end = rng.choice([1, 2]), rng.choice(["", "  ", " $ RHS 1"])
        starts = range(0, len(pairs), step)
        lines += [f" {name} {' '.join(pairs[k : k + step])}{end}" for k in starts]
    label = rng.choice(["", "RHS", "name"])
    lines += [" M 'MARKER' 'INTEND'", "* BOUNDS", "RHS"]
    lines += [*(f" {label} {name} {row[2]}" for name, row in plan.rows.items()), "BOUNDS"]
    for name, values in plan.ranges.items():
        spellings = [
            [("LO", values[0]), ("UP", values[-1])],
            [("UI", values[-1]), ("LI", values[0])],
        ]
        spellings += [[("BV", "")]] if values == range(2) else []
        spellings += [[("FX", 1), ("BV", "")]] if values == range(1, 2) else []
        lines += [f" {kind} {label} {name} {value}" for kind, value in rng.choice(spellings)]
    return "\n".join([*lines, "ENDATA", ""]).replace(" ", rng.choice([" ", "   ", "\t"]))


FORMATS = {"lp": (as_lp, LP_NAMES), "mps": (as_mps, MPS_NAMES)}


def check_against_exact_arithmetic(read, form, seed):
    rng, (written, pool) = random.Random(seed), FORMATS[form]
    plan = random_plan(rng, pool)
    feasible = {
        point: dot(plan.costs, point)
        for point in itertools.product(*plan.ranges.values())
        if all(HOLDS[how](dot(row, point), limit) for row, how, limit in plan.rows.values())
    }
    best = (max if plan.maximise else min)(feasible.values())
    text = written(plan, rng)
    name = rng.choice(["model.lp", "model.mps", "model.txt"])
    program = read(text, name, simplify=False)
    h = program.encode("qudit")

    def points(states):
        decoded = (program.decode(h, index) for index in np.flatnonzero(states))
        return {tuple(values[name] for name in plan.ranges) for values in decoded}

    assert (program.names, program.maximise) == (tuple(plan.ranges), plan.maximise), text
    assert points(h.feasible) == set(feasible), text
    assert points(h.optimal) == {point for point in feasible if feasible[point] == best}, text

    # Simplified, it has the same objectives at points that the file allows.
    program = read(text, name)
    h = program.encode("qudit")
    assert {feasible[point] for point in points(h.feasible)} == set(feasible.values()), text


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize(
    "seeds", [range(60), pytest.param(range(60, 560), marks=pytest.mark.slow)], ids=str
)
def test_the_feasible_and_the_optimal_points_are_those_of_exact_arithmetic(read, form, seeds):
    for seed in seeds:
        check_against_exact_arithmetic(read, form, seed)


@pytest.mark.parametrize("form", FORMATS)
def test_no_stray_word_goes_unnoticed(read, form):
    """Wherever one is put, the file is refused, or draws a warning, or gives another program."""
    rng, (written, pool) = random.Random(0), FORMATS[form]
    for _ in range(3):
        text = written(random_plan(rng, pool), rng)
        text = re.sub(r"\\.*|\$\s.*|^\*.*|^NAME.*", "", text, flags=re.M)
        program = read(text)
        for end in re.finditer("$", text, re.M):
            stray = rng.choice([" stray", "\nSTRAY", " 5", "\n stray 5"])
            damaged = text[: end.start()] + stray + text[end.start() :]
            if re.search(r"(?i)(lazy\s*cons\w*(\s+2)?|BV.*) 5$", damaged[: end.start() + 2]):
                continue  # These may be followed by a number that changes nothing.
            with warnings.catch_warnings(action="error"):
                try:
                    assert read(damaged) != program, damaged
                except (InputError, InfeasibleError, UserWarning):
                    continue
