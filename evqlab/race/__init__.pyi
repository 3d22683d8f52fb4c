from ._angles import AngleTuning, tune_angles
from ._annealing import against_annealing
from ._catalogue import FLEET_DESIGNS, designs
from ._contest import NoDesignError
from ._design import Design
from ._estimate import estimate
from ._overview import plot_ratios
from ._race import race
from ._result import RaceResult
from ._sides import HELIOS, IDEAL, TRAP, Machine

__all__ = [
    "FLEET_DESIGNS",
    "HELIOS",
    "IDEAL",
    "TRAP",
    "AngleTuning",
    "Design",
    "Machine",
    "NoDesignError",
    "RaceResult",
    "against_annealing",
    "designs",
    "estimate",
    "plot_ratios",
    "race",
    "tune_angles",
]
