"""A program on qudits or on qubits: first without a state vector, and then as a Hamiltonian."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cache, cached_property, lru_cache, partial
from statistics import median_low
from typing import Any

import numpy as np
from scipy.special import bdtr

from evq.errors import InputError, one_of
from evq.quantum.hamiltonian import Hamiltonian
from evq.quantum.memory import (
    BYTES_PER_STATE,
    MAX_SITE_DIMENSION,
    check_bytes,
    check_fits,
    format_count,
)
from evq.quantum.protocols import Protocol, protocol_from
from evq.quantum.terms import Term
from evq.quantum.trained import warn_of_other_mixer
from evq.values import FrozenDict
from evqlab.hardware import RowSum
from evqlab.programs import _terms
from evqlab.programs._groups import Group, chosen_groups
from evqlab.programs._layout import Layout
from evqlab.programs._model import Model, Row
from evqlab.programs._penalties import Penalties, chosen_penalties, row_sum
from evqlab.programs._reduced import slopes
from evqlab.programs._rows import Binding, binding_rows, in_whole_numbers
from evqlab.programs._trained import Structure, trained_protocol

PENALTY_SCALE = 1.1
"""The robust protocol's penalty, in dearest steps. benchmarks/tune_programs.py chose it."""
FLAT_SPREADS = 2.0
"""A flat penalty of one dearest step stands for this many standard deviations of the objective."""
MOST_QUBITS_BY_CHOICE = 20
"""Past this, the form with the fewest qubits is taken, so that the simulation stays short."""
BEYOND_ANY_MEMORY = 64
"""With more qubits than this, a refusal is certain, and should not be kept waiting."""
BYTES_PER_ENTRY = 32
"""Of a table: in H and in the circuit's Hamiltonian, and twice more while it is made."""
WIDEST_COUNTED_TABLE = 2**16
"""The compiler takes no more entries, so a count does not even make such a table."""


class _Survey:
    """What all encodings of a `model` share."""

    def __init__(self, model: Model) -> None:
        self.model, self.groups = model, chosen_groups(model)
        self.whole = cache(partial(in_whole_numbers, model=model))

    @cached_property
    def valid(self) -> Layout:
        """A layout whose every state respects the groups, and whose integers may be wide."""
        return Layout(self.model, self.groups, "binary")

    @cached_property
    def bindings(self) -> list[Binding]:
        return binding_rows(self.model, self.valid)


_surveyed = lru_cache(maxsize=4)(_Survey)


