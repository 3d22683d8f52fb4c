"""Colour a random graph with three colours, on qutrits or on qubits, with angles learnt once."""

import json
from functools import cache
from itertools import combinations
from pathlib import Path

import numpy as np

from evq.errors import one_of, whole
from evq.problem.generator import Seed, random_generator
from evq.quantum.hamiltonian import Hamiltonian
from evq.quantum.protocols import Protocol

ENCODINGS = ("qudit", "repeated", "forbidden")
ANGLES = Path(__file__).with_name("colouring.json")
"""For each encoding and depth, the layers that scripts/train_colouring.py learnt."""
MAX_NODES = 100


def colouring(nodes: int, encoding: str, seed: Seed = 0) -> Hamiltonian:
    """Draw a graph that has each edge with probability 1/2, and count edges within one colour.

    The "qudit" `encoding` makes each node a qutrit. The others give it two qubits, whose fourth
    code is a "repeated" third colour, or is "forbidden" by a penalty of one edge.

    >>> [colouring(4, encoding).optimum for encoding in ENCODINGS]
    [0.0, 0.0, 0.0]
    """
    nodes, rng = whole("nodes", nodes, low=1, high=MAX_NODES), random_generator(seed)
    edges = [edge for edge in combinations(range(nodes), 2) if rng.random() < 0.5]
    if one_of("encoding", encoding, ENCODINGS) == "qudit":
        return Hamiltonian.from_terms([3] * nodes, [(edge, np.eye(3)) for edge in edges])
    colours = [0, 1, 2, 2] if encoding == "repeated" else [0, 1, 2, 3]
    clash = np.equal.outer(colours, colours).reshape(2, 2, 2, 2).astype(float)
    terms = [((2 * a, 2 * a + 1, 2 * b, 2 * b + 1), clash) for a, b in edges]
    spare = [((2 * node, 2 * node + 1), [[0, 0], [0, 1]]) for node in range(nodes)]
    return Hamiltonian.from_terms([2] * 2 * nodes, terms, spare if encoding == "forbidden" else [])


def learnt_protocol(encoding: str, depth: int) -> Protocol:
    """Return the fixed angles that were learnt for `encoding`, at the depth nearest to `depth`."""
    by_depth = _angles()[one_of("encoding", encoding, ENCODINGS)]
    depth = whole("depth", depth, low=1)
    layers = by_depth[min(by_depth, key=lambda learnt: abs(np.log(int(learnt) / depth)))]
    return Protocol(mixer="complete", schedule="fixed", scale_gamma=True, layers=layers)


@cache
def _angles() -> dict[str, dict[str, tuple[tuple[float, ...], ...]]]:
    return json.loads(ANGLES.read_text("utf-8"))
