"""Where a program's variables sit: on qudits, or on qubits in one of three forms.

A layout is a list of blocks. A block is one site, or the few qubits of one binary code. Each
variable is its base value plus what the blocks add to it.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from evq.quantum.terms import Term
from evqlab.programs._groups import Group
from evqlab.programs._model import Model, Row

QUBIT_FORMS = ("binary", "one_hot", "implied")
"""A group of d choices takes ⌈log₂ d⌉ qubits, or one for each member, or d − 1."""


class Block(NamedTuple):
    """Sites with `dims`. In their joint state k, they add `adds[j][k]` to variable j."""

    dims: tuple[int, ...]
    adds: Mapping[int, Sequence[int] | np.ndarray]
    chance: float = 0.5
    """How likely each of its qubits is to be 1 at the start."""


class Sum(NamedTuple):
    """A linear expression: `constant`, plus an entry from each block's table in `parts`."""

    constant: float
    parts: dict[int, np.ndarray]

    @property
    def least(self) -> float:
        return self.constant + sum(float(part.min()) for part in self.parts.values())

    @property
    def most(self) -> float:
        return self.constant + sum(float(part.max()) for part in self.parts.values())


class Layout:
    """Lay out the variables of `model` in a `form`: "qudit", or one of `QUBIT_FORMS`.

    On qudits, `digits` is the most levels of an integer's site.
    """

    def __init__(
        self, model: Model, groups: Sequence[Group], form: str, digits: int | None = None
    ) -> None:
        self.base = list(model.lower)
        self.blocks: list[Block] = []
        self.own_rows: list[Row] = []
        """What keeps the qubits of a group to one choice, where its code does not."""
        uses: Counter[int] = Counter()  # The tables that read a variable, by their size.
        for row in model.rows:
            uses.update(dict.fromkeys(row.variables, 2 ** min(len(row.variables), 64)))
        by_first = {group.members[0]: group for group in groups}
        grouped = {j for group in groups for j in group.members}
        for j, (low, high) in enumerate(zip(model.lower, model.upper, strict=True)):
            if j in by_first:
                self._add_group(by_first[j], form, model, uses)
            elif j not in grouped and low < high:
                levels = int(high - low) + 1
                radix = (digits or levels) if form == "qudit" else 2
                self.blocks += _integer_blocks(j, levels, radix)
        if not self.blocks:  # Every variable is fixed, but a Hamiltonian needs a site.
            self.blocks.append(Block((2,), {}))

        self.dims = tuple(d for block in self.blocks for d in block.dims)
        self._first_site = [0, *accumulate(len(block.dims) for block in self.blocks)]
        self._holders = defaultdict(list)
        for k, block in enumerate(self.blocks):
            for j in block.adds:
                self._holders[j].append(k)

    def _add_group(self, group: Group, form: str, model: Model, uses: Counter[int]) -> None:
        members, levels = group.members, group.levels
        # The choice that is least in the way: none, or the cheapest of the least used members.
        ranked = sorted(members, key=lambda j: (uses[j], model.sign * model.costs[j]))
        choices: list[int | None] = [*members] if group.exactly_one else [None, *members]
        if form == "binary":
            spare = 2 ** (levels - 1).bit_length() - levels
            choices += [*([] if group.exactly_one else [None]), *ranked][:spare]
        if form in ("qudit", "binary"):
            dims = (levels,) if form == "qudit" else (2,) * (levels - 1).bit_length()
            table = np.array([-1 if choice is None else choice for choice in choices])
            self.blocks.append(Block(dims, {j: (table == j).astype(np.int8) for j in members}))
        elif form == "implied" and group.exactly_one:
            implied = ranked[0]  # It is 1 less the others.
            self.base[implied] = 1
            others = (j for j in members if j != implied)
            self.blocks += [Block((2,), {j: (0, 1), implied: (0, -1)}, 1 / levels) for j in others]
            self.own_rows.append(Row(group.name, (implied,), (1.0,), 0, 1))
        else:
            self.blocks += [Block((2,), {j: (0, 1)}, 1 / levels) for j in members]
            ones = (1.0,) * len(members)
            self.own_rows.append(Row(group.name, members, ones, int(group.exactly_one), 1))

    @property
    def log10_states(self) -> float:
        return sum(map(math.log10, self.dims))

    @property
    def priors(self) -> tuple[tuple[float, ...], ...]:
        """List for each site the chances of its levels at the start."""
        return tuple(
            (1 - block.chance, block.chance) if d == 2 else (1 / d,) * d
            for block in self.blocks
            for d in block.dims
        )

    def sum_of(self, variables: Iterable[int], coefficients: Iterable[float]) -> Sum:
        """Write a linear expression of variables in terms of the blocks that it depends on."""
        constant = 0.0
        parts: dict[int, np.ndarray] = {}
        for j, coefficient in zip(variables, coefficients, strict=True):
            constant += coefficient * self.base[j]
            for k in self._holders.get(j, ()):
                parts[k] = parts.get(k, 0) + coefficient * np.array(self.blocks[k].adds[j], float)
        return Sum(constant, {k: parts[k] for k in sorted(parts) if parts[k].any()})

    def blocks_of(self, variables: Iterable[int]) -> list[int]:
        """List the blocks that hold any of `variables`."""
        return sorted({k for j in variables for k in self._holders.get(j, ())})

    def entries(self, blocks: Iterable[int]) -> int:
        """Count the joint states of `blocks`."""
        return math.prod(d for k in blocks for d in self.blocks[k].dims)

    def spread(self, total: Sum, blocks: Sequence[int]) -> np.ndarray:
        """Evaluate `total` in every joint state, as an array with an axis for each of `blocks`."""
        values = np.full([1] * len(blocks), total.constant)
        for k, part in total.parts.items():
            values = values + part.reshape([-1 if other == k else 1 for other in blocks])
        return values

    def on_sites(self, blocks: Sequence[int], table: np.ndarray) -> Term:
        """Turn a table with an axis for each of `blocks` into a term, with one for each site."""
        first = self._first_site
        sites = tuple(site for k in blocks for site in range(first[k], first[k + 1]))
        shape = tuple(self.dims[site] for site in sites)
        if np.shape(table) != shape:
            table = np.broadcast_to(table, [self.entries([k]) for k in blocks]).reshape(shape)
        return Term(sites, np.asarray(table))

    def values(self, digits: Sequence[int]) -> list[float]:
        """Return the value of each variable when the sites show `digits`."""
        values, first = list(self.base), self._first_site
        for k, block in enumerate(self.blocks):
            state = int(np.ravel_multi_index(tuple(digits[first[k] : first[k + 1]]), block.dims))
            for j, adds in block.adds.items():
                values[j] += int(adds[state])
        return values


def _integer_blocks(variable: int, levels: int, radix: int) -> list[Block]:
    """The digits weigh 1, `radix`, `radix`², …, and a last qubit what is left of the range.

    So no code is out of range, and the variable stays a sum, which keeps products on two sites.

    >>> [list(block.adds[0]) for block in _integer_blocks(0, 6, 2)]
    [[0, 1], [0, 2], [0, 2]]
    >>> [list(block.adds[0]) for block in _integer_blocks(0, 20, 3)]
    [[0, 1, 2], [0, 3, 6], [0, 9], [0, 2]]
    """
    blocks, reached = [], 1
    while reached < levels:
        weight = min(reached, levels - reached)
        d = min(radix, 1 + (levels - reached) // weight)
        blocks.append(Block((d,), {variable: range(0, d * weight, weight)}))
        reached += (d - 1) * weight
    return blocks
