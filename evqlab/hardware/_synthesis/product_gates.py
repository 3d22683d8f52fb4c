"""Circuits of the product gate exp(iθ·a·b), and of the cz, which is that gate with θ = ±2π/d.

Two facts give all of them.

**Ramps.** With the levels of each site relabelled around it, the gate multiplies any two *ramps*:
orderings of the levels as 0, 1, 2, and so on. So a product of two integers is one gate. A ramp
minus a cyclic shift of itself is a step, so "is it one of these levels?" takes two ramps.

**Additions.** Between two Fourier transforms of its target, the gate with θ = 2πk/d adds k·a to b,
modulo d (Draper, 2000). A one-site phase then applies any function of b + k·a. "Equal?" is:

    a ────────●──────────────────────────────●─────────
              │ −2π/d                        │ 2π/d
    b ── F ───●─── F† ── phase at 0 ── F ────●─── F† ──

Any table on two sites is a sum of such functions, one for each level of the narrower site, so it
takes as many gates as that site has levels.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache, lru_cache
from math import gcd
from typing import NamedTuple

import numpy as np

from evqlab.hardware._circuit.subcircuit import Block, Subcircuit
from evqlab.hardware._synthesis.light_shift_gates import centred, matchings_of
from evqlab.hardware._synthesis.parts import (
    Dims,
    Part,
    Phase,
    Relabel,
    bound,
    matched,
    moved_to,
    relabelled,
    with_leftovers,
)
from evqlab.hardware.codes import (
    TWO_SITE,
    Differ,
    Exchange,
    OneSite,
    PairPhase,
    Product,
    ProductPhase,
)

NEGLIGIBLE = 1e-11
"""Relative to a table's largest entry, a smaller part of it is round-off."""
WIDEST_CONTROL = 64
"""For a site with more levels, finding the additions that span its tables takes too long."""
LEAST_SINGULAR_VALUE = 1e-3
"""Additions that span the tables more narrowly would magnify round-off."""
TRIES = 30


def add_multiple(control: int, target: int, factor: int, dims: Dims) -> list[Part]:
    """Add `factor` times the control's level to the target's, modulo its dimension, in one gate.

    The gate is a cz if the target is a qutrit, or if both sites are qubits.
    """
    d = dims[target]
    factor %= d
    angle = 2 * np.pi / d * (factor - d if 2 * factor > d else factor)
    there, back = fourier_pair(d)
    return [OneSite(target, there), Product(control, target, angle), OneSite(target, back)]


