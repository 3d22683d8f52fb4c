"""Follow one basis state through a circuit of any size, from the gates' definitions."""

import numpy as np

from evqlab.hardware.codes import Differ, OneSite


def after(gate, levels, amplitudes, labels):
    """Apply a gate to a few basis states: rows of `levels`, with their `amplitudes`.

    `labels` has a random number for each site, whose sum over the levels names a state.
    """
    if isinstance(gate, Differ):
        differ = levels[:, gate.first] != levels[:, gate.second]
        return levels, amplitudes * np.exp(1j * gate.angle * differ)
    if not isinstance(gate, OneSite):
        acts = (levels[:, gate.control] == gate.level) & np.isin(levels[:, gate.target], gate.pair)
        levels[acts, gate.target] = sum(gate.pair) - levels[acts, gate.target]
        return levels, amplitudes
    own = levels[:, gate.site].copy()
    levels[:, gate.site] = 0
    _, first, rest = np.unique(levels @ labels, return_index=True, return_inverse=True)
    table = np.zeros((len(first), len(gate.matrix)), complex)
    table[rest, own] = amplitudes
    table = table @ gate.matrix.T
    rows, reached = np.nonzero(abs(table) > 1e-11)
    levels = levels[first[rows]]
    levels[:, gate.site] = reached
    return levels, table[rows, reached]


def phase_of(gates, codes, ancillas, values):
    """Return the phase that diagonal `gates` give some `values` of the variables.

    Every site must be back at its level, and so every ancilla at 0.
    """
    pairs = zip(codes, values, strict=True)
    words = (np.unravel_index(code.words[value], code.dims) for code, value in pairs)
    start = [level for word in words for level in word] + [0] * len(ancillas)
    labels = np.random.default_rng(0).integers(2**50, size=len(start))
    levels, amplitudes = np.array([start]), np.ones(1, complex)
    for gate in gates:
        levels, amplitudes = after(gate, levels, amplitudes, labels)
    assert levels.tolist() == [start]
    return amplitudes[0]
