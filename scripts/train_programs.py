"""Learn the angles of the "trained" protocol for programs, and write evqlab/programs/trained.json.

Each family of programs is learnt for each number of values and each form. All forms get the same
programs, starts and steps, but a form leaves out the programs that it could not simulate quickly.
No notebook reports on these seeds. Name some families on the command line to learn only those.
"""

import json
import math
import os
import sys
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from statistics import geometric_mean
from typing import Any

from evq import Hamiltonian, Protocol, run_qaoa
from evq.files import write_text
from evqlab.programs import random_program
from evqlab.programs._hamiltonian import ProgramHamiltonian
from evqlab.programs._program import encoding_of
from evqlab.programs._protocol import FILE, Structure, structure_of
from evqlab.study.training import learn_layers

FIRST_SEED, ITERATIONS = 1000, 15
DEPTHS = (1, 2, 3, 4, 6, 10)
WEIGHTS = (0.02, 0.5, 1.5)
"""The first depths start from each of these, and the best goes on."""
MOST_STATES = 2**16

WAYS = [("qudit", None), ("qubit", "binary"), ("qubit", "implied"), ("qubit", "one_hot")]
CHOICES = {2: (10, 11, 12) * 2, 3: (5, 5, 5, 6, 7, 7), 4: (4, 4, 4, 5, 5, 6), 5: (3, 4, 5) * 2}
"""For each number of values, the variables of each program of a kind."""
COUNTS = {2: (10, 11, 12) * 2, 3: (5, 6, 7) * 2, 4: (5, 6) * 3, 5: (4, 5) * 3, 8: (4,) * 6}
EQUALITIES = ("equality", "portfolio", "change")
FAMILIES: dict[str, tuple[tuple[str, ...], Mapping[int, tuple[int, ...]], dict[str, Any]]] = {
    "free": (("colouring", "labelling"), CHOICES, {}),
    "clashes": (("assignment", "tour"), CHOICES, {}),
    "tabled limits on choices": (("packing", "timetable"), CHOICES, {}),
    "summed limits on choices": (("packing", "timetable"), CHOICES, {"ancillas": True}),
    "tabled limits on counts": (("knapsack", "cover"), COUNTS, {}),
    "summed limits on counts": (("knapsack", "cover"), COUNTS, {"ancillas": True}),
    "flat limits": (("knapsack", "cover"), COUNTS, {"flat": "all"}),
    "squared": (EQUALITIES, COUNTS, {}),
    "squared, reduced": (EQUALITIES, COUNTS, {"reduced": True}),
    "flat": (EQUALITIES, COUNTS, {"flat": "equalities"}),
    "flat, reduced": (EQUALITIES, COUNTS, {"flat": "equalities", "reduced": True}),
}


class Weighted(Hamiltonian):
    """A program's circuit, whose penalty counts in multiples of `weight`.

    `learn_layers` measures γ at a weight of 1, and so does best when the final weight is near it.
    """

    def __init__(self, h: Hamiltonian, weight: float) -> None:
        self.program, self.weight = h, weight
        driver = h.reweighted(Protocol(penalty_unit="cost", penalty_scale=weight))
        super().__init__(h.dims, driver.energies, h.feasible, priors=h.priors)

    def reweighted(self, protocol: Protocol) -> Hamiltonian:
        """Return the same program, with its penalty scaled as `protocol` asks."""
        scale = self.weight * protocol.penalty_scale
        return self if scale == self.weight else Weighted(self.program, scale)


def examples(family: str) -> dict[Structure, list[Hamiltonian]]:
    """Encode the family's programs in every form, and sort them by the angles that they ask for."""
    kinds, sizes, keywords = FAMILIES[family]
    found: dict[Structure, list[Hamiltonian]] = defaultdict(list)
    for values, counts in sizes.items():
        for kind in kinds:
            for seed, count in enumerate(counts, FIRST_SEED):
                program = random_program(kind, count, values, seed)
                encodings = (encoding_of(program, *way, **keywords) for way in WAYS)
                distinct = {structure_of(encoding): encoding for encoding in encodings}
                for structure, encoding in distinct.items():
                    fits = math.prod(encoding.layout.dims) <= MOST_STATES
                    if fits and (structure.family, structure.levels) == (family, values):
                        found[structure].append(ProgramHamiltonian(encoding))
    return found


def success(problems: list[Hamiltonian], protocol: Protocol) -> float:
    """Return the geometric mean of the success probabilities under `protocol`."""
    runs = ((h, run_qaoa(h, len(protocol.layers), protocol)) for h in problems)
    return geometric_mean(run.probabilities[h.optimal].sum() for h, run in runs)


def learnt(problems: list[Hamiltonian], depth: int, start: Protocol) -> Protocol:
    """Learn the angles of `depth` layers on `problems`, from `start`."""
    weighted = [Weighted(h, start.penalty_scale) for h in problems]
    found = learn_layers(weighted, depth, replace(start, penalty_scale=1.0), ITERATIONS)
    return replace(found, penalty_scale=float(f"{found.penalty_scale * start.penalty_scale:.4g}"))


def entries(structure: Structure, problems: list[Hamiltonian]) -> Iterator[dict[str, Any]]:
    """Learn every depth, each starting from the one before."""
    starts = [problems[0].protocol("robust", 1, penalty_scale=weight) for weight in WEIGHTS]
    for depth in DEPTHS:
        protocols = [learnt(problems, depth, start) for start in starts]
        successes = [success(problems, protocol) for protocol in protocols]
        best = protocols[successes.index(max(successes))]
        starts = protocols if depth < 2 else [best]
        gammas, betas, _ = zip(*best.layers, strict=True)
        found = {"chance": round(max(successes), 5), "weight": best.penalty_scale}
        yield structure._asdict() | {"depth": depth} | found | {"gammas": gammas, "betas": betas}


if __name__ == "__main__":
    os.environ.setdefault("EVQ_MEMORY_GB", "4")  # Looking the limit up would double the time.
    table = json.loads(FILE.read_text("utf-8")) if FILE.exists() else []
    for family in sys.argv[1:] or FAMILIES:
        table = [entry for entry in table if entry["family"] != family]
        for structure, problems in sorted(examples(family).items()):
            table += entries(structure, problems)
            print(*structure, len(problems), table[-1]["chance"], sep="; ", flush=True)
        table.sort(key=lambda entry: list(FAMILIES).index(entry["family"]))
        write_text(FILE, "[\n" + ",\n".join(map(json.dumps, table)) + "\n]\n")
