"""What a notebook needs around its experiment: its setup, stored runs, and a place for files."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from evq.problem.files import write_text
from evq.study.experiments import Setup
from evq.study.parameters import check_parameters
from evq.study.store import is_result_table
from evq.study.style import save_figure, use_style
from evq.study.sweeps import sweep

RESULTS, INSTANCES, FIGURES = Path("data/results"), Path("data/instances"), Path("figures")


def project_root() -> Path:
    """The checkout. papermill starts in the caller's folder, JupyterLab in the notebook's."""
    for folder in (Path.cwd(), *Path.cwd().parents, Path(__file__).parents[2]):
        if (folder / "notebooks").is_dir() and (folder / "evq").is_dir():
            return folder
    return Path.cwd()


@dataclass(frozen=True)
class Lab:
    """`output` is a folder laid out like the checkout; `reuse` also reads the committed runs."""

    setup: Setup
    output: Path
    reuse: bool = True
    workers: int | None = None
    scheduler: str = ""

    def sweep(self, name: str, plan: pd.DataFrame) -> pd.DataFrame:
        """The results of the plan's `task` column, beside its other columns."""
        folders = [project_root(), self.output] if self.reuse else [self.output]
        tables = [path for folder in folders for path in sorted((folder / RESULTS).glob("*.csv"))]
        runs = sweep(
            plan.task,
            self.output / RESULTS / f"{name}.csv",
            also_read=[path for path in tables if is_result_table(path)],
            instance_folder=self.output / INSTANCES,
            workers=self.workers,
            scheduler=self.scheduler,
        )
        print(f"{name}: {runs.attrs['reused']:,} runs reused, {runs.attrs['computed']:,} computed")
        return runs.join(plan.drop(columns="task").reset_index(drop=True))

    def save(self, figure: Figure, name: str) -> None:
        save_figure(figure, self.output / FIGURES / name)

    def save_table(self, table: pd.DataFrame, name: str) -> None:
        text = table.to_csv(float_format="%.6g", lineterminator="\n")
        write_text(self.output / RESULTS / f"{name}.csv", text)


def open_lab(namespace: dict[str, Any]) -> Lab:
    """Call with a notebook's `globals()`. Parameters named like `Setup` fields set those."""
    check_parameters(namespace)
    use_style()

    def given(*names: str) -> dict[str, Any]:
        return {name: namespace[name] for name in names if name in namespace}

    setup = Setup(**given(*(field.name for field in fields(Setup))))
    output = project_root() / namespace.get("output", "output")
    return Lab(setup, output, **given("reuse", "workers", "scheduler"))
