"""Find the header of a table, and the rows that are no part of it."""

import re
from itertools import pairwise, takewhile, zip_longest

from evq.errors import InputError
from evq.files import PathLike
from evqlab.depot._advice import Note
from evqlab.depot.readers.vocabulary import (
    ROLES,
    TIME_WORDS,
    has_word,
    is_unit,
    priced_energy,
    says,
)

HEADER_SEARCH_ROWS = 100
Rows = list[tuple[int, list[str]]]
"""The number that an editor shows for each row that holds anything, and its cells."""

_VALUE = re.compile(r"[-+−€$£(]*\s?[.,]?\d.*")
_TIME = re.compile(r"(?i)\d:\d\d|\d[-./]\w+[-./]\d|\d ?[ap]m|\d{8}")
_HOUR = re.compile(r"(?i)(\d\S+[ T]|[a-z]+ ?)?(\d\d?)(?::(\d\d).*| ?- ?\d+)?")
_SUMMARY_WORD = re.compile("|".join([*ROLES["summary"].names.split(), "min|max|base|peak"]))
_PRICE_SUMMARY = re.compile(r"(?i)min|max|(base|(off|on)?[- ]?peak) ?(load)?( ?\(?[12]\)?)?")


def refusal(place: PathLike, cause: str) -> InputError:
    """Build the error for a file, or for one of its rows."""
    return InputError(Note(f"{place}: ", cause))


def split_header(path: PathLike, rows: Rows) -> tuple[str, int, list[str], Rows]:
    """Return title and footnotes, the header's row and cells (0 and none if absent), the rest."""
    head = rows[:HEADER_SEARCH_ROWS]
    if (k := first_row(head, True)) is None and (k := first_row(head, False)) is None:
        raise refusal(path, "no header row with values below it")
    for row, cells in rows[: k + 2]:
        if (row <= rows[k][0] or not _are_values(cells)[0]) and _counts_hours(cells):
            cause = "the hours run across the page; save the table with one row for each time"
            raise refusal(f"{path}, row {row}", cause)
    row, header = rows[k]
    lines = [header] if _is_header(header, rows[k + 1 : k + 2]) else []
    if lines and k and _continues(rows[k - 1][1], header):
        row, lines = rows[k - 1][0], [rows[k - 1][1], header]
    title = " ".join(cell for earlier, cells in rows[:k] if earlier < row for cell in cells)
    footnotes = takewhile(lambda last: len(last[1]) == 1, reversed(rows))
    title += "".join(f" {cells[0]}" for _, cells in footnotes)
    body = [(later, cells) for later, cells in rows[k:] if cells not in lines]
    return title, row if lines else 0, _joined(*lines) if lines else [], body


def may_be_summary(cell: str) -> bool:
    """Tell quickly whether a cell is worth a closer look by `summaries`."""
    return bool(_SUMMARY_WORD.search(cell.lower()))


def summaries(body: Rows, has_times: bool, of_prices: bool = False) -> dict[int, str]:
    """Find the label of each row like "Grand total". In a table of times, such a row lacks a time.

    Among prices it may also keep its date, with the label in the place of the hour.
    """
    found = {}
    for row, cells in body[1:]:
        first_cells = body[0][1]
        beside = list(zip_longest(first_cells, cells, fillvalue=""))
        texts = [cell for cell in cells if cell and not (has_times and _VALUE.fullmatch(cell))]
        label = next(iter(texts), "")
        lacks_time = any(_TIME.search(first) and cell in ("", label) for first, cell in beside)
        is_extreme = has_times and label.lower() in ("min", "max")
        if (is_extreme or _is_summary(label)) and (lacks_time or not has_times):
            found[row] = label
        for first, cell in beside if of_prices else []:
            if _HOUR.fullmatch(first) and (_is_summary(cell) or _PRICE_SUMMARY.fullmatch(cell)):
                found[row] = cell
    return found


def _is_summary(label: str) -> bool:
    return says(label, "summary") and not label[-1].isdigit()


