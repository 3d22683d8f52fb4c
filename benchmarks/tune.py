"""The search behind the defaults of the ramp protocol and of simulated annealing.

It draws instances from a seed that no notebook reports. The ramp takes the setting with the best f
in its weaker encoding, among those whose r is all but 1 in both.
"""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import evq
from evq.quantum.encoding import ENCODINGS
from evq.study.annealing import anneal

TUNING_SEED = 900
INSTANCES = 130


def try_ramp(number: int, encoding: str, scale: float, share: float) -> dict[str, Any]:
    h = evq.encode(evq.random_instance(3, 2, 2, seed=(TUNING_SEED, number)), encoding)
    parts: dict[str, Any] = {"penalty_scale": scale, "objective": "cvar", "cvar_share": share}
    run = evq.run_qaoa(h, 10, "ramp", seed=number, **parts)
    return {
        "penalty_scale": scale,
        "cvar_share": share,
        "encoding": encoding,
        "f": run.probabilities[h.feasible].sum(),
        "r": 1 - (1 - run.probabilities[h.optimal].sum()) ** 256,
        **dict(zip(("gamma", "beta1", "beta2"), run.parameters, strict=True)),
    }


def try_transfer(number: int, encoding: str, steps: int, scale: float) -> dict[str, Any]:
    """Fixed angles on longer days, as in the notebook on larger fleets."""
    h = evq.encode(evq.random_instance(2, steps, 2, seed=(TUNING_SEED, number)), encoding)
    final = evq.run_qaoa(h, 30, "ramp", budget=0, penalty_scale=scale).probabilities
    return {
        "steps": steps,
        "penalty_scale": scale,
        "encoding": encoding,
        "f": final[h.feasible].sum(),
        "log10 p_optimum": np.log10(final[h.optimal].sum()),
    }


def try_annealing(
    number: int, encoding: str, steps: int, alpha: float, hot: float, cold: float
) -> dict[str, Any]:
    instance = evq.random_instance(3 if steps <= 3 else 2, steps, 2, seed=(TUNING_SEED, number))
    h = evq.encode(instance, encoding, alpha, penalty="rounded")
    found = np.mean(h.optimal[anneal(h, 1000, 200, number, (hot, cold))])
    settings = {"steps": steps, "alpha": alpha, "hot": hot, "cold": cold}
    return {**settings, "encoding": encoding, "found": found}


def report(trial: Any, instances: int, **grid: tuple[float, ...]) -> None:
    cases = product(range(instances), ENCODINGS, *grid.values())
    rows = pd.DataFrame(Parallel(-1)(delayed(trial)(*case) for case in cases))
    print(rows.groupby([*grid, "encoding"]).mean().unstack().round(3).to_string(), end="\n\n")


if __name__ == "__main__":
    # A share of 1 is the mean.
    report(try_ramp, INSTANCES, penalty_scale=(2, 4, 6), cvar_share=(0.75, 0.85, 1))
    report(try_transfer, 10, steps=(2, 3, 5), penalty_scale=(0.5, 1, 2, 6))
    report(try_annealing, 10, steps=(3, 5), alpha=(5, 10, 40), hot=(0.2, 0.4), cold=(0.05, 0.1))
