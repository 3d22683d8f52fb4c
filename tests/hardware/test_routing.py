"""Routed circuits, played from their JSON by a reader that knows only NumPy and docs/chip.md."""

import json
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


@pytest.mark.parametrize("gate", GATE_KINDS[:2])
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
