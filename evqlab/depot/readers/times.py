"""From a column of text to UTC, without guessing.

The steps: `ordinary_times` rewrites numeric times, `dated` joins a date to a clock time,
`stamp_parts` splits the text, `wall_times` does the calendar, and `to_utc` the time zone.
"""

import re
from array import array
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta, tzinfo
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from evqlab.depot._advice import Note, passing
from evqlab.depot.readers import zones
from evqlab.depot.readers._cells import MISSING, all_match, each
from evqlab.depot.readers._columns import Reading, ask, free, named_or, naming
from evqlab.depot.readers._files import NO_OPTION
from evqlab.depot.readers.table import Grid
from evqlab.depot.readers.vocabulary import (
    DATE_WORDS,
    END_WORDS,
    ID_WORDS,
    NOT_DATE_WORDS,
    RECORD_WORDS,
    START_WORDS,
    TIME_WORDS,
    WEEKDAYS,
    has_word,
    words,
)

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*"
_DATE = re.compile(
    rf"""(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\ )?
    (?: (?P<a>\d{{1,4}}|{_MONTH}) (?P<sep>[-./ ])         # a date's three fields, as written
        (?P<b>\d\d?|{_MONTH}) ,?(?P=sep) (?P<c>\d{{4}}|\d\d?) (?![\d:]) )?
    [ ,T]*""",
    re.IGNORECASE | re.VERBOSE,
)
_CLOCK = re.compile(
    r"""(?: (?P<hour>\d\d?)                               # 14:00, 14:00:00 or 2 pm
        (?: :(?P<minute>[0-5]\d) (?::(?P<second>[0-5]\d(?:\.\d+)?))? | (?=\ ?[ap]\.?m) )
        \ ?(?:(?P<half>[ap])\.?m\.?|uhr)?
        \ ?\(?(?P<zone>[a-z]{0,4}\ ?[-+]\d\d?(?::?\d\d)? | [a-z]{1,5})?\)?  # +01:00 or CET
    )?""",
    re.IGNORECASE | re.VERBOSE,
)
_DASH = re.compile(r"\s[-–]\s|\s?–\s?|-(?=[\d:]+ ?[apAP][mM]$)")
_TIGHT_DASH = re.compile(r"(?<=\d:\d\d)-(?=\d\d?:\d\d$)")
DATE_FIELDS = list(_DATE.groupindex)
_TRIAL_ROWS = 200


def ordinary_times(grid: Grid, reading: Reading) -> Grid:
    """Write Unix times, and times like 202503301400, 00 - 01 or HE01, the ordinary way."""
    cells, pattern = grid.cells.copy(deep=False), f"{TIME_WORDS}|{START_WORDS}|{END_WORDS}"
    roles = {header: role for role, header in reading.named.items()}
    for header in cells:
        if has_word(roles.get(header, header), pattern):
            column = cells[header]
            has_colon = np.array([":" in cell for cell in column.to_numpy()], bool)
            cells[header] = column.where(has_colon, each(column[~has_colon], _ordinary))
    return replace(grid, cells=cells)


def _ordinary(cell: str) -> str:
    if re.fullmatch(r"1\d{9}(\d{3})*(\.0*)?", cell):
        return datetime.fromtimestamp(int(cell[:10]), UTC).isoformat(" ")[:19] + "Z"
    if m := re.fullmatch(r"(20\d\d)([01]\d)([0-3]\d)(?:T?(\d\d)(\d\d)?(?:00)?(Z?))?", cell):
        return f"{m[1]}-{m[2]}-{m[3]}" + (f" {m[4]}:{m[5] or '00'}{m[6]}" if m[4] else "")
    if m := re.fullmatch(r"([012]?\d)\s?[-–]\s?([012]?\d)", cell):
        return f"{m[1]}:00 - {m[2]}:00"
    return re.sub(r"(?i)^(he|h|hour) ?(?=\d\d?$)", "", cell)


