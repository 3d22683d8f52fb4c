"""Names that pickles of released programs look for."""

from evqlab.programs._model import Constraint

Row = Constraint
