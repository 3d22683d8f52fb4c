"""Where a program's variables sit: on qudits, or on qubits in one of three forms.

A layout is a list of carriers. A carrier is one site, or the few qubits of one binary code. Each
variable is its base value plus what the carriers add to it. For the group a + b + c = 1:

    form       carriers          their states mean
    qudit      one qutrit        0: a    1: b    2: c
    binary     one of 2 qubits   00: a   01: b   10: c   11: a again
    one_hot    3 single qubits   a, b and c themselves
    implied    2 single qubits   b and c themselves, and a = 1 − b − c
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from evq.quantum.terms import Term
from evqlab.programs._encode.groups import Group
from evqlab.programs._model import Constraint, Model

QUBIT_FORMS = ("binary", "one_hot", "implied")
"""A group of d choices takes ⌈log₂ d⌉ qubits, or one for each member, or d − 1."""
NO_MEMBER = -1
"""The choice in which an "at most one" group sets no variable."""


class Carrier(NamedTuple):
    """Sites with `dims`. In their joint state k, they add `adds[j][k]` to variable j."""

    dims: tuple[int, ...]
    adds: Mapping[int, Sequence[int] | np.ndarray]
    prior: float = 0.5
    """How likely each of its qubits is to be 1 at the start."""


class LinearForm(NamedTuple):
    """A `constant`, plus an entry from each carrier's table in `parts`."""

    constant: float
    parts: dict[int, np.ndarray]

    @property
    def least(self) -> float:
        return self.constant + sum(float(part.min()) for part in self.parts.values())

    @property
    def most(self) -> float:
        return self.constant + sum(float(part.max()) for part in self.parts.values())

    @property
    def bits(self) -> int:
        """The qubits of a register that holds any of its whole values."""
        return int(self.most - self.least).bit_length()

    def minus(self, number: float) -> "LinearForm":
        return LinearForm(self.constant - number, self.parts)


