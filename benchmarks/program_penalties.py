"""Each kind of penalty on programs that no angles were learnt on, for qudits and for plain qubits.

Success probabilities are those at depth 10, and gates the light-shift gates of a layer. Both are
geometric means. The first row of each kind is the default: the robust protocol, with budget 100.
"""

from statistics import geometric_mean
from typing import Any

import pandas as pd

import evq
from evqlab.programs import Program, random_program

SEEDS = range(4)
SIZES = ((5, 4), (6, 4), (5, 5), (5, 6))
"""Variables and values."""
FLAT = {"ancillas": True, "flat": "equalities"}
EQUALITIES: dict[str, dict[str, Any]] = {
    "square": {},
    "square, reduced": {"reduced": True},
    "flat": FLAT,
    "flat, reduced": FLAT | {"reduced": True},
}
LIMITS: dict[str, dict[str, Any]] = {
    "table": {},
    "sum": {"ancillas": True},
    "flat": {"ancillas": True, "flat": "all"},
}


def measured(programs: list[Program], protocol: str, keywords: dict[str, Any]) -> dict[str, Any]:
    """Run and count the programs on both sides."""
    row: dict[str, Any] = {"protocol": protocol}
    for encoding in ("qudit", "qubit"):
        successes = []
        for program in programs:
            h = program.encode(encoding, **keywords)
            successes.append(evq.run_qaoa(h, 10, protocol, 100).probabilities[h.optimal].sum())
        row[f"{encoding} success"] = f"{geometric_mean(successes):.2g}"
        if keywords or programs[0].rows[0].low > 0:  # A knapsack's table takes minutes to compile.
            hardware = "qudit" if encoding == "qudit" else "binary"
            tallies = (program.tally(encoding, hardware, **keywords) for program in programs)
            gates = geometric_mean(sum(tally.layer_two_site.values()) for tally in tallies)
            row[f"{encoding} gates"] = f"{gates:.0f}"
    return row


if __name__ == "__main__":
    for kind, penalties in (("equality", EQUALITIES), ("knapsack", LIMITS)):
        programs = [random_program(kind, *size, seed) for size in SIZES for seed in SEEDS]
        rows = {"default": measured(programs, "robust", {})}
        for name, keywords in penalties.items():
            rows[name] = measured(programs, "trained", keywords)
        guess = geometric_mean(program.encode("qudit").optimal.mean() for program in programs)
        print(f"{kind}: a guess is optimal in {guess:.2g}", pd.DataFrame(rows).T, "", sep="\n")
