"""Choose a layout and swaps with Qiskit's SABRE (Li, Ding and Xie, 2019), on stand-in gates.

SABRE keeps the order of the gates on each site, but diagonal steps commute. So its swaps are
replayed, and each step is taken as soon as its sites are linked. That order goes back to SABRE,
backwards, from where the sites ended. The shortest of several such passes is kept.

    steps on a line a ─ b ─ c     ab  ac  bc
    SABRE, in that order          ab  swap(a, b)  ac  swap(a, c) …
    replayed                      bc  ab with swap(a, b)  ac
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from importlib import metadata
from importlib.util import find_spec
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from evq.errors import missing_extra
from evqlab.hardware._connectivity import Link, count_sites

ROUTING_VERSION = 1
"""Raise this when the same circuit would get other swaps, so that no stored run is reused."""
LARGE_CHIP = 200
"""From this many sites on, fewer passes are tried. Every circuit on one chip gets the same."""
GATES_IN_A_SWAP = 3
EMBEDDING_TRIES = 200_000

Pair = tuple[int, int]
ChipLayout = tuple[int, ...]
"""For each site of the circuit, the chip's site that holds it."""


class RouterStep(NamedTuple):
    """A gate, or a diagonal run of gates, on one or two sites of the circuit."""

    sites: tuple[int, ...]
    is_diagonal: bool = False
    saving: int = 0
    """The two-site gates that are saved if the step is merged with a swap of its sites."""


class Move(NamedTuple):
    """Take the `step` of this number, or `swap` two sites of the circuit, or do both at once."""

    step: int | None
    swap: Pair | None = None


class Itinerary(NamedTuple):
    """The `moves` that lead from the layout `before` to that `after`."""

    before: ChipLayout
    moves: tuple[Move, ...]
    after: ChipLayout

    def backwards(self) -> "Itinerary":
        """Return the same moves from last to first."""
        return Itinerary(self.after, self.moves[::-1], self.before)


def router_version() -> str:
    """Name the router, for the keys of stored runs: another Qiskit may choose other swaps.

    Returns:
        A short text, such as "1+qiskit-2.6.3".
    """
    if find_spec("qiskit") is None:
        raise missing_extra("A machine with links", "routing")
    return f"{ROUTING_VERSION}+qiskit-{metadata.version('qiskit')}"


def without_swaps(pairs: Sequence[Pair], sites: int, links: tuple[Link, ...]) -> ChipLayout | None:
    """Look for a layout of so many `sites` that has all `pairs` on links, by the VF2 search."""
    import rustworkx

    paired = sorted({site for pair in pairs for site in pair})
    number = {site: k for k, site in enumerate(paired)}
    wanted = rustworkx.PyGraph(multigraph=False)
    wanted.extend_from_edge_list(sorted({(number[a], number[b]) for a, b in pairs}))
    # The patch comes first, since it keeps the circuit together.
    for offered_links in (_links_among(_patch(sites, links), links), links):
        offered = rustworkx.PyGraph(multigraph=False)
        offered.extend_from_edge_list(list(offered_links))
        embeddings = rustworkx.vf2_mapping(
            offered,
            wanted,
            subgraph=True,
            induced=False,
            id_order=False,
            call_limit=EMBEDDING_TRIES,
        )
        embedding: Any = next(embeddings, None) if paired else {}
        if embedding is not None:
            place = {paired[k]: chip_site for chip_site, k in embedding.items()}
            free = iter(sorted(set(range(count_sites(links))) - set(place.values())))
            return tuple(place[site] if site in place else next(free) for site in range(sites))
    return None


