"""Simulate circuits from the definitions of their gates."""

import numpy as np

from evqlab.hardware.codes import Differ, OneSite, Product


def after(gate, levels, amplitudes, labels):
    """Apply a gate to a few basis states: rows of `levels`, with their `amplitudes`.

    `labels` has a random number for each site, whose sum over the levels names a state.
    """
    if isinstance(gate, Differ):
        differ = levels[:, gate.first] != levels[:, gate.second]
        return levels, amplitudes * np.exp(1j * gate.angle * differ)
    if isinstance(gate, Product):
        products = levels[:, gate.first] * levels[:, gate.second]
        return levels, amplitudes * np.exp(1j * gate.angle * products)
    if not isinstance(gate, OneSite):
        acts = (levels[:, gate.control] == gate.level) & np.isin(levels[:, gate.target], gate.pair)
        levels[acts, gate.target] = sum(gate.pair) - levels[acts, gate.target]
        return levels, amplitudes
    before = levels[:, gate.site].copy()
    levels[:, gate.site] = 0
    _, first, rest = np.unique(levels @ labels, return_index=True, return_inverse=True)
    table = np.zeros((len(first), len(gate.matrix)), complex)
    table[rest, before] = amplitudes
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


def probabilities_after(sequence, gates):
    """Run a `sequence` of gates on the state vector of all sites of the circuit `gates`."""
    psi = np.zeros(gates.dims, complex)
    psi.flat[0] = 1
    levels = np.indices(gates.dims, sparse=True)
    for gate in sequence:
        if isinstance(gate, OneSite):
            psi = np.moveaxis(np.tensordot(gate.matrix, psi, (1, gate.site)), 0, gate.site)
            continue
        a, b = (levels[site] for site in gate.sites)
        if isinstance(gate, Differ | Product):
            psi = psi * np.exp(1j * gate.angle * (a != b if isinstance(gate, Differ) else a * b))
            continue
        swapped = np.arange(b.size)
        swapped[list(gate.pair)] = gate.pair[::-1]
        psi = np.where(a == gate.level, psi.take(swapped, gate.target), psi)
    return abs(psi.ravel()[gates.index]) ** 2


def assert_gives_the_run(gates, run):
    assert abs(probabilities_after(gates, gates) - run.probabilities).max() < 1e-9
