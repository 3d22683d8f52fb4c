"""Find the tables of runs in a folder, and read them more strictly than a sweep does.

A sweep passes over a half-written row, a repeated key and an empty file, since it can compute what
is missing. A check must name each of them.
"""

import os
import re
from pathlib import Path

import pandas as pd

from evq.errors import InputError
from evqlab.study.store import COLUMNS, HEADER, is_result_table, read_lines, to_frame

_TEXT_TABLES = (".csv", ".tsv")
_SHEETS = (*_TEXT_TABLES, ".xlsx", ".xls", ".ods")
_KEY_AND_INSTANCE = re.compile(r"\b[0-9a-f]{16}\W+[\d.,]+\W+[0-9a-f]{12}\b")


def tables_in(data: Path) -> tuple[dict[str, Path], list[Path]]:
    """Return the tables of runs in `data` by name, whole or not, and then its other tables.

    `data` is a table, or a folder with tables at any depth.
    """
    files = [data] if data.is_file() else []
    for folder, inner, names in os.walk(data):
        inner[:] = sorted(name for name in inner if name != "instances" and name[0] != ".")
        files += [Path(folder, name) for name in sorted(names) if name[0] != "."]
    tables = [path for path in files if path.is_file() and _held_runs(path)]
    others = [path for path in files if path not in tables and path.suffix.lower() in _SHEETS]
    shared = os.path.commonpath([path.parent for path in tables] or [data])
    names = [path.relative_to(shared).as_posix().removesuffix(".csv") for path in tables]
    return dict(zip(names, tables, strict=True)), others


def instance_folders(table: Path, data: Path) -> list[Path]:
    """List where a sweep or a study would have put the fleets of `table`."""
    beside = table.absolute().parent
    folders = (folder / "instances" for folder in (beside, beside.parent, data, data / "data"))
    return [folder for folder in folders if folder.is_dir()]


def read_strictly(path: Path) -> pd.DataFrame:
    """Read a table of runs, or raise `InputError` if any line of it would go unread."""
    text = path.read_bytes().decode("utf-8-sig", errors="replace")
    header, *lines = text.rstrip("\r\n\0").replace("\r\n", "\n").split("\n")
    if HEADER.startswith(header.strip()) and not any(line.strip() for line in lines):
        raise InputError(f"{path}: holds no rows; restore it, or delete it")
    if header != HEADER and not header.startswith("format,key,model,instance,encoding,alpha,"):
        raise InputError(
            f"{path}: looks like a table of runs, but not as evq wrote it. Was it saved again by "
            "a spreadsheet? Restore it, or move it away"
        )
    first_lines = read_lines(path)
    for number, line in enumerate(lines, start=2):
        key = line.partition(",")[2].partition(",")[0]
        first = first_lines.get(key)
        if not line or line == first:
            continue
        if first is None or first.startswith(line):
            raise InputError(f"{path}: line {number} is cut short")
        # Two branches that were merged may both hold a run, each with its time and processor.
        results = to_frame([first, line]).drop(columns=["seconds", "cpu"]).map(_as_text)
        if not results.iloc[0].equals(results.iloc[1]):
            raise InputError(f"{path}: line {number} is a second, different row of the key {key}")
    return to_frame(first_lines.values())


def _as_text(value: object) -> str:
    return str(value.tolist() if hasattr(value, "tolist") else value)


def _held_runs(path: Path) -> bool:
    """Know a table of runs in any style: by most of its columns, by a row's key, or by its void."""
    if path.suffix.lower() not in (*_TEXT_TABLES, ".txt"):
        return is_result_table(path)
    with path.open("rb") as file:
        start = file.read(8192).decode("ascii", errors="ignore").replace("\0", "")  # UTF-16 too.
    if HEADER.startswith(start.strip()):
        return path.suffix.lower() in _TEXT_TABLES
    columns = COLUMNS.keys() & set(re.findall(r"\w+", start.lower()))
    has_header = "key" in columns and len(columns) > len(COLUMNS) / 2
    return has_header or is_result_table(path) or bool(_KEY_AND_INSTANCE.search(start))
