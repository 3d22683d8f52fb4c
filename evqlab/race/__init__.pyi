from ._annealing import against_annealing
from ._catalogue import FLEET_DESIGNS, designs
from ._design import Design
from ._elsewhere import HELIOS, HERON, IDEAL, TRANSMON_QUTRITS, TRAP, Machine, plot_ratios
from ._estimate import estimate, gate_ratios
from ._race import race
from ._result import RaceResult
from ._selection import NoDesignError
from ._tally import TallyTask
from ._tune_angles import AngleTuning, tune_angles

__all__ = [
    "FLEET_DESIGNS",
    "HELIOS",
    "HERON",
    "IDEAL",
    "TRANSMON_QUTRITS",
    "TRAP",
    "AngleTuning",
    "Design",
    "Machine",
    "NoDesignError",
    "RaceResult",
    "TallyTask",
    "against_annealing",
    "designs",
    "estimate",
    "gate_ratios",
    "plot_ratios",
    "race",
    "tune_angles",
]
