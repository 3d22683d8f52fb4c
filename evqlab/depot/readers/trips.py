"""The table of trips: start, end or duration, and energy or distance.

`trips_in` reads it role by role. Each step takes its columns, and notes in a `Reading` what it took
and what it doubts, so a later step sees only the columns that are left:

    _status         which trips are cancelled
    _ties           which vehicles a trip asks for
    _trip_times     its start and its end
    _trip_energies  its kWh
    _names          what it is called
"""

import math
from copy import deepcopy
from datetime import date, datetime, tzinfo

import pandas as pd

from evq.errors import InputError, instance_of
from evq.files import PathLike
from evqlab.depot._advice import some
from evqlab.depot.readers import _status, _ties, times, zones
from evqlab.depot.readers._columns import (
    Account,
    Reading,
    account_of,
    begin_reading,
    free,
    named_or,
)
from evqlab.depot.readers._door import announced, read_file
from evqlab.depot.readers._trip_energies import MAX_KWH_PER_KM, energies, kwh_per_km
from evqlab.depot.readers._trip_times import LONGEST_NIGHT, starts_and_ends
from evqlab.depot.readers.layout import may_be_summary
from evqlab.depot.readers.table import Grid, Pairs, as_dict
from evqlab.depot.readers.vocabulary import has_word, says

__all__ = ["LONGEST_NIGHT", "MAX_KWH_PER_KM", "ROLES", "read_trips", "trips_in"]

_TIME_ROLES = ("start", "end", "date", "end_date", "timezone", "duration")
ROLES = ("trip", *_TIME_ROLES, "energy", "distance", "consumption", "trip_vehicle", "trip_status")


def read_trips(
    path: PathLike,
    timezone: str | tzinfo | None = None,
    *,
    day: date | None = None,
    consumption: float | str | None = None,
    distance_unit: str | None = None,
    columns: Pairs = None,
    units: Pairs = None,
    sheet: Pairs = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read the trips that are not cancelled: name, start, end and energy in kWh, indexed by row.

    Times without a date are in the 24 hours from `day`. `evqlab.read_fleet` explains the rest.
    `attrs["reading"]` says how the file was read, and `attrs["warnings"]` what to check.
    """
    trips, account = read_file(
        "trips",
        path,
        trips_in,
        timezone=timezone,
        day=day,
        consumption=consumption,
        distance_unit=distance_unit,
        columns=columns,
        units=units,
        sheet=sheet,
        dayfirst=dayfirst,
        decimal=decimal,
        encoding=encoding,
    )
    return announced(trips[~trips.cancelled].drop(columns="cancelled"), account)


def trips_in(
    grid: Grid,
    timezone: str | tzinfo | None,
    day: date | None,
    consumption: float | str | None,
    distance_unit: str | None,
    columns: Pairs,
    units: Pairs,
    dayfirst: bool | None,
    decimal: str | None,
    labels: _ties.Labels | None = None,
) -> tuple[pd.DataFrame, Account]:
    """Turn a grid into a row for each trip, `cancelled` or not.

    Given the `labels` of the vehicles, it also reads which of them each trip asks for.
    """
    given_zone = zones.named_zone(timezone)
    day = None if day is None else instance_of("day", day, date)
    rate = math.nan if consumption is None else kwh_per_km(consumption)
    if distance_unit is not None:
        units = as_dict("units", units) | {"distance": distance_unit}
    reading = begin_reading(grid, ROLES, columns, units)
    grid = times.ordinary_times(grid, reading)
    is_planned = _status.in_use(grid, reading, "trip_status")
    ties = None if labels is None else _ties.ties(grid.only(is_planned), reading, labels)

    def times_and_energies(rows: Grid) -> tuple[pd.DataFrame, list[datetime], Reading]:
        attempt = deepcopy(reading)  # One that fails must leave no notes behind.
        trips, offset_samples = starts_and_ends(rows, attempt, given_zone, day, dayfirst, decimal)
        trips["energy"] = energies(rows, attempt, rate, decimal)
        return trips, offset_samples, attempt

    try:
        trips, offset_samples, reading = times_and_energies(grid)
    except InputError:
        if is_planned.all():
            raise
        # A cancelled trip needs no numbers, so try again without those.
        trips, offset_samples, reading = times_and_energies(grid.only(is_planned))

    trips = trips.reindex(grid.cells.index).assign(cancelled=~is_planned)
    trips.insert(0, "name", _names(grid, reading))
    _status.doubt_remarks(grid, reading, "trip_status")
    if labels is not None:
        trips = trips.join(ties)
        _ties.doubt_names(grid, reading, labels)
    account = account_of(grid, reading, "trips", _remark(trips), offset_samples)
    return trips.rename_axis("row"), account


def _names(grid: Grid, reading: Reading) -> pd.Series:
    """Call each trip by its name, or else by its id, or else by its row."""
    headers = [header for header in free(grid, reading) if says(header, "trip")]
    headers.sort(key=lambda header: has_word(header, "name"))  # The last filled cell wins.
    names = pd.Series([f"row {row}" for row in grid.cells.index], grid.cells.index, object)
    for header in named_or(reading, "trip", headers):
        names = names.mask(grid.cells[header] != "", grid.cells[header])
        reading.taken[header] = "trip"
    for name in names.unique():
        if may_be_summary(name) and says(name, "summary"):
            reading.doubts.append(f"{name!r} is planned as a trip; if it is a total, delete it")
    return names


def _remark(trips: pd.DataFrame) -> str:
    """Give the range of the energies, in which a wrong unit shows, and name what is left out."""
    remark, planned = "", trips.energy[~trips.cancelled]
    if len(planned):
        remark += f", with energies of {planned.min():.4g} to {planned.max():.4g} kWh"
    if trips.cancelled.any():
        remark += f"; left out as cancelled: {some(list(trips.name[trips.cancelled]))}"
    return remark
