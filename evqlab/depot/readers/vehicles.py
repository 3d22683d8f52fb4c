"""The table of vehicles: name, capacity, initial and required charge, and their limits."""

from typing import Any

import numpy as np
import pandas as pd

from evq.errors import InputError
from evq.files import PathLike
from evq.problem.instance import TOLERANCE, Vehicle
from evqlab.depot._advice import note_of, passing, some
from evqlab.depot.readers import _status, vocabulary
from evqlab.depot.readers._amounts import amounts, charges, numbers, stated_units
from evqlab.depot.readers._cells import MISSING, has_amounts
from evqlab.depot.readers._columns import (
    Account,
    Reading,
    account_of,
    ask,
    begin_reading,
    free,
    named_or,
    naming,
    take,
)
from evqlab.depot.readers._door import announced, read_file
from evqlab.depot.readers.table import Grid, Pairs
from evqlab.depot.readers.vocabulary import (
    MODEL_WORDS,
    NOT_VEHICLE_WORDS,
    PLATE_WORDS,
    has_word,
    says,
    unit_in,
    words,
)

_CHARGES = ("capacity", "initial", "required")
ROLES = ("vehicle", *_CHARGES, "reserve", "power", "quantity", "vehicle_status")
MAX_VEHICLES = 100_000
"""The solver takes no more, even for a single step and a single trip."""


