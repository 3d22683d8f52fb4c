import json
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cases import awkward_instance
from hypothesis import given
from hypothesis import strategies as st

import evq
from evq.problem.instance_json import instance_from_dict

VECTORS = json.loads(Path(__file__).with_name("vectors.json").read_text("utf-8"))
seeds = st.integers(0, 10**6)


@pytest.mark.parametrize("encoding", ["qubit", "qudit"])
@pytest.mark.parametrize("case", VECTORS.values(), ids=VECTORS)
def test_vectors_from_a_separate_implementation(case, encoding):
    h, expected = (
        evq.encode(instance_from_dict(case["instance"]), encoding, case["alpha"]),
        case[encoding],
    )
    probes, psi = expected["probe_indices"], evq.qaoa_state(h, case["angles"])
    assert list(h.dims) == expected["dims"]
    assert h.feasible.sum() == expected["n_feasible"]
    found = [h.optimum, h.energies.min(), h.energies.mean(), abs(psi) ** 2 @ h.energies]
    names = ["optimum", "lowest_energy", "mean_energy", "expected_energy"]
    assert found == pytest.approx([expected[name] for name in names], abs=1e-9)
    assert h.energies[probes] == pytest.approx(expected["probe_energies"], abs=1e-9)
    assert psi[probes] == pytest.approx(np.array(expected["probe_amplitudes"]) @ [1, 1j], abs=1e-10)


@pytest.mark.parametrize(
    ("size", "qubit", "qudit"),
    [
        ((3, 2, 2, (-1, 0, 1)), 46656, 11664),
        ((2, 3, 2, (0, 1)), 1024, 576),
        ((2, 3, 3, (0, 1)), 4096, 1728),
        ((2, 3, 4, (0, 1)), 16384, 5184),
    ],
)
def test_the_papers_dimensions(size, qubit, qudit):
    instance = evq.random_instance(*size)
    assert [evq.encode(instance, name).size for name in ("qubit", "qudit")] == [qubit, qudit]


@given(seeds)
def test_encodings_have_equal_feasible_sets_and_costs(seed):
    def feasible_costs(encoding):
        h = evq.encode(awkward_instance(seed), encoding)
        schedules = {index: h.decode(index) for index in np.flatnonzero(h.feasible)}
        return {(*s.levels.flat, *s.assignment): h.energies[i] for i, s in schedules.items()}

    assert feasible_costs("qubit") == pytest.approx(feasible_costs("qudit"))


@given(seeds, st.sampled_from(["qubit", "qudit"]))
def test_energies_agree_with_the_schedule_check(seed, encoding):
    instance = awkward_instance(seed)
    h, rounded = (evq.encode(instance, encoding, 7, penalty=p) for p in ("linear", "rounded"))
    for index in np.random.default_rng(seed).integers(h.size, size=15):
        schedule = h.decode(index)
        broken = sum(violation.amount for violation in schedule.violations)
        assert h.feasible[index] == schedule.feasible
        assert h.energies[index] == pytest.approx(schedule.cost + 7 * broken)
        assert rounded.energies[index] == pytest.approx(
            schedule.cost + 7 * np.ceil(round(broken, 9))
        )


def test_two_overlapping_trips_may_both_go_unserved():
    instance = replace(evq.random_instance(1, 2, 0), trips=[evq.Trip(0, 1, 0)] * 2)
    h = evq.encode(instance, "qudit")
    assert {h.decode(index).unserved for index in np.flatnonzero(h.feasible)} == {2}


def test_an_infeasible_instance_says_why():
    instance = replace(evq.random_instance(1, 2, 0), vehicles=[evq.Vehicle(2, 9, 10, "van-2")])
    with pytest.raises(evq.InfeasibleError, match="van-2 can reach 4 of the 9"):
        _ = evq.encode(instance, "qubit").optimum


@pytest.mark.parametrize("size", [(4, 6, 4), (50, 96, 150)])
def test_a_huge_space_is_refused_before_allocation(size):
    instance = evq.random_instance(*size)
    tracemalloc.start()
    with pytest.raises(evq.InputError, match=r"states need .* GB.*the limit is"):
        evq.encode(instance, "qudit")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([2, 2], [1, 2, 3]), "energies: needs shape"),
        (([2], [0, np.nan]), r"energies\[1\].*NaN"),
        (([2], [0, 1j]), "real numbers"),
        (([0], []), r"dims\[0\]"),
    ],
)
def test_bad_hamiltonians(arguments, message):
    with pytest.raises(evq.InputError, match=message):
        evq.Hamiltonian(*arguments)
