from . import best_shot, claims, evidence, experiments, forest
from .experiments import Setup
from .lab import Lab

__all__ = ["Lab", "Setup", "best_shot", "claims", "evidence", "experiments", "forest"]
