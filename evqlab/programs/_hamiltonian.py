"""The Hamiltonian of an encoded program, which can turn its states back into values."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import fields
from functools import cached_property
from typing import Any

import numpy as np

from evq.errors import one_of
from evq.quantum.hamiltonian import Hamiltonian
from evq.quantum.memory import BYTES_PER_STATE, check_bytes, check_fits
from evq.quantum.protocols import Protocol
from evq.quantum.terms import Term
from evq.values import FrozenDict
from evqlab.hardware import RowSum
from evqlab.programs._encode.penalties import holds
from evqlab.programs._encoding import Encoding
from evqlab.programs._model import Model
from evqlab.programs._protocol import protocol_for

BYTES_PER_ENTRY = 32
"""Of a table: in H and in the circuit's Hamiltonian, and twice more while it is made."""


class ProgramHamiltonian(Hamiltonian):
    """What `Program.encode` returns: objective + `alpha` · penalties, which knows its program."""

    def __init__(self, encoding: Encoding, alpha: float | None = None) -> None:
        _check_memory(encoding)
        self._encoding = encoding
        self.alpha = encoding.safe_weight() if alpha is None else alpha
        dims = encoding.layout.dims
        tables_of_sums = [row_sum.term(dims) for row_sum in encoding.sums(self.alpha)]
        terms = [*encoding.terms_without_sums(self.alpha), *tables_of_sums]
        total = Hamiltonian.from_terms(dims, terms)
        super().__init__(dims, total.energies, _feasible_states(encoding))
        vars(self).update(terms=total.terms, priors=encoding.layout.priors)

    @cached_property
    def sums(self) -> Mapping[int, RowSum]:
        """For each term that is a function of a sum, by its position: that function."""
        sums = self._encoding.sums(self.alpha)
        # They are the program's last terms. Only what `extended` has added comes after them.
        first = len(self.terms) - len(self.added.summands) - len(sums)
        return FrozenDict(enumerate(sums, first))

    @property
    def notes(self) -> tuple[str, ...]:
        """Where the penalties differ from the constraints, because coefficients were rounded."""
        return self._encoding.notes

    @property
    def program(self) -> Model:
        """What was encoded."""
        return self._encoding.model

    @property
    def form(self) -> str:
        """Either "qudit", or the form that groups take on qubits."""
        return self._encoding.form

    @property
    def ancillas(self) -> bool:
        """Whether it was encoded for circuits that add up sums in registers."""
        return self._encoding.ancillas

    @property
    def encoded_with(self) -> Mapping[str, Any]:
        """The keywords of `Program.encode` that give it, but for those at their default."""
        keywords = {field.name: getattr(self._encoding, field.name) for field in fields(Encoding)}
        del keywords["model"]
        if self.form == "qudit":
            del keywords["form"]
        return FrozenDict({name: value for name, value in keywords.items() if value})

    def protocol(self, protocol: str | Protocol, depth: int, **parts: Any) -> Protocol:
        """Return what a `protocol` means for this encoding, with some `parts` replaced."""
        return protocol_for(self._encoding, protocol, depth, parts)

    def reweighted(self, protocol: Protocol) -> "ProgramHamiltonian":
        """Return the same problem with the penalty weight of a `protocol`."""
        unit = self._encoding.largest_step if protocol.penalty_unit == "cost" else self.alpha
        alpha = unit * protocol.penalty_scale
        if alpha == self.alpha or not any(self._encoding.penalties):
            return self
        return ProgramHamiltonian(self._encoding, alpha).extended(*self.added)

    def variable(self, name: str) -> Term:
        """Return the sites of a variable and its value in each of their states, for `extended`."""
        names, layout = self.program.names, self._encoding.layout
        j = names.index(one_of("name", name, names))
        carriers = layout.carriers_of([j])
        return layout.term(carriers, layout.tabulated(layout.value_of(j), carriers)).frozen()

    def decode(self, index: int | str | Sequence[int] | np.ndarray) -> dict[str, float]:
        """Return the value of each variable in one basis state, by its name in the file."""
        values = self._encoding.layout.values(self.digits(index))
        # Where several qubits of a group are set, its implied member would fall below 0.
        values = list(map(max, values, self.program.lower))
        plain = (int(value) if float(value).is_integer() else value for value in values)
        return dict(zip(self.program.names, plain, strict=True))

    def _why_infeasible(self) -> str:
        return "the program is infeasible: no whole values meet all of its rows"

    def _content(self) -> tuple[Any, ...]:
        return self._encoding, self.alpha, self.added


def _check_memory(encoding: Encoding) -> None:
    """Refuse a Hamiltonian that is too large, before any of it is made."""
    layout = encoding.layout
    check_fits(layout.log10_states)
    _, tabled, summed = encoding.penalties
    with_tables = [*tabled, *(penalty.constraint for penalty in summed)]
    states, entries = math.prod(layout.dims), sum(map(layout.table_size, with_tables))
    needed = BYTES_PER_STATE * states + BYTES_PER_ENTRY * entries
    check_bytes(f"{states:,} states, and penalties with {entries:,} entries", needed)


def _feasible_states(encoding: Encoding) -> np.ndarray:
    """Tell for every state whether all constraints hold, as they stand in the program."""
    layout = encoding.layout
    all_carriers = range(len(layout.carriers))
    feasible = np.ones(layout.shape(all_carriers), bool)
    of_program = [breakable.narrow or breakable.constraint for breakable in encoding.breakables]
    for constraint in (*layout.code_constraints, *of_program):
        involved = layout.carriers_of(constraint.variables)
        others = [k for k in all_carriers if k not in involved]
        feasible &= np.expand_dims(holds(constraint, layout), others)
    return feasible.ravel()
