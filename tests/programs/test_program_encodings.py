"""Every encoding against enumeration and against HiGHS, on random programs."""

import copy
import pickle
from itertools import product

import highspy
import numpy as np
import pytest

import evq
import evqlab
from evq import InfeasibleError, InputError
from evqlab.programs import example_file, read_program

WAYS = [("qudit", None), ("qubit", None), *(("qubit", f) for f in ("binary", "one_hot", "implied"))]
PENALTIES = [
    {"ancillas": True},
    {"reduced": True},
    {"flat": "all"},
    {"ancillas": True, "flat": "equalities", "reduced": True},
]


def total(coefficients, names):
    return " ".join(f"{c:+.12g} {name}" for c, name in zip(coefficients, names, strict=True))


def drawn(seed):
    """Return a random LP text, its names, and each feasible point's objective by brute force."""
    rng = np.random.default_rng(seed)
    lower = np.r_[np.zeros(6, int), rng.integers(-3, 2, 2)]
    upper = lower + np.r_[np.ones(6, int), rng.integers(0, 6, 2)]
    names = [f"x{j}" for j in range(8)]
    points = np.array(list(product(*map(range, lower, upper + 1))))
    feasible, lines = np.ones(len(points), bool), []
    for _ in range(rng.integers(0, 5)):
        if rng.random() < 0.55:
            row = np.r_[rng.permutation(6) < rng.integers(2, 6), 0, 0].astype(int)
            low, high = rng.choice([-99, 1]), 1
        else:
            row = rng.integers(-4, 5, 8) * (rng.random(8) < 0.6)
            middle = row @ rng.choice(points)
            low, high = middle - rng.choice([0, 1, 3, 99]), middle + rng.choice([0, 0, 2, 99])
        feasible &= (low <= points @ row) & (points @ row <= high)
        unit = rng.choice([1, -1, 0.1, 1 / 3, 250])
        low, high = sorted((unit * low, unit * high))
        lines += [f"{total(unit * row, names)} {limit}" for limit in (f">= {low}", f"<= {high}")]
    costs, constant = rng.integers(-30, 30, 8) / 10, rng.integers(-9, 9)
    square = rng.integers(-3, 4, (8, 8)) * (rng.random((8, 8)) < 0.15) * (seed % 2)
    objective = f"{total(costs, names)} {constant:+}"
    if square.any():
        pairs = [f"{names[i]} * {names[j]}" for i, j in np.argwhere(square)]
        objective += f" + [ {total(2 * square[square != 0], pairs)} ] / 2"
    bounds = [f"{a} <= {name} <= {b}" for a, name, b in zip(lower, names, upper, strict=True)]
    sense = rng.choice(["Minimize", "Maximize"])
    text = [sense, objective, "Subject To", *lines, "Bounds", *bounds, "General", *names, "End"]
    values = points @ costs + constant + ((points @ square) * points).sum(1)
    return (
        "\n".join(text),
        names,
        dict(zip(map(tuple, points[feasible]), values[feasible], strict=True)),
    )


