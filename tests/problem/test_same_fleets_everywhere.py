"""One seed gives one fleet, to the last bit, on every platform."""

from fractions import Fraction

import numpy as np
import pytest

import evq


class FusedGenerator(np.random.Generator):
    """NumPy for Apple silicon works out low + width * u with one rounding."""

    def uniform(self, low=0.0, high=1.0, size=None):
        def fused(u):
            return float(Fraction(low) + Fraction(high - low) * Fraction(u))

        return np.vectorize(fused, otypes=[float])(self.random(size))[()]


@pytest.mark.parametrize("draw", [evq.busy_instance, evq.random_instance])
def test_a_fused_multiply_add_changes_no_fleet(draw):
    for seed in range(20):
        fused = FusedGenerator(np.random.PCG64(seed))
        assert draw(3, 2, 2, seed=fused) == draw(3, 2, 2, seed=seed)
