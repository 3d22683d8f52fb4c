"""When each price of a table begins, and how long it holds."""

import re
from datetime import tzinfo

import numpy as np
import pandas as pd

from evq.errors import InputError, one_of, switch
from evqlab.depot._advice import passing
from evqlab.depot.readers import times, vocabulary, zones
from evqlab.depot.readers._amounts import numbers
from evqlab.depot.readers._cells import all_match, present
from evqlab.depot.readers._columns import Reading, ask, free
from evqlab.depot.readers.table import Grid
from evqlab.depot.readers.vocabulary import END_WORDS, START_WORDS, has_word, priced_energy, says

HOUR, DAY, ZERO = pd.Timedelta(hours=1), pd.Timedelta(days=1), pd.Timedelta(0)
PERIODS_IN_AN_HOUR = {23: 1, 24: 1, 25: 1, 46: 2, 48: 2, 50: 2, 92: 4, 96: 4, 100: 4}
"""By the number of a day's last period."""

_NOT_MIDNIGHT = re.compile(r"[1-9]\d?:|:[1-9]")
_ASK_STAMPS = "may mark each interval's start or its end; " + passing("stamps", "start", "end")


def choose_times(grid: Grid, reading: Reading) -> tuple[str, str | None]:
    """Choose the column of times or numbered hours, and the column of ends if there is one."""
    kinds = times.time_columns(grid)
    timed = [
        header for header, kind in kinds.items() if kind != "date" and header in free(grid, reading)
    ]
    # A column that is always at midnight dates the numbered hours beside it.
    stamped = [h for h in timed if any(map(_NOT_MIDNIGHT.search, grid.cells[h]))]
    counted = [h for h in free(grid, reading) if says(h, "hour") and _is_counted(grid, h)]
    timed = stamped or counted or timed
    ends = [header for header in timed if _says_end(header)]
    found = [header for header in timed if header not in ends] or ends
    found = [header for header in found if has_word(header, START_WORDS)] or found
    zoned = [header for header in found if zones.zone_in(header)]
    found = [header for header in zoned if str(zones.zone_in(header)) == "UTC"] or zoned or found
    if named := reading.named.get("time"):
        found = [named]
    if len(found) != 1:
        cause = "several columns hold times" if found else "no column holds times like 14:00"
        cause += next(filter(None, (times.serial_clue(grid.cells[h]) for h in grid.cells)), "")
        digits = r"\d\d?|1\d{9,}" if kinds else r"1\d{9,}"  # Numbered hours, or Unix times.
        counts = [h for h in free(grid, reading) if all_match(grid.cells[h], digits)]
        raise ask(grid, "time", cause, found or [h for h in counts if not priced_energy(h)])
    ends = [
        end for end in ends if end != found[0] and zones.zone_in(end) == zones.zone_in(found[0])
    ]
    return found[0], reading.named.get("price_end", ends[0] if len(ends) == 1 else None)


def read_intervals(
    grid: Grid,
    reading: Reading,
    headers: tuple[str, str | None],
    zone: tzinfo | None,
    stamps: str | None,
    dayfirst: bool | None,
) -> tuple[pd.DataFrame, list]:
    """Return each row's `time` in UTC and stated `length`, and some times that have an offset."""
    header = headers[0]
    is_counted = _is_counted(grid, header)
    parts, end_parts = _split_times(grid, reading, headers, is_counted)
    grid.refuse(parts.a.isna() & parts.hour.notna(), header, "has no date; give each row its date")
    if dayfirst is None:
        dayfirst = times.day_order(grid, header, times.all_dates(parts, end_parts), unbroken=True)
    dayfirst = switch("dayfirst", dayfirst)
    wall = times.wall_times(parts, dayfirst)
    is_local = parts.zone.isna().any()
    if is_local and not zones.table_zone(grid, reading, header, "price_timezone"):
        zone = zones.market_zone(grid, reading, header, zone)
    zone = zones.column_zone(grid, reading, header, "price_timezone", zone)
    if stamps is not None:
        one_of("stamps", stamps, ("start", "end"))
    elif _says_end(header) or has_word(header, START_WORDS) or end_parts.hour.notna().any():
        stamps = "end" if _says_end(header) and end_parts.hour.isna().all() else "start"

    if is_counted:
        stamps, wall, length = _counted_starts(grid, header, wall, zone, stamps)
        utc = _to_utc(grid, header, parts, wall, zone)
    elif stamps == "end":
        utc, length = _starts_before(grid, header, parts, wall, zone)
    else:
        _check_starts(grid, header, wall, is_stated=stamps is not None)
        utc = _to_utc(grid, header, parts, wall, zone)
        length = _stated_lengths(parts, wall, end_parts, dayfirst, zone)
    if zone and is_local:
        reading.doubts += zones.zone_doubts(grid, header, zone, utc)
    role = "ends of intervals, which start" if stamps == "end" else "starts"
    reading.taken[header] = f"{role} {times.described(parts, utc, zone)}"
    rows = pd.DataFrame({"time": utc, "length": length})
    if zone and is_local:
        _check_clock_change(grid, header, rows, wall, zone)
    return rows, zones.offset_samples(parts, utc)


