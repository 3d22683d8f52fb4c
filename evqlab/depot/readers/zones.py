"""Time zones, as users name them and as headers and cells state them."""

import difflib
import math
import re
from datetime import datetime, timedelta, tzinfo
from datetime import timezone as fixed_offset
from functools import cache, lru_cache
from zoneinfo import ZoneInfo, available_timezones

import pandas as pd

from evq.errors import InputError
from evqlab.depot._advice import passing
from evqlab.depot.readers._cells import each
from evqlab.depot.readers._columns import Reading, find, naming
from evqlab.depot.readers.layout import refusal
from evqlab.depot.readers.table import Grid
from evqlab.depot.readers.vocabulary import ZONE_WORDS, has_word, unjoined, words

HOUR = timedelta(hours=1)
HOURS_AHEAD = {"Z": 0.0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1}
HOURS_AHEAD |= {"MESZ": 2, "EET": 2, "EEST": 3, "BST": 1, "AEST": 10, "AEDT": 11, "JST": 9}
HOURS_AHEAD |= {"ACST": 9.5, "AWST": 8, "NZST": 12, "NZDT": 13, "KST": 9, "SGT": 8, "HKT": 8}
HOURS_AHEAD |= {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
"""After a time. CST and IST are left out, since each has several meanings."""

REGIONS = {
    "Europe/Berlin": "cet|cest|mez|mesz|central european",
    "Europe/Athens": "eet|eest",
    "Europe/Lisbon": "wet",
    "Europe/London": "bst|uk time",
    "America/New_York": "ept|edt|eastern time",
    "America/Chicago": "cpt|cdt|central time",
    "America/Denver": "mpt|mdt|mountain time",
    "America/Los_Angeles": "ppt|pdt|pacific time",
    "Australia/Sydney": "aedt",
    "Pacific/Auckland": "nzt|nzdt",
}
"""Over a column, providers write these for the local time with its summer hour."""

STANDARD_TIMES = r"\b([ecmpijk]st|a[ecw]st|nzst|sgt|hkt)\b"
"""Over a column, these may mean winter time all year, or loosely the local clock."""

WINTER_NAMES, SUMMER_NAMES = "cet|mez|eet|wet", "cest|mesz|eest|west"
ALL_YEAR_WORDS = (
    r"standard time|winter time|lst|(no|without) (dst|daylight \w+)|normalzeit|winterzeit"
)

MARKETS = {
    "Australia's NEM": (10, "rrp|regionid|aemo|nem|nemweb"),
    "Ontario's IESO": (-5, "hoep|ieso"),
    "MISO": (-5, "miso"),
}
"""Markets that stamp in one offset all year: its hours, and words that show it in a table."""


@cache
def zone_names() -> dict[str, str]:
    """Return the name of each known zone, by its lower-case form."""
    return {name.lower(): name for name in sorted(available_timezones())}


def named_zone(timezone: str | tzinfo | None) -> tzinfo | None:
    """Return the zone that a user names, like "Europe/Berlin" or "UTC+10"."""
    if timezone is None or isinstance(timezone, tzinfo):
        return timezone
    if name := zone_names().get(str(timezone).strip().lower()):
        return ZoneInfo(name)
    if re.match(r"(?i)\s*(UTC|GMT)? ?[-+]", str(timezone)) and hours_ahead(str(timezone)) < 24:
        return fixed_offset(timedelta(hours=hours_ahead(str(timezone))))
    nearest = difflib.get_close_matches(str(timezone), zone_names().values(), n=1)
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    raise InputError(f"timezone: {timezone!r} is unknown; {hint}a name is like 'Europe/Berlin'")


def zone_in(header: str) -> tzinfo | None:
    """Return the time zone that a header names.

    >>> [str(zone_in(header)) for header in ("MTU (CET/CEST)", "Start (UTC+2)", "Time West zone")]
    ['Europe/Berlin', 'UTC+02:00', 'None']
    """
    header = unjoined(header)
    places = [place.replace(" ", "_") for place in re.findall(r"\(([\w ]+?)(?: time)?\)", header)]
    areas = ("Europe", "US", "America", "Asia", "Australia", "Africa", "Pacific")
    cities = [f"{area}/{place}" for area in areas for place in places]
    for name in [*re.findall(r"[A-Za-z]+(?:/[\w+-]+)+", header), *cities]:
        if name.lower() in zone_names():
            return named_zone(name)
    # These are ordinary words too, so they count only as capitals at the header's end.
    spelt = re.sub(r"\b([ECMP])T\W*$", r"\1PT", re.sub(r"WEST\W*$", " WET", header))
    # An offset beside CET says that it is kept all year.
    is_fixed = _names_only_winter(header) and re.search(r"(?i)(UTC|GMT) ?[-+]", header)
    for region, pattern in REGIONS.items():
        if has_word(spelt, pattern) and not is_fixed:
            return ZoneInfo(region)
    header = re.sub(r"\((?:Z|([-+]\d\d:?\d\d))\)", r"UTC\1", header)
    if found := re.search(r"(?i)(?:UTC|(?<![a-z])GMT) ?([-+−–] ?\d[\d:.]*)?(?![a-z])", header):
        hours = hours_ahead(re.sub("[−–]", "-", found[1] or "Z").replace(" ", ""))
        if math.isnan(hours):
            raise refusal(f"header {header!r}", "unknown time zone; write it like UTC+05:30")
        return fixed_offset(timedelta(hours=hours))
    return None


def column_zone(
    grid: Grid, reading: Reading, header: str, role: str, given: tzinfo | None
) -> tzinfo | None:
    """Return the zone of a column's times: what the table states, or else the `given` one."""
    stated = table_zone(grid, reading, header, role)
    if stated is None:
        return all_year_zone(grid, reading, header, given)
    is_fixed = isinstance(given, fixed_offset) and given.utcoffset(None)
    return given if is_fixed and _names_only_winter(header) else stated


def table_zone(grid: Grid, reading: Reading, header: str, role: str) -> tzinfo | None:
    """Return the zone named over a column or its dates, or else in the table's column of zones."""
    dates = [other for other, use in reading.taken.items() if use == "date"]
    named = next(filter(None, map(zone_in, [header, *dates])), None)
    column = find(grid, reading, role, ZONE_WORDS, [h for h in grid.cells if h != header])
    if named or column is None or grid.cells.empty:
        return named
    zones = each(grid.cells[column], zone_in)
    advice = "to ignore the column, " + naming(role, "")
    grid.refuse(zones.isna(), column, "unknown time zone; " + advice)
    grid.refuse(zones != zones.iloc[0], column, "rows differ in zone; give each time its offset")
    reading.taken[column] = "time zone"
    return zones.iloc[0]


def all_year_zone(grid: Grid, reading: Reading, header: str, given: tzinfo | None) -> tzinfo | None:
    """Settle a header like "Time (EST)": the given zone if it uses that name, else the offset."""
    if not (name := _standard_name(header)):
        return given
    if given and name in map(given.tzname, (datetime(2025, 1, 1), datetime(2025, 7, 1))):
        return given
    if name not in HOURS_AHEAD:
        if isinstance(given, fixed_offset) and given.utcoffset(None):
            return given
        place = "America/Chicago" if name == "CST" else "Asia/Kolkata"
        advice = passing("timezone", place) + " or the like"
        raise grid.error(None, f"{name} in {header!r} has several meanings; " + advice)
    reading.doubts.append(
        f"{header!r} is read as {name} all year; if it follows a clock with summer time, give "
        "that place as the timezone"
    )
    return fixed_offset(timedelta(hours=HOURS_AHEAD[name]))


def market_zone(grid: Grid, reading: Reading, header: str, given: tzinfo | None) -> tzinfo | None:
    """Return the fixed offset of a market that the table's head shows, if the depot is near it."""
    if isinstance(given, fixed_offset) or zone_in(header) or _standard_name(header):
        return given
    for market, (hours, signs) in MARKETS.items():
        if not any(has_word(text, signs) for text in (grid.title, *grid.cells)):
            continue
        zone = fixed_offset(timedelta(hours=hours))
        doubt = f"the prices seem to be from {market}, whose market time is {zone} all year"
        lead = (
            hours
            if given is None
            else _winter_offset(given, datetime(2025, 1, 1)).utcoffset(None) / HOUR
        )
        if abs(lead - hours) <= 2 and not has_word(header, "local"):
            advice = "if it is in another time zone, name that in its header"
            reading.doubts.append(f"{doubt}, so {header!r} is read in it; {advice}")
            return zone
        if given:
            advice = "for market time, " + passing("timezone", str(zone))
            reading.doubts.append(f"{doubt}, but {header!r} is read in {given}; " + advice)
    return given


def zone_doubts(grid: Grid, header: str, zone: tzinfo, utc: pd.Series) -> list[str]:
    """List what speaks against the zone in which a column's times were read."""
    if utc.empty:
        return []
    samples = [time.to_pydatetime().astimezone(zone) for time in utc.iloc[:: len(utc) // 50 + 1]]
    local = next((time for time in samples if time.dst()), samples[0])
    doubts, header_zone, short = [], zone_in(header), _standard_name(header)
    title = "" if header_zone else grid.title
    says_all_year = has_word(f"{header} {title}", f"{ALL_YEAR_WORDS}|market time")
    is_winter_name = (
        (short and not header_zone) or _standard_name(title) or _names_only_winter(header)
    )
    if local.dst() and (says_all_year or is_winter_name):
        doubts.append(
            f"{header!r} is read in {zone}, which then keeps {local.tzname()}; for winter time "
            f"all year, put the offset in the header, like ({_winter_offset(zone, local)})"
        )
    unknown = re.search(r"[(\[]([A-Z]{3,4})[)\]]", header)
    if unknown and not (short or header_zone) and unknown[1] != local.tzname():
        doubts.append(f"{header!r} is read in {zone}, since {unknown[1]} is no known zone")
    titled = zone_in(title)
    if not titled and not local.dst() and _standard_name(title) in HOURS_AHEAD:
        titled = fixed_offset(timedelta(hours=HOURS_AHEAD[_standard_name(title)]))
    if titled and any(time.astimezone(titled).utcoffset() != time.utcoffset() for time in samples):
        doubts.append(f"the title says {titled}, but {header!r} is read in {zone}")
    return doubts


def winter_time_advice(header: str, zone: tzinfo, near: datetime) -> str:
    """Advise a fixed offset, for prices that go straight through a change of the clocks."""
    if zone_in(header) and not _names_only_winter(header):
        return ""  # The header's zone counts before the user's.
    advice = passing("timezone", str(_winter_offset(zone, near)))
    return "; if the file keeps winter time all year, " + advice


def _winter_offset(zone: tzinfo, near: datetime) -> fixed_offset:
    seasons = (datetime(near.year, month, 1) for month in (1, 7))
    return fixed_offset(min(zone.utcoffset(season) or timedelta(0) for season in seasons))


def _standard_name(text: str) -> str:
    """Return an abbreviation like EST, unless it stands for "estimated" as in "Est. arrival"."""
    found = re.search(STANDARD_TIMES, words(re.sub(r"^\W*[Ee]st(?![a-z])(?=[\W_]*\w)", "", text)))
    return found[0].upper() if found else ""


def _names_only_winter(header: str) -> bool:
    return has_word(header, WINTER_NAMES) and not has_word(header, SUMMER_NAMES)


@lru_cache(256)
def hours_ahead(zone: str) -> float:
    """Return the lead on UTC of an offset or an abbreviation, or NaN if it is unknown."""
    if found := re.fullmatch(r"(?:UTC|GMT)? ?([-+])([01]?\d):?(\d\d)?", zone.upper().strip()):
        return float(f"{found[1]}1") * (int(found[2]) + int(found[3] or 0) / 60)
    return HOURS_AHEAD.get(zone.upper().strip(), math.nan)


def offsets_of(parts: pd.DataFrame) -> pd.Series:
    """Return what each time states as its lead on UTC, or NaT where it states nothing."""
    codes, written = pd.factorize(parts.zone)  # The code of a missing zone is -1.
    leads = pd.to_timedelta([*map(hours_ahead, written), math.nan], unit="h").as_unit("us")
    return pd.Series(leads[codes], parts.index)


def stated_zone(parts: pd.DataFrame) -> tzinfo | None:
    """Return the offset of the first time that carries one."""
    offsets = offsets_of(parts).dropna()
    return fixed_offset(offsets.iloc[0].to_pytimedelta()) if len(offsets) else None


def offset_samples(parts: pd.DataFrame, utc: pd.Series) -> list[datetime]:
    """Return the ends of each stretch of times with one stated offset. They hint at the place."""
    offsets = offsets_of(parts)[utc.sort_values().index].dropna()
    ends = offsets[(offsets != offsets.shift()) | (offsets != offsets.shift(-1))][:20]
    return [utc[row].to_pydatetime().astimezone(fixed_offset(lead)) for row, lead in ends.items()]
