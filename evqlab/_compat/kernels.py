"""Released names that the kernels no longer use. Only `evq._moved` imports this."""

from typing import Any

import numpy as np

from evq.quantum import mixers
from evq.quantum.fast.compiling import inlined
from evq.quantum.fast.kernels import Pack, plus, times
from evq.quantum.fast.lanes import WIDTH, _operation, _shuffle

evens = _operation(2, lambda builder, a, b: _shuffle(builder, a, b, range(0, 2 * WIDTH, 2)))
odds = _operation(2, lambda builder, a, b: _shuffle(builder, a, b, range(1, 2 * WIDTH, 2)))


@inlined
def combine(u: complex, a: Pack, v: complex, b: Pack) -> Pack:
    return plus(times(u, a), times(v, b))


@inlined
def rotate(cos: float, sin: float, a: Pack, b: Pack) -> tuple[Pack, Pack]:
    return combine(cos, a, 1j * sin, b), combine(cos, b, 1j * sin, a)


@inlined
def deal(v: Any) -> Any:
    firsts = evens(v[0], v[1]), evens(v[2], v[3]), evens(v[4], v[5]), evens(v[6], v[7])
    return (*firsts, odds(v[0], v[1]), odds(v[2], v[3]), odds(v[4], v[5]), odds(v[6], v[7]))


def mixer_spectrum(d: int, beta1: float, beta2: float) -> Any:
    squares = np.diag(mixers.lz_squared(d) if d > 2 else np.zeros(d))
    return np.linalg.eigh(beta1 * mixers.mixer_matrix(d) + beta2 * squares)


def mixer_unitaries(distinct_dims: np.ndarray, beta1: float, beta2: float, us: np.ndarray) -> None:
    for u, d in zip(us, distinct_dims, strict=False):
        u[:d, :d] = mixers.mixer_unitary(d, beta1, beta2 if d > 2 else 0.0)
