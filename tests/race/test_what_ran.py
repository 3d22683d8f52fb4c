"""A race counts and compares what it ran, drops no option, and survives a bad design."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest

import evq
import evqlab
from evqlab import Design, Machine
from evqlab.hardware import GATE_KINDS, HERON, line
from evqlab.programs import random_program
from evqlab.race import NoDesignError, against_annealing

FLEETS = [evq.busy_instance(2, 1, 1, seed) for seed in range(3)]
GOOD = Design("good", protocol="robust")


def chain(d):
    return np.eye(d, k=1) + np.eye(d, k=-1)


def random_race(rng):
    """Draw a problem, a design and a machine."""

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    seed, kind = int(rng.integers(100)), pick("fleet", "program", "hamiltonian")
    encoding, options = "qudit", {}
    if kind == "fleet":
        problem, encoding = evq.busy_instance(2, 1, 1, seed), pick("qudit", "qubit")
        options = {"penalty": pick("light", "linear"), "ancillas": pick(True, False)}
    else:
        problem = random_program(pick("knapsack", "equality", "labelling"), 3, 3, seed)
        options = {"ancillas": pick(True, False)}
        if kind == "hamiltonian":
            problem, options = problem.encode("qudit", **options), {}
    options |= pick({}, {"mixer": "complete"}, {"mixer": "spin"}, {"mixer": chain})
    options |= pick(
        {},
        {"protocol": "trained"},
        {"protocol": "robust", "start": [2.2, 1.3, 0.4]},
        {"protocol": "robust", "ramp_start": [2.2, 1.3, 0.4], "budget": 4},
        {"protocol": "robust", "optimizer": "cobyla", "budget": pick(2, 9)},
        {"protocol": "robust", "schedule": "fixed", "layers": [[0.3, 0.5, 0.2], [0.4, 0.6, 0]]},
        {"protocol": "robust", "schedule": "fixed", "layers": [[0.3, 0.5, 0], [0.4, 0, 0]]},
        {"protocol": "paper", "budget": 3},
        {"protocol": lambda depth: "robust" if depth == 1 else "paper"},
    )
    design = Design("drawn", encoding, pick("qudit", "binary", "one_hot"), options)
    return problem, design, Machine(gate=pick(*GATE_KINDS))


def assert_counts_its_tasks(result):
    for row in result.runs.itertuples():
        design, task = result.tuned[row.design], result.task(row.design, row.problem)
        compiler = {"machine": result.machines[row.side], "ancillas": design.has_ancillas}
        assert row.gates == evqlab.to_gates(task.run(), design.hardware, **compiler).two_site_gates


@pytest.mark.filterwarnings("ignore:.*no angles for this mixer")
@pytest.mark.parametrize(
    "seed", [*range(10), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(10, 40))]
)
def test_the_gates_of_a_row_are_those_of_the_task_behind_it(race, seed):
    problem, design, machine = random_race(np.random.default_rng(seed))
    assert_counts_its_tasks(race(problem, [design], depths=[2], machine=machine, seeds=2))


def test_a_chip_routes_what_fits_and_leaves_out_the_rest(race):
    pytest.importorskip("qiskit")
    triangle = evq.Hamiltonian.from_terms(
        [3] * 3, [([a, (a + 1) % 3], np.eye(3)) for a in range(3)]
    )
    chip = Machine(gate="cz", links=line(6), error=0.002, readout_error=0.02, shot_overhead=500)
    result = race(triangle, depths=[2], machine=chip, seeds=2)
    assert_counts_its_tasks(result)
    assert result.best.gates["qudits"] > 2 * 3 * 2
    assert 'Left out "qubits, one-hot": machine: the chip has 6 sites' in str(result)
    assert "units of cost" in result.verdict  # Most of the time is overhead, and not gates.
    assert 1 < result.break_even().value < np.inf
    simulated = race(triangle, [GOOD], depths=[2], machine=chip, seeds=2, trajectories=8)
    assert simulated.table.chance[0] == pytest.approx(result.best.chance["qudits"], rel=0.2)


@pytest.mark.parametrize("gate", GATE_KINDS)
def test_a_routed_race_counts_its_swaps_and_ties_at_the_break_even_factor(race, gate):
    pytest.importorskip("qiskit")
    triangle = [([0, 1], np.eye(3)), ([1, 2], np.eye(3, 2)), ([0, 2], np.eye(3, 2))]
    h = evq.Hamiltonian.from_terms([3, 3, 2], triangle)
    chip = Machine(gate=gate, links=line(5), error=0.002, shot_overhead=100)
    pair = [GOOD, GOOD.changed(name="qubits", hardware="binary")]
    result = race(h, pair, depths=[2], machine=chip, seeds=2)
    assert_counts_its_tasks(result)
    routed = evqlab.to_gates(result.task("good").run(), machine=chip)
    assert routed.swaps
    layer = evqlab.estimate(h, [GOOD], machine=chip).gates[0]
    assert 2 * layer == routed.two_site_gates
    factor = result.break_even().value
    before, after = (result.on(chip.with_worse_qudits(factor * by)).ratio for by in (0.98, 1.02))
    assert before.value > 1 >= after.value


def test_a_machine_without_links_refuses_sites_that_it_has_no_gate_for():
    run = GOOD.task(FLEETS[0], 1).run()
    with pytest.raises(evq.InputError, match="dimension 3, but rates only for 2"):
        evqlab.to_gates(run, machine=HERON)
    assert evqlab.to_gates(run, "binary", machine=HERON).gate == "cz"


def test_a_chip_with_no_room_for_ancillas_says_what_would_fit():
    pytest.importorskip("qiskit")
    design, chip = Design("added up", "qubit", ancillas=True), Machine(links=line(8))
    program = random_program("knapsack", 8, 2)
    with pytest.raises(evq.InputError, match="or 8 with ancillas=False"):
        evqlab.to_gates(design.task(program, 1).run(), machine=chip, ancillas=True)
    with pytest.raises(evq.InputError, match="or 8 with ancillas=False"):
        design.tally(program, machine=chip)


def test_a_hamiltonian_that_was_encoded_with_ancillas_has_them():
    h = random_program("knapsack", 8, 2).encode("qubit", ancillas=True)
    assert Design("any").tally(h).ancillas > 0 == Design("any", ancillas=False).tally(h).ancillas


def test_annealing_solves_what_the_encoding_function_made(race):
    def changed(fleet):
        h = evq.encode(fleet, "qudit")
        return h.extended([(h.charger(n, 0)[0], [5, 0, 5]) for n in range(2)])

    effort = {"lengths": [5], "weights": [1], "coolings": [(0.2, 0.05)], "chains": 50}
    by_function = race(FLEETS, [GOOD.changed(encoding=changed)], depths=[2])
    direct = race([*map(changed, FLEETS)], [GOOD], depths=[2])
    assert against_annealing(by_function, **effort) == against_annealing(direct, **effort)


def test_another_machine_keeps_the_mixer_as_it_was(race):
    strength = [0.5]
    design = GOOD.changed(mixer=lambda d: strength[0] * chain(d))
    first, wider = (race(FLEETS, [design], depths=depths) for depths in ([2], [2, 4]))
    strength[0] = 0.1
    assert first.on(Machine(), depths=[2, 4]).trials.equals(wider.trials)


def test_another_depth_is_refused_once_a_function_has_changed(race):
    budgets = [3]
    first = race(FLEETS, [GOOD.changed(budget=lambda depth: budgets[0])], depths=[2])
    assert len(first.on(Machine(), depths=[2, 3]).trials) == 2
    budgets[0] = 4
    with pytest.raises(evq.InputError, match=r"good: .* has changed since the race"):
        first.on(Machine(), depths=[2, 4])


def test_a_readers_optimiser_moves_the_angles(race):
    def halved(objective, start):
        return start / 2

    result = race(FLEETS, [GOOD.changed(optimizer=halved, budget=5)], depths=[2])
    assert result.task("good").run().parameters == pytest.approx([1.1, 0.65, 0])
    assert "no effect" not in str(result)


@pytest.mark.parametrize(
    ("options", "idle"),
    [
        ({"optimizer": "cobyla"}, "optimizer"),
        ({"layers": [[0.1, 0.2, 0]]}, "layers"),
        ({"protocol": "trained", "budget": 9}, "budget"),
        ({"encoding": lambda _: evq.Hamiltonian([3], [0, 1, 2]), "penalty": "light"}, "penalty"),
    ],
)
def test_an_option_without_effect_is_named(race, options, idle):
    assert f"{idle} has no effect" in str(race(FLEETS, [GOOD.changed(**options)], depths=[2]))


def broken(*arguments):
    raise ZeroDivisionError("by mistake")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"protocol": "ramp"}, "not local"),
        ({"encoding": lambda fleet: evq.encode(fleet, "qudit"), "flat": "all"}, "flat"),
        ({"encoding": broken}, "by mistake"),
        ({"encoding": lambda _: evq.Hamiltonian([2], [0, 1], [False] * 2)}, "feasible"),
        ({"mixer": broken}, "by mistake"),
        ({"budget": broken}, "by mistake"),
        ({"optimizer": broken, "budget": 5}, "by mistake"),
        ({"start": [1, 2]}, "start"),
        ({"shots": None, "budget": 5}, "cannot be charged"),
    ],
)
def test_a_bad_design_is_left_out_by_name(race, options, cause):
    bad = GOOD.changed(name="bad", **options)
    result = race(FLEETS, [bad, GOOD], depths=[2], charge_search=True)
    assert list(result.table.design) == ["good"]
    assert cause in str(result).partition('Left out "bad"')[2]


def test_the_only_design_is_refused_by_name(race):
    with pytest.raises(NoDesignError, match=r"^good: .*not local") as caught:
        race(FLEETS, [GOOD.changed(protocol="ramp")], depths=[2])
    assert pickle.loads(pickle.dumps(caught.value)).causes == caught.value.causes


def test_an_encoding_need_not_be_hashable(race):
    @dataclass
    class Encoder:
        encoding: str

        def __call__(self, fleet):
            return evq.encode(fleet, self.encoding)

    result = race(FLEETS, [GOOD, GOOD.changed(name="mine", encoding=Encoder("qudit"))], depths=[2])
    assert result.between(["good"], ["mine"]) == (1, 1, 1)


def test_an_infeasible_problem_is_named(race):
    problems = [evq.Hamiltonian([3], [0, 1, 2], [k != 1] * 3) for k in range(3)]
    with pytest.raises(evq.InfeasibleError, match=r"^problems\[1\]: "):
        race(problems, [GOOD], depths=[1])


def test_the_catalogue_covers_every_problem(race):
    problems = [evq.Hamiltonian([d, d], np.arange(d * d) % 5) for d in (2, 3, 3)]
    assert set(race(problems, depths=[1]).table.side) == {"qudits", "qubits"}