def _split_times(
    grid: Grid, reading: Reading, headers: tuple[str, str | None], is_counted: bool
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the parts of each row's start and end. A numbered hour gets its day's midnight."""
    header, end_header = headers
    starts, ends = times.split_range(grid.cells[header])
    if is_counted:
        starts = pd.Series("00:00", starts.index, object)
    if end_header:
        ends, reading.taken[end_header] = grid.cells[end_header], "end"
    starts = times.dated(grid, reading, header, starts, "price_date")
    return times.stamp_parts(starts), times.stamp_parts(ends)


def _check_clock_change(
    grid: Grid, header: str, rows: pd.DataFrame, wall: pd.Series, zone: tzinfo
) -> None:
    """Refuse short intervals that go straight through the autumn hour that should come twice."""
    if not wall.is_unique:
        return
    order = wall.sort_values().index
    spans, wall_spans = rows.time[order].diff(-1).abs(), wall[order].diff(-1).abs()
    is_covered = rows.length[order] >= spans
    lacks_hour = (spans - wall_spans == HOUR) & (wall_spans <= HOUR) & ~is_covered
    if lacks_hour.any():
        cause = f"a gap in the prices: the hour that comes twice in {zone} is here once; fill it in"
        grid.refuse(
            lacks_hour, header, cause + zones.winter_time_advice(header, zone, wall.iloc[0])
        )


def _says_end(header: str) -> bool:
    return has_word(header, END_WORDS) and not has_word(header, START_WORDS)


def _is_counted(grid: Grid, header: str) -> bool:
    return all_match(grid.cells[header][present(grid.cells[header])], r"\d{1,3}")


def _check_starts(grid: Grid, header: str, wall: pd.Series, is_stated: bool) -> None:
    """Refuse times that look like ends, such as whole days that finish on midnight itself."""
    first, last, step = wall.min(), wall.max(), wall.drop_duplicates().sort_values().diff().min()
    is_shifted = pd.notna(step) and first - step == first.normalize() and last == last.normalize()
    if not is_stated and has_word(grid.title, vocabulary.END_TITLES):
        advice = passing("stamps", "end", "start")
        raise grid.error(None, f"the title suggests that {header!r} marks the ends; " + advice)
    if not is_stated and (is_shifted or has_word(header, "settlement")):
        raise grid.error(None, f"{header!r} " + _ASK_STAMPS)
    wraps = (wall.diff() < -DAY / 2) & (wall.dt.day == wall.shift().dt.day)
    cause = "midnight has passed but the date is the same; correct it, or " + passing(
        "stamps", "end"
    )
    grid.refuse(wraps & ~wall.duplicated(keep=False), header, cause)


def _to_utc(
    grid: Grid, header: str, parts: pd.DataFrame, wall: pd.Series, zone: tzinfo | None
) -> pd.Series:
    """Convert to UTC, reading the hour that comes twice in the file's order."""
    newest_first = wall.iloc[0] > wall.iloc[-1]
    in_summer = ~wall.duplicated(keep="last" if newest_first else "first")
    return times.to_utc(grid, header, parts, wall, zone, in_summer)


def _counted_starts(
    grid: Grid, header: str, midnights: pd.Series, zone: tzinfo | None, stamps: str | None
) -> tuple[str, pd.Series, pd.Timedelta]:
    """Time hours or periods that are numbered from 0 by their start, or from 1 by their end."""
    counts = numbers(grid, header)
    grid.refuse(counts.isna(), header, "a number is needed")
    has_zero, last = bool(counts.min() == 0), int(counts.max())
    periods = last + 1 if has_zero else last
    is_hourly = last <= 25 and not has_word(header, "period|periodo")
    if not (per_hour := 1 if is_hourly else PERIODS_IN_AN_HOUR.get(periods)):
        raise grid.error(None, f"{header!r} fills no day, so its periods' length is unknown")
    if stamps is None and not has_zero and last < 24:
        raise grid.error(None, f"{header!r} " + _ASK_STAMPS)
    stamps = stamps or ("start" if has_zero else "end")
    passed = counts - 1 if stamps == "end" else counts
    length = HOUR / per_hour
    wall = midnights + passed * length
    # Where a day counts 23 or 25 hours straight through, the numbers are not the clock's.
    by_day = passed.groupby(midnights)
    total = by_day.transform("max") + 1
    is_changed = (total == by_day.transform("nunique")) & (total / per_hour).isin([23, 25])
    if zone is not None and is_changed.any():
        begins = midnights.dt.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
        wall = wall.mask(is_changed, (begins + passed * length).dt.tz_localize(None))
    cause = "not within its day"
    grid.refuse(midnights.notna() & (wall.dt.normalize() != midnights), header, cause)
    return stamps, wall, length


def _starts_before(
    grid: Grid, header: str, parts: pd.DataFrame, wall: pd.Series, zone: tzinfo | None
) -> tuple[pd.Series, pd.Series]:
    """Return the starts and lengths of intervals that are stamped with their ends."""
    closes_day = (wall == wall.shift().dt.normalize()) & (wall.shift().dt.hour >= 12)
    wall = wall.mask(closes_day, wall + DAY)
    step = min(HOUR, wall.drop_duplicates().sort_values().diff().fillna(HOUR).min())
    # When the clocks change, some write the start's clock time plus a step, others the true end.
    readings, errors = [], []
    for shift in (step, ZERO):
        try:
            readings.append(_to_utc(grid, header, parts, wall - shift, zone) + shift)
        except InputError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    ends = min(readings, key=lambda utc: (utc.sort_values().diff() != step).sum())
    distinct = ends.drop_duplicates().sort_values()
    lengths = unstated_lengths(distinct.diff().bfill().fillna(step))
    length = ends.map(lengths.set_axis(distinct))
    return ends - length, length


def _stated_lengths(
    parts: pd.DataFrame, wall: pd.Series, ends: pd.DataFrame, dayfirst: bool, zone: tzinfo | None
) -> pd.Series:
    """Return each row's length, or NaT if it states none, or an impossible one as some do."""
    if ends.a.isna().all() and ends.hour.isna().all():
        # With NumPy up to 2.3.2, a Series filled from pd.NaT would hold 106,751 days instead.
        return pd.Series(np.full(len(wall), "NaT", "timedelta64[us]"), wall.index)
    undated = ends.a.isna() & ends.hour.notna()
    days = times.midnights(ends, dayfirst).mask(undated, times.midnights(parts, dayfirst))
    lengths = days + times.times_of_day(ends) - wall
    is_overnight = undated & ((lengths < -HOUR) | ((lengths == ZERO) & (wall.dt.hour == 0)))
    lengths = lengths.mask(is_overnight, lengths + DAY)
    change = zones.offsets_of(ends) - zones.offsets_of(parts)
    if zone is not None:
        first, last = (w.dt.tz_localize(zone, "NaT", "NaT") for w in (wall, wall + lengths))
        change = change.fillna((lengths - (last - first)).where(parts.zone.isna()))
    lengths -= change.fillna(ZERO)
    # An end such as 00:59 means the full hour.
    return lengths.where(lengths < HOUR / 12, lengths.dt.ceil("5min")).where(lengths > ZERO)


def unstated_lengths(spans: pd.Series) -> pd.Series:
    """Return the shortest span between rows, or an hour in a run of hours among shorter ones."""
    is_hour = spans == HOUR
    in_run = is_hour & (is_hour.shift(1, fill_value=False) | is_hour.shift(-1, fill_value=False))
    return pd.Series(np.where(in_run, HOUR, min(HOUR, spans.min())), spans.index, "timedelta64[us]")
