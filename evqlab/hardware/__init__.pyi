from ._ancillas.row_sum import RowSum
from ._circuit.counts import Tally
from ._counting import fleet_tally, term_tally
from ._gate_kinds import GATE_KINDS
from ._scoring import Score, score_counts
from .cirq_export import to_cirq
from .gates import GateCount, Gates, count_gates, count_term_gates, to_gates
from .machine import HELIOS, HERON, IDEAL, TRANSMON_QUTRITS, TRAP, Machine, grid, line, ring
from .noise import ErrorCurve, error_curve, noisy_probabilities

__all__ = [
    "GATE_KINDS",
    "HELIOS",
    "HERON",
    "IDEAL",
    "TRANSMON_QUTRITS",
    "TRAP",
    "ErrorCurve",
    "GateCount",
    "Gates",
    "Machine",
    "RowSum",
    "Score",
    "Tally",
    "count_gates",
    "count_term_gates",
    "error_curve",
    "fleet_tally",
    "grid",
    "line",
    "noisy_probabilities",
    "ring",
    "score_counts",
    "term_tally",
    "to_cirq",
    "to_gates",
]
