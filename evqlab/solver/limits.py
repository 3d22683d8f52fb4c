"""The instances that the solver takes."""

from evq.errors import InputError
from evq.problem.instance import Instance, checked_instance
from evqlab.solver.charging import dearest_level

MAX_VARIABLES = 200_000
MAX_CELLS = 20_000_000
"""Of vehicles × steps × trips, which bounds the entries of the matrix."""

MAX_RATIO = 1e9
"""Of an energy to one level's, and of an unserved trip's cost to the most expensive level's.

HiGHS works to a tolerance of about 1e-7, so beyond this its proofs are not to be trusted.
"""

MAX_COST = 1e12


def checked_size(instance: Instance) -> int:
    """Refuse an instance that is too large, or else count its integer variables."""
    vehicles = len(checked_instance(instance).vehicles)
    steps, trips, level_cost = instance.steps, len(instance.trips), dearest_level(instance)
    energies = [t.energy for t in instance.trips] + [v.initial for v in instance.vehicles]
    for formula, size, limit in (
        ("vehicles × (steps + trips)", vehicles * (steps + trips), MAX_VARIABLES),
        ("vehicles × steps × trips", vehicles * steps * trips, MAX_CELLS),
        (
            "the largest energy in levels",
            max(energies) / (instance.level_energy or 1e-300),
            MAX_RATIO,
        ),
        ("unserved_cost in levels", instance.unserved_cost / max(1, level_cost), MAX_RATIO),
        ("the largest cost", max(instance.unserved_cost, level_cost), MAX_COST),
    ):
        if size > limit:
            raise InputError(
                f"instance: {formula} is {size:,.10g}; the solver's limit is {limit:,.0f}"
            )
    return vehicles * (steps + trips)
