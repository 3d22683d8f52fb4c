"""Rows that are added up in a register: small ones against the run, large ones state by state."""

import dataclasses
import math

import numpy as np
import pytest
from circuits import phase_of

import evq
import evqlab
from evq.quantum.fleet_terms import COSTS, fleet_terms, site_dims
from evqlab.hardware import RowSum, count_term_gates, term_tally
from evqlab.hardware._ancillas.constraints import penalties_of
from evqlab.hardware._ancillas.fleet import split_fleet
from evqlab.hardware._cost import LayerCompiler
from evqlab.hardware._synthesis.parts import bound
from evqlab.hardware.codes import codes_of
from evqlab.programs import random_program

GAMMA = 0.37
ROWS = {
    "at most": (-math.inf, 0.4, "linear", 2.0),
    "at least": (0.5, math.inf, "flat", 0.0),
    "between": (0.45, 0.5, "linear", 0.0),
    "equal, flat": (0.5, 0.5, "flat", 0.0),
    "equal, squared": (0.5, 0.5, "square", 0.0),
}
"""The limits as shares of the largest sum, the shape, and the jump."""


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def layer_of(terms, penalties, codes, gate="light_shift"):
    compiler = LayerCompiler(codes, gate, allows_ancillas=True, needs_gates=True)
    return compiler.of_terms(terms, penalties)


def assert_phases(layer, codes, states, energies):
    """The layer gives each state exp(−iγE), but for one common phase, and restores all sites."""
    blocks, alone = layer.written_out().circuit
    gates = [gate for block in blocks for gate in bound(block.gates, GAMMA)]
    turns = [turn for block in blocks for turn in block.turns]
    assert not turns
    ratios = []
    for state, energy in zip(states, energies, strict=True):
        left = energy - sum(table[level] for table, level in zip(alone, state, strict=True))
        ratios.append(phase_of(gates, codes, layer.ancillas, state) * np.exp(1j * GAMMA * left))
    assert ratios == pytest.approx([ratios[0]] * len(ratios), abs=1e-8)
    assert abs(ratios[0]) == pytest.approx(1)


def states_around(limit, sizes, d, rng):
    """Draw random states, and for each sum next to the `limit` one that has it."""
    states = rng.integers(d, size=(4000, len(sizes)))
    near = [abs(states @ sizes - limit - step).argmin() for step in (-1, 0, 1)]
    return [states[0], *states[near], np.zeros_like(sizes), np.full_like(sizes, d - 1)]


