"""From a text file or an Excel workbook to cells of trimmed text, indexed by row number."""

import csv
import re
import zipfile
from array import array
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from datetime import datetime, time, timedelta
from functools import cache
from itertools import islice, product
from tempfile import SpooledTemporaryFile
from typing import IO, Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from evq.errors import InputError
from evq.files import PathLike, checked_path, read_text
from evqlab.depot._advice import Note, passing
from evqlab.depot.readers.layout import HEADER_SEARCH_ROWS, Rows, first_row, refusal
from evqlab.depot.readers.vocabulary import folded, is_unit

DELIMITERS = "\t;,|"
"""In order of trust: a comma may also be a decimal mark."""

MAX_BYTES, MAX_ROWS, MAX_CELLS = 100_000_000, 1_000_000, 10_000_000
"""A table within all three is read in 2 GB of memory. A workbook's bytes count unpacked."""

NO_OPTION = "no option will get the file read as it is"
_BYTES_IN_MEMORY = 2_000_000
_NO_TABLE = re.compile(r"\s*(?:(?P<JSON>(?:\[\s*)*\{|\[\s*[\[\d\"])|(?P<XML>\<[?!\w]))")
_BATCH_ROWS = 200
_REMEMBERED_CELLS = 80_000
_HIDDEN_ROW = re.compile(
    rb"""<(?:\w+:)?row\b(?=[^>]*\s(?:hidden=.(?:1|true)|ht=.0["']))[^>]*\sr=.(\d+)"""
)

RawRows = Iterable[tuple[int, list[str]]]


def text_cells(path: PathLike, encoding: str | None) -> tuple[pd.DataFrame, str]:
    """Return the cells of a text file, and the first delimiter that makes a table of them."""
    text = _decoded(path, encoding)
    if marked := _NO_TABLE.match(text):
        raise refusal(path, f"is {marked.lastgroup}, not a table; save it as CSV or .xlsx")
    _check_size(path, text.count("\n"), MAX_ROWS, "rows")
    _check_size(path, max(map(text.count, DELIMITERS)), MAX_CELLS, "cells")
    cause = (
        "the file is empty" if text.isspace() or not text else "no header row with values below it"
    )
    # A long text waits on disk, so that it does not fill the memory beside its own cells.
    with SpooledTemporaryFile(_BYTES_IN_MEMORY, "w+", encoding="utf-8", errors="replace") as lines:
        for start in range(0, len(text), _BYTES_IN_MEMORY):
            lines.write(text[start : start + _BYTES_IN_MEMORY])
        del text
        try:
            for needs_values, delimiter in product((True, False), DELIMITERS):
                head = islice(_filled(_split(lines, delimiter)), HEADER_SEARCH_ROWS)
                if first_row(list(head), needs_values) is not None:
                    return _as_frame(path, _split(lines, delimiter)), delimiter
        except csv.Error as error:
            raise refusal(path, f"not a table: {error}") from None
    raise refusal(path, f"{cause}; a table needs two filled columns, split by , ; | or tabs")


def sheet_cells(path: PathLike, sheet: str | None, kind: str) -> tuple[pd.DataFrame, str, str]:
    """Return the cells of a sheet, its name, and what it hides from view, if anything.

    It is the given sheet, the only one, or the one called `kind`.
    """
    with _workbook(path) as (book, archive):
        filled = _filled_sheets(book)
        found = [name for name in filled if folded(name) == folded(sheet or kind)]
        if not filled:
            raise refusal(path, "the workbook is empty")
        if not found and (sheet or len(filled) > 1):
            likeliest = max(filled, key=lambda name: kind[:-1] in folded(name))
            question = f"which of the sheets {filled} holds the {kind}? "
            raise refusal(path, question + passing("sheet", {kind: likeliest}))
        page = book[(found or filled)[0]]
        # Reading row by row, openpyxl does not tell which rows are hidden.
        source = archive.read(page._worksheet_path)
        _check_size(path, source.count(b"</row>"), MAX_ROWS, "rows")
        cells = _as_frame(path, _sheet_rows(page))
        return cells, page.title, _out_of_sight(source, cells.index)


def sheet_names(path: PathLike) -> list[str]:
    """List the sheets that hold anything. A text file has none."""
    if not zipfile.is_zipfile(checked_path("path", path)):
        return []
    with _workbook(path) as (book, _):
        return _filled_sheets(book)


def as_rows(cells: pd.DataFrame) -> Rows:
    """Return each row's number and its cells, up to the last filled one."""
    return list(_filled(zip(cells.index, cells.to_numpy().tolist(), strict=True)))


def _check_size(path: PathLike, size: int, limit: int, unit: str) -> None:
    if size > limit:
        cause = f"{size:,} {unit} are over the limit of {limit:,}; cut it down to the days you need"
        raise refusal(path, Note(f"{cause}; ", NO_OPTION))


