"""`estimate`, against counts by hand and against compiled circuits."""

import dataclasses
from itertools import combinations

import numpy as np
import pytest

import evq
import evqlab
from evqlab import Design
from evqlab.hardware import GATE_KINDS, TRAP, line, term_tally
from evqlab.programs import random_program
from evqlab.race import gate_ratios


@pytest.fixture
def read(write):
    return lambda *lines: evqlab.read_program(write("\n".join([*lines, "End"]), "model.lp"))


def test_each_row_is_a_layer_of_the_compiled_circuit():
    program = random_program("assignment", 3, 3)
    table = evqlab.estimate(program, ratios=False).set_index("design")
    for design in evqlab.designs(program):
        run = design.task(program, 1).run()
        gates = evqlab.to_gates(run, design.hardware, native=True, ancillas=design.has_ancillas)
        row = table.loc[design.name]
        assert (row.sites, row.largest_site) == (len(gates.dims), max(gates.dims))
        assert row.gates == gates.counts.cost + gates.counts.mixer
        assert row.side == design.side(program)


def test_an_independent_set_takes_one_gate_for_each_edge_on_qubits(read):
    pairs = list(combinations(range(40), 2))
    edges = [pairs[k] for k in np.random.default_rng(0).permutation(len(pairs))[:90]]
    names = [f"x{k}" for k in range(40)]
    rows = [f"x{a} + x{b} <= 1" for a, b in edges]
    table = evqlab.estimate(read("Max", " + ".join(names), "st", *rows, "Binary", *names))
    assert table.gates[table.side == "qubits"].min() == 90


def test_an_integer_too_wide_for_a_site_is_written_in_digits(read):
    program = read("Max", "x + 2 y", "st", "3 x + 5 y <= 1000000", "General", "x y")
    table = evqlab.estimate(program, ratios=False).set_index("side")
    assert list(table.sites - table.ancillas) == [12 + 12, 19 + 18]  # 333,334 and 200,001 values
    assert list(table.largest_site) == [3, 2]


def test_a_model_of_plain_binaries_gives_qudits_nothing_to_hold():
    table = evqlab.estimate(random_program("knapsack", 50, 2))
    assert set(table.side) == {"qubits"}
    assert "nothing to hold" in table.attrs["notes"][0]


@pytest.mark.parametrize("hardware", ["qudit", "one_hot"])
def test_tables_that_differ_only_in_their_labels_cost_alike(hardware):
    rng, d = np.random.default_rng(0), 7
    shuffled = [([k, k + 1], np.eye(d)[rng.permutation(d)]) for k in range(150)]
    tally = term_tally([d] * 151, shuffled, hardware, native=True, ancillas=True)
    idle = term_tally([d] * 151, [], hardware, native=True)
    gates, mixers = (sum(own.layer_two_site.values()) for own in (tally, idle))
    assert gates - mixers == 150 * (1 if hardware == "qudit" else d)
    assert not tally.notes


@pytest.mark.parametrize(
    ("size", "name"),
    [
        ((50, 2, 2), "qutrits, one-hot trips"),
        pytest.param((50, 2, 2), "the paper's qudits", marks=pytest.mark.slow),
        pytest.param((20, 4, 2), "qudit chargers, pairwise claims", marks=pytest.mark.slow),
        pytest.param((70, 2, 2), "qubits, one-hot trips", marks=pytest.mark.slow),
    ],
)
def test_ancillas_never_lengthen_a_large_fleet_with_narrow_rows(size, name):
    design = evqlab.race.FLEET_DESIGNS[name]
    both = [design, design.changed(name="tables", ancillas=False)]
    gates = evqlab.estimate(evq.busy_instance(*size, (1, 0)), both).set_index("design").gates
    assert gates[name] <= gates["tables"]