@lru_cache(maxsize=16)
def best_itinerary(steps: tuple[RouterStep, ...], sites: int, links: tuple[Link, ...]) -> Itinerary:
    """Place and route `steps` on a patch of the chip that has just so many `sites`."""
    is_large = count_sites(links) >= LARGE_CHIP
    restarts, passes = (1, 6) if is_large else (6, 20)
    router = _Router(_patch(sites, links), links)

    def added_gates(itinerary: Itinerary) -> int:
        swaps = [move for move in itinerary.moves if move.swap]
        saved = sum(steps[move.step].saving for move in swaps if move.step is not None)
        return GATES_IN_A_SWAP * len(swaps) - saved

    def candidates(restart: int) -> Iterator[Itinerary]:
        # On a large chip, SABRE's search for a layout is slow, and the passes do as well.
        layout = tuple(router.patch) if is_large else router.layout_for(steps, seed=restart)
        current = router.itinerary(steps, range(len(steps)), layout, seed=restart)
        yield current
        for number in range(passes):
            goes_back = number % 2 == 0
            model = current.backwards() if goes_back else current
            order = [move.step for move in model.moves if move.step is not None]
            found = router.itinerary(steps, order, model.before, seed=restart * passes + number)
            # Going on from one that is a swap longer lets the search leave a local minimum.
            if added_gates(found) <= added_gates(current) + GATES_IN_A_SWAP:
                current = found.backwards() if goes_back else found
                yield current

    return min(chain.from_iterable(map(candidates, range(restarts))), key=added_gates)


def itinerary_ending_at(
    steps: Sequence[RouterStep], layout: ChipLayout, links: Sequence[Link]
) -> Itinerary:
    """Route `steps` that may begin in any layout, but must end in this one."""
    backwards = range(len(steps) - 1, -1, -1)
    return _Router(sorted(layout), links).itinerary(steps, backwards, layout, seed=0).backwards()


class _Router:
    """Qiskit's passes on a `patch` of the chip. Qiskit numbers the patch's sites from 0."""

    def __init__(self, patch: Sequence[int], links: Sequence[Link]) -> None:
        from qiskit.transpiler import CouplingMap, Target

        self.patch, self.number = patch, {site: k for k, site in enumerate(patch)}
        inner = _links_among(patch, links)
        self.linked = {*inner, *((b, a) for a, b in inner)}
        coupling = CouplingMap(sorted((self.number[a], self.number[b]) for a, b in self.linked))
        self.target = Target.from_configuration(["u", "cx"], coupling_map=coupling)

    def layout_for(self, steps: Sequence[RouterStep], seed: int) -> ChipLayout:
        from qiskit.transpiler.passes import SabreLayout

        # Without these numbers of trials, Qiskit would take the number of cores.
        search = SabreLayout(
            self.target,
            seed=seed,
            max_iterations=1,
            swap_trials=1,
            layout_trials=1,
            skip_routing=True,
        )
        stand_in = self._stand_in([step.sites for step in steps])
        search.run(stand_in)
        return tuple(self.patch[search.property_set["layout"][q]] for q in stand_in.qubits)

    def itinerary(
        self, steps: Sequence[RouterStep], order: Sequence[int], layout: ChipLayout, seed: int
    ) -> Itinerary:
        from qiskit.transpiler.passes import SabreSwap

        placed = [[self.number[layout[site]] for site in steps[k].sites] for k in order]
        routed = SabreSwap(self.target, "decay", seed=seed, trials=2).run(self._stand_in(placed))
        chip_site = dict(zip(routed.qubits, self.patch, strict=True))
        replay = _Replay(steps, order, layout, self.linked)
        # Nodes are numbered as SABRE added them, which is an order in which they can run.
        for node in routed.named_nodes("swap"):
            if replay.steps_left:
                replay.swap(*(chip_site[qubit] for qubit in node.qargs))
        assert not replay.steps_left
        moves = tuple(move for move in replay.moves if move)
        return Itinerary(layout, moves, tuple(replay.layout))

    def _stand_in(self, sites_of_steps: Sequence[Sequence[int]]) -> Any:
        from qiskit import QuantumCircuit
        from qiskit.converters import circuit_to_dag

        circuit = QuantumCircuit(len(self.patch))
        for sites in sites_of_steps:
            if len(sites) == 2:
                circuit.cx(*sites)
        return circuit_to_dag(circuit)


