"""Which states count as optimal, held to sums of whole cents."""

from itertools import combinations

import numpy as np
import pytest

import evq


@pytest.mark.parametrize("most_cents", [10**3, 10**9, 10**11, 10**13])
@pytest.mark.parametrize("seed", range(8))
def test_ties_survive_terms_that_cancel_and_a_cent_more_is_no_tie(most_cents, seed):
    # Each pair's table gives back what the tables of its two sites take.
    rng, dims, cents = np.random.default_rng(seed), [3] * 5, []
    for a, b in combinations(range(5), 2):
        left, right = rng.integers(most_cents, size=(2, 3))
        clash = np.eye(3, dtype=int) * (b - a < 3)
        cents += [([a], left), ([b], right), ([a, b], clash - left[:, None] - right)]
    exact = evq.Hamiltonian.from_terms(dims, cents).energies
    h = evq.Hamiltonian.from_terms(dims, [(sites, table / 100) for sites, table in cents])
    assert (exact == 0).sum() == 6
    assert (exact == 1).any()
    assert (h.optimal == (exact == 0)).all()


@pytest.mark.parametrize("huge", [1e15 + 1, 1.25 * 2.0**70])
def test_huge_terms_that_are_exact_or_absent_widen_nothing(huge):
    cancelling = [([0], [huge] * 3), ([0], [-huge] * 3)]
    costs, rule = [([0], [0.1, 0.1 + 1e-7, 0])], [([0], [0, 0, 1.1e18])]
    h = evq.Hamiltonian.from_terms([3], cancelling + costs, rule)
    assert h.optimal.tolist() == [True, False, False]
