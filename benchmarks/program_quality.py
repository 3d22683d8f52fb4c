"""Our protocols on a folder of LP files, beside their published success probabilities.

    python benchmarks/program_quality.py FOLDER

The folder's expected.csv has the columns file, optimum and published_chance. Files without a
published value are left out.
"""

import math
import sys
from statistics import geometric_mean

import pandas as pd
from measure import Rows

import evq
from evq.files import PathLike, checked_path
from evqlab.programs import read_program

SEEDS = 10


def success(h: evq.Hamiltonian, protocol: str, seeds: int) -> float:
    runs = (evq.run_qaoa(h, 10, protocol, 100, seed=seed) for seed in range(seeds))
    return geometric_mean(run.probabilities[h.optimal].sum() for run in runs)


def quality_rows(folder: PathLike) -> Rows:
    """Yield each file's success probability at depth 10 and a budget of 100, and their mean.

    Under the robust protocol, that is the geometric mean over `SEEDS` runs.
    """
    folder = checked_path("folder", folder)
    expected = pd.read_csv(folder / "expected.csv").dropna(subset="published_chance")
    all_successes = []
    for file, optimum, published in expected[["file", "optimum", "published_chance"]].to_numpy():
        program = read_program(folder / file, simplify=False)  # The very model that was published.
        successes = {}
        for encoding in ("qudit", "qubit"):
            h = program.encode(encoding)
            if not math.isclose(program.sign * h.optimum, optimum):
                raise evq.InputError(f"{file}: its optimum is {program.sign * h.optimum:g}")
            summed = program.encode(encoding, ancillas=True)
            successes[f"{encoding}s"] = success(h, "robust", SEEDS)
            successes[f"{encoding}s, ancillas"] = success(summed, "robust", SEEDS)
            successes[f"{encoding}s, ancillas, trained"] = success(summed, "trained", 1)
        all_successes.append(successes | {"published": published})
        yield {"file": file} | {name: f"{p:.3f}" for name, p in all_successes[-1].items()}
    means = pd.DataFrame(all_successes).apply(geometric_mean)
    yield {"file": "geometric mean"} | {name: f"{p:.3f}" for name, p in means.items()}


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    print(pd.DataFrame(quality_rows(sys.argv[1])).to_string(index=False))
