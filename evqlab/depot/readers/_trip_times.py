"""When each trip starts and ends.

A time goes through four forms:

    text        "14:00", beside a column of dates that says "03/06/2025"
    parts       its fields as written: see `times.stamp_parts`
    wall time   2025-06-03 14:00, once the order of day and month is known
    moment      2025-06-03 12:00 UTC, once the zone is known

Lists of headers, texts, parts and so on hold the starts first, and then the ends. A table that
gives durations has no second entry.
"""

from datetime import date, datetime, tzinfo

import pandas as pd

from evq.errors import switch
from evqlab.depot._advice import Note, passing
from evqlab.depot.readers import times, zones
from evqlab.depot.readers._amounts import amounts
from evqlab.depot.readers._cells import has_amounts
from evqlab.depot.readers._columns import Reading, ask, find, free, need, take
from evqlab.depot.readers._files import NO_OPTION
from evqlab.depot.readers.table import Grid
from evqlab.depot.readers.vocabulary import (
    END_WORDS,
    HALT_WORDS,
    START_WORDS,
    has_word,
    says,
    unit_in,
)

LONGEST_NIGHT = pd.Timedelta(hours=16)
"""An end before its start is on the next day. If the trip would last longer, it is a slip."""

_DAY = pd.Timedelta(days=1)
_MOST_SECONDS = 3e7
_HOURS_MINUTES_SECONDS = r"^(\d+)(?::| ?h ?)(\d\d?)(?::(\d\d)| ?m(?:in)?)?$"
"""Like 1:30, 1:30:00 or 1 h 30 min."""


def starts_and_ends(
    grid: Grid,
    reading: Reading,
    given_zone: tzinfo | None,
    day: date | None,
    dayfirst: bool | None,
    decimal: str | None,
) -> tuple[pd.DataFrame, list[datetime]]:
    """Return both in the trips' zone and, if only offsets tell that zone, some times with one."""
    headers, texts = _time_texts(grid, reading)
    texts = [
        times.dated(grid, reading, header, text, date_role)
        for header, text, date_role in zip(headers, texts, ("date", "end_date"), strict=False)
    ]
    table_zone = (
        zones.table_zone(grid, reading, headers[0], "timezone")
        or zones.zone_in(headers[-1])
        or zones.all_year_zone(grid, reading, headers[0], given_zone)
    )
    parts = _dated_parts(grid, headers, texts, day, table_zone, given_zone)

    if dayfirst is None:
        dayfirst = times.day_order(grid, headers[0], times.all_dates(*parts))
    walls = [times.wall_times(part, switch("dayfirst", dayfirst)) for part in parts]
    has_ends = len(headers) == 2
    if has_ends:
        end_is_undated = _lacks_date(times.stamp_parts(texts[1]))
        walls[1] = _overnight_ends(grid, headers[1], walls, end_is_undated)
        _check_am_and_pm(grid, headers, parts, walls[1] - walls[0])

    moments, offset_samples = [], []
    for role, header, part, wall in zip(("starts", "ends"), headers, parts, walls, strict=False):
        column_zone = zones.zone_in(header) or table_zone
        utc = times.to_utc(grid, header, part, wall, column_zone)
        if column_zone and part.zone.isna().any():
            reading.doubts += zones.zone_doubts(grid, header, column_zone, utc)
        reading.taken[header] = f"{role} {times.described(part, utc, column_zone)}"
        moments.append(utc)
        offset_samples += zones.offset_samples(part, utc)
    start = moments[0]
    end = moments[1] if has_ends else start + _durations(grid, reading, decimal)
    grid.refuse(end < start, headers[-1], "the trip ends before it starts")

    named_zone = given_zone or table_zone
    shown = named_zone or zones.stated_zone(parts[0]) or "UTC"
    trips = pd.DataFrame({"start": start.dt.tz_convert(shown), "end": end.dt.tz_convert(shown)})
    return trips, [] if named_zone else offset_samples


def _time_texts(grid: Grid, reading: Reading) -> tuple[list[str], list[pd.Series]]:
    """Return the headers and cells of the starts and, unless there are durations, the ends."""
    unused = free(grid, reading)
    with_clock = [header for header, kind in times.time_columns(grid).items() if kind != "date"]
    candidates = [h for h in with_clock or grid.cells if h in unused and not says(h, "duration")]

    # One column may hold both, as in "07:00 - 10:00".
    ranges = [h for h in candidates if times.split_range(grid.cells[h])[1].str.contains(":").any()]
    if len(ranges) == 1 and "start" not in reading.named:
        return [ranges[0], ranges[0]], list(times.split_range(grid.cells[ranges[0]]))

    start = need(grid, reading, "start", START_WORDS, candidates)
    others = [header for header in candidates if header != start]
    has_duration = "duration" in reading.named or any(says(h, "duration") for h in unused)
    if has_duration and not find(grid, reading, "end", END_WORDS, others):
        return [start], [grid.cells[start]]
    if not others and "end" not in reading.named:
        numeric = [h for h in unused if has_amounts(grid.cells[h]) and not says(h, "energy")]
        raise ask(grid, "duration", "no column is named 'end' or 'duration'", numeric)
    end = need(grid, reading, "end", END_WORDS, others)
    return [start, end], [grid.cells[start], grid.cells[end]]