@lru_cache(maxsize=16)
def fourier_pair(d: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the Fourier transform on `d` levels, and its inverse."""
    matrix = np.exp(2j * np.pi / d * (np.outer(range(d), range(d)) % d)) / np.sqrt(d)
    return matrix, matrix.conj()


def table_circuit(sites: Sequence[int], table: np.ndarray) -> Subcircuit | None:
    """Compile a table of energies to product gates, in the shortest way that applies.

    Args:
        sites: The site of each axis.
        table: The energies.

    Returns:
        The circuit, with leftovers by site. On up to two sites there always is one.

    >>> product, equal = np.outer(range(5), range(5)), np.eye(5)
    >>> [table_circuit((0, 1), table).two_site_gates for table in (product, equal, product**3)]
    [1, 2, 5]
    """
    if table.ndim == 1:
        return Subcircuit(leftovers=[(sites[0], table)])
    if table.ndim > 2:
        return by_additions(sites, table)
    return pair_circuit(sites, table)


def pair_circuit(sites: Sequence[int], table: np.ndarray) -> Subcircuit:
    """Compile a table of energies on two `sites` to product gates."""
    if table.shape[0] > table.shape[1]:
        sites, table = sites[::-1], table.T
    options = [by_ramps(sites, table)]
    if options[0].two_site_gates > 2:
        options += [_by_difference(sites, table, *core) for core in _diagonal_cores(table)]
    if min(option.two_site_gates for option in options) > 2:
        options += filter(None, [by_additions(sites, table)])
    return min(options, key=lambda option: option.two_site_gates)


def in_full(circuit: Subcircuit) -> list[Part]:
    """List the gates of a `circuit`, with its leftovers as one-site phases."""
    gates = [gate for block in circuit.blocks for gate in block.gates]
    return gates + [Phase(site, energies) for site, energies in circuit.leftovers]


def with_fixed_angles(circuit: Subcircuit) -> list[Part]:
    """List the gates of a `circuit` whose table holds angles, and not energies."""
    gates = in_full(circuit)
    return [gate.at(-1) if isinstance(gate, Phase | ProductPhase) else gate for gate in gates]


# Ramps


def by_ramps(sites: Sequence[int], table: np.ndarray) -> Subcircuit:
    """Write a table on two sites as products of ramps, each of which is one gate.

    A site needs one ramp if the table is linear in its level, and else one for each class of
    levels that the table treats alike.
    """
    dims = dict(zip(sites, table.shape, strict=True))
    scale = abs(table).max() or 1.0
    shared = centred(table) / scale
    orders = [_sorted_levels(shared), _sorted_levels(shared.T)]
    weights = _ramp_weights(_ramp_weights(shared[np.ix_(*orders)]).T).T
    gates, rest = list[Part](), table.astype(float)
    for starts in np.argwhere(abs(weights) * table.size > NEGLIGIBLE).tolist():
        energy = scale * weights[tuple(starts)]
        shifted = [np.roll(order, -start) for order, start in zip(orders, starts, strict=True)]
        gate = ProductPhase(sites[0], sites[1], energy)
        gates += matched(gate, dims, *(order.tolist() for order in shifted))
        rest -= energy * np.outer(*map(np.argsort, shifted))
    return with_leftovers(gates, sites, rest)


def _classes(table: np.ndarray) -> np.ndarray:
    """Number the distinct rows of a table, in ascending order, and give each row its number."""
    rounded = np.round(table / (abs(table).max() or 1.0), 8)
    order = np.lexsort(rounded.T[::-1])
    differs_from_last = np.diff(rounded[order], axis=0).any(1)
    return np.cumsum([0, *differs_from_last])[np.argsort(order)]


def _sorted_levels(table: np.ndarray) -> np.ndarray:
    """Order the rows so that equal ones are neighbours, and multiples of one row rise or fall."""
    classes = _classes(table)
    is_falling = classes[0] > classes[-1]  # Levels that are in order need no relabelling.
    return np.argsort(-classes if is_falling else classes, kind="stable")


def _ramp_weights(table: np.ndarray) -> np.ndarray:
    """Write each column, but for a constant, as a sum of the ramps that start at each row.

    Read round the circle, a ramp rises by 1 at every row but its start, where it falls by d − 1.
    So where the table rises as it does most often, no ramp need start.
    """
    rises = table - np.roll(table, 1, axis=0)
    classes = _classes(rises)
    frequency = np.bincount(classes)[classes]
    usual = 1 + frequency[1:].argmax()
    return (rises[usual] - rises) / len(table)


# Subtract, apply a simpler table, and add


def _diagonal_cores(table: np.ndarray) -> Iterator[tuple[np.ndarray, list[int], list[int]]]:
    """Yield the table without its one-site parts, with orders of its levels that may simplify it.

    In those orders, its entries lie on few diagonals.
    """
    yield centred(table), [], []
    for rows, columns, weight in matchings_of(table, most=1) or []:
        core = np.zeros(table.shape)
        core[rows, columns] = weight
        yield core, rows.tolist(), columns.tolist()
    # Only some levels may have a partner. Most entries are then 0, and medians find the rest.
    core = table - np.median(table - table[0], axis=1, keepdims=True)
    core -= np.median(core, axis=0)
    rows, columns = np.nonzero(abs(core) > NEGLIGIBLE * abs(table).max())
    if len(set(rows)) == len(set(columns)) == len(rows):
        yield core, rows.tolist(), columns.tolist()


def _by_difference(
    sites: Sequence[int], table: np.ndarray, core: np.ndarray, rows: list[int], columns: list[int]
) -> Subcircuit:
    """Subtract the first site from the second, apply the `core` there, and add it again.

    The `rows` and `columns` are numbered first. "Equal?" then depends on the difference alone.
    """
    control, target = sites
    dims = dict(zip(sites, table.shape, strict=True))
    orders = {
        site: list(dict.fromkeys([*leading, *range(dims[site])]))
        for site, leading in zip(sites, (rows, columns), strict=True)
    }
    ordered = core[np.ix_(*orders.values())]
    by_difference = np.array([np.roll(row, -level) for level, row in enumerate(ordered)])
    gates = [
        *add_multiple(control, target, -1, dims),
        *in_full(by_ramps(sites, by_difference)),
        *add_multiple(control, target, 1, dims),
    ]
    return with_leftovers(relabelled(gates, orders, dims), sites, table - core)


# Any table, by additions


class _Tour(NamedTuple):
    """The offsets that one control adds to the target, one after another.

    Attributes:
        ramps: For each ramp of the control, its value at each level.
        stops: For each offset, how often it holds each ramp. The first is 0.
        ends: The stops at which the tour may end, since they add the same at every level.
    """

    ramps: np.ndarray
    stops: np.ndarray
    ends: np.ndarray

    def waves(self, d: int) -> np.ndarray:
        """Tabulate exp(2πi·q·offset/d), by frequency q > 0, level of the control, and stop."""
        offsets = (self.stops @ self.ramps).T
        return np.exp(2j * np.pi / d * (np.multiply.outer(np.arange(1, d), offsets) % d))


@cache
def _spanning_tour(levels: int, d: int) -> _Tour | None:
    """Find offsets modulo `d` whose functions span all tables on a control with so many `levels`.

    For a prime d, the multiples of the control's level do. Otherwise the rows of a Latin square
    are added one by one. They sum to a constant, so the last closes the tour.
    """
    level, rng = np.arange(levels), np.random.default_rng(0)
    tour = _Tour(level[None], level[:, None], np.zeros((1, 1), int))
    units = [factor for factor in range(1, d) if gcd(factor, d) == 1]
    for _ in range(TRIES if levels <= WIDEST_CONTROL else 0):
        if np.linalg.svd(tour.waves(d), compute_uv=False).min() > LEAST_SINGULAR_VALUE:
            return tour
        square = rng.permutation(levels)[np.add.outer(rng.permutation(levels), level) % levels]
        partial_sums = rng.choice(units) * np.tri(levels + 1, levels, -1, int)
        tour = _Tour(square, partial_sums[:-1], partial_sums[[0, -1]])
    return None


def by_additions(sites: Sequence[int], table: np.ndarray) -> Subcircuit | None:
    """Compile a table as functions of its widest site plus offsets that the other sites add.

    That takes about one gate for each joint level of those others. On qubits and qutrits all gates
    are cz gates. The result is None if a site is too wide for the method.
    """
    narrow_first = np.argsort(table.shape, kind="stable").tolist()
    sites, table = [sites[axis] for axis in narrow_first], table.transpose(narrow_first)
    *controls, target = sites
    d, dims = table.shape[-1], dict(zip(sites, table.shape, strict=True))
    tours = {}
    for control in controls:
        tour = _spanning_tour(dims[control], d)
        if tour is None:
            return None
        tours[control] = tour
    # The mean over the target is a table on the controls alone.
    floor, mean = NEGLIGIBLE * abs(table).max(), table.mean(-1)
    on_controls = table_circuit(controls, np.where(abs(mean) > floor, mean, 0))
    if on_controls is None:
        return None
    energies = _energies_at_stops(table, list(tours.values()))
    home, *stops = _gray_code(energies.shape[:-1])
    is_needed = abs(energies).max(-1) > floor
    wanted = {stop: energies[stop] for stop in stops if is_needed[stop]}
    gates = _gates_along(tours, wanted, target, dims)
    blocks = [Block(gates, [])] if gates else []
    return Subcircuit.joined([Subcircuit(blocks, [(target, energies[home])]), on_controls])


def _gates_along(
    tours: dict[int, _Tour], wanted: dict[tuple[int, ...], np.ndarray], target: int, dims: Dims
) -> list[Part]:
    """Give the target its `wanted` energies at each joint stop of the `tours`, and restore it."""
    d, gates = dims[target], list[Part]()
    held = dict.fromkeys(tours, 0)

    def additions(control: int, factors: np.ndarray) -> list[Part]:
        parts = []
        for ramp, factor in zip(tours[control].ramps, factors.tolist(), strict=True):
            if factor % d:
                addition = add_multiple(control, target, factor, dims)
                parts += relabelled(addition, {control: np.argsort(ramp).tolist()}, dims)
        return parts

    @cache
    def leg(control: int, here: int, there: int) -> list[Part]:
        return additions(control, tours[control].stops[there] - tours[control].stops[here])

    for joint_stop, energies in wanted.items():
        for control, stop in zip(tours, joint_stop, strict=True):
            gates += leg(control, held[control], stop)
            held[control] = stop
        gates.append(Phase(target, energies))
    # A tour may end with a constant added, which relabelling the target takes off.
    constant = 0
    for control, tour in tours.items():
        last = tour.stops[held[control]]
        end = tour.ends[np.count_nonzero(tour.ends != last, axis=1).argmin()]
        gates += additions(control, end - last)
        constant += int(end @ tour.ramps[:, 0])
    if constant % d:
        gates.append(Relabel(target, d, tuple((constant + b) % d for b in range(d)), back=False))
    return gates


def _energies_at_stops(table: np.ndarray, tours: Sequence[_Tour]) -> np.ndarray:
    """Solve for the target's energies at each joint stop, one frequency of the target at a time."""
    d = table.shape[-1]
    spectrum = np.fft.fft(table)[..., 1:]
    for axis, tour in enumerate(tours):
        by_level = np.moveaxis(spectrum, axis, 0)
        by_stop = np.einsum("qsl,l...q->s...q", np.linalg.inv(tour.waves(d)), by_level)
        spectrum = np.moveaxis(by_stop, 0, axis)
    return np.fft.ifft(np.insert(spectrum, 0, 0, axis=-1)).real


def _gray_code(shape: Sequence[int]) -> list[tuple[int, ...]]:
    """List the indices of an array so that neighbours differ by 1 on one axis."""
    indices: list[tuple[int, ...]] = [()]
    for size in shape:
        up, down = range(size), range(size - 1, -1, -1)
        indices = [(*head, k) for n, head in enumerate(indices) for k in (down if n % 2 else up)]
    return indices


# Other gates, in product gates


def sign_flip(gate: Exchange, dims: Dims, gate_kind: str) -> list[Part]:
    """Negate the state in which an exchange's control is at its level, and its target at `pair[1]`.

    With product gates that takes one gate, twice as many for each site of over three levels. With
    cz gates it takes one on two qubits, two on a qubit and a qutrit, and three on two qutrits.
    """
    shape = dims[gate.control], dims[gate.target]
    return moved_to(_sign_flip(shape, (gate.level, gate.pair[1]), gate_kind), gate.sites)


@lru_cache(maxsize=256)
def _sign_flip(shape: tuple[int, int], levels: tuple[int, int], gate_kind: str) -> list[Part]:
    sites = 0, 1
    if shape == (2, 2) and levels == (1, 1):
        return [Product(*sites, np.pi)]
    is_at = [np.eye(1, d, level)[0] for d, level in zip(shape, levels, strict=True)]
    if gate_kind == "cz" and 3 in shape:
        circuit = by_additions(sites, np.pi * np.outer(*is_at))
        assert circuit is not None
        return with_fixed_angles(circuit)
    for answer, level in zip(is_at, levels, strict=True):
        if len(answer) == 3:  # An even multiple of π does nothing, and this makes a ramp.
            answer[2 if level < 2 else 1] = 2
    return with_fixed_angles(by_ramps(sites, np.pi * np.outer(*is_at)))


def zz_as_product(gate: Differ | PairPhase) -> list[Part]:
    """Write a light-shift gate on two qubits as a product gate: a ≠ b is a + b − 2·a·b."""
    first, second, size = gate
    parts: list[Part] = [ProductPhase(first, second, -2 * size)]
    parts += [Phase(site, np.array([0.0, size])) for site in (first, second)]
    return list(bound(parts, -1)) if isinstance(gate, Differ) else parts


def phases_postponed(parts: Iterable[Part]) -> tuple[list[Part], dict[int, np.ndarray]]:
    """Let each one-site phase wait for its site's next one-site gate, with which it then merges.

    All two-site gates must be diagonal. Return the gates, and the energies that still wait.
    """
    gates, waiting = list[Part](), dict[int, np.ndarray]()
    for part in parts:
        if isinstance(part, Phase):
            waiting[part.site] = waiting.get(part.site, 0) + part.energies
            continue
        if not isinstance(part, TWO_SITE) and part.site in waiting:
            gates.append(Phase(part.site, waiting.pop(part.site)))
        gates.append(part)
    return gates, waiting