@dataclass(frozen=True)
class Encoding:
    """A `model` in a `form`: "qudit", or one of `QUBIT_FORMS`. It allocates only when asked.

    The other fields are the keywords of `Program.encode`.
    """

    model: Model
    form: str
    ancillas: bool = False
    flat: str | None = None
    reduced: bool = False
    digits: int | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Encoding, tuple(getattr(self, field.name) for field in fields(self))

    @cached_property
    def _survey(self) -> _Survey:
        return _surveyed(self.model)

    @property
    def groups(self) -> list[Group]:
        return self._survey.groups

    @property
    def bindings(self) -> list[Binding]:
        return self._survey.bindings

    @cached_property
    def integer_levels(self) -> dict[int, int]:
        """For each free variable outside the groups, how many values it takes."""
        grouped = {j for group in self.groups for j in group.members}
        bounds = enumerate(zip(self.model.lower, self.model.upper, strict=True))
        return {j: int(b - a) + 1 for j, (a, b) in bounds if a < b and j not in grouped}

    @cached_property
    def layout(self) -> Layout:
        if self.form == "qudit" and not self.digits:
            for j, levels in self.integer_levels.items():
                if levels > MAX_SITE_DIMENSION:
                    raise InputError(
                        f"variable {self.model.names[j]!r} takes {levels:,} values, and a qudit "
                        f"has at most {MAX_SITE_DIMENSION:,}; narrow its bounds, or pass digits=3"
                    )
        return Layout(self.model, self.groups, self.form, self.digits)

    @cached_property
    def rows(self) -> Penalties:
        return chosen_penalties(
            self.layout, self.bindings, self._survey.whole, self.ancillas, self.flat
        )

    @property
    def notes(self) -> tuple[str, ...]:
        """Say which rows were rounded."""
        rounded = [own for own in self.rows.summed if own.error]
        if not rounded:
            return ()
        worst = max(rounded, key=lambda own: own.error)
        others = f" and {len(rounded) - 1:,} more" if len(rounded) > 1 else ""
        return (
            f"the coefficients of row {worst.row.name!r}{others} were rounded, so a sum that "
            f"misses its limit by up to {worst.error:.2g} may go without a penalty",
        )

    @cached_property
    def dearest_step(self) -> float:
        return _terms.dearest_step(self.model, self.groups)

    def entries(self, row: Row) -> int:
        """Count the entries of a table on all sites of `row`."""
        return self.layout.entries(self.layout.blocks_of(row.variables))

    def rough_gates(self) -> int:
        """Guess the two-site gates of a cost layer on qubits: one for each product of Z's."""
        (squared, tabled, summed), layout = self.rows, self.layout
        tables = _terms.objective_tables(self.model, layout) | self._reduction(layout)
        tables |= _terms.quadratic_penalty(squared, layout)
        pairs = (table.shape for table in tables.values() if table.ndim == 2)
        gates = sum((a - 1) * (b - 1) for a, b in pairs) + sum(map(self.entries, tabled))
        for row, *_ in summed:
            total = layout.sum_of(row.variables, row.coefficients)
            bits = int(total.most - total.least).bit_length()
            added = bits * (bits + 2 * sum(len(part) - 1 for part in total.parts.values()))
            gates += min(added, self.entries(row)) if self.ancillas else self.entries(row)
        return gates

    @cached_property
    def mixer(self) -> str:
        """The robust protocol's. Near values of an integer link more; a group's choices alike."""
        if self.form in ("one_hot", "implied") and any(g.levels > 2 for g in self.groups):
            return "biased"
        if self.flat and self.reduced:  # Near values are then no more alike than far ones.
            return "complete"
        wide = [block for block in self.layout.blocks if max(block.dims) > 6]
        return "complete" if wide and all(len(block.adds) > 1 for block in wide) else "graded"

    @cached_property
    def structure(self) -> Structure:
        """Say what the trained angles are chosen by. Forms that are one circuit get one answer."""
        integers = [min(d, self.digits or d) for d in self.integer_levels.values()]
        levels = [*integers, *(group.levels for group in self.groups)]
        form = self.form
        if form == "one_hot" and not any(group.exactly_one for group in self.groups):
            form = "implied"
        if form == "implied" and all(group.levels == 2 for group in self.groups):
            form = "binary"
        wide = [d for d in levels if d > 2]
        if form == "qudit" and not wide:
            form = "binary"
        return Structure(self._family(), form, median_low(wide or [2]))

    def _family(self) -> str:
        rows = [binding for binding in self.bindings if not binding.is_choice]
        if any(own.is_equality and (own.narrow or self.flat) for own in rows):
            return f"{'flat' if self.flat else 'squared'}{', reduced' if self.reduced else ''}"
        if rows and self.flat == "all":
            return "flat limits"
        if rows:
            penalty = "summed" if self.ancillas else "tabled"
            return f"{penalty} limits on {'choices' if self.groups else 'counts'}"
        return "clashes" if self.bindings else "free"

    def protocol(self, protocol: str | Protocol, depth: int, parts: Mapping[str, Any]) -> Protocol:
        """Return what a `protocol` means here, with some `parts` replaced."""
        if protocol == "robust":
            parts = {
                "mixer": self.mixer,
                "penalty_scale": PENALTY_SCALE,
                "cvar_share": 0.03,
                **parts,
            }
        elif protocol == "trained":
            protocol = trained_protocol(self.structure, depth, self.mixer)
            if "mixer" in parts:
                warn_of_other_mixer(self.mixer, parts["mixer"], set(self.layout.priors))
        return protocol_from(protocol, parts)

    @cached_property
    def _slopes(self) -> tuple[list[Row], list[np.ndarray]]:
        """The equalities that reduce the objective, and the slope of each."""
        equalities = (own for own in self.bindings if self.reduced and own.is_equality)
        scaled = map(self._survey.whole, equalities)
        rows = [row for row, error in scaled if not error and row.low == row.high]
        return rows, slopes(self.model, self.groups, rows) if rows else []

    def _reduction(self, layout: Layout) -> _terms.Tables:
        return _terms.reduction_tables(*self._slopes, self.model.sign, layout)

    @cached_property
    def _flat_height(self) -> float:
        """A flat penalty as a multiple of the others, since it must outbid many steps at once."""
        if not any(own.shape == "flat" for own in self.rows.summed):
            return 1.0
        valid = self._survey.valid
        spread = _terms.spread(_terms.objective_tables(self.model, valid), self._reduction(valid))
        # A reduced objective can be constant, but for its rounding.
        return _shortened(max(FLAT_SPREADS * spread / self.dearest_step, 2**-10)) if spread else 1.0

    def safe_weight(self) -> float:
        """Return a penalty above the objective's whole range, so that no broken row can pay."""
        objective = _terms.objective_tables(self.model, self.layout)
        tables = (*objective.values(), *self._reduction(self.layout).values())
        return (
            1.1 * sum(float(np.ptp(table)) for table in tables) / min(1, self._flat_height) or 1.0
        )

    def sums(self, weight: float) -> list[RowSum]:
        """List the penalties that are functions of a sum."""
        weight = _shortened(weight)
        flat_weight = weight * self._flat_height
        return [row_sum(summed, self.layout, weight, flat_weight) for summed in self.rows.summed]

    def other_terms(self, weight: float) -> list[Term]:
        """List the terms of the objective plus `weight` times the penalties, but for the `sums`."""
        (squared, tabled, _), layout = self.rows, self.layout
        # With few binary digits, and summed first, the penalties cancel exactly where rows hold.
        weight = _shortened(weight)
        penalties = _terms.quadratic_penalty(squared, layout).items()
        terms = [layout.on_sites(blocks, weight * table) for blocks, table in penalties]
        for row in tabled:
            steps = _terms.mending_steps(row, self.model, layout)
            terms.append(layout.on_sites(layout.blocks_of(row.variables), weight * steps))
        for tables in (self._reduction(layout), _terms.objective_tables(self.model, layout)):
            terms += [layout.on_sites(blocks, table) for blocks, table in tables.items()]
        return terms

    def terms(self, weight: float) -> list[Term]:
        """List all terms, with the tables of the `sums` last."""
        tables = [own.term(self.layout.dims) for own in self.sums(weight)]
        return [*self.other_terms(weight), *tables]

    def check_countable(self) -> None:
        """Refuse a table that is too wide to compile, before any is made."""
        for row in self.rows.tabled:
            if (entries := self.entries(row)) > WIDEST_COUNTED_TABLE:
                raise InputError(
                    f"the penalty of row {row.name!r} is too wide to compile: its table has "
                    f"{format_count(math.log10(entries))} entries"
                )

    def check_fits(self) -> None:
        """Refuse a Hamiltonian that is too large, before any of it is made."""
        check_fits(self.layout.log10_states)
        wide = [*self.rows.tabled, *(own.row for own in self.rows.summed)]
        states, entries = math.prod(self.layout.dims), sum(map(self.entries, wide))
        needed = BYTES_PER_STATE * states + BYTES_PER_ENTRY * entries
        check_bytes(f"{states:,} states, and penalties with {entries:,} entries", needed)

    def feasible(self) -> np.ndarray:
        """Tell for every state whether all rows hold, as they stand in the program."""
        layout = self.layout
        feasible = np.ones([layout.entries([k]) for k in range(len(layout.blocks))], bool)
        for row in (*layout.own_rows, *(own.narrow or own.row for own in self.bindings)):
            own = layout.blocks_of(row.variables)
            others = [k for k in range(feasible.ndim) if k not in own]
            feasible &= np.expand_dims(_terms.holds(row, layout), others)
        return feasible.ravel()