def _joined(upper: list[str], lower: list[str] | None = None) -> list[str]:
    """Make one header of two lines. A group's heading also covers the empty cells to its right."""
    if lower is None:
        return upper
    header, group = [], ""
    for above, below in zip_longest(upper, lower, fillvalue=""):
        heading = above or ("" if is_unit(below) else group)
        header.append(f"{heading} {below}".strip())
        group = "" if is_unit(below) else heading
    return header


def first_row(rows: Rows, needs_values: bool) -> int | None:
    """Find where the longest run of values begins, with its header; else a header at the end."""
    scores, blanks = {}, _left_blank(rows)
    has_values = {row: any(_are_values(cells)) or row in blanks for row, cells in rows}
    for k, (row, cells) in enumerate(rows):
        if row in blanks:
            continue
        below = [later for later in rows[k + 1 :] if later[1] != cells]
        run = [later for _, later in takewhile(lambda later: has_values[later[0]], below)]
        is_header = _is_header(cells, rows[k + 1 : k + 2])
        is_wide = sum(map(bool, cells)) > 1 or (k and _continues(rows[k - 1][1], cells))
        if is_wide and (any(len(r) > 1 for r in run) if needs_values else is_header and not below):
            # Of a header and the first row below it, the header wins.
            scores[k] = len(run) + (0.5 if is_header else 0), sum(map(bool, cells))
    headed = [k for k in scores if _is_header(rows[k][1], rows[k + 1 : k + 2])]
    return max(headed or scores, key=lambda k: scores[k], default=None)


def _left_blank(rows: Rows) -> set[int]:
    """Find the rows of a table that have words but lack its values, as a cancelled trip may."""
    valued = next((cells for _, cells in rows if sum(_are_values(cells)) > 1), [])
    places = {k for k, is_value in enumerate(_are_values(valued)) if is_value}
    blanks, has_begun = set(), False
    for row, cells in rows:
        filled = {k for k, cell in enumerate(cells) if cell}
        if has_begun and len(filled) > 1 and filled.isdisjoint(places):
            blanks.add(row)
        is_header = bool(places) and places <= filled and not any(_are_values(cells))
        has_begun = has_begun or is_header
    return blanks


def _is_header(cells: list[str], next_row: Rows) -> bool:
    """Tell whether a row is mostly words, without values in just the next row's places."""
    values = _are_values(cells)
    like_next = any(values) and any(values == _are_values(later) for _, later in next_row)
    return sum(map(bool, cells)) > 2 * sum(values) and not like_next


def _counts_hours(cells: list[str]) -> bool:
    """Tell whether a row has clock times in even steps, "Hour 1" to "Hour 3", or 1 to 5."""
    found = list(filter(None, map(_HOUR.fullmatch, cells)))
    hours = [int(m[2]) + int(m[3] or 0) / 60 for m in found]
    is_labelled = all(m[3] or has_word(m[1] or "", "h|he|hr|hour|stunde") for m in found)
    needed = 5
    if is_labelled:
        has_minutes = any(m[3] for m in found)
        needed = 4 if has_minutes else 3
    steps = {round(later - hour, 6) for hour, later in pairwise(hours[:needed])}
    is_bare = not any(m[1] for m in found)
    return len(hours) >= needed and (is_labelled or is_bare) and steps in ({0.25}, {0.5}, {1})


def _continues(upper: list[str], lower: list[str]) -> bool:
    """Tell whether `lower` is a header's second line: it gives units, or needs the first."""
    if sum(map(bool, upper)) < 2 or any(_are_values(upper)):
        return False
    if len(lower) > len(upper):  # The last heading is a group's, or the upper line is a title.
        return len(upper) > 2 and any(a and not b for a, b in zip(upper, lower, strict=False))
    units = list(map(is_unit, lower))
    is_named_above = has_word(upper[0], f"{TIME_WORDS}|interval") and any(map(priced_energy, upper))
    is_needed = any(units) or len(set(lower)) < len(lower) or is_named_above
    return all(units) or (is_needed and len(lower) == len(upper))


def _are_values(cells: list[str]) -> list[bool]:
    return [bool(_VALUE.fullmatch(cell)) for cell in cells]
