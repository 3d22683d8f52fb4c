"""A race, against the same contest staged by hand."""

import copy
import inspect
import math
import pickle
from dataclasses import FrozenInstanceError, replace
from statistics import geometric_mean

import numpy as np
import pytest
from matplotlib.colors import to_hex

import evq
import evqlab
from evqlab import Design, Machine
from evqlab.programs import random_program
from evqlab.race import HELIOS, TRAP, against_annealing, plot_ratios

FLEETS = [evq.busy_instance(2, 2, 1, seed) for seed in range(5)]
MEASURED, TUNING = FLEETS[:3], FLEETS[3:]
OPTIONS = {"protocol": "robust", "mixer": "complete"}
QUDITS, QUBITS = Design("a", "qudit", "qudit", **OPTIONS), Design("b", "qubit", "binary", **OPTIONS)
PAIR, DEPTHS = [QUDITS, QUBITS], [1, 3, 8]


def by_hand(design, fleet, depth):
    h = evq.encode(fleet, design.encoding)
    run = evq.run_qaoa(h, depth, budget=0, **design.options)
    return run.probabilities[h.optimal].sum(), evqlab.to_gates(run, design.hardware, native=True)


def time_by_hand(design, fleet, depth):
    chance, gates = by_hand(design, fleet, depth)
    return gates.two_site_gates * math.ceil(math.log(0.01) / math.log(1 - chance))


def test_depths_are_picked_on_the_tuning_problems_and_measured_on_the_others(race):
    result, times = race(MEASURED, PAIR, TUNING, DEPTHS[1:]), {}
    for design, row in zip(PAIR, result.table.itertuples(), strict=True):
        depth = min(DEPTHS[1:], key=lambda d: math.prod(time_by_hand(design, f, d) for f in TUNING))
        chances = [by_hand(design, fleet, depth)[0] for fleet in MEASURED]
        guesses = [evq.encode(fleet, "qudit").optimal.mean() for fleet in MEASURED]
        times[row.side] = geometric_mean(time_by_hand(design, f, depth) for f in MEASURED)
        assert (row.design, row.depth) == (design.name, depth)
        assert row.time == pytest.approx(times[row.side])
        assert row.chance == pytest.approx(geometric_mean(chances))
        assert row.over_guessing == pytest.approx(geometric_mean(np.divide(chances, guesses)))
    assert result.ratio.value == pytest.approx(times["qubits"] / times["qudits"])
    assert result.between(["a"], ["b"]).value == pytest.approx(1 / result.ratio.value)
    assert result.ratio.low <= result.ratio.value <= result.ratio.high


def test_with_no_trips_the_two_encodings_tie(race):
    fleets = [evq.busy_instance(2, 2, 0, seed) for seed in range(3)]
    result = race(fleets, [QUDITS, QUBITS.changed(hardware="qudit")], depths=DEPTHS)
    assert result.between(["a"], ["b"]) == (1, 1, 1)


def test_a_second_race_computes_nothing(tmp_path, race):
    first = race(MEASURED[:2], PAIR, TUNING[:1], [1], output=tmp_path)
    stored = (tmp_path / "race.csv").read_bytes()
    assert race(MEASURED[:2], PAIR, TUNING[:1], [1], output=tmp_path).table.equals(first.table)
    assert (tmp_path / "race.csv").read_bytes() == stored


def test_errors_and_pulses_are_charged_gate_by_gate(race):
    machines = {"qudits": TRAP.in_pulses(), "qubits": HELIOS}
    result = race(MEASURED, PAIR, TUNING, [3]).on(machines)
    for design, row in zip(
        PAIR, result.runs.query("problem == 0").sort_values("design").itertuples(), strict=True
    ):
        ideal, gates = by_hand(design, MEASURED[0], 3)
        chance, pulses = ideal, 0
        for gate in gates:
            d, is_pair = max(gates.dims[site] for site in gate.sites), len(gate.sites) == 2
            if design is QUDITS:
                chance *= 1 - {2: 0.005, 3: 0.014444}[d] * (1 if is_pair else 0.1)
            else:
                chance *= 1 - (9.875e-4 if is_pair else 3.75e-5)
            pulses += is_pair * (d if design is QUDITS else 1)
        h, machine = evq.encode(MEASURED[0], design.encoding), machines[row.side]
        shares = {"guess": h.optimal.mean(), "valid_share": h.size / math.prod(gates.dims)}
        modelled = machine.success_probability(gates.tally, 3, ideal=ideal, **shares)
        assert (row.cost, row.chance) == (pulses, pytest.approx(modelled))
        assert chance < row.chance < ideal
    assert "credited by a model" in str(result)


@pytest.mark.parametrize("most_errors", [None, 2])
def test_trajectories_come_near_the_model(race, most_errors):
    arguments = MEASURED[:2], [QUDITS], TUNING[:1], [1], Machine(error=0.05)
    simulated = race(*arguments, trajectories=4, most_errors=most_errors)
    ratios = simulated.runs.chance / race(*arguments).runs.chance
    assert ((ratios > 1 / 1.5) & (ratios < 1.5) & (ratios != 1)).all()
    assert "credited by a model" not in str(simulated)


