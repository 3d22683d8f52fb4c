"""Result tables: CSV with one run a line, each ending in a checksum. See docs/sweeps.md."""

import csv
import io
import json
import os
import re
import threading
import time
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pandas as pd
from filelock import FileLock

from evq.errors import InputError
from evq.files import PathLike, checked_path, write_text
from evqlab.study.tasks import Row

FORMAT = 1
COLUMNS = {
    "format": "int64",
    "key": "str",
    "model": "int64",
    "instance": "str",
    "encoding": "str",
    "alpha": "float64",
    "depth": "int64",
    "protocol": "str",
    "options": "str",
    "budget": "Int64",
    "shots": "Int64",
    "seed": None,
    "repeat": "int64",
    "evaluations": "int64",
    "mean_gap": "float64",
    "min_gap": "float64",
    "feasible_share": "float64",
    "success": "float64",
    "p_optimum": "float64",
    "seconds": "float64",
    "cpu": "str",
    "angles": "str",
    "trace": "str",
    "check": "str",
}
HEADER = ",".join(COLUMNS)
_ROUNDED = ("mean_gap", "min_gap", "p_optimum")
_MARK_BYTES = 10
"""Enough of a table's end to hold the last checksum."""
_TIME_STAMP_SECONDS = 2
"""The coarsest disks give two edits within this time the same time stamp."""
_REMEMBERED_BYTES = 50e6


class _KnownTable(NamedTuple):
    """A table as last read. Unless it was old by then, an edit might not show in its version."""

    version: tuple[int, ...]
    is_settled: bool
    content: bytes
    lines: dict[str, str]


_KNOWN: dict[Path, _KnownTable] = {}
"""The tables that were read, from the least recently used on."""
_REMEMBERING = threading.Lock()


def read_results(path: PathLike) -> pd.DataFrame:
    """Read and check a table of runs.

    Args:
        path: A CSV file that `sweep` wrote.

    Returns:
        One row for each run, with `angles` and `trace` as arrays.
    """
    table = checked_path("path", path)
    if not table.is_file():
        raise InputError(f"{path}: there is no such table")
    return to_frame(read_lines(table).values())


def to_frame(lines: Iterable[str]) -> pd.DataFrame:
    """Parse a table's `lines` into a frame with one row for each."""
    kinds = {column: kind for column, kind in COLUMNS.items() if kind}
    # A label such as "NA" is text.
    blanks = {name: ["", "nan"] if kind == "float64" else [""] for name, kind in COLUMNS.items()}
    frame = pd.read_csv(
        io.StringIO("\n".join([HEADER, *lines])),
        dtype=kinds,
        keep_default_na=False,
        na_values=blanks,
        float_precision="round_trip",
    )
    frame["encoding"] = frame.encoding.str.removeprefix("'")
    for column in ("angles", "trace"):
        arrays = [np.array(json.loads(v)) if isinstance(v, str) else None for v in frame[column]]
        frame[column] = pd.Series(arrays, dtype=object)
    return frame.drop(columns="check")


def to_line(row: Row) -> str:
    """Write `row` as a line of a table, with its checksum at the end."""
    rounded = {name: f"{row[name]:.10g}" for name in _ROUNDED if row.get(name) is not None}
    # The apostrophe keeps a spreadsheet from running a user's label as a formula.
    label = re.sub(r"^(?=[=+@'-])", "'", row["encoding"])
    row = {**row, **rounded, "encoding": label, "format": FORMAT}
    text = io.StringIO()
    csv.writer(text).writerow(row.get(name) for name in list(COLUMNS)[:-1])
    values = text.getvalue().removesuffix("\r\n") + ","
    return values + _checksum(values)


def read_lines(path: Path) -> dict[str, str]:
    """Read a table's lines by key. Leave out a half-written last one, and refuse other damage."""
    return dict(known_lines(path))


def known_lines(path: Path) -> Mapping[str, str]:
    """Do as `read_lines`, but share the answer, and read the table again only once it changed."""
    path = checked_path("path", path)
    try:
        status = path.stat()
        version = status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
        with _REMEMBERING:
            known = _KNOWN.pop(path.absolute(), None)
            if known is None or known.version != version or not known.is_settled:
                age = time.time() - max(status.st_mtime, status.st_ctime)
                content = path.read_bytes()
                is_same = known is not None and known.content == content
                lines = known.lines if known and is_same else _parsed(path, content)
                known = _KnownTable(version, age > _TIME_STAMP_SECONDS, content, lines)
            _KNOWN[path.absolute()] = known
            while sum(len(each.content) for each in _KNOWN.values()) > _REMEMBERED_BYTES:
                del _KNOWN[next(iter(_KNOWN))]
    except (FileNotFoundError, NotADirectoryError):
        return {}
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    return known.lines


