"""The published setup, notebooks/published.json: each notebook's parameters, and its code."""

import json
from collections.abc import Iterable
from itertools import zip_longest
from pathlib import Path
from typing import Any

from evq.files import checked_path, write_text
from evqlab.cli.execute import Notebook, parameters_cell
from evqlab.study.keys import digest
from evqlab.study.notebook import PUBLISHED, published_records
from evqlab.study.parameters import other_code


def differences(notebook: Notebook) -> list[str]:
    """List how the notebook departs from the published one. Prose and outputs do not count."""
    published = published_records(notebook.path.parent).get(notebook.path.name)
    now = _record(notebook)
    if published is None:
        return ["it is new"]
    old, new = published["parameters"], now["parameters"]
    found = [f"{name} is gone" for name in old if name not in new]
    for name, value in new.items():
        if name not in old:
            found.append(f"{name} = {value!r}")
        elif value != old[name]:
            found.append(f"{name} = {value!r}, not {old[name]!r}")
    pairs = enumerate(zip_longest(published["code"].split(), now["code"].split()), start=1)
    changed = [number for number, (before, after) in pairs if before != after]
    if changed:
        found.append(f"code cell {changed[0]} differs")
    return found


def adopt(notebooks: Iterable[Notebook], folder: Path) -> None:
    """Make these notebooks, as they are, the published ones."""
    folder = checked_path("folder", folder)
    records = published_records(folder) | {
        notebook.path.name: _record(notebook) for notebook in notebooks
    }
    kept = {name: records[name] for name in sorted(records) if (folder / name).exists()}
    # A line for each notebook's parameters keeps the file short, and its changes readable.
    entries = [
        f'{json.dumps(name)}: {{\n  "parameters": {json.dumps(record["parameters"])},\n'
        f'  "code": "{record["code"]}"\n}}'
        for name, record in kept.items()
    ]
    write_text(folder / PUBLISHED.name, "{\n" + ",\n".join(entries) + "\n}\n")


def _record(notebook: Notebook) -> dict[str, Any]:
    cells = [c for c in notebook.content.cells if c.cell_type == "code" and c.source.strip()]
    listed = parameters_cell(notebook.content)
    code = [other_code(c.source) if c is listed else c.source.strip() for c in cells]
    return {
        "parameters": json.loads(json.dumps(notebook.parameters, default=repr)),
        "code": " ".join(digest(source, 8) for source in code),
    }
