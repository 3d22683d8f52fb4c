from ._counting import fleet_tally, term_tally
from ._outline import Tally
from ._row_sum import RowSum
from .cirq_export import to_cirq
from .gates import GateCount, Gates, count_gates, count_term_gates, to_gates
from .noise import ErrorCurve, error_curve, noisy_probabilities

__all__ = [
    "ErrorCurve",
    "GateCount",
    "Gates",
    "RowSum",
    "Tally",
    "count_gates",
    "count_term_gates",
    "error_curve",
    "fleet_tally",
    "noisy_probabilities",
    "term_tally",
    "to_cirq",
    "to_gates",
]
