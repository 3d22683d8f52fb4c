"""One reader for every price table: a column of times and a column of prices."""

import re
from datetime import tzinfo

import numpy as np
import pandas as pd

from evq.errors import InputError, instance_of
from evq.files import PathLike
from evqlab.depot._advice import Advice, Note, passing
from evqlab.depot.readers import times, vocabulary, zones
from evqlab.depot.readers._amounts import numbers
from evqlab.depot.readers._cells import all_match, each, has_amounts, is_numeric, present, suffixes
from evqlab.depot.readers._columns import (
    Account,
    Reading,
    account_of,
    ask,
    begin_reading,
    find,
    free,
    matching,
)
from evqlab.depot.readers._door import announced, read_file
from evqlab.depot.readers.intervals import HOUR, choose_times, read_intervals, unstated_lengths
from evqlab.depot.readers.table import Grid, Pairs, as_dict
from evqlab.depot.readers.vocabulary import coin_in, folded, has_word, priced_energy, says

ROLES = ("price", "time", "price_end", "price_date", "price_timezone", "price_unit")
MAX_PRICES = 5_000_000
PER_MWH = {"per MWh": 1, "per kWh": 1e3, "in hundredths per MWh": 0.01, "in hundredths per kWh": 10}


def read_prices(
    path: PathLike,
    column: str | None = None,
    timezone: str | tzinfo | None = None,
    *,
    unit: str | None = None,
    time_column: str | None = None,
    stamps: str | None = None,
    series: Pairs = None,
    columns: Pairs = None,
    sheet: Pairs = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.Series:
    """Read a table of electricity prices.

    Each option is needed only where the file leaves the matter open, and the error then names it.

    Args:
        path: A text file or an Excel workbook.
        column: A unique part of the prices' header.
        timezone: That of times that state none, like "Europe/Berlin".
        unit: That of the prices, like "MWh", "kWh" or "ct/kWh".
        time_column: A unique part of the times' header.
        stamps: Whether a time is its interval's "start" or "end".
        series: Picks rows by a value, or by several as {header: value}.
        columns: Headers for other roles, as {role: header}. docs/fleet.md lists the roles.
        sheet: The sheet of a workbook.
        dayfirst: Whether a date like 03/06/2025 has its day first.
        decimal: The decimal mark, "." or ",".
        encoding: That of a text file.

    Returns:
        Evenly spaced prices per MWh, indexed by their start in UTC. `attrs["reading"]` says how the
        file was read, and `attrs["warnings"]` what to check.

    Examples:
        >>> str(read_prices("data/examples/prices.csv").index.tz)
        'UTC'
    """
    found = read_file(
        "prices",
        path,
        prices_in,
        column=column,
        timezone=timezone,
        unit=unit,
        time_column=time_column,
        stamps=stamps,
        series=series,
        columns=columns,
        sheet=sheet,
        dayfirst=dayfirst,
        decimal=decimal,
        encoding=encoding,
    )
    return announced(*found)


def prices_in(
    grid: Grid,
    column: str | None,
    timezone: str | tzinfo | None,
    unit: str | None,
    time_column: str | None,
    stamps: str | None,
    series: Pairs,
    columns: Pairs,
    dayfirst: bool | None,
    decimal: str | None,
) -> tuple[pd.Series, Account]:
    """Turn a grid into evenly spaced prices per MWh. `read_prices` explains the options."""
    zone, named = zones.named_zone(timezone), as_dict("columns", columns)
    for role, argument, part in (("price", "column", column), ("time", "time_column", time_column)):
        if part is not None:
            named[role] = str(part) if type(part) is int else instance_of(argument, part, str)
    reading = begin_reading(grid, ROLES, named)
    if grid.cells.empty:
        raise grid.error(None, "there are no prices below the header")
    grid = _one_series(times.ordinary_times(grid, reading), reading, series)
    headers = choose_times(grid, reading)
    header = _price_header(grid, reading, headers)
    if not (is_priced := present(grid.cells[header])).any():
        cause = f"the column {header!r} holds no prices"
        others = _likeliest_first(grid, [h for h in free(grid, reading) if h not in headers])
        raise ask(grid, "price", cause, others) if others else grid.error(None, cause)
    grid = grid.only(is_priced)
    values = _per_mwh(grid, reading, header, unit, decimal)

    rows, samples = read_intervals(grid, reading, headers, zone, stamps, dayfirst)
    rows = _without_repeats(grid, reading, headers[0], rows.assign(price=values))
    prices = _evenly_spaced(grid, rows).rename(header)
    step = pd.Timedelta(prices.index.freq) / pd.Timedelta(minutes=1)
    remark = f", as {len(prices):,} intervals of {step:g} minutes"
    if not is_priced.all():
        remark += f"; rows left out for lack of a price: {(~is_priced).sum():,}"
    return prices, account_of(grid, reading, "prices", remark, samples)


def _one_series(grid: Grid, reading: Reading, series: Pairs) -> Grid:
    """Keep the rows that the user chose by a value, or by several as {header: value}."""
    start_over = Note("; to see the choices, leave out ", Advice("series"))
    if isinstance(series, str) and "=" not in series:
        found = [h for h in grid.cells if folded(series) in map(folded, grid.cells[h].unique())]
        if len(found) != 1:
            cause = f"the series {series!r} is in {found or 'no column'}, not in one"
            raise grid.error(None, cause + start_over)
        series = {found[0]: series}
    for part, value in as_dict("series", series).items():
        if len(found := matching(grid, part)) != 1:
            cause = "matches several columns" if found else "matches none of the columns"
            raise grid.error(
                None, f"the series {part!r} {cause}: {found or list(grid.cells)}" + start_over
            )
        header = found[0]
        cells = grid.cells[header]
        if not (chosen := each(cells, folded) == folded(value or "")).any():
            raise grid.error(
                None, f"{header!r} has no series {value!r}: {_some(cells)}" + start_over
            )
        grid = grid.only(chosen)
        reading.taken[header] = f"only the rows with {value!r}"
    return grid


def _likeliest_first(grid: Grid, headers: list[str]) -> list[str]:
    """Keep the columns of numbers. Those that only count, like hours or groups, come last."""
    numeric = [header for header in headers if has_amounts(grid.cells[header])]

    def unlikeliness(header: str) -> tuple[bool, bool]:
        is_counter = has_word(header, "hr|hour|interval|period|id|group|pos|sequence|year|month")
        return is_counter, all_match(grid.cells[header], r"\d{0,2}")

    return sorted(numeric, key=unlikeliness)


def _price_header(grid: Grid, reading: Reading, time_headers: tuple[str, str | None]) -> str:
    """Choose the only column that says it holds prices, or else the only one that could."""
    if named := reading.named.get("price"):
        return named
    timed = (*time_headers, *times.time_columns(grid))
    unused = [header for header in free(grid, reading) if header not in timed]
    numeric = _likeliest_first(grid, unused)
    stated = [header for header in unused if says(header, "price") or priced_energy(header)]
    priced = [header for header in numeric if has_word(header, vocabulary.PRICE_WORDS)]
    possible = [h for h in numeric if h in priced or not has_word(h, vocabulary.AMOUNT_WORDS)]
    found = [header for header in stated if header in numeric] or stated or possible
    if len(found) > 1:
        candidates = found if stated else numeric
        raise ask(grid, "price", "several columns could hold prices", candidates)
    # A lone "price with tax" is the price, but a lone "network fee" is not.
    others = [h for h in found if has_word(h, vocabulary.OTHER_PRICE_WORDS)]
    is_counter = bool(found) and found[0] not in (*stated, *priced) and found[0] != numeric[0]
    if not found or is_counter or (others and not found == priced == possible):
        raise ask(grid, "price", "no header has the name or unit of the energy's price", numeric)
    if found[0] not in (*stated, *priced) and grid.header_row:
        reading.doubts.append(
            f"{found[0]!r} is taken as the price, since no other column can be it"
        )
    return found[0]


def _per_mwh(
    grid: Grid, reading: Reading, header: str, unit: str | None, decimal: str | None
) -> pd.Series:
    """Read the prices. Their unit may stand in the header, in each cell, or in other columns."""
    given = "" if unit is None else f"price {instance_of('unit', unit, str)}"
    if given and not priced_energy(given):
        raise InputError(f"unit: must be like 'MWh', 'kWh' or 'ct/kWh', got {unit!r}")
    suffix, *others = set(suffixes(grid.cells[header]))
    suffix = suffix if not others and (coin_in(suffix) or priced_energy(suffix)) else ""
    values = numbers(grid, header, decimal, re.escape(suffix))
    texts = pd.Series(f"{header} {suffix}".strip(), grid.cells.index, object)
    if not (coin_in(header) and priced_energy(header)):
        others = [other for other in free(grid, reading) if not has_amounts(grid.cells[other])]
        unit_column = find(grid, reading, "price_unit", "units?|einheit|uom", others)
        for column in filter(None, [*(h for h in others if has_word(h, "currency")), unit_column]):
            texts, reading.taken[column] = each(texts + " " + grid.cells[column], str), "unit"
    units = {text: _price_unit(grid, reading, text, given) for text in texts.unique()}
    names = " or ".join(sorted(set(units.values())))
    reading.taken[header] = f"price {names}, {values.min():g} to {values.max():g}"
    return values * each(texts, lambda text: PER_MWH[units[text]], float)


def _price_unit(grid: Grid, reading: Reading, text: str, given: str) -> str:
    """Return a key of `PER_MWH`. What `text` leaves open is `given`, or stands in the title."""
    stated, coin = priced_energy(text) or priced_energy(f"price {text}"), coin_in(text)
    if not (energy := stated or priced_energy(given)):
        advice = passing("unit", "MWh", "kWh", "ct/kWh")
        raise grid.error(None, f"{text!r} does not give the prices' unit; " + advice)
    if coin == "whole" and not stated:
        coin = ""  # A bare currency does not rule out its cents.
    coins_differ = {coin, coin_in(given)} == {"whole", "hundredths"}
    if coins_differ or priced_energy(given) not in (None, energy):
        raise grid.error(None, f"{text!r} contradicts the unit {given.removeprefix('price ')!r}")
    coin = coin or coin_in(given)
    if coin_in(grid.title) == "hundredths" and coin != "hundredths" and not coin_in(given):
        # Elsewhere in a title the word may be a fee's unit, and CT is also a zone.
        phrase = rf"(in|{vocabulary.PRICE_WORDS}) (euro |us )?({vocabulary.HUNDREDTHS}|[cp])"
        is_said = has_word(grid.title, phrase) and not re.search(r"\bCT\b", grid.title)
        if coin:
            reading.doubts.append(f"the title speaks of cents or pence, but {text!r} is followed")
        elif priced_energy(grid.title) == energy or (is_said and not priced_energy(grid.title)):
            coin = "hundredths"
        else:
            advice = passing("unit", f"ct/{energy}", f"EUR/{energy}")
            raise grid.error(None, f"the title may put {text!r} in cents or pence; " + advice)
    return f"in hundredths per {energy}" if coin == "hundredths" else f"per {energy}"


def _without_repeats(grid: Grid, reading: Reading, header: str, rows: pd.DataFrame) -> pd.DataFrame:
    """Sort the rows by time. Refuse two prices for one time, and name what parts them."""
    rows = rows.sort_values("time", kind="stable")
    if not rows.time.is_unique:
        rows = rows.drop_duplicates(["time", "price"])
    if (repeated := rows.time.duplicated()).any():
        cells, advice = grid.cells.loc[rows.index], "delete one of the rows"
        parting = [
            h for h in free(grid, reading) if cells[h].groupby(rows.time).nunique().max() > 1
        ]
        if any(
            has_word(h, "interval|quarter|minute") and is_numeric(grid.cells[h]) for h in parting
        ):
            advice = "the hour's parts are numbered; give each row its time in one column"
        elif parting:
            column = min(parting, key=lambda h: (is_numeric(grid.cells[h]), cells[h].nunique()))
            likeliest = max(cells[column].unique(), key=lambda value: says(value, "price"))
            choice = passing("series", {column: likeliest}) + " or the like"
            advice = f"{column!r} has the series {_some(cells[column])}; " + choice
        grid.refuse(repeated, header, "a second price for the same time; " + advice)
    return rows


def _evenly_spaced(grid: Grid, rows: pd.DataFrame) -> pd.Series:
    """Check that each price lasts until the next, and repeat longer ones at the common step."""
    spans = -rows.time.diff(-1)
    if len(rows) == 1 and rows.length.isna().all():
        raise grid.error(int(rows.index[0]), "one price does not show the step; give two or more")
    lengths = rows.length
    if len(rows) > 1:
        lengths = lengths.fillna(unstated_lengths(spans).mask(spans.isna()).ffill())
    if (gaps := spans > lengths).any():
        row = int(gaps.idxmax())
        since, until = rows.time[row] + lengths[row], rows.time[row] + spans[row]
        cause = f"after this row nothing covers {since:%F %R} to {until:%F %R} UTC"
        advice = "fill it in, or give each row its end"
        raise grid.error(row, f"a gap in the prices: {cause}; {advice}")
    # At a change of the clocks, providers' ends are often an hour out.
    if (overlaps := (spans < lengths) & (lengths - spans != HOUR)).any():
        raise grid.error(int(overlaps.idxmax()), "this price lasts beyond the start of the next")
    seconds = spans.fillna(lengths).dt.total_seconds().round().astype(int)
    common = int(np.gcd.reduce(seconds)) or 1
    step = pd.Timedelta(seconds=common if common <= 3600 else np.gcd(common, 3600))
    if (count := pd.Timedelta(seconds=seconds.sum()) // step) > MAX_PRICES:
        raise grid.error(None, f"{count:,} steps of {step} are over the limit of {MAX_PRICES:,}")
    index = pd.date_range(rows.time.iloc[0], periods=count, freq=step, name="start")
    return rows.set_index("time").price.reindex(index, method="ffill")


def _some(cells: pd.Series) -> str:
    values = list(cells.unique())
    return f"{values[:8]} and more" if values[8:] else str(values)
