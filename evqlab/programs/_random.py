"""Random integer programs of textbook kinds. Only whole numbers are drawn or worked out."""

import math
from collections.abc import Callable, Iterable
from itertools import combinations, pairwise, product
from typing import Any

import numpy as np

from evq.errors import one_of, whole
from evq.problem.generator import Seed, random_generator
from evqlab.programs._model import Constraint
from evqlab.programs._program import Program

MOST_VARIABLES = 1000
MOST_VALUES = 16
DENSE = 12
"""Up to this many variables, any two may share a product. Past it, each keeps as many partners."""

Rng = np.random.Generator
Products = Iterable[tuple[Any, Any, Any]]


def random_program(kind: str, variables: int, values: int, seed: Seed = 0) -> Program:
    """Draw a feasible program with some `variables`, each of which takes one of `values` values.

    A variable is an integer from 0, or a group of binaries that spell a choice. On qudits it is
    one site.

    Args:
        kind: With choices: "colouring", "labelling", "exams", "assignment", "tour", "packing" or
            "timetable". With integers: "knapsack", "cover", "change", "equality", "portfolio" or
            "holdings". docs/programs.md describes each.
        variables: How many there are, from 2 to 1,000.
        values: How many each takes, from 2 to 16.
        seed: The same seed gives the same program on every platform.

    Returns:
        A program that minimises.

    Examples:
        >>> random_program("colouring", 5, 3).dims("qudit")
        (3, 3, 3, 3, 3)
    """
    draw = KINDS[one_of("kind", kind, KINDS)]
    variables = whole("variables", variables, low=2, high=MOST_VARIABLES)
    return draw(variables, whole("values", values, low=2, high=MOST_VALUES), random_generator(seed))


def _colouring(nodes: int, colours: int, rng: Rng) -> Program:
    """Colour a graph, with the fewest edges between equal colours."""
    x = _grid(nodes, colours)
    edges = _edges(nodes, 3 * colours - 4, rng)
    clashes = [(i, j, 1) for a, b in edges for i, j in zip(x[a], x[b], strict=True)]
    return _of_choices(x, np.zeros(x.size), clashes)


def _labelling(nodes: int, colours: int, rng: Rng) -> Program:
    """Colour a graph in which each edge has a weight, and each node a price for each colour."""
    x, clashes = _grid(nodes, colours), []
    for a, b in _edges(nodes, 3 * colours - 4, rng):
        weight = rng.integers(3, 10)
        clashes += [(i, j, weight) for i, j in zip(x[a], x[b], strict=True)]
    return _of_choices(x, rng.integers(0, 6, x.size), clashes)


def _exams(exams: int, choices: int, rng: Rng) -> Program:
    """Give each exam one of its allowed slots, at a price. Exams that clash share no slot.

    There are two more slots than any exam may take. A hidden timetable keeps it feasible: exams
    that it puts together never clash.
    """
    x, slots = _grid(exams, choices), choices + 2
    planted = rng.permutation(max(exams, slots))[:exams] % slots
    variable_by_slot = []
    for exam in range(exams):
        others = [slot for slot in rng.permutation(slots) if slot != planted[exam]]
        allowed = sorted([planted[exam], *others[: choices - 1]])
        variable_by_slot.append(dict(zip(allowed, x[exam], strict=True)))
    rows = []
    for a, b in _edges(exams, 3 * choices - 4, rng):
        if planted[a] != planted[b]:
            for slot in sorted(variable_by_slot[a].keys() & variable_by_slot[b].keys()):
                pair = variable_by_slot[a][slot], variable_by_slot[b][slot]
                rows.append(_constraint(f"clash{a}_{b}_{slot}", pair, (1, 1), high=1))
    return _of_choices(x, rng.integers(1, 10, x.size), (), rows)


def _assignment(tasks: int, choices: int, rng: Rng) -> Program:
    """Give each task to one of the workers who can do it, and each worker at most one task."""
    x, count = _grid(tasks, choices), max(tasks, choices)
    workers = np.add.outer(np.arange(tasks), rng.permutation(count)[:choices]) % count
    rows = _each_at_most_once(x, rng.permuted(workers, axis=1))
    return _of_choices(x, rng.integers(1, 20, x.size), (), rows)


