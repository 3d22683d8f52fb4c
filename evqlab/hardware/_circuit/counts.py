"""The two summaries of a circuit's gates. skeleton.py works them out."""

from collections.abc import Mapping
from typing import NamedTuple


class GateCount(NamedTuple):
    """The size of a circuit. All but `sites` count two-site gates.

    Attributes:
        sites: The qubits and qudits, with the ancillas.
        start: In the start state.
        cost: In one cost layer.
        mixer: In one mixer layer; the largest, if they differ.
        two_site_gates: In the whole circuit.
        two_site_depth: In the longest chain of gates that must wait for each other.
    """

    sites: int
    start: int
    cost: int
    mixer: int
    two_site_gates: int
    two_site_depth: int


class Tally(NamedTuple):
    """What a circuit asks of a machine, for its start state and for one layer apart.

    A layer is the cost and the mixers; the largest, if they differ. Gates are listed by dimension,
    and a two-site gate counts under its wider site.

    Attributes:
        sites: The qubits and qudits, with the ancillas.
        ancillas: How many of the sites are ancillas.
        largest_site: The levels of the widest site.
        depth: The longest chain of two-site gates in one layer.
        start_two_site: The two-site gates of the start state.
        layer_two_site: Those of one layer.
        start_one_site: The one-site gates of the start state.
        layer_one_site: Those of one layer.
        notes: What a reader of the numbers must know, such as that coefficients were rounded.
    """

    sites: int
    ancillas: int
    largest_site: int
    depth: int
    start_two_site: Mapping[int, int]
    layer_two_site: Mapping[int, int]
    start_one_site: Mapping[int, int]
    layer_one_site: Mapping[int, int]
    notes: tuple[str, ...] = ()