@pytest.mark.slow
def test_a_whole_day_under_a_grid_limit_is_counted():
    designs = [Design(code, "qubit", code, ancillas=True) for code in ("qudit", "binary")]
    free = evq.busy_instance(6, 24, 8)
    tight = dataclasses.replace(free, grid_min=-3, grid_max=3)
    loose, limited = (
        evqlab.estimate(fleet, designs, ratios=False).set_index("design") for fleet in (free, tight)
    )
    assert list(limited.sites - limited.ancillas) == [6 * 24 + 6 * 8, 2 * 6 * 24 + 6 * 8]
    assert (limited.gates - loose.gates > 24 * 6).all()  # Each charger is read in each step.


def test_r_is_the_ratio_of_each_sides_fewest_gates_in_a_compiled_layer():
    rng = np.random.default_rng(0)
    terms = [([0, 1], np.eye(3)), ([1, 2], np.outer(range(3), range(4))), ([2], rng.random(4))]
    h = evq.Hamiltonian.from_terms([3, 3, 4], terms)
    run, table = evq.run_qaoa(h, 1, "robust", 0), gate_ratios(h)
    for kind in GATE_KINDS:
        layers = {"qudits": [], "qubits": []}
        for design in evqlab.designs(h):
            if (kind, design.hardware) != ("cz", "qudit"):
                counts = evqlab.to_gates(run, design.hardware, gate=kind).counts
                layers[design.side(h)].append(counts.cost + counts.mixer)
        assert table.ratio[kind] == min(layers["qubits"]) / min(layers["qudits"])
    estimated = evqlab.estimate(dims=[3, 3, 4], terms=terms, gate="product")
    assert estimated.attrs["gate_ratios"] == table.ratio.to_dict()
    assert estimated.gates[0] == table.qudit_gates["product"]
    assert f'{table.ratio["cz"]:.3g} with "cz"' in " ".join(estimated.attrs["notes"])


def test_terms_are_counted_where_no_state_would_fit():
    ring = [([node, (node + 1) % 200], np.eye(3)) for node in range(200)]
    arguments = {"dims": [3] * 200, "designs": [Design("qutrits")], "gate": "cz"}
    assert evqlab.estimate(terms=ring[:50], constraints=ring[50:], **arguments).gates[0] == 2 * 200


def test_an_extended_fleet_is_counted_with_its_additions():
    h = evq.encode(evq.busy_instance(2, 1, 1), "qudit")
    extended = h.extended([([0, 1], np.eye(3))])  # No other term joins the two chargers.
    plain, more = (evqlab.estimate(each, [Design("qudits")]).gates[0] for each in (h, extended))
    assert more == plain + 1


def test_a_machine_refuses_by_name_what_it_cannot_hold():
    pytest.importorskip("qiskit")
    triangle = [(pair, np.eye(3)) for pair in combinations(range(3), 2)]
    table = evqlab.estimate(dims=[3] * 3, terms=triangle, machine=evqlab.Machine(links=line(3)))
    assert (list(table.design), table.gates[0] > 3) == (["qudits"], True)
    assert '"qubits, in binary"' in " ".join(table.attrs["notes"])
    with pytest.raises(evq.InputError, match="6 levels"):
        evqlab.estimate(designs=[Design("wide")], dims=[6], terms=[], machine=TRAP)


@pytest.mark.slow
def test_a_stored_count_keeps_its_notes(tmp_path):
    fleet = evq.random_instance(1, 12, 4, seed=1)
    designs = [Design("mine", "qubit", "binary", ancillas=True, penalty="linear")]
    plain = evqlab.estimate(fleet, designs)
    assert "rounded" in plain.note[0]
    for _ in range(2):
        stored = evqlab.estimate(fleet, designs, study=evqlab.Study(tmp_path, reuse=False))
        assert (stored.equals(plain), stored.attrs) == (True, plain.attrs)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["model.lp"], "a fleet or a Program"),
        ([], "both dims and terms"),
        ([evq.busy_instance(1, 1, 1), []], "must not be empty"),
        ([evq.busy_instance(2, 12, 1), [Design("tables")]], "too wide to compile"),
    ],
)
def test_what_cannot_be_counted_is_refused(arguments, cause):
    with pytest.raises(evq.InputError, match=cause):
        evqlab.estimate(*arguments)
