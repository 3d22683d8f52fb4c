"""Compare SPSA's constants with others, on small fleets that no notebook reports.

    python benchmarks/tune_spsa.py

Under the paper's protocol a score is the mean gap as a share of that of guessing, and lower is
better. Under the others it is the geometric mean of the success probability.
"""

from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import evq
from evq.quantum import spsa

SEEDS = range(1000, 1024)
CASES = [
    ("paper", 1, 200),
    ("paper", 3, 200),
    ("paper", 10, 200),
    ("ramp", 6, 60),
    ("robust", 6, 60),
]
CONSTANTS = [
    {"STEP_PER_PERTURBATION": 1},
    {"STEP_PER_PERTURBATION": 4},
    {"ABOVE_NOISE": 3},
]
FIXED_PERTURBATIONS = [0.02, 0.1]


def score(protocol: str, depth: int, budget: int, **parts: Any) -> float:
    """Run one case on every tuning fleet, in the two encodings by turns."""
    gaps, logs = [], []
    for seed in SEEDS:
        fleet = evq.random_instance(2, 2, 2, seed=seed)
        h = evq.encode(fleet, "qubit" if seed % 2 else "qudit")
        p = evq.run_qaoa(h, depth, protocol, budget, seed=seed, **parts).probabilities
        gaps.append((p @ h.energies - h.optimum) / (h.energies.mean() - h.optimum))
        logs.append(np.log(p[h.optimal].sum()))
    return float(np.mean(gaps) if protocol == "paper" else np.exp(np.mean(logs)))


def scores(**parts: Any) -> dict[str, float]:
    """Score every case."""
    return {f"{case[0]}, depth {case[1]}": score(*case, **parts) for case in CASES}


def main() -> None:
    """Print a row for each choice."""
    rows = {"the protocol's optimiser": scores(), "spsa": scores(optimizer="spsa")}
    for constants in CONSTANTS:
        with mock.patch.dict(vars(spsa), constants):
            rows[str(constants)] = scores(optimizer="spsa")
    for c in FIXED_PERTURBATIONS:
        rows[f"c fixed at {c}"] = scores(optimizer="spsa", optimizer_options={"perturbation": c})
    print(pd.DataFrame(rows).T.round(3).to_string())


if __name__ == "__main__":
    main()
