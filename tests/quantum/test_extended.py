"""A model with added costs and rules, held to schedules that are priced one by one."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from solver_clock import solver_clock  # noqa: F401

import evq
import evqlab
from evq.quantum.fleet_terms import ALL_ENCODINGS

FLEET = evq.busy_instance(2, 2, 1, seed=3)
WEAR, PENALTY = 0.4, 7.0


def with_wear_and_rules(h):
    """Charging wears, vehicle 2 may not take the trip, and vehicle 1 may not sell in step 1."""
    chargers = [h.charger(n, t) for n in range(2) for t in range(2)]
    trip_sites, serves = h.trip("trip 1", "vehicle 2")
    sites, level = h.charger("vehicle 1", 1)
    return h.extended(
        terms=[(own, WEAR * abs(levels)) for own, levels in chargers],
        constraints=[(trip_sites, PENALTY * serves), (sites, level >= 0)],
    )


def added_energy(schedule):
    return WEAR * abs(schedule.levels).sum() + PENALTY * schedule.serves[1, 0]


@pytest.mark.parametrize("encoding", ALL_ENCODINGS)
def test_energies_and_feasibility_are_those_of_the_decoded_schedules(encoding):
    plain = evq.encode(FLEET, encoding)
    before = plain.optimum, plain.optimal.copy()
    h = with_wear_and_rules(plain)
    plans = [h.decode(index) for index in range(h.size)]
    allowed = [p.feasible and not p.serves[1, 0] and p.levels[0, 1] >= 0 for p in plans]
    costs = np.array([p.cost + added_energy(p) for p in plans])

    assert type(h) is type(plain)
    assert h.feasible.tolist() == allowed
    assert h.energies - plain.energies == pytest.approx([added_energy(p) for p in plans])
    assert h.optimum == pytest.approx(costs[allowed].min())
    assert h.optimum > plain.optimum == before[0]
    assert (h.optimal == (allowed & np.isclose(costs, h.optimum))).all()
    assert (plain.optimal == before[1]).all()
    assert evq.Hamiltonian.from_terms(h.dims, h.terms).energies == pytest.approx(h.energies)
    sites, claims = h.trip(0)
    counted = [claims[tuple(h.digits(index)[s] for s in sites)] for index in range(h.size)]
    assert counted == [p.serves[:, 0].sum() for p in plans]


@pytest.mark.parametrize("protocol", ["paper", "ramp", "robust", "trained"])
def test_every_protocol_keeps_what_was_added(protocol):
    plain = evq.encode(FLEET, "qudit")
    h = with_wear_and_rules(plain)
    run, without = (evq.run_qaoa(each, 2, protocol, budget=0) for each in (h, plain))
    assert run.driver.energies - without.driver.energies == pytest.approx(
        h.energies - plain.energies
    )
    assert (run.driver.feasible == h.feasible).all()
    assert h.feasible[run.best_sample]
    assert run.angles == pytest.approx(without.angles)


def test_it_is_a_value_and_nothing_added_changes_nothing():
    plain = evq.encode(FLEET, "qubit")
    h = with_wear_and_rules(plain)
    assert plain.extended() == plain != h
    assert not plain.added
    assert h == with_wear_and_rules(plain) == pickle.loads(pickle.dumps(h))
    assert h == plain.extended(h.added.terms).extended(constraints=h.added.constraints)
    table = np.ones(3)
    mine = plain.extended([([0], table)])
    table[0] = 9
    assert mine.added.terms[0].table.tolist() == [1, 1, 1]
    assert not any(a.flags.writeable for a in (h.energies, h.feasible, h.terms[-1].table))


def test_a_bare_hamiltonian_equals_one_built_at_once():
    costs, rule = [([0], [0, 1, 2]), ([1, 0], [[0, 1, 0], [4, 0, 2]])], ([1], [3, 0])
    priors = [(0.2, 0.3, 0.5), (0.5, 0.5)]
    first = evq.Hamiltonian.from_terms([3, 2], costs[:1], priors=priors)
    whole = evq.Hamiltonian.from_terms([3, 2], costs, [rule], priors=priors)
    assert first.energy_scale != whole.energy_scale
    assert first.extended(costs[1:], [rule]) == whole
    assert first.extended(costs[1:], [rule]).energy_scale == whole.energy_scale


@pytest.mark.parametrize(
    "use",
    [
        evqlab.solve_exact,
        evqlab.charge_on_arrival,
        lambda h: evqlab.run_mps(h, "qudit"),
        lambda h: evqlab.count_gates(h, "qudit"),
    ],
)
def test_what_works_from_the_fleet_alone_refuses(use):
    with pytest.raises(evq.InputError, match="cannot obey"):
        use(with_wear_and_rules(evq.encode(FLEET, "qudit")))


def test_mistakes_are_named():
    h = evq.encode(FLEET, "qudit")
    twins = tuple(replace(vehicle, name="van") for vehicle in FLEET.vehicles)
    for mistake, cause in [
        (lambda: h.charger("vehicle 3", 0), "'vehicle 3' is unknown"),
        (lambda: h.charger(0, 2), "step: must be at most 1"),
        (lambda: h.trip(-1), "trip: must be at least 0"),
        (lambda: evq.encode(replace(FLEET, trips=()), "qudit").trip(0), "has none"),
        (lambda: evq.encode(replace(FLEET, vehicles=twins), "qudit").charger("van", 0), "several"),
        (lambda: h.extended([([0], [1, 2])]), r"terms\[0\].*needs shape"),
        (lambda: h.extended(constraints=[h.charger(0, 0)]), "must not be negative"),
        (lambda: h.extended([([0], [1e308] * 3)] * 2), "must be within"),
    ]:
        with pytest.raises(evq.InputError, match=cause):
            mistake()
    with pytest.raises(evq.InfeasibleError, match="the added ones"):
        _ = h.extended(constraints=[([0], [False] * 3)]).optimum


def test_levels_change_only_the_chargers_of_a_busy_fleet():
    fine = evq.busy_instance(2, 2, 1, seed=3, levels=range(-2, 4))
    assert fine == replace(FLEET, levels=(-2, -1, 0, 1, 2, 3), grid_min=-4, grid_max=6)
    with pytest.raises(evq.InputError, match="levels: must be consecutive"):
        evq.busy_instance(2, 2, 1, levels=())


def test_a_sweep_tells_additions_apart_and_scores_on_them(tmp_path):
    plain = evq.encode(FLEET, "qudit")
    # The last two have the same energies and feasible states, but other gates.
    both, split = [([0, 1], np.add.outer([0, 1, 2], [0, 1, 2]))], [([k], [0, 1, 2]) for k in (0, 1)]
    models = [plain, with_wear_and_rules(plain), plain.extended(both), plain.extended(split)]
    tasks = [evqlab.Task(h, "mine", 2, protocol="trained") for h in models]
    assert len({task.key for task in tasks}) == 4
    rows = evqlab.sweep(tasks[:2], tmp_path / "runs.csv", workers=1, progress=False)
    for h, chance in zip(models[:2], rows.p_optimum, strict=True):
        expected = evq.run_qaoa(h, 2, "trained").probabilities[h.optimal].sum()
        assert chance == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("ancillas", [False, True])
def test_the_gates_hold_what_was_added(ancillas):
    plain = evq.encode(evq.busy_instance(2, 1, 1, seed=3), "qudit")
    h = plain.extended([([0, 1], 2 * np.eye(3))], [([0, 2], 5 * np.eye(3))])
    run, without = (evq.run_qaoa(each, 2, "trained") for each in (h, plain))
    gates = evqlab.to_gates(run, native=True, ancillas=ancillas)
    chances = evqlab.noisy_probabilities(gates, 0.0, trajectories=1, progress=False)
    assert chances == pytest.approx(run.probabilities, abs=1e-9)
    assert chances != pytest.approx(without.probabilities, abs=1e-3)


def test_a_program_keeps_its_additions_and_its_names():
    plain = evqlab.programs.random_program("knapsack", 3, 3, 0).encode("qudit")
    best = int(plain.optimal.argmax())
    banned = 9.0 * (np.arange(plain.dims[0]) == plain.digits(best)[0])
    h = plain.extended(constraints=[([0], banned)])
    driver, without = (evq.run_qaoa(each, 1, "robust", budget=0).driver for each in (h, plain))
    assert h != plain
    assert h.decode(best) == plain.decode(best)
    assert not h.feasible[best]
    assert driver.energies[best] - without.energies[best] == pytest.approx(9)