def _decoded(path: PathLike, encoding: str | None) -> str:
    """Return the file's text, with one kind of line end."""
    with suppress(OSError):  # `read_text` says what is wrong.
        _check_size(path, checked_path("path", path).stat().st_size, MAX_BYTES, "bytes")
    try:
        text = read_text(path, encoding)
    except InputError:
        if not checked_path("path", path).is_file() or not isinstance(encoding, str | None):
            raise
        try:
            read_text(path, "latin-1")  # It decodes anything, so it shows what the obstacle is.
        except InputError as error:
            raise InputError(Note(str(error))) from None
        if encoding:
            raise refusal(path, f"it cannot be read in the encoding {encoding!r}") from None
        cause = "the text encoding is not recognised; save the file as UTF-8, or "
        raise refusal(path, cause + passing("encoding", "cp1251") + " or the like") from None
    if encoding and not text.isascii() and not encoding.lower().startswith("utf"):
        # A code page that is given for one file must not garble another.
        with suppress(InputError):
            text = read_text(path, "utf-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _split(lines: IO[str], delimiter: str) -> RawRows:
    # The csv module keeps row numbers and ragged rows, which pandas would pad or shift.
    lines.seek(0)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    row = 1
    for cells in reader:
        if cells != ["```"]:
            yield row, cells
        row = reader.line_num + 1


def _as_frame(path: PathLike, rows: RawRows) -> pd.DataFrame:
    """Gather the filled rows, a batch at a time. Cells that repeat share their text."""
    rows, numbers, batches, width = iter(rows), array("q"), [], 0
    seen: dict[str, str] = {}
    while batch := list(islice(rows, _BATCH_ROWS)):
        batch_width = max(len(cells) for _, cells in batch)
        width = max(width, batch_width)
        _check_size(path, (len(numbers) + len(batch)) * width, MAX_CELLS, "cells")
        raw = [cell for _, cells in batch for cell in cells + [""] * (batch_width - len(cells))]
        joined = "".join(raw)
        is_plain = joined.isascii() and joined.isprintable()
        trimmed = list(map(str.strip if is_plain else _trimmed, raw))
        if len(seen) > _REMEMBERED_CELLS:  # Numbers come again, unlike the longer times.
            numbers_seen = (cell for cell in seen if len(cell) < 10)
            seen = {cell: cell for cell in islice(numbers_seen, _REMEMBERED_CELLS // 2)}
        shared = np.fromiter(map(seen.setdefault, trimmed, trimmed), object, len(trimmed))
        batches.append(shared.reshape(len(batch), batch_width))
        numbers.extend([row for row, _ in batch])
    table = np.full((len(numbers), width), "", object, order="F")
    for k, part in enumerate(batches):
        table[k * _BATCH_ROWS : (k + 1) * _BATCH_ROWS, : part.shape[1]] = part
    is_filled = table.astype(bool)
    width = 1 + np.flatnonzero(is_filled.any(axis=0)).max(initial=-1)
    frame = pd.DataFrame(table[:, :width], np.array(numbers), dtype=object, copy=False)
    return frame if is_filled.any(axis=1).all() else frame[is_filled.any(axis=1)]


def _filled(rows: RawRows) -> Iterator[tuple[int, list[str]]]:
    for row, raw in rows:
        cells = list(map(_trimmed, raw))
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield row, cells


def _trimmed(cell: str) -> str:
    return normalize("NFC", cell).strip().strip("\ufeff\u200b\x1a\0").replace("\0", "\ufffd")


@contextmanager
def _workbook(path: PathLike) -> Iterator[tuple[Any, zipfile.ZipFile]]:
    import openpyxl  # It takes 10 MB, and text files do not need it.

    try:
        with checked_path("path", path).open("rb") as file, zipfile.ZipFile(file) as archive:
            unpacked = sum(part.file_size for part in archive.infolist())
            _check_size(path, unpacked, MAX_BYTES, "unpacked bytes")
            with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
                yield book, archive
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error class of its own for a damaged file.
        raise refusal(path, f"not a readable .xlsx workbook; save it as one: {error}") from None


def _filled_sheets(book: Any) -> list[str]:
    return [page.title for page in book.worksheets if any(_filled(_sheet_rows(page)))]


def _sheet_rows(sheet: Any) -> RawRows:
    sheet.reset_dimensions()  # Some programs state a wrong size.
    for row, cells in enumerate(sheet.iter_rows(), start=1):
        if cells:
            yield row, list(map(_as_text, cells))


def _out_of_sight(source: bytes, filled_rows: pd.Index) -> str:
    hidden = [row for row in map(int, _HIDDEN_ROW.findall(source)) if row in filled_rows]
    if hidden:
        listed = ", ".join(map(str, hidden[:8])) + (" and more" if hidden[8:] else "")
        return f"hidden or filtered rows ({listed})"
    return "rows that its filter may hide" if b"filterColumn" in source else ""


def _as_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime):  # Excel's fractions of a day miss the second by a little.
        return f"{value + timedelta(seconds=0.5):%Y-%m-%d %H:%M:%S}"
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if type(value) not in (int, float):
        return "" if value is None else str(value)
    if "%" in re.sub(r'".*?"|\\.', "", cell.number_format):
        return f"{100 * value:.10f}%"
    if isinstance(value, float):  # A fourth decimal shows that 1.234 is not a thousand.
        value = re.sub(r"\.\d{3}$", r"\g<0>0", f"{value:.15g}")
    return str(value) + _format_unit(cell.number_format)


@cache
def _format_unit(number_format: str) -> str:
    """Return the unit that a format like 0.0"p" shows, unless a comma scales the number down."""
    positive = number_format.partition(";")[0]
    unit = "".join(map("".join, re.findall(r'"(.*?)"|\\(.)', positive))).strip()
    is_scaled = re.search(r"[0#],(?![0#])", positive)
    # A lone capital belongs to a name, and a lone h may be a time of day.
    is_word = re.search(r"[^\W\d]|[%¢]", unit) and not re.fullmatch("[A-Zh]", unit)
    return f" {unit}" if is_word and is_unit(unit) and not is_scaled else ""
