"""The cost of a shot, guessing, and the break-even factor."""

import math
import pickle
from dataclasses import replace
from statistics import geometric_mean

import numpy as np
import pytest
from IPython.core.formatters import DisplayFormatter

import evq
from evqlab import Design, Machine
from evqlab.race import HELIOS, TRAP

FLEETS = [evq.busy_instance(2, 2, 1, seed) for seed in range(5)]
OPTIONS = {"protocol": "robust", "mixer": "complete"}
PAIR = [Design("a", "qudit", "qudit", **OPTIONS), Design("b", "qubit", "binary", **OPTIONS)]
NOISY = Machine(error=1e-3, shot_overhead=1000)


@pytest.fixture
def result(race):
    return race(FLEETS[:3], PAIR, FLEETS[3:], [1, 3, 8])


def test_guessing_costs_the_overhead_of_its_shots(result):
    assert set(result.table.guessing_time) == {0}
    assert "guessing is free" in str(result)
    charged = result.on(Machine(shot_overhead=500))
    guesses = [evq.encode(fleet, "qudit").optimal.mean() for fleet in FLEETS[:3]]
    guessing = charged.with_guessing.set_index("design").loc["random guessing"]
    assert guessing.chance == pytest.approx(geometric_mean(guesses))
    assert guessing.time == pytest.approx(500 * geometric_mean(map(evq.shots_needed, guesses)))
    for row in charged.runs.itertuples():
        assert row.time == (500 + row.gates) * evq.shots_needed(row.chance)
    assert "beats" not in str(charged)
    assert "guessing beats both" in str(result.on(Machine(shot_overhead=0.5)))


def test_a_winner_that_a_feasible_guess_beats_is_named(result):
    shallow = result.on(Machine(), depths=[1])
    hamiltonians = [evq.encode(fleet, "qudit") for fleet in FLEETS[:3]]
    feasible_guess = geometric_mean(h.optimal[h.feasible].mean() for h in hamiltonians)
    assert shallow.feasible_guess == pytest.approx(feasible_guess)
    assert shallow.best.chance["qudits"] < feasible_guess < result.best.chance["qudits"]
    assert "random feasible solution" in str(shallow)
    assert "random feasible solution" not in str(result)


def test_tuning_passes_over_the_depth_that_the_verdict_would_veto(result):
    assert result.trials.depth[result.trials.time.idxmin()] == 1
    assert result.on(Machine(), depths=[1]).winner is None
    assert result.winner == result.on(Machine(), depths=[3, 8]).winner == "qudits"


def test_the_unit_of_cost_changes_nothing_even_without_gates(race):
    h = evq.Hamiltonian.from_terms([3] * 3, [([k], [0, 1, 2]) for k in range(3)])
    plain = race(h, depths=[4], seeds=2, machine=Machine(cost={2: 1, 3: 2}))
    assert (plain.best.gates["qudits"], plain.gate_ratio) == (0, math.inf)
    assert plain.on(Machine(cost={2: 1e-4, 3: 2e-4})).ratio == pytest.approx(plain.ratio)


def with_factor(factor):
    return replace(NOISY, error={2: 1e-3, 3: factor * 1e-3})


def test_the_sides_tie_at_the_break_even_factor(result):
    value, low, high = result.on(NOISY).break_even()
    assert 1 < low < value < high
    for factor, part in ((value, "value"), (low, "low"), (high, "high")):
        before, after = (result.on(with_factor(factor * step)).ratio for step in (0.95, 1.05))
        assert getattr(before, part) > 1 > getattr(after, part)
    assert result.on(with_factor(2)).break_even().value == pytest.approx(value / 2, rel=0.01)


def test_a_second_break_even_reads_no_table(result, monkeypatch):
    first = result.on(NOISY).break_even()
    monkeypatch.setattr("evqlab.race._store.sweep", None)
    assert result.on(NOISY).break_even() == first
    assert pickle.loads(pickle.dumps(result)).on(NOISY).break_even() == first


def test_a_break_even_without_a_crossing_says_so(result):
    assert result.on(replace(NOISY, cost={2: 1, 3: 1e6})).break_even() == (0, 0, 0)
    hopeless = {"qudits": NOISY, "qubits": replace(NOISY, shot_overhead=1e9)}
    assert result.on(hopeless).break_even() == (math.inf,) * 3
    assert np.isnan(
        result.on({"qudits": replace(TRAP, cost={2: 1}), "qubits": HELIOS}).break_even()
    ).all()
    with pytest.raises(evq.InputError, match="ever fails"):
        result.break_even()


def test_the_gate_ratio_is_that_of_the_picks_layers(result):
    def layer(design, fleet):
        return sum(design.tally(fleet).layer_two_site.values())

    ratios = [layer(PAIR[1], fleet) / layer(PAIR[0], fleet) for fleet in FLEETS[:3]]
    assert result.gate_ratio == pytest.approx(geometric_mean(ratios))


def test_one_noisy_machine_compares_designs(result):
    assert "compares designs" in str(result.on(TRAP))
    assert "compares designs" not in str(result.on({"qudits": TRAP, "qubits": HELIOS}))


def test_a_chain_is_credited_as_a_state_vector_is(race):
    arguments = FLEETS[:2], PAIR[:1], FLEETS[3:4], [3], TRAP
    chain, exact = race(*arguments, most_states=10), race(*arguments)
    assert list(chain.runs.chance) == pytest.approx(list(exact.runs.chance), rel=1e-4)


def test_a_notebook_without_pyplot_shows_the_chart(result):
    shown, _ = DisplayFormatter().format(result.plot())
    assert shown["image/png"]


def test_the_legend_shows_the_hatching_of_a_design_that_only_guesses(race):
    guesser = Design("guesser", protocol="robust", schedule="fixed", layers=[[0, 0, 0]])
    figure = race(evq.Hamiltonian([3], [0, 1, 2]), [guesser], depths=[1], seeds=2).plot()
    swatch = figure.legends[0].get_patches()[-1]
    assert swatch.get_hatch()
    hatch_colour = getattr(swatch, "get_hatchcolor", swatch.get_edgecolor)()  # Matplotlib 3.11.
    assert hatch_colour != swatch.get_facecolor()