class _Replay:
    """Follow some swaps, and take each step as soon as its turn has come and its sites are linked.

    A site's steps form *groups*: diagonal steps that follow each other, or else one step alone.
    A step's turn has come when it is in the first unfinished group of each of its sites.
    """

    def __init__(
        self,
        steps: Sequence[RouterStep],
        order: Sequence[int],
        layout: ChipLayout,
        linked: set[Link],
    ) -> None:
        self.steps, self.linked = steps, linked
        self.steps_left = sum(bool(step.sites) for step in steps)
        self.layout = list(layout)
        self.holder = {chip_site: site for site, chip_site in enumerate(layout)}
        self.moves: list[Move | None] = []
        self.groups: list[list[list[int]]] = [[] for _ in layout]
        for number in reversed(order):  # So each site's first group is its last item.
            for site in steps[number].sites:
                groups = self.groups[site]
                if groups and steps[number].is_diagonal and steps[groups[-1][0]].is_diagonal:
                    groups[-1].append(number)
                else:
                    groups.append([number])
        # For each site, its partners in the steps that could still be put off until a swap.
        self.mergeable: list[dict[int, int]] = [{} for _ in layout]
        self._take_ready_steps(list(range(len(layout))))

    def swap(self, one_end: int, other_end: int) -> None:
        """Swap what the two ends of a link hold."""
        first, second = self.holder[one_end], self.holder[other_end]
        self.holder[one_end], self.holder[other_end] = second, first
        self.layout[first], self.layout[second] = other_end, one_end
        place, merged_step = self.mergeable[first].pop(second, None), None
        if place is not None and self.mergeable[second].pop(first, None) == place:
            merged_step, self.moves[place] = self.moves[place].step, None  # type: ignore[union-attr]
        self.moves.append(Move(merged_step, (min(first, second), max(first, second))))
        self._take_ready_steps([first, second])

    def _take_ready_steps(self, changed: list[int]) -> None:
        while changed:
            groups = self.groups[changed.pop()]
            for number in tuple(groups[-1]) if groups else ():
                if self._is_ready(number):
                    changed += self._take(number)

    def _is_ready(self, number: int) -> bool:
        sites = self.steps[number].sites
        if len(sites) == 2 and (self.layout[sites[0]], self.layout[sites[1]]) not in self.linked:
            return False
        return all(number in self.groups[site][-1] for site in sites)

    def _take(self, number: int) -> list[int]:
        """Take a step. Return the sites that have thereby finished a group."""
        step, finished = self.steps[number], []
        for site, partner in zip(step.sites, reversed(step.sites), strict=True):
            if step.saving:
                self.mergeable[site][partner] = len(self.moves)
            elif not step.is_diagonal:
                self.mergeable[site].clear()
            self.groups[site][-1].remove(number)
            if not self.groups[site][-1]:
                self.groups[site].pop()
                finished.append(site)
        self.moves.append(Move(number))
        self.steps_left -= 1
        return finished


@lru_cache(maxsize=16)
def _patch(size: int, links: tuple[Link, ...]) -> tuple[int, ...]:
    """Choose so many connected sites that lie close together. The others are never touched."""
    chip_sites = count_sites(links)
    neighbours: list[list[int]] = [[] for _ in range(chip_sites)]
    for a, b in links:
        neighbours[a].append(b)
        neighbours[b].append(a)

    def grown_from(seed: int) -> tuple[int, ...]:
        """Add the site with most links into the patch, and of those the one found first."""
        patch, links_into_patch = set[int](), {seed: 0}
        while len(patch) < size:
            site = max(links_into_patch, key=links_into_patch.__getitem__)
            del links_into_patch[site]
            patch.add(site)
            for other in neighbours[site]:
                if other not in patch:
                    links_into_patch[other] = links_into_patch.get(other, 0) + 1
        return tuple(sorted(patch))

    def total_distance(patch: tuple[int, ...]) -> float:
        ends = np.searchsorted(patch, np.reshape(_links_among(patch, links), (-1, 2)))
        graph = sparse.csr_array((np.ones(len(ends)), ends.T.astype(np.int32)), (size, size))
        return sparse.csgraph.shortest_path(graph, directed=False, unweighted=True).sum()

    if size in (0, 1, chip_sites):
        return tuple(range(size))
    seeds = [chip_sites * k // 7 for k in range(7)]
    return min(sorted({tuple(range(size)), *map(grown_from, seeds)}), key=total_distance)


def _links_among(sites: Sequence[int], links: Sequence[Link]) -> list[Link]:
    inside = set(sites)
    return [link for link in links if inside.issuperset(link)]