def split_range(text: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Return the two ends of "start - end". The second is empty for a single time."""
    cells = text.to_numpy()
    # 00:00-01:00 could end in an offset, but a clock has no more than two of those.
    dashes = map(_TIGHT_DASH.search, {cell[-10:] for cell in cells})
    tails = {found.string[found.end() :] for found in dashes if found}
    is_tight = len(tails) > 2 or not any(re.search("[./ T]", cell) for cell in cells)
    dash = re.compile(f"{_DASH.pattern}|{_TIGHT_DASH.pattern}") if is_tight else _DASH
    starts, ends = [], [""]
    for cell in cells:
        start, _, end = cell.partition(" - ")
        if not end and (is_tight or not cell.isascii() or cell.endswith(("m", "M"))):
            start, end, *_ = [*dash.split(cell, 1), ""]
        starts.append(ends[-1] if start == ends[-1] else start)  # One copy of the text will do.
        ends.append(end)
    return pd.Series(starts, text.index, object), pd.Series(ends[1:], text.index, object)


def stamp_parts(text: pd.Series) -> pd.DataFrame:
    """Split times into a, sep, b, c (the date as written), hour, minute, second, half and zone.

    A long column has few different dates and clock times, so each of them is stored once.
    """
    dates: dict[tuple, int] = {}
    clocks: dict[str, int] = {}
    date_numbers, clock_numbers, is_filled = array("i"), array("i"), text.to_numpy(bool)
    day, day_number, is_dated = "", 0, False
    for cell in text.to_numpy()[is_filled]:
        # Most rows have the date of the row before, and a clock time that has been seen.
        if not (is_dated and cell.startswith(day) and cell[len(day) :] in clocks):
            cell = " ".join(cell.split())
            date: Any = _DATE.match(cell)  # It may match no text.
            day, day_number = date[0], dates.setdefault(date.groups(), len(dates))
            is_dated = bool(date["a"]) and day.endswith((" ", "T"))
        date_numbers.append(day_number)
        clock_numbers.append(clocks.setdefault(cell[len(day) :], len(clocks)))
    matches = list(map(_CLOCK.fullmatch, clocks))
    clock_fields = [match.groups() if match else (None,) * _CLOCK.groups for match in matches]
    is_time = np.array([match is not None for match in matches], bool)[clock_numbers]
    rows, parts = np.flatnonzero(is_filled)[is_time], {}
    for pattern, distinct, numbers in (
        (_DATE, dates, date_numbers),
        (_CLOCK, clock_fields, clock_numbers),
    ):
        for k, name in enumerate(pattern.groupindex):
            field_codes, written = pd.factorize(
                np.array([fields[k] for fields in distinct], object)
            )
            codes = np.full(len(text), -1, np.int32)  # The code of a missing field.
            codes[rows] = field_codes[numbers][is_time]
            parts[name] = pd.Categorical.from_codes(codes, pd.Index(written, object))
    return pd.DataFrame(parts, text.index)


def time_columns(table: Grid, beside_clocks: bool = False) -> dict[str, str]:
    """Tell for each column of times whether it holds a "date", a "clock" time, or "both"."""
    kinds, at_midnight = {}, []
    for header, cells in table.cells.items():
        filled = (cell for cell in cells.to_numpy() if cell.lower() not in MISSING)
        starts = split_range(pd.Series(list(islice(filled, _TRIAL_ROWS)), dtype=object))[0]
        found = [(date, clock) for date, clock in map(_matches, starts) if clock]
        has_date, has_clock = any(d["a"] for d, _ in found), any(c["hour"] for _, c in found)
        if has_date:
            kinds[header] = "both" if has_clock else "date"
        elif has_clock:
            kinds[header] = "clock"
        if has_date and not any(int(c["hour"] or 0) or int(c["minute"] or 0) for _, c in found):
            at_midnight.append(header)
    # Beside clock times, a spreadsheet's column of dates may show 00:00.
    beside_clocks = beside_clocks or "clock" in kinds.values()
    return kinds | dict.fromkeys(at_midnight if beside_clocks else (), "date")


def _matches(cell: str) -> tuple[Any, Any]:
    cell = " ".join(cell.split())
    date: Any = _DATE.match(cell)
    return date, _CLOCK.fullmatch(cell, date.end())


def dated(grid: Grid, reading: Reading, header: str, text: pd.Series, role: str) -> pd.Series:
    """Give clock times the date of their row. Of two columns, starts and ends each have one."""
    found = [(date, clock) for date, clock in map(_matches, text.head(_TRIAL_ROWS)) if clock]
    if any(date["a"] for date, _ in found) or not any(clock["hour"] for _, clock in found):
        return text
    kinds, is_end = time_columns(grid, beside_clocks=True), role == "end_date"
    unused = free(grid, reading)
    dates = [name for name, kind in kinds.items() if kind == "date" and name != header]
    dates = [name for name in dates if not has_word(name, RECORD_WORDS)]
    promised = [name for name in unused if name not in kinds and has_word(name, DATE_WORDS)]
    dates = dates or [n for n in promised if not has_word(n, f"{NOT_DATE_WORDS}|{RECORD_WORDS}")]
    weekdays = [name for name in unused if all_match(grid.cells[name], WEEKDAYS)]
    dates = dates or [name for name in weekdays if grid.cells[name].nunique() > 1]
    fitting = [name for name in dates if has_word(name, END_WORDS) == is_end]
    dates = named_or(reading, role, fitting if fitting or is_end else dates)
    if not dates:
        reading.doubts += [
            f"{name!r} holds no dates and is ignored, so all rows are taken for one day"
            for name in promised
            if has_word(name, ID_WORDS) and grid.cells[name].nunique() > 1
        ]
        return text
    if len(dates) > 1:
        raise ask(grid, role, f"several columns could date {header!r}", dates)
    days = each(grid.cells[dates[0]], partial(re.sub, r"[ T]0?0:00(:00)?$", ""))
    is_plain = dates[0] in weekdays or re.fullmatch(DATE_WORDS, words(dates[0]))
    if (days.nunique() == 1 or not (is_plain or dates[0] in kinds)) and role != "price_date":
        advice = "fill in the date of each row, or to ignore the column, " + naming(role, "")
    else:  # Ignoring the column would make one day of several.
        advice = Note(NO_OPTION, ", so fill in the date of each row")
    is_date = each(days, lambda day: bool(_matches(day)[0]["a"] and _matches(day)[1]), bool)
    grid.refuse(~is_date & (text != ""), dates[0], "not a date like 2025-03-30; " + advice)
    reading.taken[dates[0]] = "date"
    return (days + " " + text).where(text != "", "")


def wall_times(parts: pd.DataFrame, dayfirst: bool) -> pd.Series:
    """Return what the clock on the wall showed, or NaT where the parts make no time."""
    return midnights(parts, dayfirst) + times_of_day(parts)


def midnights(parts: pd.DataFrame, dayfirst: bool) -> pd.Series:
    """Return the start of each time's day."""
    return _each_row(parts[["a", "b", "c"]], partial(_date, dayfirst), "datetime64[us]")


def times_of_day(parts: pd.DataFrame) -> pd.Series:
    """Return how long after midnight each time is."""
    return _each_row(parts[["hour", "minute", "second", "half"]], _time_of_day, "timedelta64[us]")


def _each_row(fields: pd.DataFrame, function: Callable[..., Any], dtype: str) -> pd.Series:
    """Apply a function once to each different row. It gets "" for a field that is missing."""
    codes = [pd.factorize(column)[0] + 1 for _, column in fields.items()]
    groups = np.ravel_multi_index(
        codes, [1 + column_codes.max(initial=0) for column_codes in codes]
    )
    _, firsts, inverse = np.unique(groups, return_index=True, return_inverse=True)
    distinct = fields.take(firsts).to_numpy(object, na_value="")
    return pd.Series(np.array([function(*row) for row in distinct], dtype)[inverse], fields.index)


def _time_of_day(hour: str, minute: str, second: str, half: str) -> timedelta | None:
    hours = int(hour or 0)
    if half:
        hours = hours % 12 + (12 if half.lower() == "p" else 0)
    passed = timedelta(hours=hours, minutes=int(minute or 0), seconds=float(second or 0))
    return passed if passed <= timedelta(days=1) else None


def _date(dayfirst: bool, left: str, middle: str, right: str) -> datetime | None:
    if left.isdigit() and len(left) > 2:
        year, month, day = left, middle, right
    elif middle.isalpha() or (dayfirst and left.isdigit()):
        day, month, year = left, middle, right
    else:
        month, day, year = left, middle, right
    with suppress(ValueError):
        month_number = _MONTHS.index(month[:3].lower()) + 1 if month.isalpha() else int(month)
        found = datetime(int(year) + (2000 if len(year) <= 2 else 0), month_number, int(day))
        return found if 1900 <= found.year <= 2200 else None
    return None


def serial_clue(cells: pd.Series) -> str:
    """Point out times that a spreadsheet saved as its own count of days, like 45821.25."""
    if len(cells) and all_match(cells, r"[45]\d{4}([.,]\d+)?"):
        return f"; {cells.name!r} seems to hold a spreadsheet's day numbers, so format it as dates"
    return ""


def all_dates(*parts: pd.DataFrame) -> pd.DataFrame:
    """Return the first row with each different date, which is all that `day_order` needs."""
    return pd.concat([part[DATE_FIELDS].drop_duplicates().astype(object) for part in parts])


def day_order(table: Grid, header: str, parts: pd.DataFrame, unbroken: bool = False) -> bool:
    """Tell whether the day comes first. `unbroken` says that the dates must leave no gap."""
    if not parts.sep.isin(["/", "-", " "]).any():
        return True  # Nobody writes month.day.year with dots.
    day_first, month_first = midnights(parts, True), midnights(parts, False)
    if day_first.count() != month_first.count() or day_first.equals(month_first):
        return bool(day_first.count() >= month_first.count())
    jumps = [t.sort_values().diff().max() > pd.Timedelta(days=1) for t in (day_first, month_first)]
    if unbroken and jumps[0] != jumps[1]:
        return not jumps[0]
    cause = "the day and month could be either way round; " + passing("dayfirst", True, False)
    row = int((day_first.notna() & (day_first != month_first)).idxmax())
    raise table.error(row, f"{header} is {table.cells.at[row, header]!r}: " + cause)


def to_utc(
    table: Grid,
    header: str,
    parts: pd.DataFrame,
    wall: pd.Series,
    zone: tzinfo | None,
    summer: pd.Series | None = None,
) -> pd.Series:
    """Convert to UTC by each time's own offset, or else by `zone`.

    `summer` settles the hour that comes twice. Without it, such a time is refused.
    """
    table.refuse(wall.isna(), header, "not a date and time such as 2025-03-30 14:00")
    stated = (wall - zones.offsets_of(parts)).dt.tz_localize("UTC")
    unknown = parts.zone.notna() & stated.isna()
    table.refuse(unknown, header, "unknown time zone; write an offset such as +01:00")
    if zone is None or stated.notna().all():
        advice = passing("timezone", "Europe/Berlin") + " or the like"
        table.refuse(stated.isna(), header, "the time zone is not stated; " + advice)
        return stated

    def localized(in_summer: pd.Series) -> pd.Series:
        local = wall.dt.tz_localize(zone, ambiguous=in_summer.to_numpy(), nonexistent="NaT")
        return stated.fillna(local.dt.tz_convert("UTC"))

    always = pd.Series(True, wall.index)
    times = localized(always if summer is None else summer)
    cause = f"the clocks skip this time in {zone}; if that zone is right, correct or delete the row"
    if summer is not None and times.isna().any():
        cause += zones.winter_time_advice(header, zone, wall[times.isna()].iloc[0])
    table.refuse(times.isna(), header, cause)
    if summer is None:
        cause = f"this time comes twice in {zone}; add its offset, such as +01:00"
        table.refuse(times != localized(~always), header, cause)
    return times


def described(parts: pd.DataFrame, utc: pd.Series, zone: tzinfo | None) -> str:
    """Name the zone that a column was read in, and its first and last time."""
    if utc.empty:
        return "no times"
    has_offsets = parts.zone.notna().all()
    local = utc.dt.tz_convert(zones.stated_zone(parts) if has_offsets else zone)
    source = "by each time's offset" if has_offsets else f"in {zone}"
    return f"from {local.min():%Y-%m-%d %H:%M%z} to {local.max():%Y-%m-%d %H:%M%z}, {source}"