class SiteLayout:
    """Lay out the variables of `model` in a `form`: "qudit", or one of `QUBIT_FORMS`.

    On qudits, `digits` is the most levels of an integer's site.
    """

    def __init__(
        self, model: Model, groups: Sequence[Group], form: str, digits: int | None = None
    ) -> None:
        self.base = list(model.lower)
        self.carriers: list[Carrier] = []
        self.code_constraints: list[Constraint] = []
        """What keeps the qubits of a group to one choice, where its code does not."""
        table_sizes = _table_sizes(model)
        group_led_by = {group.members[0]: group for group in groups}
        grouped = {j for group in groups for j in group.members}

        def burden(member: int) -> tuple[int, float]:
            return table_sizes[member], model.sign * model.costs[member]

        for j, (low, high) in enumerate(zip(model.lower, model.upper, strict=True)):
            if j in group_led_by:
                group = group_led_by[j]
                self._add_group(group, form, sorted(group.members, key=burden))
            elif j not in grouped and low < high:
                levels = int(high - low) + 1
                radix = (digits or levels) if form == "qudit" else 2
                self.carriers += _digits_of(j, levels, radix)
        if not self.carriers:  # Every variable is fixed, but a Hamiltonian needs a site.
            self.carriers.append(Carrier((2,), {}))

        self.dims = tuple(d for carrier in self.carriers for d in carrier.dims)
        self._first_site = [0, *accumulate(len(carrier.dims) for carrier in self.carriers)]
        self._carriers_by_variable = defaultdict(list)
        for k, carrier in enumerate(self.carriers):
            for j in carrier.adds:
                self._carriers_by_variable[j].append(k)
        self._sums: dict[Constraint, LinearForm] = {}
        self._values: dict[int, LinearForm] = {}

    def _add_group(self, group: Group, form: str, least_used_first: list[int]) -> None:
        members, prior = group.members, 1 / group.levels
        if form in ("qudit", "binary"):
            self.carriers.append(_numbered_choices(group, form, least_used_first))
        elif form == "implied" and group.exactly_one:
            implied = least_used_first[0]  # It is 1 less the others.
            self.base[implied] = 1
            others = [j for j in members if j != implied]
            self.carriers += [Carrier((2,), {j: (0, 1), implied: (0, -1)}, prior) for j in others]
            self.code_constraints.append(Constraint(group.name, (implied,), (1.0,), 0, 1))
        else:
            self.carriers += [Carrier((2,), {j: (0, 1)}, prior) for j in members]
            ones, fewest = (1.0,) * len(members), 1 if group.exactly_one else 0
            self.code_constraints.append(Constraint(group.name, members, ones, fewest, 1))

    @property
    def log10_states(self) -> float:
        return sum(map(math.log10, self.dims))

    @property
    def priors(self) -> tuple[tuple[float, ...], ...]:
        """List for each site the probabilities of its levels at the start."""
        return tuple(
            (1 - carrier.prior, carrier.prior) if d == 2 else (1 / d,) * d
            for carrier in self.carriers
            for d in carrier.dims
        )

    def linear_form(self, variables: Iterable[int], coefficients: Iterable[float]) -> LinearForm:
        """Write a weighted sum of variables in terms of the carriers that it depends on."""
        constant = 0.0
        parts: dict[int, np.ndarray] = {}
        for j, coefficient in zip(variables, coefficients, strict=True):
            constant += coefficient * self.base[j]
            for k in self._carriers_by_variable.get(j, ()):
                added = np.array(self.carriers[k].adds[j], float)
                parts[k] = parts.get(k, 0) + coefficient * added
        return LinearForm(constant, {k: parts[k] for k in sorted(parts) if parts[k].any()})

    def sum_of(self, constraint: Constraint) -> LinearForm:
        """Write the sum that a `constraint` limits."""
        if constraint not in self._sums:
            self._sums[constraint] = self.linear_form(constraint.variables, constraint.coefficients)
        return self._sums[constraint]

    def value_of(self, variable: int) -> LinearForm:
        """Write one variable."""
        if variable not in self._values:
            self._values[variable] = self.linear_form([variable], [1])
        return self._values[variable]

    def carriers_of(self, variables: Iterable[int]) -> list[int]:
        """List the carriers that hold any of `variables`."""
        return sorted({k for j in variables for k in self._carriers_by_variable.get(j, ())})

    def shape(self, carriers: Iterable[int]) -> list[int]:
        """Count the states of each of some `carriers`."""
        return [math.prod(self.carriers[k].dims) for k in carriers]

    def table_size(self, constraint: Constraint) -> int:
        """Count the entries of a table on all sites of a `constraint`."""
        return math.prod(self.shape(self.carriers_of(constraint.variables)))

    def tabulated(self, form: LinearForm, carriers: Sequence[int]) -> np.ndarray:
        """Evaluate `form` in every joint state, as an array with an axis for each of `carriers`."""
        values = np.full([1] * len(carriers), form.constant)
        for k, part in form.parts.items():
            values = values + part.reshape([-1 if other == k else 1 for other in carriers])
        return values

    def term(self, carriers: Sequence[int], table: np.ndarray) -> Term:
        """Turn a table with an axis for each of `carriers` into a term, with one for each site."""
        first = self._first_site
        sites = tuple(site for k in carriers for site in range(first[k], first[k + 1]))
        site_shape = tuple(self.dims[site] for site in sites)
        if np.shape(table) != site_shape:
            table = np.broadcast_to(table, self.shape(carriers)).reshape(site_shape)
        return Term(sites, np.asarray(table))

    def values(self, digits: Sequence[int]) -> list[float]:
        """Return the value of each variable when the sites show `digits`."""
        values, first = list(self.base), self._first_site
        for k, carrier in enumerate(self.carriers):
            shown = tuple(digits[first[k] : first[k + 1]])
            state = int(np.ravel_multi_index(shown, carrier.dims))
            for j, adds in carrier.adds.items():
                values[j] += int(adds[state])
        return values


def _table_sizes(model: Model) -> Counter[int]:
    """Add up for each variable the entries of the tables that would read it."""
    sizes: Counter[int] = Counter()
    for constraint in model.rows:
        entries = 2 ** min(len(constraint.variables), 64)
        sizes.update(dict.fromkeys(constraint.variables, entries))
    return sizes


def _numbered_choices(group: Group, form: str, least_used_first: list[int]) -> Carrier:
    """Number a group's choices on one qudit, or in binary."""
    no_member = [] if group.exactly_one else [NO_MEMBER]
    choices = [*no_member, *group.members]
    dims: tuple[int, ...] = (group.levels,)
    if form == "binary":
        qubits = (group.levels - 1).bit_length()
        dims = (2,) * qubits
        # Spare codes repeat the choices that are least in the way.
        choices += [*no_member, *least_used_first][: 2**qubits - group.levels]
    chosen = np.array(choices)
    return Carrier(dims, {j: (chosen == j).astype(np.int8) for j in group.members})


def _digits_of(variable: int, levels: int, radix: int) -> list[Carrier]:
    """The digits weigh 1, `radix`, `radix`², …, and a last qubit what is left of the range.

    So no code is out of range, and the variable stays a sum, which keeps products on two sites.

    >>> [list(digit.adds[0]) for digit in _digits_of(0, 6, 2)]
    [[0, 1], [0, 2], [0, 2]]
    >>> [list(digit.adds[0]) for digit in _digits_of(0, 20, 3)]
    [[0, 1, 2], [0, 3, 6], [0, 9], [0, 2]]
    """
    digits, reached = [], 1
    while reached < levels:
        weight = min(reached, levels - reached)
        d = min(radix, 1 + (levels - reached) // weight)
        digits.append(Carrier((d,), {variable: range(0, d * weight, weight)}))
        reached += (d - 1) * weight
    return digits
