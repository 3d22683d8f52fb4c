import math
from dataclasses import replace

import numpy as np
import pytest

import evq
import evqlab
from evq import InputError
from evqlab import Machine
from evqlab.hardware.machine import grid, line, modelled_success, ring
from evqlab.programs import random_program


def test_native_and_gate_name_one_thing():
    assert Machine().gate == "light_shift"
    assert Machine("mine", False).gate == "exchange"
    assert replace(Machine(), native=False) == Machine(gate="exchange")
    assert replace(Machine(native=False), error=0.1).gate == "exchange"
    assert replace(Machine(native=False), gate="cz").native
    with pytest.raises(InputError, match="Give only gate"):
        Machine(native=False, gate="cz")


def test_the_helpers_link_neighbours():
    assert line(4) == [(0, 1), (1, 2), (2, 3)]
    assert set(ring(4)) == {*line(4), (0, 3)}
    places = list(np.ndindex(3, 4))
    near = [(i, j) for i in range(12) for j in range(i) if math.dist(places[i], places[j]) == 1]
    assert Machine(links=near + near) == Machine(links=grid(3, 4))
    assert Machine(links=np.array(near)).sites == 12


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"links": [(0, 1), (2, 3)]}, "not connected.*site 2"),
        ({"links": [(1, 2), (2, 3)]}, "numbered from 0"),
        ({"links": [(0, 0)]}, "two different sites"),
        ({"links": [(0, 1, 2)]}, "two different sites"),
        ({"links": [(0, 10**12)]}, r"links\[0\]"),
        ({"links": []}, "must not be empty"),
        ({"shot_overhead": -1}, "shot_overhead"),
        ({"shot_overhead": math.nan}, "shot_overhead"),
        ({"readout_error": 1.5}, "readout_error"),
        ({"gate": "cnot"}, "light_shift"),
    ],
)
def test_a_senseless_machine_is_refused(keywords, cause):
    with pytest.raises(InputError, match=cause):
        Machine(**keywords)


def circuit_of(kind, variables, values, hardware):
    h = random_program(kind, variables, values, seed=7).encode("qudit")
    return h, evqlab.to_gates(evq.run_qaoa(h, 4, "trained"), hardware, gate="light_shift")


def modelled(machine, h, gates):
    ideal = evqlab.noisy_probabilities(gates, 0)[h.optimal].sum()
    shares = {"guess": h.optimal.mean(), "valid_share": h.optimal.size / math.prod(gates.dims)}
    return machine.success_probability(gates.tally, 4, ideal=ideal, **shares)


def test_a_shot_costs_its_gates_and_the_overhead():
    _, gates = circuit_of("colouring", 4, 3, "qudit")
    machine = Machine(cost="pulses", shot_overhead=1000)
    assert machine.shot_cost(gates.tally, 4) == 1000 + 3 * gates.two_site_gates


@pytest.mark.parametrize(
    ("values", "hardware"), [(3, "binary"), *((d, "qudit") for d in (3, 4, 5))]
)
@pytest.mark.parametrize("errors", [1, 5])
def test_the_model_is_near_trajectories_on_a_kind_that_it_was_not_fitted_on(
    values, hardware, errors
):
    h, gates = circuit_of("colouring", 4, values, hardware)
    machine = Machine(error=errors / gates.two_site_gates)
    simulated = evqlab.noisy_probabilities(gates, machine.error, trajectories=40)[h.optimal].sum()
    assert 1 / 1.5 < modelled(machine, h, gates) / simulated < 1.5


def test_the_model_lies_between_flawless_shots_and_none_lost():
    errors = np.array([0, 0.1, 1, 10, 1e3, math.inf])
    success = modelled_success(0.3, 1e-6, sites=12, expected_errors=errors)
    assert success[[0, -1]] == pytest.approx([0.3, 1e-6])
    assert (np.diff(success) <= 1e-15).all()
    assert (success >= 0.3 * np.exp(-errors) * (1 - 1e-12)).all()


def test_readout_errors_spoil_a_certain_outcome_site_by_site():
    _, gates = circuit_of("colouring", 4, 3, "qudit")
    machine = Machine(readout_error=0.1)
    assert machine.success_probability(gates.tally, 1, ideal=1, guess=3**-4) == pytest.approx(
        0.9**4
    )