@pytest.mark.parametrize("seed", range(40))
def test_every_encoding_holds_the_whole_program(read, tmp_path, seed):
    text, names, objectives = drawn(seed)
    if not objectives:
        with pytest.raises(InfeasibleError):
            read(text)
        return
    program = read(text, simplify=False)
    best = (max if text.startswith("Max") else min)(objectives.values())
    if "[" not in text:
        highs = highspy.Highs()
        highs.silent()
        highs.readModel(str(tmp_path / "model.lp"))
        highs.run()
        assert highs.getObjectiveValue() == pytest.approx(best)
    further = [(*WAYS[(seed + k) % len(WAYS)], options) for k, options in enumerate(PENALTIES)]
    for encoding, form, keywords in [*((*way, {}) for way in WAYS), *further[seed // 2 % 2 :: 2]]:
        h = program.encode(encoding, form=form, **keywords)
        assert encoding == "qudit" or set(h.dims) == {2}
        assert program.sign * h.optimum == pytest.approx(best)
        assert h.optimal[h.energies.argmin()]
        for index in {*np.random.default_rng(seed).integers(h.size, size=30), h.optimal.argmax()}:
            point = tuple(map(program.decode(h, index).get, names))
            assert h.feasible[index] == (point in objectives)
            if point in objectives:
                assert program.sign * h.energies[index] == pytest.approx(objectives[point])
                assert h.optimal[index] == (abs(objectives[point] - best) < 1e-9)
        if form in ("one_hot", "implied") or encoding == "qudit":
            # Only an integer's spare codes repeat a point.
            reached = {tuple(map(h.decode(i).get, names)) for i in np.flatnonzero(h.optimal)}
            assert reached == {p for p, value in objectives.items() if abs(value - best) < 1e-9}
        if encoding == "qudit":
            assert h.feasible.sum() == len(objectives)
        circuit = h.reweighted(h.protocol("robust", 10))
        assert np.array_equal(circuit.energies[h.feasible], h.energies[h.feasible])


def binary_program(*rows):
    names = sorted({word for row in rows for word in row.split() if word.isalpha()})
    lines = ["Maximize", " + ".join(names), "Subject To", *rows, "Binary", *names, "End"]
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("rows", "dims"),
    [
        (["a + b + c = 1", "d + e <= 1"], [3, 3]),
        (["- 2 a - 2 b - 2 c >= -3"], [4]),
        (["a + b + c >= 1", "- a - b - c >= -1"], [3]),
        (["a + b + c <= 2"], [2, 2, 2]),
        # The largest group would spoil both of the others.
        (["b + c + d + e <= 1", "a + b + c = 1", "d + e + f = 1"], [3, 3]),
        # What is left of a group still makes a site.
        (["a + b + c + d = 1", "d + e + f <= 1"], [3, 4]),
        # Two tasks and three workers, whose rows come first.
        (["a + d <= 1", "b + e <= 1", "c + f <= 1", "a + b + c = 1", "d + e + f = 1"], [3, 3]),
    ],
)
def test_groups_leave_few_states(read, rows, dims):
    assert sorted(read(binary_program(*rows)).encode("qudit").dims) == dims


def test_a_penalty_counts_the_items_that_must_come_out(read):
    program = read(binary_program("5 a + 2 b + 2 c + 2 d <= 3"), simplify=False)
    h = program.encode("qudit")
    circuit = h.reweighted(h.protocol("robust", 10, penalty_scale=2))
    for index, packed in enumerate(product((0, 1), repeat=4)):
        must_go = packed[0] + max(0, sum(packed[1:]) - 1)
        assert circuit.energies[index] == 2 * must_go - sum(packed)


@pytest.mark.parametrize("seed", range(6))
def test_the_light_penalty_of_the_circuit_is_enough_for_packing(read, seed):
    rng, names = np.random.default_rng(seed), list("abcdefgh")
    rows = [f"{total(rng.integers(1, 9, 8), names)} <= {rng.integers(8, 20)}" for _ in range(2)]
    lines = ["Max", total(rng.integers(1, 20, 8), names), "st", *rows, "a + b + c <= 1"]
    program = read("\n".join([*lines, "Binary", *names, "End"]))
    for encoding, form in WAYS:
        h = program.encode(encoding, form=form)
        circuit = h.reweighted(h.protocol("robust", 10))
        assert circuit.alpha < h.alpha
        assert h.optimal[circuit.energies.argmin()]


def test_equalities_and_products_need_no_term_on_three_sites(read):
    text = "Min\n[ 2 x * y + 4 x ^ 2 ] / 2\nst\n0.2 x + 0.3 y + 0.1 z = 1.1\nBounds\n"
    program = read(text + "x <= 5\n-2 <= y <= 4\nz <= 6\nGeneral\nx y z\nEnd")
    for encoding in ("qudit", "qubit"):
        assert max(len(term.sites) for term in program.encode(encoding).terms) == 2


@pytest.mark.parametrize(("encoding", "form"), WAYS)
def test_sweeps_gates_and_noise_take_an_encoding(read, tmp_path, encoding, form):
    program = read(binary_program("a + b + c = 1", "2 a + 3 d + 4 e <= 5"))
    h = program.encode(encoding, form=form)
    task = evqlab.Task(h, encoding, 2, protocol="robust", budget=5)
    run = evq.run_qaoa(h, 2, "robust", 5, seed=task.run_seed)
    stored = evqlab.sweep([task], tmp_path / "runs.csv", workers=1).p_optimum[0]
    assert stored == pytest.approx(run.probabilities[h.optimal].sum(), rel=1e-5)
    noiseless = evqlab.noisy_probabilities(evqlab.to_gates(run), error=0)
    assert noiseless == pytest.approx(run.probabilities, abs=1e-9)


def test_the_robust_protocol_makes_the_optimum_likely():
    h = read_program(example_file()).encode("qudit")
    chance = evq.run_qaoa(h, 10, "robust", 100).probabilities[h.optimal].sum()
    assert chance > 20 * h.optimal.mean()


def test_programs_and_their_hamiltonians_are_values(read):
    program, again = read_program(example_file()), read_program(example_file())
    h = program.encode("qubit")
    for twin in (copy.deepcopy(h), pickle.loads(pickle.dumps(h)), again.encode("qubit")):
        assert (twin, hash(twin)) == (h, hash(h))
        assert pickle.loads(pickle.dumps(program)).decode(twin, 5) == program.decode(h, 5)
        assert not twin.energies.flags.writeable
    assert h != program.encode("qudit")
    with pytest.raises(AttributeError):
        program.maximise = False
    for call, cause in (
        (lambda: read(binary_program("a + b <= 1")).decode(h, 0), "this program"),
        (lambda: program.decode(h, h.size), "index"),
        (lambda: program.encode("qutrit"), "encoding"),
        (lambda: program.encode("qudit", form="binary"), "form"),
        (lambda: program.objective({}), "van1_early"),
    ):
        with pytest.raises(InputError, match=cause):
            call()
