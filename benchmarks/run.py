"""`make bench`: print each benchmark as a Markdown table. WRITE=1 puts it into the manual too."""

import argparse
import os
import re
import sys
from collections.abc import Iterable, Iterator
from importlib.metadata import distributions
from itertools import tee
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

# The libraries read these when they load.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"


from summaries import SUMMARIES

from evq.errors import InputError, one_of
from evq.quantum.fast.lanes import FEATURES
from evqlab.study.tasks import processor

PARTS = {
    "peers": "simulator:peer_rows",
    "qsim": "qsim_peer:qsim_rows",
    "mixers": "mixers:native_rows",
    "avx2": "mixers:avx2_rows",
    "run": "simulator:run_rows",
    "reuse": "simulator:reuse_rows",
    "released": "released:release_rows",
    "gradient": "simulator:gradient_rows",
    "large": "simulator:large_rows",
    "cores": "simulator:core_rows",
    "mps": "mps:peer_rows",
    "mps_growth": "mps:growth_rows",
    "mps_vector": "mps:vector_rows",
    "solver": "solver:solver_rows",
    "readers": "readers:reader_rows",
    "gates": "gates:count_rows",
    "native": "gates:native_rows",
    "colouring": "gates:colouring_rows",
    "noise": "gates:noise_rows",
    "waiting": "waiting:all_rows",
}
"""Loaded when they run, so that one part's libraries do not count in another's memory."""
SINGLE_ROWS = {
    f"waiting:{name}": f"waiting:{name}_rows"
    for name in ("setup", "race", "sweep", "figures", "compare", "estimate")
}
"""Pieces of a part that can run alone. With WRITE=1 they replace only their own rows."""
DOCS = Path(__file__).resolve().parents[1] / "docs"
VECTORS = {"+avx512f": "AVX-512", "+avx2": "AVX2", "+neon": "NEON"}
PACKAGES = ("numpy", "scipy", "numba", "cirq-core", "pennylane-lightning", "qiskit", "qsimcirq")


def machine() -> str:
    vectors = [name for flag, name in VECTORS.items() if flag in FEATURES.split(",")]
    return ", ".join([processor(), *vectors[:1], f"{os.cpu_count()} cores"])


def table(part: str, rows: Iterable[dict[str, Any]]) -> Iterator[str]:
    yield from (f"`ONLY={part.partition(':')[0]}` on {machine()}:", "")
    for number, row in enumerate(rows):
        if number == 0:
            yield from (f"| {' | '.join(row)} |", f"{'|---' * len(row)}|")
        yield f"| {' | '.join(map(str, row.values()))} |"


def write_to_page(part: str, lines: list[str]) -> None:
    """Replace the part's table, on whichever page of the manual has it."""
    whole_part = part.partition(":")[0]
    pattern = re.compile(rf"`ONLY={whole_part}` on .*:\n\n(\|.*\n)+")
    for page in DOCS.glob("*.md"):
        text = page.read_text("utf-8")
        found = pattern.search(text)
        if not found:
            continue
        if part in SINGLE_ROWS:
            rows = [*found[0].splitlines()[2:], *lines[2:]]
            by_first_cell = {row.split("|")[1]: row for row in rows}
            lines = [*lines[:2], *by_first_cell.values()]
        page.write_text(text.replace(found[0], "\n".join(lines) + "\n"), "utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ONLY", dest="only", default="")
    parser.add_argument("--WRITE", dest="write", default="0", choices=("0", "1"))
    options = parser.parse_args()
    try:
        known = PARTS | SINGLE_ROWS
        parts = [one_of("ONLY", part, known) for part in options.only.split() or PARTS]
    except InputError as error:
        sys.exit(f"error: {error}")
    installed = {found.name.replace("_", "-"): found.version for found in distributions()}
    print(*(f"{name} {installed[name]}" for name in PACKAGES if name in installed), sep=", ")
    for part in parts:
        print()
        shown, kept = tee(resolve_name(known[part])())
        for line in table(part, shown):
            print(line, flush=True)
        if options.write == "1":
            rows = [{column: str(cell) for column, cell in row.items()} for row in kept]
            write_to_page(part, list(table(part, SUMMARIES.get(part, list)(rows))))