def test_a_reader_enters_a_mixer_and_an_encoding_of_their_own(race):
    def neighbours(d):
        return (np.eye(d, k=1) + np.eye(d, k=-1)) / 2

    mine = [
        Design("$my mixer", mixer=neighbours),
        Design("my encoding", lambda fleet: evq.encode(fleet, "qubit"), "binary", **OPTIONS),
    ]
    result = race(MEASURED, [*mine, QUBITS], TUNING, DEPTHS)
    times = result.table.set_index("design").time
    assert 'learnt for another mixer: "$my mixer"' in str(result)
    assert times["my encoding"] == times["b"]
    labels = [label.get_text() for label in result.plot().axes[0].get_yticklabels()]
    assert [label.partition(" (")[0] for label in labels] == [r"\$my mixer", "my encoding", "b"]


def test_the_task_behind_a_row_repeats_its_chance(race):
    result = race(MEASURED, PAIR, TUNING, DEPTHS)
    task = result.task("b", 2)
    chance = task.run().probabilities @ task.hamiltonian().optimal
    assert result.runs.set_index(["design", "problem"]).chance["b", 2] == pytest.approx(chance)


def test_one_problem_is_measured_on_other_seeds_and_says_so(race):
    result = race(FLEETS[0], PAIR, depths=[2], budget=8, shots=16, seeds=3)
    assert "only one problem" in result.notes[0]
    assert {result.task("a", k).repeat for k in range(3)} == {1, 2, 3}
    assert result.runs.chance.nunique() > 2
    charged = race(FLEETS[0], PAIR, depths=[2], budget=8, shots=16, seeds=3, charge_search=True)
    runs = result.runs.set_index(["design", "problem"]).sort_index()
    extra = charged.runs.set_index(["design", "problem"]).sort_index().time - runs.time
    assert extra.equals(7.0 * 16 * runs.gates)


def test_without_tuning_problems_some_are_set_aside(race):
    result = race(FLEETS[:4], PAIR, depths=[1])
    assert result.table.equals(race(MEASURED, PAIR, TUNING[:1], [1]).table)
    assert "last 1 of the problems" in result.notes[0]
    assert "measured too" in race(MEASURED, PAIR, MEASURED[:1], [1]).notes[0]


def test_a_circuit_that_only_guesses_names_no_winner(race):
    idle = {"protocol": "robust", "schedule": "fixed", "layers": [[1e-3, 1e-3, 0]]}
    designs = [Design("a", **idle), Design("b", "qudit", "one_hot", **idle)]
    result = race(MEASURED, designs, TUNING, [1])
    assert result.ratio.low > 1
    assert list(result.table.over_guessing) == pytest.approx([1, 1], abs=0.01)
    assert (result.winner, result.table.like_guessing.all()) == (None, True)
    assert "hardly better than guessing" in result.verdict


def test_a_large_fleet_runs_as_a_chain_with_the_same_chance(race):
    arguments = MEASURED, PAIR, TUNING, [3]
    chain, exact = race(*arguments, most_states=10), race(*arguments)
    assert chain.runs.converged.all()
    for column in ("chance", "over_guessing"):
        assert list(chain.table[column]) == pytest.approx(list(exact.table[column]), rel=1e-4)


def test_programs_run_as_their_hamiltonians_do(race):
    programs = [random_program("knapsack", 3, 3, seed) for seed in range(3)]
    design = Design("mine", "qubit", "binary", form="binary", protocol="robust")
    row = race(programs, [design], depths=[2]).runs.iloc[0]
    h = programs[0].encode("qubit", form="binary")
    run = evq.run_qaoa(h, 2, "robust", 0)
    assert row.chance == pytest.approx(run.probabilities @ h.optimal)
    assert row.gates == evqlab.to_gates(run, native=True).two_site_gates


def test_what_cannot_run_is_left_out_with_the_cause(race):
    programs = [random_program("colouring", 3, 6, seed) for seed in range(2)]
    designs = [
        Design("wide"),
        Design("large", "qubit", form="one_hot"),
        Design("on", "qudit", "binary"),
    ]
    result = race(
        programs, designs, depths=[1], machine=TRAP, most_states=999, protocols=["robust"]
    )
    assert list(result.table.design) == ["on"]
    assert 'Left out "large": it has 262,144 states' in str(result)
    assert 'Left out "wide": its sites have up to 6 levels' in str(result)
    assert math.isnan(result.ratio.value)
    assert result.verdict.startswith("Only qubits")
    with pytest.raises(evq.InputError, match="none can be run"):
        race(random_program("colouring", 60, 3, 0), protocols=["robust"])