def _parsed(path: Path, content: bytes) -> dict[str, str]:
    text = content.decode("utf-8-sig", errors="replace")
    if HEADER.startswith(text.rstrip("\0")):
        return {}
    header, *lines = text.rstrip("\r\n\0").replace("\r\n", "\n").split("\n")
    for line in lines:
        version = line.partition(",")[0]
        if header.startswith("format,") and version.isdecimal() and int(version) > FORMAT:
            raise InputError(
                f"{path}: format {version} is newer than this evq reads ({FORMAT}); upgrade evq"
            )
    if header != HEADER:
        raise _damaged(path, 1, "it is not the header of a result table")
    rows: dict[str, str] = {}
    for number, line in enumerate(lines, start=2):
        if _is_whole(line):
            rows.setdefault(_key(line), line)
        elif line and not (number == len(lines) + 1 and _is_cut_short(line)):
            raise _damaged(path, number, "its checksum does not match")
    return rows


class Appender:
    """Adds each run to a table once, whoever else writes to it. It reads only what is new."""

    def __init__(self, path: Path) -> None:
        self.path, self.lines = checked_path("path", path), dict[str, str]()
        self._offset, self._mark = 0, b""

    def add(self, line: str) -> str:
        """Return the row that the table holds for this run: another writer's, if it came first."""
        with _opened(self.path) as table:
            table.seek(self._offset)
            if table.read(len(self._mark)) != self._mark:  # The table was rewritten or removed.
                self.lines.clear()
                table.seek(0)
            for new in filter(_is_whole, map(_decoded, table)):
                self.lines.setdefault(_key(new), new)
            if _key(line) not in self.lines:
                table.write(f"{line}\n".encode())
            self._offset = table.seek(-_MARK_BYTES, os.SEEK_END)
            self._mark = table.read()
        return self.lines.setdefault(_key(line), line)


def append_line(path: Path, line: str) -> None:
    """Add a row, without a look at the others. Safe against processes that do the same."""
    with _opened(checked_path("path", path)) as table:
        table.write(f"{line}\n".encode())


def merge_tables(source: Path, target: Path) -> None:
    """Put the rows of `source` into `target`, in place of those with the same keys."""
    with _lock(checked_path("target", target)):
        rows = read_lines(target) | read_lines(source)
        lines = sorted(rows.values(), key=lambda line: line.split(",")[3:])
        write_text(target, "\n".join([HEADER, *lines]) + "\n")


def is_result_table(path: Path) -> bool:
    """Tell whether the file at `path` holds runs, and not a notebook's summary."""
    with checked_path("path", path).open("rb") as file:
        return b"format,key," in file.read(16)


def _lock(path: Path) -> Any:
    path = path.resolve()  # A link and its target share one lock.
    path.parent.mkdir(parents=True, exist_ok=True)
    return FileLock(path.with_name(path.name + ".lock"))


@contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    """Lock a table and make it ready for a row. Repairs in place keep links and permissions."""
    try:
        with _lock(path), path.open("a+b") as table:
            if not _ends_cleanly(table):
                read_lines(path)  # Refuses any damage but a half-written last row.
                _cut_to_whole_lines(table)
            yield table
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def _ends_cleanly(table: BinaryIO) -> bool:
    """Tell whether the last row is whole, and read no other."""
    size, span, tail = table.seek(0, os.SEEK_END), 1024, b""
    while tail.count(b"\n") < 2 and len(tail) < size:
        span *= 4
        table.seek(max(0, size - span))
        tail = table.read()
    return tail.endswith(b"\n") and _is_whole(_decoded(tail[:-1].rpartition(b"\n")[2]))


def _cut_to_whole_lines(table: BinaryIO) -> None:
    table.seek(0)
    lines = table.read().rstrip(b"\r\n\0").split(b"\n")
    last = _decoded(lines[-1])
    if not (_is_whole(last) or last.endswith(HEADER)):
        lines.pop()
    table.truncate(len(b"\n".join(lines)))
    table.write(b"\n" if lines else f"{HEADER}\n".encode())


def _decoded(line: bytes) -> str:
    return line.decode(errors="replace").rstrip("\r\n")


def _key(line: str) -> str:
    return line.split(",", 2)[1]


def _checksum(text: str) -> str:
    return f"{zlib.crc32(text.encode()):08x}"


def _is_whole(line: str) -> bool:
    return line.startswith(f"{FORMAT},") and line[-8:] == _checksum(line[:-8])


def _is_cut_short(line: str) -> bool:
    if not f"{line},".startswith(f"{FORMAT},"):
        return False
    # Splitting at quotes and keeping every other piece drops the quoted fields' commas.
    cells = "".join(line.split('"')[::2]).split(",")
    return len(cells) < len(COLUMNS) or (len(cells) == len(COLUMNS) and len(cells[-1]) < 8)


def _damaged(path: Path, line: int, cause: str) -> InputError:
    return InputError(
        f"{path}: damaged at line {line}: {cause}. The file is untouched: restore it, delete that "
        "line, or move the file away to recompute its runs"
    )