@pytest.mark.parametrize("kind", ["at most", *(slow(kind) for kind in list(ROWS)[1:])])
@pytest.mark.parametrize(
    ("d", "hardware", "gate"),
    [
        (2, "binary", "light_shift"),
        (3, "qudit", "light_shift"),
        (2, "binary", "cz"),
        (3, "qudit", "cz"),
        (5, "qudit", "product"),
        slow(3, "one_hot", "product"),
        slow(4, "binary", "product"),
        slow(3, "binary", "exchange"),
        slow(5, "qudit", "exchange"),
    ],
)
def test_a_wide_row_gives_each_state_its_phase_and_frees_its_ancillas(kind, d, hardware, gate):
    rng = np.random.default_rng(d)
    sizes = rng.integers(1, 3, max(10, 64 // d))
    *shares, shape, jump = ROWS[kind]
    low, high = (x if math.isinf(x) else round(x * (d - 1) * sizes.sum()) for x in shares)
    parts = [([k], size * np.arange(d)) for k, size in enumerate(sizes)]
    dims = [d] * len(sizes)
    codes = codes_of(dims, hardware)
    layer = layer_of(
        [], penalties_of([RowSum(parts, low, high, 1.3, shape, jump)], dims), codes, gate
    )
    # A product gate multiplies two qudits at once, so a square of a dozen needs no register.
    assert bool(layer.ancillas) == ((shape, hardware, gate) != ("square", "qudit", "product"))

    def penalty(total):
        excess = max(low - total, total - high, 0)
        return excess and jump + 1.3 * {"flat": 1, "linear": excess, "square": excess**2}[shape]

    states = states_around(low if math.isinf(high) else high, sizes, d, rng)
    assert_phases(layer, codes, states, [penalty(state @ sizes) for state in states])


@pytest.mark.parametrize(
    ("encoding", "hardware", "penalty", "gate"),
    [
        ("qudit", "qudit", "light", "light_shift"),
        slow("qudit", "binary_one_hot", "linear", "light_shift"),
        slow("qubit", "qudit", "rounded_each", "light_shift"),
        slow("qubit", "binary", "light", "light_shift"),
        slow("qubit_summed", "binary", "pairwise", "light_shift"),
        slow("qudit", "qudit", "light", "product"),
        slow("qubit", "qudit", "light", "cz"),
    ],
)
@pytest.mark.parametrize("size", [(12, 1, 1), (1, 7, 3)])
def test_a_fleets_sums_give_the_phases_of_its_terms(size, encoding, hardware, penalty, gate):
    fleet = evq.busy_instance(*size, seed=1, demands="whole")
    fleet = dataclasses.replace(fleet, grid_max=min(3, size[0]), grid_min=-min(2, size[0]))
    dims = site_dims(fleet, encoding)
    codes = codes_of(dims, hardware)
    widest = max(d for code in codes for d in code.dims)
    layer = layer_of(*split_fleet(fleet, encoding, penalty, 10.0, widest), codes, gate)
    assert layer.ancillas
    assert not layer.notes
    rng = np.random.default_rng(0)
    states = [rng.integers(dims) for _ in range(4)]
    terms = list(fleet_terms(fleet, encoding, penalty))

    def energy(state):
        def value(term):
            return term.formula([v.values[state[v.site]] for v in term.variables])

        return sum(value(term) * (1 if term.kind in COSTS else 10) for term in terms)

    assert_phases(layer, codes, states, [float(energy(state)) for state in states])


@pytest.mark.parametrize("encoding", ["qudit", "qubit"])
def test_a_fleets_sums_charge_just_the_plans_that_the_model_refuses(encoding):
    """Every row is forced into a register, which so small a fleet would not choose."""
    fleet = dataclasses.replace(evq.busy_instance(2, 2, 1, seed=2), grid_min=-1, grid_max=1)
    h = evq.encode(fleet, encoding, alpha=1.0, penalty="light")
    codes = codes_of(h.dims, "qudit")
    terms, sums = split_fleet(fleet, encoding, "light", 1.0, 3)
    layer = layer_of(terms, [penalty._replace(entries=math.inf) for penalty in sums], codes)
    assert len(layer.placements) >= 4
    picked = np.random.default_rng(0).permutation(h.size)
    picked = [*picked[h.feasible[picked]][:4], *picked[~h.feasible[picked]][:8]]
    schedules = [h.decode(index) for index in picked]
    penalties = h.energies[picked] - [schedule.cost for schedule in schedules]
    assert list(penalties > 1e-9) == [bool(schedule.violations) for schedule in schedules]
    assert_phases(layer, codes, [h.digits(index) for index in picked], h.energies[picked])


@pytest.mark.parametrize("gate", [slow("exchange"), "light_shift", slow("product"), slow("cz")])
@pytest.mark.parametrize(
    ("kind", "size", "encoding", "hardware", "flat"),
    [
        slow("knapsack", (9, 2), "qubit", "binary", None),
        ("knapsack", (5, 3), "qudit", "qudit", None),
        slow("equality", (5, 4), "qudit", "qudit", "equalities"),
    ],
)
def test_small_circuits_give_the_probabilities_of_the_run(
    kind, size, encoding, hardware, flat, gate
):
    if gate == "cz" and encoding == "qudit":
        size = (6, 3)  # Its sites must be qutrits, and on five of them a table is shorter.
    h = random_program(kind, *size, seed=1).encode(encoding, ancillas=True, flat=flat)
    run = evq.run_qaoa(h, 2, "robust", budget=0)
    gates = evqlab.to_gates(run, hardware, gate=gate, ancillas=True)
    assert gates.ancillas
    exact = evqlab.noisy_probabilities(gates, error=0)
    assert exact == pytest.approx(run.probabilities, abs=1e-9)
    noisy = evqlab.noisy_probabilities(gates, error=0.01, trajectories=2)
    assert noisy.sum() == pytest.approx(1)
    assert noisy != pytest.approx(exact, abs=1e-4)


@pytest.mark.slow
def test_exports_hold_the_ancillas():
    h = random_program("knapsack", 8, 2, seed=1).encode("qubit", ancillas=True)
    run = evq.run_qaoa(h, 1, "robust", budget=0)
    gates = evqlab.to_gates(run, "binary", native=True, ancillas=True)
    assert gates.ancillas
    from qiskit import qasm2
    from qiskit.quantum_info import Statevector

    by_qiskit = Statevector(qasm2.loads(gates.to_qasm()).reverse_bits()).probabilities()
    by_cirq = abs(gates.circuit.final_state_vector(dtype=complex)) ** 2
    for probabilities in (by_qiskit, by_cirq):
        assert probabilities[gates.index] == pytest.approx(run.probabilities, abs=1e-9)


@pytest.mark.parametrize("items", [8, 16, 50, 400])
def test_a_knapsack_on_qubits_takes_about_the_textbooks_gates(items):
    program = random_program("knapsack", items, 2)
    bits = int(sum(program.rows[0].coefficients)).bit_length()
    tally = program.tally("qubit", "binary", ancillas=True)
    assert tally.layer_two_site[2] <= 1.3 * (2 * items * bits + bits * (bits - 1))


def test_a_narrow_row_keeps_its_table():
    row = RowSum([([0], [0, 3]), ([1], [0, 5])], -math.inf, 6, 1.0, "linear")
    tally = term_tally([2, 2], [], "binary", sums=[row], ancillas=True, native=True)
    assert (tally.ancillas, tally.layer_two_site) == (0, {2: 1})


def test_a_wide_row_without_ancillas_is_refused_with_the_way_out():
    row = RowSum([([k], [0, k + 1]) for k in range(40)], -math.inf, 300, 1.0, "linear")
    with pytest.raises(evq.InputError, match="ancillas=True"):
        count_term_gates([2] * 40, [], sums=[row])