def read_vehicles(
    path: PathLike,
    *,
    columns: Pairs = None,
    units: Pairs = None,
    sheet: Pairs = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> tuple[Vehicle, ...]:
    """Read the vehicles that are in service, in kWh. `evqlab.read_fleet` explains the keywords."""
    found = vehicle_table(path, columns, units, sheet, decimal, encoding)
    return tuple(map(Vehicle, found.initial, found.required, found.capacity, found.name))


def vehicle_table(
    path: PathLike, columns: Pairs, units: Pairs, sheet: Pairs, decimal: Any, encoding: str | None
) -> pd.DataFrame:
    """Read a row for each vehicle in service. `reserve` and `power` are NaN if none is given."""
    options = {"columns": columns, "units": units, "decimal": decimal}
    found, account = read_file(
        "vehicles", path, vehicles_in, sheet=sheet, encoding=encoding, **options
    )
    return announced(found[found.in_service].drop(columns=["in_service", "labels"]), account)


def vehicles_in(
    grid: Grid, columns: Pairs, units: Pairs, decimal: Any
) -> tuple[pd.DataFrame, Account]:
    """Turn a grid into a row for each vehicle. Those not `in_service` have no amounts.

    A vehicle's `labels` are what else a trip may call it, such as its plate or its model.
    """
    reading = begin_reading(grid, ROLES, columns, units)
    headers = {role: take(grid, reading, role) for role in _CHARGES}
    in_service = _status.in_use(grid, reading, "vehicle_status")
    quantities = _quantities(grid.only(in_service), reading, decimal).reindex(in_service.index)
    for role in (role for role, header in headers.items() if header is None):
        candidates = [header for header in free(grid, reading) if has_amounts(grid.cells[header])]
        candidates.sort(key=lambda header: unit_in(header, role) is None)
        raise ask(grid, role, f"no column is named {role!r}", candidates)
    found = _names(grid, reading).assign(in_service=quantities > 0)
    if not found.in_service.any():
        advice = naming("quantity" if in_service.any() else "vehicle_status", "")
        raise grid.error(None, "no vehicle is in service; to plan them all the same, " + advice)
    found = found.join(_batteries(grid.only(found.in_service), reading, headers, decimal))
    _doubt_summaries(grid, reading, found, headers)
    _status.doubt_remarks(grid, reading, "vehicle_status")
    remark = ""
    if left_out := list(found.name[~found.in_service]):
        remark = f"; left out as not in service: {some(left_out)}"
    return _multiplied(found, quantities), account_of(grid, reading, "vehicles", remark)


def _quantities(grid: Grid, reading: Reading, decimal: Any) -> pd.Series:
    """Read how many vehicles each row stands for."""
    found = [h for h in free(grid, reading, "quantity") if has_word(h, vocabulary.QUANTITY_HEADERS)]
    found = [h for h in found if says(h, "quantity") and has_amounts(grid.cells[h])]
    found = named_or(reading, "quantity", found)
    if not found:
        return pd.Series(1, grid.cells.index)
    if len(found) > 1:
        raise ask(grid, "quantity", "several columns could be the quantity", found)
    header, advice = found[0], "; to ignore the column, " + naming("quantity", "")
    try:
        counts = numbers(grid, header, decimal, "x|×|pcs|stk\\.?").fillna(1)
    except InputError as error:
        raise InputError(note_of(error) + advice) from None
    grid.refuse((counts < 0) | (counts % 1 != 0), header, "not a number of vehicles" + advice)
    cause = f"that makes more than the limit of {MAX_VEHICLES:,} vehicles"
    grid.refuse(counts.cumsum() > MAX_VEHICLES, header, cause + advice)
    reading.taken[header] = f"quantity, {counts.sum():g} vehicles in all"
    return counts


def _multiplied(found: pd.DataFrame, quantities: pd.Series) -> pd.DataFrame:
    """Make "Van 1", "Van 2" and "Van 3" of a row "Van" with a quantity of 3."""
    counts = quantities.fillna(1).clip(lower=1).astype(int)
    names, labels, used = [], [], set(found.name)
    for name, others, count in zip(found.name, found.labels, counts, strict=True):
        numbered, mark = [name], ""
        while count > 1 and used.intersection(numbered):
            numbered, mark = [f"{name} {mark}{k + 1}" for k in range(count)], mark + "#"
        used.update(numbered)
        names += numbered
        labels += [others] * count
    return found.loc[found.index.repeat(counts)].assign(name=names, labels=labels)


def _names(grid: Grid, reading: Reading) -> pd.DataFrame:
    """Take the plainest column that tells the vehicles apart as `name`, and all as `labels`."""
    headers = free(grid, reading, "vehicle")
    models = [header for header in headers if has_word(header, MODEL_WORDS)]
    plain = [header for header in headers if says(header, "vehicle")]
    loose = [h for h in headers if has_word(h, "name|vehicle|id") and h not in models]
    distinct = [h for h in headers if grid.cells[h].is_unique and grid.cells[h].all()]
    of_vehicle = [h for h in headers if not has_word(h, NOT_VEHICLE_WORDS) and h not in models]
    plates = [header for header in of_vehicle if has_word(header, PLATE_WORDS)]
    ids = [h for h in of_vehicle if h in loose or (h in plates and h in distinct)]
    found = sorted(
        plain or ids or loose or models or plates,
        key=lambda h: (not has_word(h, "name"), not has_word(h, "vehicle|id")),
    )
    if (header := reading.named.get("vehicle") or next(iter(found), None)) is None:
        raise ask(grid, "vehicle", "no column is named 'name'", headers)
    if grid.cells.empty:
        raise grid.error(None, "there are no vehicles below the header")
    if not reading.named.get("vehicle"):  # A column "Vehicle" may hold the model.
        header = next((h for h in (*found, *ids, *loose) if h in distinct), header)
    names, reading.taken[header] = grid.cells[header], "vehicle"
    advice = "; or to name them otherwise, " + naming("vehicle", distinct[0]) if distinct else ""
    grid.refuse(names == "", header, "every vehicle needs a name" + advice)
    grid.refuse(names.duplicated(), header, "another vehicle has that name" + advice)
    others = grid.cells[list(dict.fromkeys([header, *plain, *loose, *plates, *models]))].to_numpy()
    labels = [tuple(cell for cell in row if cell.lower() not in MISSING) for row in others]
    return pd.DataFrame({"name": names, "labels": labels})


def _batteries(grid: Grid, reading: Reading, headers: dict[str, Any], decimal: Any) -> pd.DataFrame:
    """Read the three charges, and each vehicle's own reserve and power."""
    found = pd.DataFrame(np.nan, grid.cells.index, [*_CHARGES, "reserve", "power"])
    has_shares = any(_in_per_cent(grid, reading, *pair) for pair in headers.items())
    for role, header in headers.items():
        found[role] = _values(grid, reading, role, header, decimal, found.capacity, has_shares)
        grid.refuse(found[role].isna(), header, "a number is needed")
    for role, strictest in (("reserve", np.fmax), ("power", np.fmin)):
        said = [header for header in free(grid, reading, role) if says(header, role)]
        for header in named_or(reading, role, [h for h in said if has_amounts(grid.cells[h])]):
            try:
                values = _values(grid, reading, role, header, decimal, found.capacity, has_shares)
                found[role] = strictest(found[role], values)
            except InputError as error:  # The plan can do without a limit that nobody asked for.
                if role in reading.named or role in reading.units:
                    raise
                reading.taken.pop(header, None)
                reading.doubts.append(f"{header!r} is not obeyed: " + note_of(error))
    return found


def _in_per_cent(grid: Grid, reading: Reading, role: str, header: str) -> bool:
    return "%" in set(stated_units(grid, reading, role, header))


def _values(
    grid: Grid,
    reading: Reading,
    role: str,
    header: str,
    decimal: Any,
    capacity: pd.Series,
    has_shares: bool,
) -> pd.Series:
    if role == "power":
        values = amounts(grid, reading, role, header, decimal)
        grid.refuse(values == 0, header, "must be above 0")
        return values
    is_full = grid.cells[header].str.lower().isin(["full", "voll"]) & (role != "capacity")
    if is_full.all():
        reading.taken[header] = f"{role}, full"
        return capacity
    rest = grid.only(~is_full)
    values = charges(rest, reading, role, header, decimal, capacity).reindex(capacity.index)
    advice = ""
    if role != "capacity" and (stated_units(rest, reading, role, header) == "").any():
        if values.max() <= 100:
            advice = "; if it is in per cent, " + passing("units", {role: "%"})
        # The documented names, initial and required, have always meant kWh.
        is_plain = {"initial", "required"} <= set(map(words, grid.cells)) and words(header) == role
        if has_shares or not is_plain or 0 < values.max() <= 1:
            reading.doubts.append(f"{header!r} is taken to be in kWh" + advice)
    grid.refuse(values > capacity + TOLERANCE, header, "more than the capacity" + advice)
    return values.mask(is_full, capacity).clip(upper=capacity)


def _doubt_summaries(grid: Grid, reading: Reading, found: pd.DataFrame, headers: dict) -> None:
    """Warn of rows that may be totals. Neither a name nor amounts prove that, or disprove it."""
    for name in grid.summaries.values():
        reading.doubts.append(f"{name!r} is left out as a summary; if it is a vehicle, rename it")
    grid, found = grid.only(found.in_service), found[found.in_service]
    summed = found[
        [role for role in headers if not _in_per_cent(grid, reading, role, headers[role])]
    ]
    is_sum = len(found) > 2 and np.allclose(summed.iloc[-1], summed.iloc[:-1].sum())
    labels = vocabulary.ROLES["summary"].names.replace(" ", "|")
    for row, name in found.name.items():
        if has_word(name, labels) or (is_sum and row == found.index[-1]):
            reading.doubts.append(f"{name!r} is planned as a vehicle; if it is a total, delete it")
