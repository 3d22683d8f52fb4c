"""Released names of the solver."""

from evqlab.solver.formulation import HighsResult as Outcome

__all__ = ["Outcome"]