def _dated_parts(
    grid: Grid,
    headers: list[str],
    texts: list[pd.Series],
    day: date | None,
    table_zone: tzinfo | None,
    depot_zone: tzinfo | None,
) -> list[pd.DataFrame]:
    """Split the times. Starts with no date get one from `day`, and such an end gets its start's."""
    starts = _checked_parts(grid, headers[0], texts[0])
    is_undated, names_weekday = _lacks_date(starts), texts[0].str.match("[A-Za-z]").any()
    if not is_undated.all() or names_weekday:  # The table may span days, so `day` cannot help.
        cause = Note("has no date; ", NO_OPTION, ", so fill in the date of each row")
        grid.refuse(is_undated, headers[0], cause)
    elif day is None:
        cause = "the date is missing; " + passing("day", "2025-03-30") + " or the like"
        grid.refuse(is_undated, headers[0], cause)
    else:
        dates = _first_dates(starts, day, table_zone, depot_zone)
        starts = times.stamp_parts(dates + " " + texts[0])
    if len(headers) == 1:
        return [starts]
    ends, fields = _checked_parts(grid, headers[1], texts[1]), times.DATE_FIELDS
    start_dates = starts[fields].astype(object)
    ends[fields] = ends[fields].astype(object).mask(_lacks_date(ends), start_dates)
    return [starts, ends]


def _checked_parts(grid: Grid, header: str, text: pd.Series) -> pd.DataFrame:
    parts = times.stamp_parts(text)
    cause = "not a time such as 2025-03-30 14:00 or 14:00" + times.serial_clue(text)
    grid.refuse(parts.hour.isna(), header, cause)
    return parts


def _lacks_date(parts: pd.DataFrame) -> pd.Series:
    return parts.a.isna()  # The first of a date's three numbers.


def _first_dates(
    parts: pd.DataFrame, day: date, table_zone: tzinfo | None, depot_zone: tzinfo | None
) -> pd.Series:
    """Return the first date on which each clock time comes, once the depot's `day` has begun."""
    begin = pd.Timestamp(day).tz_localize(None)
    begins = pd.Series(begin, parts.index, "datetime64[us]")
    if home := depot_zone or table_zone:  # What the clock of each time showed at that moment.
        moment = begin.tz_localize(home, ambiguous=True, nonexistent="shift_forward")
        by_offset = moment.tz_convert(None) + zones.offsets_of(parts)
        begins = by_offset.fillna(moment.tz_convert(table_zone or home).tz_localize(None))
    days = begins.dt.normalize()
    is_early = days + times.times_of_day(parts) < begins
    return days.mask(is_early, days + _DAY).dt.strftime("%F").astype(object)


def _overnight_ends(
    grid: Grid, header: str, walls: list[pd.Series], is_undated: pd.Series
) -> pd.Series:
    """Move an end without a date to the next day, if it lies before its start."""
    start, end = walls
    is_overnight = is_undated & (end < start)
    end = end.mask(is_overnight, end + _DAY)
    cause = "the trip ends before it starts; if it does last so long, give both times a date"
    grid.refuse(is_overnight & (end - start > LONGEST_NIGHT), header, cause)
    return end


def _check_am_and_pm(
    grid: Grid, headers: list[str], parts: list[pd.DataFrame], lengths: pd.Series
) -> None:
    """Refuse a trip like "2:00 - 4:00 PM", which would be taken to last 14 hours."""
    is_long = lengths >= _DAY / 2
    for header, this, other in zip(headers, parts, reversed(parts), strict=True):
        only_other_says = this.half.isna() & other.half.notna()
        could_be_either = this.hour.astype(int).between(1, 12)
        cause = "AM or PM? Write it after both times"
        grid.refuse(only_other_says & could_be_either & is_long, header, cause)


def _durations(grid: Grid, reading: Reading, decimal: str | None) -> pd.Series:
    """Read how long each trip lasts, written like a clock time or as a number with a unit."""
    header = take(grid, reading, "duration")
    if header is None:
        raise ask(grid, "duration", "no column holds the durations", free(grid, reading))
    cells = grid.cells[header]
    fields = cells.str.extract(_HOURS_MINUTES_SECONDS).astype(float)
    seconds = 3600 * fields[0] + 60 * fields[1] + fields[2].fillna(0)
    if has_word(header, "mm ss|min sec") and not has_word(header, "h|hh"):
        seconds = seconds.mask(cells.str.count(":") == 1, seconds / 60)
    elif unit_in(header, "duration") in ("min", "s"):
        cause = "a clock time, not a count; head the column 'duration (h:mm)' or 'duration (mm:ss)'"
        grid.refuse(cells.str.contains(":"), header, cause)
    plain_numbers = grid.only(seconds.isna())
    seconds = seconds.fillna(amounts(plain_numbers, reading, "duration", header, decimal))
    grid.refuse(~(seconds < _MOST_SECONDS), header, "not a duration under a year")

    reading.taken[header] = f"duration, {seconds.min() / 60:g} to {seconds.max() / 60:g} minutes"
    if has_word(header, "driving|travel|fahrzeit"):
        reading.doubts += [
            f"trips last their {header!r} alone; add any {other!r} to it"
            for other in free(grid, reading)
            if has_word(other, HALT_WORDS)
        ]
    return pd.to_timedelta(seconds.round(), unit="s")
