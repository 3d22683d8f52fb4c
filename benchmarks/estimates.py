"""How long `evqlab.estimate` takes on LP and MPS files, and what it finds.

    python benchmarks/estimates.py [FILE ...]

With no file, it takes two generated programs of 10,000 variables, and a fleet's whole day.
"""

import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import evq
import evqlab
from evqlab.programs import Program, random_program
from evqlab.programs._model import Constraint


def unlike_rows(variables: int, rows: int, width: int) -> Program:
    """Draw a packing program in which hardly any two rows can share a compiled table."""
    rng = np.random.default_rng(0)
    limits = []
    for k in range(rows):
        members = sorted(rng.choice(variables, width, replace=False).tolist())
        sizes = rng.integers(1, 10, width).tolist()
        limits.append(
            Constraint(f"c{k}", tuple(members), tuple(sizes), -np.inf, 3 * sum(sizes) // 2)
        )
    return Program(
        names=tuple(f"x{j}" for j in range(variables)),
        lower=(0,) * variables,
        upper=tuple(rng.integers(2, 5, variables).tolist()),
        maximise=True,
        constant=0.0,
        costs=tuple(rng.integers(1, 20, variables).tolist()),
        products=(),
        rows=tuple(limits),
    )


def measured(name: str, problem: Program | evq.Instance) -> dict[str, Any]:
    """Return each side's fewest gates in a layer, and the CPU time of the whole estimate."""
    began = time.process_time()
    table = evqlab.estimate(problem)
    seconds = round(time.process_time() - began, 1)
    print(
        name,
        table.drop(columns="note").to_string(),
        *table.attrs["notes"],
        "",
        sep="\n",
        flush=True,
    )
    fewest = table.groupby("side").gates.min().to_dict()
    return {"problem": name, "designs": len(table), **fewest, "CPU seconds": seconds}


if __name__ == "__main__":
    problems: dict[str, Any] = {Path(file).name: evqlab.read_program(file) for file in sys.argv[1:]}
    problems = problems or {
        "assignment, 1,000 × 10": random_program("assignment", 1000, 10),
        "5,000 unlike rows of three": unlike_rows(10_000, 5000, 3),
        "fleet, 20 × 24 × 40": evq.busy_instance(20, 24, 40),
    }
    rows = [measured(name, problem) for name, problem in problems.items()]
    print(pd.DataFrame(rows).to_string(index=False))
