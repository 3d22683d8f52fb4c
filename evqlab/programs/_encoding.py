"""A program on qudits or on qubits, as sites and terms. No state is built here.

    H = objective + weight · (squares + tables + functions of sums)

An `Encoding` takes the steps of `_encode` one by one, each when it is first asked for. So a
program of any size can tell its sites and be counted.
"""

import math
from dataclasses import dataclass, fields
from functools import cache, cached_property, lru_cache, partial
from typing import Any

import numpy as np

from evq.errors import InputError
from evq.quantum.memory import MAX_SITE_DIMENSION
from evq.quantum.terms import Term
from evqlab.hardware import RowSum
from evqlab.programs._encode.constraints import Breakable, breakable_constraints, in_whole_numbers
from evqlab.programs._encode.groups import Group, chosen_groups
from evqlab.programs._encode.layout import SiteLayout
from evqlab.programs._encode.objective import largest_step, objective_tables
from evqlab.programs._encode.penalties import (
    Penalties,
    chosen_penalties,
    mending_steps,
    row_sum,
    squares,
)
from evqlab.programs._encode.reduced import reduction_tables, slopes
from evqlab.programs._encode.tables import CarrierTables, standard_deviation
from evqlab.programs._model import Constraint, Model

FLAT_DEVIATIONS = 2.0
"""A flat penalty of one largest step stands for this many standard deviations of the objective."""
BEYOND_ANY_MEMORY = 64
"""With more qubits than this, a refusal is certain, and should not be kept waiting."""