def _tour(stops: int, choices: int, rng: Rng) -> Program:
    """Drive from a depot and back through cities on a street grid, each at most once.

    A stop chooses among a few cities. With as many choices as stops, any order is allowed.
    """
    x, count = _grid(stops, choices), max(stops, choices)
    cities = np.sort(np.add.outer(np.arange(stops), np.arange(choices)) % count)
    depot, *places = rng.integers(0, 20, (count + 1, 2))
    place = np.array(places)[cities.ravel()]
    costs = np.zeros(x.size)
    for end in (x[0], x[-1]):
        costs[end] += abs(place[end] - depot).sum(axis=1)
    legs = (pair for here, there in pairwise(x) for pair in product(here, there))
    distances = [(i, j, abs(place[i] - place[j]).sum()) for i, j in legs]
    return _of_choices(x, costs, distances, _each_at_most_once(x, cities))


def _packing(items: int, choices: int, rng: Rng) -> Program:
    """Put each item into one of several knapsacks, or leave it out, which is the first choice."""
    x, sizes = _grid(items, choices), rng.integers(1, 8, items)
    gains = rng.integers(rng.choice([5, 15]), 20, x.shape)
    gains[:, 0] = 0
    usual = max(int(sizes.max()), 2 * int(sizes.sum()) // (3 * (choices - 1)))
    rows = [
        _constraint(f"sack{k}", x[:, k], sizes, high=usual + rng.integers(-1, 2))
        for k in range(1, choices)
    ]
    return _of_choices(x, -gains.ravel(), (), rows)


def _timetable(jobs: int, starts: int, rng: Rng) -> Program:
    """Start each job of two hours once, at changing prices and under a limit on power."""
    x, power = _grid(jobs, starts), rng.integers(1, 4, jobs)
    prices, planted = rng.integers(20, 40, starts + 1), rng.permutation(jobs) * 2 % starts
    hours = range(1, starts)
    limit = max(power[(planted == hour - 1) | (planted == hour)].sum() for hour in hours)
    rows = [
        _constraint(f"hour{hour}", x[:, hour - 1 : hour + 1].flat, power.repeat(2), high=limit)
        for hour in hours
    ]
    return _of_choices(x, np.outer(power, prices[1:] + prices[:-1]).ravel(), (), rows)


def _knapsack(goods: int, values: int, rng: Rng) -> Program:
    """Pack up to a few of each good. Larger goods tend to be worth more."""
    sizes = rng.integers(1, 10, goods)
    room = max(int(sizes.max()), 2 * (values - 1) * int(sizes.sum()) // 5)
    gains = sizes + rng.integers(1, 10, goods)
    return _of_integers(values, -gains, (), [_constraint("room", range(goods), sizes, high=room)])


def _cover(goods: int, values: int, rng: Rng) -> Program:
    """Buy the cheapest goods that meet as many needs, each of which a few goods serve."""
    rows = []
    for need in range(goods):
        serving = np.sort(rng.permutation(goods)[: rng.integers(2, 5)])
        least = rng.integers(1, values)
        rows.append(_constraint(f"need{need}", serving, np.ones(len(serving)), low=least))
    return _of_integers(values, rng.integers(5, 20, goods), (), rows)


def _change(coins: int, values: int, rng: Rng) -> Program:
    """Reach a sum exactly, at the least cost."""
    return _of_integers(values, rng.integers(1, 20, coins), (), [_exact_sum(coins, values, rng)])


def _equality(count: int, values: int, rng: Rng) -> Program:
    """Reach a sum exactly, under a quadratic objective."""
    squares = [(j, j, rng.integers(1, 5)) for j in range(count)]
    products = [(i, j, rng.integers(-3, 4)) for i, j in _edges(count, DENSE, rng)]
    costs = -rng.integers(0, 5 * values, count)
    return _of_integers(values, costs, squares + products, [_exact_sum(count, values, rng)])


def _portfolio(assets: int, values: int, rng: Rng) -> Program:
    """Hold a fixed number of shares, for much return and little risk."""
    factors = rng.integers(-2, 3, (assets, 3))
    risk = [(j, j, 1 + factors[j] @ factors[j]) for j in range(assets)]
    for first in range(0, assets, DENSE):
        sector = range(first, min(first + DENSE, assets))
        risk += [(i, j, 2 * factors[i] @ factors[j]) for i, j in combinations(sector, 2)]
    shares = max(1, assets * (values - 1) * int(rng.integers(25, 60)) // 100)
    row = _constraint("shares", range(assets), np.ones(assets), shares, shares)
    return _of_integers(values, -rng.integers(10, 40, assets), risk, [row])


def _holdings(assets: int, values: int, rng: Rng) -> Program:
    """Hold any number of each asset, for much return and little risk, under no constraint.

    Each asset has a risk of its own, and shares one with about six others, mostly in the same
    direction. The returns are those at which some fractional holding would be best.
    """
    covariance = np.diag(rng.integers(1, 5, assets))
    for i, j in _edges(assets, 6, rng):
        shared, direction = rng.integers(1, 4), rng.choice([1, 1, 1, -1])
        covariance[[i, j], [i, j]] += shared
        covariance[[i, j], [j, i]] = direction * shared
    best_in_tenths = rng.integers(0, 10 * (values - 1) + 1, assets)
    returns = np.maximum(2 * covariance @ best_in_tenths // 10, 1)
    risk = np.triu(covariance) + np.triu(covariance, 1)
    return _of_integers(values, -returns, [(i, j, risk[i, j]) for i, j in np.argwhere(risk)], [])


KINDS: dict[str, Callable[[int, int, Rng], Program]] = {
    "colouring": _colouring,
    "labelling": _labelling,
    "assignment": _assignment,
    "tour": _tour,
    "packing": _packing,
    "timetable": _timetable,
    "knapsack": _knapsack,
    "cover": _cover,
    "change": _change,
    "equality": _equality,
    "portfolio": _portfolio,
    "exams": _exams,
    "holdings": _holdings,
}


def _grid(groups: int, choices: int) -> np.ndarray:
    return np.arange(groups * choices).reshape(groups, choices)


def _edges(nodes: int, degree: int, rng: Rng) -> list[tuple[int, int]]:
    """Draw edges for a mean `degree`, but leave out a quarter of all pairs at least."""
    pairs = np.column_stack(np.triu_indices(nodes, 1))
    count = max(1, min(3 * len(pairs) // 4, degree * nodes // 2))
    return [(a, b) for a, b in pairs[np.sort(rng.permutation(len(pairs))[:count])].tolist()]


def _each_at_most_once(x: np.ndarray, labels: np.ndarray) -> list[Constraint]:
    holders = (x[labels == label] for label in range(labels.max() + 1))
    return [
        _constraint(f"once{k}", rivals, np.ones(len(rivals)), high=1)
        for k, rivals in enumerate(holders)
    ]


def _exact_sum(count: int, values: int, rng: Rng) -> Constraint:
    """Draw an equality that some point meets. Its sum lies in the middle half of the range."""
    sizes = rng.integers(1, 8, count)
    most = (values - 1) * sizes.sum()
    while True:
        total = sizes @ rng.integers(0, values, count)
        if 0 < total < most and (count < 4 or most <= 4 * total <= 3 * most):
            return _constraint("total", range(count), sizes, total, total)


def _constraint(
    name: str,
    variables: Iterable[Any],
    coefficients: Iterable[Any],
    low: Any = -math.inf,
    high: Any = math.inf,
) -> Constraint:
    numbers = tuple(map(int, variables)), tuple(map(float, coefficients))
    return Constraint(name, *numbers, float(low), float(high))


def _of_choices(
    x: np.ndarray, costs: np.ndarray, products: Products, rows: Iterable[Constraint] = ()
) -> Program:
    groups = [
        _constraint(f"one{i}", members, np.ones(len(members)), 1, 1) for i, members in enumerate(x)
    ]
    names = [f"x{i}_{k}" for i, k in np.ndindex(x.shape)]
    return _minimised(names, 2, costs, products, [*groups, *rows])


def _of_integers(
    values: int, costs: np.ndarray, products: Products, rows: list[Constraint]
) -> Program:
    return _minimised([f"x{j}" for j in range(len(costs))], values, costs, products, rows)


def _minimised(
    names: list[str], values: int, costs: np.ndarray, products: Products, rows: list[Constraint]
) -> Program:
    return Program(
        names=tuple(names),
        lower=(0,) * len(names),
        upper=(values - 1,) * len(names),
        maximise=False,
        constant=0.0,
        costs=tuple(map(float, costs)),
        products=tuple((int(i), int(j), float(c)) for i, j, c in products if c),
        rows=tuple(rows),
    )
