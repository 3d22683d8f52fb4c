"""Values as commit 103c28c pickled them, each beside the same one made today."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import evq
import evqlab
from evqlab.hardware import fleet_tally
from evqlab.race import TRAP

KINDS = pytest.mark.parametrize(("kind", "native"), [("exchange", False), ("light_shift", True)])


@pytest.fixture(scope="module")
def old():
    return pickle.loads((Path(__file__).with_name("103c28c") / "values.pickle").read_bytes())


def test_a_program_encodes_as_it_did(old):
    h = old["program"].encode("qubit", ancillas=True)
    np.testing.assert_allclose(old["encoded"].energies, h.energies)
    assert old["encoded"].decode(5) == h.decode(5)
    assert list(old["encoded"].sums.values()) == list(h.sums.values()) == [old["row_sum"]]
    assert evq.run_qaoa(old["encoded"], 1, "robust", 0).probabilities == pytest.approx(
        old["run"].probabilities
    )


@KINDS
@pytest.mark.parametrize("run", ["run", "fleet_run"])
def test_gates_still_prepare_their_run(old, run, kind, native):
    gates = old[f"{kind}_{run.replace('run', 'gates')}"]
    assert (gates.native, bool(gates.ancillas)) == (native, run == "run")
    assert sum(gates.tally.layer_two_site.values()) == gates.counts.cost + gates.counts.mixer
    probabilities = evqlab.noisy_probabilities(gates, 0, progress=False)
    np.testing.assert_allclose(probabilities, old[run].probabilities, atol=1e-9)
    today = evqlab.to_gates(old[run], native=native, ancillas=run == "run")
    assert today.two_site_gates <= gates.two_site_gates
    if run == "run":
        assert gates.to_qasm().startswith("OPENQASM")


def test_counts_machines_and_designs_equal_those_of_today(old):
    fleet = evq.busy_instance(2, 2, 1)
    assert old["count"] == evqlab.count_gates(fleet, "qudit")
    assert old["tally"] == fleet_tally(fleet, "qudit", native=True)
    assert old["machine"] == TRAP
    assert old["machine"].shot_cost(old["tally"], 2) == TRAP.shot_cost(old["tally"], 2)
    mine = evqlab.Machine("mine", native=False, error={2: 0.001, 3: 0.01})
    assert old["noisy_machine"] == mine
    assert old["noisy_machine"].flawless(old["tally"], 2) == mine.flawless(old["tally"], 2)
    assert old["design"] == evqlab.Design("mine", "qudit", "binary", mixer="ring")
    assert old["curve"].at(0) == pytest.approx(old["curve"].chances[0])
    assert old["mps_run"].p_optimum == pytest.approx(
        evqlab.run_mps(fleet, "qudit", 1, bond=4).p_optimum
    )


def test_a_race_gives_its_verdict_and_runs_on_another_machine(old, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fleets = [evq.busy_instance(2, 1, 1, seed) for seed in range(3)]
    designs = [evqlab.Design("qudits"), evqlab.Design("qubits", "qubit", "binary")]
    today = evqlab.race(fleets, designs, depths=[1, 2], workers=1)
    assert old["race"].winner == today.winner
    assert list(old["race"].table.time) == pytest.approx(list(today.table.time))
    assert old["race"].on(TRAP).ratio.value == pytest.approx(today.on(TRAP).ratio.value)
