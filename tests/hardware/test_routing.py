"""Routed circuits, played from their JSON by a reader that knows only NumPy and docs/chip.md."""

import json
import pickle
import sys
from itertools import combinations

import numpy as np
import pytest

import evq
import evqlab
from evqlab.hardware import GATE_KINDS, Machine, grid, line, ring


def gate_tensor(gate, shape):
    if gate["kind"] == "unitary":
        return np.array(gate["real"]) + 1j * np.array(gate["imag"])
    a, b = np.indices(shape).reshape(2, -1)
    if gate["kind"] == "exchange":
        moves = (a == gate["level"]) & np.isin(b, gate["pair"])
        matrix = np.eye(len(a))[a * shape[1] + np.where(moves, sum(gate["pair"]) - b, b)]
    else:
        exponent = a != b if gate["kind"] == "light_shift" else a * b
        matrix = np.diag(np.exp(1j * gate["angle"] * exponent))
    return matrix.reshape(2 * shape)


def played(text):
    """Return the probability of each combination of the variables' values."""
    circuit = json.loads(text)
    assert (circuit["format"], circuit["version"]) == ("evq-circuit", 1)
    psi = np.zeros(circuit["dims"], complex)
    psi.flat[0] = 1
    for gate in circuit["gates"]:
        sites = gate["sites"]
        tensor = gate_tensor(gate, [circuit["dims"][site] for site in sites])
        psi = np.tensordot(tensor, psi, (range(len(sites), 2 * len(sites)), sites))
        psi = np.moveaxis(psi, range(len(sites)), sites)
    variables, probabilities = circuit["measurement"]["variables"], []
    for values in np.ndindex(*(len(variable["codes"]) for variable in variables)):
        levels = np.zeros(psi.ndim, int)
        for variable, value in zip(variables, values, strict=True):
            levels[variable["sites"]] = variable["codes"][value]
        probabilities.append(abs(psi[tuple(levels)]) ** 2)
    return np.array(probabilities)


def dense_run(dims, depth=2, scale=1.0, **options):
    """Every pair of variables is coupled: half by "equal?", and half by a random table."""
    rng, terms = np.random.default_rng(0), []
    for k, (a, b) in enumerate(combinations(range(len(dims)), 2)):
        table = rng.normal(size=(dims[a], dims[b])) if k % 2 else np.eye(dims[a], dims[b])
        terms.append(([a, b], scale * table))
    angles = rng.uniform(0.2, 1, (depth, 3)) / [scale, 1, 1]
    h = evq.Hamiltonian.from_terms(dims, terms)
    return evq.run_qaoa(h, depth, budget=0, start=angles, **options)


def check_routed(run, hardware, chip, **options):
    gates = evqlab.to_gates(run, hardware, machine=chip, **options)
    assert played(gates.to_json()) == pytest.approx(run.probabilities, abs=1e-9)
    assert evqlab.noisy_probabilities(gates, 0) == pytest.approx(run.probabilities, abs=1e-9)
    two_site = [gate for gate in json.loads(gates.to_json())["gates"] if len(gate["sites"]) == 2]
    assert {tuple(sorted(gate["sites"])) for gate in two_site} <= set(chip.links)
    kind = {"exchange": "Exchange", "light_shift": "Differ"}.get(chip.gate, "Product")
    assert {type(gate).__name__ for gate in gates} <= {"OneSite", kind}
    for gate in two_site if chip.gate == "cz" else ():
        levels = max(gates.dims[site] for site in gate["sites"])
        assert abs(gate["angle"]) == pytest.approx(2 * np.pi / levels)
    assert len(two_site) == gates.two_site_gates
    assert len(two_site) == Machine().shot_cost(gates.tally, len(run.angles))
    return gates


@pytest.mark.parametrize("gate", GATE_KINDS)
@pytest.mark.parametrize(
    ("dims", "hardware", "links", "depth"),
    [
        ((3, 3, 3, 3), "qudit", line(4), 2),
        ((2, 3, 2, 1, 2, 3), "qudit", ring(7), 3),
        ((3, 2, 3), "binary", grid(2, 3), 2),
    ],
)
def test_a_routed_circuit_gives_the_probabilities_of_the_run(dims, hardware, links, depth, gate):
    gates = check_routed(dense_run(dims, depth), hardware, Machine(gate=gate, links=links))
    assert gates.swaps


def colouring(nodes, edges, colours=3):
    return evq.Hamiltonian.from_terms([colours] * nodes, [(e, np.eye(colours)) for e in edges])


def test_a_complete_graph_on_a_line_takes_the_swap_network():
    """Six of its ten edges are merged with a swap, at three gates for both."""
    run = evq.run_qaoa(colouring(5, combinations(range(5), 2)), 1, "robust", 0)
    gates = check_routed(run, "qudit", Machine(links=line(5)))
    assert (gates.swaps, gates.two_site_gates) == (6, 4 + 6 * 3)