class _Analysis:
    """What all encodings of a `model` share, so that it is worked out once."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.groups = chosen_groups(model)
        self.scaled = cache(partial(in_whole_numbers, model=model))
        self.layout = cache(partial(SiteLayout, model, self.groups))

    @cached_property
    def valid_layout(self) -> SiteLayout:
        """A layout whose every state respects the groups, and whose integers may be wide."""
        return self.layout("binary", None)

    @cached_property
    def breakables(self) -> list[Breakable]:
        return breakable_constraints(self.model, self.valid_layout)


_analysis_of = lru_cache(maxsize=4)(_Analysis)


@dataclass(frozen=True)
class Encoding:
    """A `model` in a `form`: "qudit", or one of `QUBIT_FORMS`.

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
    def _analysis(self) -> _Analysis:
        return _analysis_of(self.model)

    # Step 1: put the variables on sites.

    @property
    def groups(self) -> list[Group]:
        """The sets of binaries that each spell one choice."""
        return self._analysis.groups

    @cached_property
    def integer_levels(self) -> dict[int, int]:
        """For each free variable outside the groups, how many values it takes."""
        grouped = {j for group in self.groups for j in group.members}
        bounds = zip(self.model.lower, self.model.upper, strict=True)
        levels = [int(high - low) + 1 for low, high in bounds]
        return {j: count for j, count in enumerate(levels) if count > 1 and j not in grouped}

    @cached_property
    def layout(self) -> SiteLayout:
        """The sites, and what their states mean."""
        if self.form == "qudit" and not self.digits:
            for j, levels in self.integer_levels.items():
                if levels > MAX_SITE_DIMENSION:
                    raise InputError(
                        f"variable {self.model.names[j]!r} takes {levels:,} values, and a qudit "
                        f"has at most {MAX_SITE_DIMENSION:,}; narrow its bounds, or pass digits=3"
                    )
        return self._analysis.layout(self.form, self.digits)

    # Step 2: choose a penalty for each constraint that the sites do not keep by themselves.

    @property
    def breakables(self) -> list[Breakable]:
        """The constraints that some state breaks, even if it respects the groups."""
        return self._analysis.breakables

    @cached_property
    def penalties(self) -> Penalties:
        """Those constraints and the layout's, by their kind of penalty."""
        scaled = self._analysis.scaled
        return chosen_penalties(self.layout, self.breakables, scaled, self.ancillas, self.flat)

    @property
    def notes(self) -> tuple[str, ...]:
        """Say where a keyword could not be followed exactly."""
        return *self._notes_on_rounding(), *self._notes_on_reduction()

    def _notes_on_reduction(self) -> tuple[str, ...]:
        for breakable in self.breakables if self.reduced else []:
            if breakable.is_equality and self._analysis.scaled(breakable).error:
                name = breakable.constraint.name
                return (f"reduced=True leaves out rows with too many digits, such as {name!r}",)
        return ()

    def _notes_on_rounding(self) -> tuple[str, ...]:
        rounded = [summed for summed in self.penalties.summed if summed.error]
        if not rounded:
            return ()
        worst = max(rounded, key=lambda summed: summed.error)
        others = f" and {len(rounded) - 1:,} more" if len(rounded) > 1 else ""
        return (
            f"the coefficients of row {worst.constraint.name!r}{others} were rounded, so a sum "
            f"that misses its limit by up to {worst.error:.2g} may go without a penalty",
        )

    # Step 3: with `reduced`, change the objective off the equalities.

    @cached_property
    def _equalities_and_slopes(self) -> tuple[list[Constraint], list[np.ndarray]]:
        if not self.reduced:
            return [], []
        scaled = [self._analysis.scaled(each) for each in self.breakables if each.is_equality]
        exact = [constraint for constraint, error in scaled if not error]
        equalities = [constraint for constraint in exact if constraint.low == constraint.high]
        return equalities, slopes(self.model, self.groups, equalities) if equalities else []

    def reduction_tables(self, layout: SiteLayout) -> CarrierTables:
        """Tabulate what `reduced` adds to the energy."""
        return reduction_tables(*self._equalities_and_slopes, self.model.sign, layout)

    # Step 4: weigh the penalties against the objective.

    @cached_property
    def largest_step(self) -> float:
        """The most that the objective gains from one step. Circuits weigh penalties in this."""
        return largest_step(self.model, self.groups)

    @cached_property
    def _flat_factor(self) -> float:
        """A flat penalty as a multiple of the others, since it must outbid many steps at once."""
        if not any(summed.shape == "flat" for summed in self.penalties.summed):
            return 1.0
        layout = self._analysis.valid_layout
        objective = objective_tables(self.model, layout)
        deviation = standard_deviation(objective, self.reduction_tables(layout))
        if not deviation:
            return 1.0
        # A reduced objective can be constant but for its rounding, so the factor has a floor.
        return _in_ten_bits(max(FLAT_DEVIATIONS * deviation / self.largest_step, 2**-10))

    def safe_weight(self) -> float:
        """Return a weight above the objective's whole range, so that no broken constraint pays."""
        objective = objective_tables(self.model, self.layout)
        tables = (*objective.values(), *self.reduction_tables(self.layout).values())
        whole_range = sum(float(np.ptp(table)) for table in tables)
        return 1.1 * whole_range / min(1, self._flat_factor) or 1.0

    # Step 5: list the terms.

    def sums(self, weight: float) -> list[RowSum]:
        """List the penalties that are functions of a sum."""
        weight = _in_ten_bits(weight)
        flat_weight = weight * self._flat_factor
        return [row_sum(each, self.layout, weight, flat_weight) for each in self.penalties.summed]

    def terms_without_sums(self, weight: float) -> list[Term]:
        """List the terms of the objective, and `weight` times the squares and the tables."""
        layout = self.layout
        # With few binary digits, and summed first, penalties cancel exactly where constraints hold.
        weight = _in_ten_bits(weight)
        terms = []
        for carriers, table in squares(self.penalties.squared, layout).items():
            terms.append(layout.term(carriers, weight * table))
        for constraint in self.penalties.tabled:
            steps = mending_steps(constraint, self.model, layout)
            terms.append(layout.term(layout.carriers_of(constraint.variables), weight * steps))
        for tables in (self.reduction_tables(layout), objective_tables(self.model, layout)):
            terms += [layout.term(carriers, table) for carriers, table in tables.items()]
        return terms


def _in_ten_bits(number: float) -> float:
    """Round to ten significant binary digits."""
    fraction, exponent = math.frexp(number)
    return math.ldexp(round(1024 * fraction), exponent - 10)