def _shortened(number: float) -> float:
    """Keep ten binary digits."""
    fraction, exponent = math.frexp(number)
    return math.ldexp(round(1024 * fraction), exponent - 10)


def on_qubits(binary: Encoding) -> Encoding:
    """Choose between `binary` and its "implied" form by the likely gates, without a run.

    "one_hot" is never chosen: on the tuning programs "implied" was as good or better.
    """
    implied = replace(binary, form="implied")
    fewest = len(binary.layout.dims)
    if fewest > BEYOND_ANY_MEMORY or len(implied.layout.dims) > max(fewest, MOST_QUBITS_BY_CHOICE):
        return binary
    # Part of the start of "implied" sets two qubits of a group, and its chance is lower by as much.
    valid = math.prod(bdtr(1, g.levels - 1, 1 / g.levels) for g in implied.groups)
    return implied if implied.rough_gates() < valid * binary.rough_gates() else binary


class ProgramHamiltonian(Hamiltonian):
    """What `Program.encode` returns: objective + `alpha` · penalties, which knows its program."""

    def __init__(self, encoding: Encoding, alpha: float | None = None) -> None:
        encoding.check_fits()
        self._encoding = encoding
        self.alpha = encoding.safe_weight() if alpha is None else alpha
        layout = encoding.layout
        total = Hamiltonian.from_terms(layout.dims, encoding.terms(self.alpha))
        super().__init__(layout.dims, total.energies, encoding.feasible())
        vars(self).update(terms=total.terms, priors=layout.priors)

    @cached_property
    def sums(self) -> Mapping[int, RowSum]:
        """For each term that is a function of a sum, by its position: that function."""
        sums = self._encoding.sums(self.alpha)
        return FrozenDict(enumerate(sums, len(self.terms) - len(self.added.summands) - len(sums)))

    @property
    def notes(self) -> tuple[str, ...]:
        """Where the penalties differ from the rows, because coefficients were rounded."""
        return self._encoding.notes

    @property
    def program(self) -> Model:
        """What was encoded."""
        return self._encoding.model

    @property
    def form(self) -> str:
        """Either "qudit", or the form that groups take on qubits."""
        return self._encoding.form

    def protocol(self, protocol: str | Protocol, depth: int, **parts: Any) -> Protocol:
        return self._encoding.protocol(protocol, depth, parts)

    def reweighted(self, protocol: Protocol) -> "ProgramHamiltonian":
        unit = self._encoding.dearest_step if protocol.penalty_unit == "cost" else self.alpha
        alpha = unit * protocol.penalty_scale
        if alpha == self.alpha or not any(self._encoding.rows):
            return self
        return ProgramHamiltonian(self._encoding, alpha).extended(*self.added)

    def variable(self, name: str) -> Term:
        """Return the sites of a variable and its value in each of their states, for `extended`."""
        names, layout = self._encoding.model.names, self._encoding.layout
        j = names.index(one_of("name", name, names))
        blocks = layout.blocks_of([j])
        return layout.on_sites(blocks, layout.spread(layout.sum_of([j], [1]), blocks)).frozen()

    def decode(self, index: int) -> dict[str, float]:
        """Return the value of each variable in one basis state, by its name in the file."""
        model, values = self._encoding.model, self._encoding.layout.values(self.digits(index))
        # Where several qubits of a group are set, its implied member would fall below 0.
        values = list(map(max, values, model.lower))
        whole = (int(value) if float(value).is_integer() else value for value in values)
        return dict(zip(model.names, whole, strict=True))

    def _why_infeasible(self) -> str:
        return "the program is infeasible: no whole values meet all of its rows"

    def _content(self) -> tuple[Any, ...]:
        return self._encoding, self.alpha, self.added
