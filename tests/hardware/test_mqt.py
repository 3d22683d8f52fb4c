"""The export to MQT Qudits, held to the run's probabilities by MQT's own simulator."""

import sys

import numpy as np
import pytest

import evq
import evqlab


def run_on(dims):
    rng = np.random.default_rng(0)
    terms = [([a, b], rng.normal(size=(dims[a], dims[b]))) for a, b in ((0, 1), (0, 2), (1, 2))]
    return evq.run_qaoa(evq.Hamiltonian.from_terms(dims, terms), 1, "robust", budget=0)


@pytest.mark.slow
@pytest.mark.parametrize("gate", ["exchange", "light_shift", "product"])
@pytest.mark.parametrize(
    ("dims", "hardware"), [([3, 2, 4], "qudit"), ([2, 4, 3], "qudit"), ([3, 2, 2], "binary")]
)
def test_mqt_gives_the_probabilities_of_the_run(dims, hardware, gate):
    from mqt.qudits.simulation import MQTQuditProvider

    run = run_on(dims)
    gates = evqlab.to_gates(run, hardware, gate=gate)
    circuit = gates.to_mqt()
    state = MQTQuditProvider().get_backend("tnsim").run(circuit).result().get_state_vector()
    assert abs(state.ravel()[gates.index]) ** 2 == pytest.approx(run.probabilities, abs=1e-9)
    tags = [each.qasm_tag for each in circuit.instructions]
    assert tags.count("ls") == (gates.two_site_gates if gate == "light_shift" else 0)


def test_without_the_extra_the_error_names_it(monkeypatch):
    for name in [name for name in sys.modules if name.startswith("mqt.")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setattr(sys, "meta_path", [Hidden(), *sys.meta_path])
    with pytest.raises(ImportError, match=r"evq\[mqt\]"):
        evqlab.to_gates(run_on([2, 2, 2])).to_mqt()


class Hidden:
    def find_spec(self, name, *_):
        if name == "mqt.qudits":
            raise ModuleNotFoundError(name=name)
