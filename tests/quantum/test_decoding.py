import numpy as np
import pytest

import evq


@pytest.mark.parametrize("encoding", ["qudit", "qubit", "qubit_clipped"])
def test_digits_decode_as_their_flat_index_does(encoding):
    h = evq.encode(evq.busy_instance(2, 2, 1), encoding)
    for index in np.random.default_rng(0).integers(h.size, size=10):
        digits = np.unravel_index(index, h.dims)
        for state in ("".join(map(str, digits)), digits, list(digits), np.array(digits)):
            assert h.decode(state) == h.decode(index)


def test_ten_levels_fit_a_character_and_more_fit_a_list():
    assert evq.Hamiltonian([1, 10], range(10)).decode("0 9") == (0, 9)
    assert evq.Hamiltonian([2, 11], range(22)).decode([1, 10]) == (1, 10)


@pytest.mark.parametrize(
    ("dims", "state", "cause"),
    [
        ((3, 2), "0", "each of 2 sites, got 1"),
        ((3, 2), "010", "each of 2 sites, got 3"),
        ((3, 2), "02", "site 1: must be at most 1"),
        ((3, 2), "0,1", "only the digits"),
        ((3, 2), "0²", "only the digits"),
        ((3, 2), "", "only the digits"),
        ((3, 2), (0.5, 1), "site 0: must be a whole number"),
        ((3, 11), "01", "site 1 has 11 levels"),
    ],
)
def test_digits_that_name_no_state_are_refused_with_the_cause(dims, state, cause):
    with pytest.raises(evq.InputError, match=cause):
        evq.Hamiltonian(dims, np.zeros(dims)).decode(state)
