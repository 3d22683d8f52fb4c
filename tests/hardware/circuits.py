"""Follow one basis state through a circuit of any size, from the gates' definitions."""

import numpy as np

from evqlab.hardware.codes import Differ, OneSite


class Followed:
    """A state in which only the `open` sites are in superposition. The others have `levels`."""

    def __init__(self, dims, levels):
        self.dims, self.levels = dims, dict(enumerate(levels))
        self.open, self.psi = [], np.ones((), complex)

    def axis(self, site):
        if site in self.levels:
            self.psi = np.multiply.outer(self.psi, np.eye(self.dims[site])[self.levels.pop(site)])
            self.open.append(site)
        return self.open.index(site)

    def close(self, site):
        if site in self.open:
            rows = np.moveaxis(self.psi, self.open.index(site), 0)
            held = np.flatnonzero(abs(rows).reshape(len(rows), -1).max(1) > 1e-10)
            if len(held) == 1:
                self.psi, self.levels[site] = rows[held[0]], held[0]
                self.open.remove(site)

    def values(self, site):
        if site in self.levels:
            return np.array(self.levels[site])
        shape = [-1 if other == site else 1 for other in self.open]
        return np.arange(self.dims[site]).reshape(shape)

    def apply(self, gate):
        if isinstance(gate, Differ):
            differ = self.values(gate.first) != self.values(gate.second)
            self.psi = self.psi * np.exp(1j * gate.angle * differ)
        elif isinstance(gate, OneSite):
            axis = self.axis(gate.site)
            self.psi = np.moveaxis(np.tensordot(gate.matrix, self.psi, (1, axis)), 0, axis)
            self.close(gate.site)
        else:
            axis, order = self.axis(gate.target), np.arange(self.dims[gate.target])
            order[list(gate.pair)] = gate.pair[::-1]
            acts = self.values(gate.control) == gate.level
            self.psi = np.where(acts, self.psi.take(order, axis), self.psi)
            self.close(gate.target)


def phase_of(gates, codes, ancillas, state):
    """Return the phase that diagonal `gates` give a `state` of the variables.

    Every site must be back at its level, and so every ancilla at 0.
    """
    dims = [d for code in codes for d in code.dims] + list(ancillas)
    words = (np.unravel_index(code.words[x], code.dims) for code, x in zip(codes, state, strict=True))
    levels = [level for word in words for level in word] + [0] * len(ancillas)
    followed = Followed(dims, levels)
    for gate in gates:
        followed.apply(gate)
    for site in list(followed.open):
        followed.close(site)
    assert followed.levels == dict(enumerate(levels))
    return complex(followed.psi)
