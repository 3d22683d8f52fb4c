"""Save a program or a Hamiltonian beside a table of runs, so that `evq verify` can rebuild them.

The file is JSON, and is named after the table's column `instance`. It has the key "hamiltonian",
or else holds what a recipe's `as_dict` gives.
"""

import json
from pathlib import Path
from typing import Any

from evq.files import write_text
from evq.quantum.hamiltonian import Hamiltonian
from evqlab.study.tasks import AnyTask

SUFFIX = ".problem.json"
MOST_STATES = 2**16
"""A larger Hamiltonian's file would take megabytes, so it is not saved."""


def save_problem(task: AnyTask, folder: Path) -> None:
    """Save the problem of `task` in `folder`, if plain numbers describe it and it is no fleet."""
    problem: Any = getattr(getattr(task, "task", task), "instance", None)
    path = folder / f"{task.inputs['instance']}{SUFFIX}"
    if type(problem) is Hamiltonian:
        if problem.size <= MOST_STATES and not problem.added:
            write_text(path, json.dumps({"hamiltonian": _numbers_of(problem)}))
    elif type(problem).__module__.startswith("evqlab.") and hasattr(problem, "as_dict"):
        write_text(path, json.dumps(problem.as_dict()))


def _numbers_of(h: Hamiltonian) -> dict[str, Any]:
    numbers: dict[str, Any] = {
        "dims": h.dims,
        "energies": h.energies.tolist(),
        "feasible": h.feasible.tolist(),
        "priors": h.priors,
    }
    if "terms" in vars(h):  # Else its one term would repeat the energies.
        numbers["terms"] = [(sites, table.tolist()) for sites, table in h.terms]
    return numbers


def hamiltonian_from(numbers: dict[str, Any]) -> Hamiltonian:
    """Build the Hamiltonian whose `numbers` were saved under the key "hamiltonian"."""
    dims, priors = numbers["dims"], numbers["priors"]
    h = Hamiltonian(dims, numbers["energies"], numbers["feasible"], priors=priors)
    if "terms" in numbers:
        vars(h)["terms"] = Hamiltonian.from_terms(h.dims, numbers["terms"]).terms
    return h