@pytest.mark.parametrize("scale", [1e-14, 1e9])
def test_the_scale_of_the_energies_does_not_matter(scale):
    check_routed(dense_run((2, 3, 3, 2), scale=scale), "qudit", Machine(links=line(4)))


def test_mixers_that_differ_between_layers_are_routed():
    h = colouring(2, [(0, 1)])
    run = evq.run_qaoa(h, 3, budget=0, start=[[0.3, 0, 0], [0, 0.4, 0.5], [0.2, 0.7, 0]])
    gates = evqlab.to_gates(run, "one_hot", machine=Machine(links=line(6)))
    assert played(gates.to_json()) == pytest.approx(run.probabilities, abs=1e-9)


@pytest.mark.slow
def test_ancillas_are_routed_and_must_be_read_as_zero():
    h = evqlab.programs.random_program("knapsack", 7, 2).encode("qubit", ancillas=True)
    run = evq.run_qaoa(h, 2, "trained")
    gates = evqlab.to_gates(run, "binary", ancillas=True, machine=Machine(links=grid(4, 4)))
    assert gates.ancillas
    assert evqlab.noisy_probabilities(gates, 0) == pytest.approx(run.probabilities, abs=1e-9)
    levels = np.zeros(16, int)
    levels[json.loads(gates.to_json())["measurement"]["ancillas"][0]] = 1
    assert evqlab.hardware.score_counts([levels, 0 * levels], h, gates).invalid_share == 0.5


def test_a_large_chip_is_used_only_where_needed():
    run = dense_run((3, 3, 3, 3))
    gates = evqlab.to_gates(run, machine=Machine(links=grid(30, 30)))
    assert (len(gates.dims), gates.tally.sites) == (900, 4)
    assert evqlab.noisy_probabilities(gates, 0) == pytest.approx(run.probabilities, abs=1e-9)
    assert evqlab.noisy_probabilities(gates, 0.1, None, 3).sum() == pytest.approx(1)
    assert pickle.loads(pickle.dumps(gates)) == gates


def test_wide_sites_are_placed_but_never_swapped():
    chip = Machine(links=grid(3, 3))
    cycle = evq.run_qaoa(colouring(4, [(0, 2), (2, 1), (1, 3), (0, 3)], 4), 2, "robust", 0)
    assert check_routed(cycle, "qudit", chip).swaps == 0
    triangle = evq.run_qaoa(colouring(3, combinations(range(3), 2), 4), 1, "robust", 0)
    with pytest.raises(evq.InputError, match="a site has 4 levels"):
        evqlab.to_gates(triangle, machine=chip)


@pytest.mark.parametrize(
    ("chip", "cause"),
    [
        (Machine(links=line(2)), "has 2 sites, but the circuit needs 3"),
        (Machine(links=line(3), error={2: 0.01}), "dimension 3"),
        (Machine(links=line(3), readout_error={2: 0.01}), "readout_error"),
    ],
)
def test_a_chip_that_cannot_run_the_circuit_is_refused_before_compiling(chip, cause, monkeypatch):
    monkeypatch.delattr("evqlab.hardware.gates.compile_cost_layer")
    with pytest.raises(evq.InputError, match=cause):
        evqlab.to_gates(dense_run((3, 3, 3)), machine=chip)


def test_without_qiskit_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "qiskit", None)
    with pytest.raises(ImportError, match=r"evq\[routing\]"):
        evqlab.to_gates(dense_run((2, 2)), machine=Machine(links=line(2)))


@pytest.mark.parametrize("dims", [(1,), (3,), (2, 1, 3)])
def test_a_circuit_without_two_site_gates_is_placed(dims):
    h = evq.Hamiltonian.from_terms(dims, [([0], np.arange(dims[0]))])
    check_routed(evq.run_qaoa(h, 2, "robust", 0), "qudit", Machine(links=line(3)))


@pytest.mark.parametrize("gate", ["product", "cz"])
def test_qiskit_plays_the_qasm_of_a_routed_circuit(gate):
    from qiskit import qasm2
    from qiskit.quantum_info import Statevector

    run = dense_run((2, 2, 2, 2))
    gates = evqlab.to_gates(run, machine=Machine(gate=gate, links=line(6)))
    played = Statevector(qasm2.loads(gates.to_qasm()).reverse_bits()).probabilities()
    assert played[gates.index] == pytest.approx(run.probabilities, abs=1e-9)


@pytest.mark.parametrize(
    ("colours", "hardware", "gate"),
    [(3, "qudit", "cz"), (3, "one_hot", "exchange"), (4, "binary", "light_shift")],
)
def test_counting_routes_as_compiling_does(colours, hardware, gate):
    h, chip = colouring(3, combinations(range(3), 2), colours), Machine(gate=gate, links=line(9))
    run = evq.run_qaoa(h, 3, "robust", 0, mixer="complete")
    gates = check_routed(run, hardware, chip)
    counted = evqlab.count_term_gates(h.dims, h.terms, hardware, depth=3, machine=chip)
    assert gates.swaps
    assert counted == gates.counts
