"""`open_lab`, which released notebooks call. Today's use `evqlab.study.notebook.Study`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from evq.files import checked_path
from evqlab.paper.experiments import Setup
from evqlab.study.notebook import Study, project_root
from evqlab.study.parameters import check_parameters
from evqlab.study.style import use_style


@dataclass(frozen=True)
class Lab(Study):
    """A `Study` that carries the paper's setup.

    Attributes:
        setup: The sizes of the paper's experiments.
        output, reuse, workers, scheduler: As in `Study`.
    """

    setup: Setup
    output: Path
    reuse: bool = True
    workers: int | None = None
    scheduler: str = ""


def open_lab(namespace: dict[str, Any]) -> Lab:
    """Make a `Lab` from a notebook's `globals()`."""
    check_parameters(namespace)
    use_style()

    def given(*names: str) -> dict[str, Any]:
        return {name: namespace[name] for name in names if name in namespace}

    setup = Setup.from_parameters(namespace)
    output = project_root() / checked_path("output", namespace.get("output", "output"))
    return Lab(setup, output, **given("reuse", "workers", "scheduler"))