def test_a_changed_model_races_with_its_changes(race):
    def worn(fleet):
        h = evq.encode(fleet, "qudit")
        sites, level = h.charger(0, 0)
        return h.extended(terms=[(sites, 3 * abs(level))])

    result = race([*map(worn, FLEETS[:3])], depths=[2], protocols=["robust"])
    h = worn(FLEETS[0])
    run = evq.run_qaoa(h, 2, "robust", 0, mixer="complete")
    first = result.runs[result.runs.problem == 0]
    assert list(first.chance) == pytest.approx([run.probabilities @ h.optimal] * len(first))
    assert set(first.side) == {"qudits", "qubits"}


@pytest.mark.parametrize("levels", [(0, 1), (-1, 0, 1)])
def test_a_side_follows_from_the_sites_and_no_circuit_plays_twice(levels):
    fleet, circuits = evq.random_instance(3, 1, 1, levels), []
    for design in evqlab.designs(fleet):
        run = design.task(fleet, 1).run()
        gates = evqlab.to_gates(run, design.hardware)
        assert design.side(fleet) == ("qudits" if max(gates.dims) > 2 else "qubits")
        circuits.append((gates.dims, gates.two_site_gates, run.probabilities.round(9).tobytes()))
    assert len(set(circuits)) == len(circuits)


def test_designs_and_machines_are_values():
    layers = [[0.1, 0.2, 0]]
    design = Design("mine", "qudit", "binary", layers=layers)
    layers[0][0] = 9
    assert design == Design("mine", "qudit", "binary", layers=np.array([[0.1, 0.2, 0]]))
    assert replace(design, name="other") == design.changed(name="other") != design
    for value in (design, TRAP, Machine(cost={2: 1})):
        assert {pickle.loads(pickle.dumps(value)), copy.deepcopy(value)} == {value}
        with pytest.raises(FrozenInstanceError):
            value.name = "changed"


def test_each_tile_has_its_race_s_factor_in_the_winner_s_colour(race):
    result = race(MEASURED, [QUDITS, QUDITS.changed(name="b", hardware="one_hot")], TUNING, [8])
    dear = result.on(Machine(cost={2: 1, 3: 100}))
    ax = plot_ratios({("g", "r", "ideal"): result, ("g", "r", "dear"): dear}).axes[0]
    factors = [float(text.get_text()[:-1]) for text in ax.texts if text.get_text().endswith("×")]
    assert factors == pytest.approx([result.ratio.value, 1 / dear.ratio.value], rel=0.05)
    assert [to_hex(tile.get_facecolor()) for tile in ax.patches[-2:]] == ["#0072b2", "#d55e00"]


def test_annealing_is_compared_by_the_sites_touched(race):
    result = race(MEASURED, [QUDITS], TUNING, [3])
    # A chain of one evaluation is a guess, whatever its penalty and its cooling.
    slower = against_annealing(result, lengths=[1], chains=20_000, weights=[1])
    guesses = [evq.shots_needed(evq.encode(fleet, "qudit").optimal.mean()) for fleet in MEASURED]
    layers = [3 * evq.shots_needed(by_hand(QUDITS, fleet, 3)[0]) for fleet in MEASURED]
    # A layer touches all five sites. So does a chain's start, and its evaluation one more.
    expected = geometric_mean(5 / 6 * np.divide(layers, guesses))
    assert slower.value == pytest.approx(expected, rel=0.2)


def test_the_package_is_its_function():
    assert inspect.signature(evqlab.race) == inspect.signature(evqlab.race.race)
    assert inspect.getdoc(evqlab.race) == inspect.getdoc(evqlab.race.race)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda race: Design("x", mixxer="ring"), "did you mean 'mixer'"),
        (lambda race: Design("x", hardware="qutrit"), "^hardware:"),
        (lambda race: Design(""), "^name:"),
        (lambda race: Machine(error=2), "^error:"),
        (lambda race: Machine(cost={3: 0}), "^cost:"),
        (lambda race: race([]), "^problems: must not be empty"),
        (lambda race: race([1, 2]), "must be a fleet, a Program or a Hamiltonian"),
        (lambda race: race(FLEETS, []), "^designs: must not be empty"),
        (lambda race: race(FLEETS, QUDITS), "^designs: must be a list"),
        (lambda race: race(FLEETS, [QUDITS, QUBITS.changed(name="a")]), "two are called 'a'"),
        (lambda race: race(FLEETS, [Design("x", "qutit")]), "did you mean 'qu"),
        (lambda race: race(FLEETS, [Design("x", lambda fleet: 3)]), "^x: its encoding"),
        (lambda race: race(FLEETS, [Design("x", form="binary")]), "for a Program only"),
        (lambda race: race(FLEETS, depths=[0]), "^depths:"),
        (lambda race: race(FLEETS, dephts=[1]), "did you mean 'depths'"),
        (lambda race: race(FLEETS, machine={"qudits": TRAP}), "^machine:"),
        (lambda race: race(FLEETS, PAIR, tuning=[]), "needs one depth"),
    ],
)
def test_a_mistake_names_its_cause(race, attempt, message):
    with pytest.raises(evq.InputError, match=message):
        attempt(race)
