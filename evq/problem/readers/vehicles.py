"""The table of vehicles: name, capacity, initial charge and required charge."""

import pandas as pd

from evq.problem.files import PathLike
from evq.problem.instance import Vehicle
from evq.problem.readers.table import Table, has_word, read_table

_KWH_PER_UNIT = {"kwh": 1.0, "wh": 1e-3, "mwh": 1e3}
_OTHER_UNITS = r"soc|%|percent|pct|m?ah|[km]?j|kw|km|mi|miles?"


def read_vehicles(
    path: PathLike, *, decimal: str | None = None, encoding: str | None = None
) -> tuple[Vehicle, ...]:
    """Charges are in kWh, unless a header says Wh, MWh or % (of the capacity)."""
    table = read_table(path, encoding)
    initial_header = table.need("initial", "initial|start|starting|current")
    required_header = table.need("required", "required|target|final|needed")
    rest = [header for header in table.cells if header not in (initial_header, required_header)]
    capacity_header = table.find("capacity", "capacity", rest)
    capacity_header = capacity_header or table.need("capacity", "battery", rest)
    rest.remove(capacity_header)
    name_header = table.find("name", "name", rest) or table.need("name", "vehicle|id|plate", rest)
    if table.cells.empty:
        raise table.error(None, "there are no vehicles below the header")

    names, capacity = table.cells[name_header], kilowatt_hours(table, capacity_header, decimal)
    table.refuse(names == "", name_header, "every vehicle needs a name")
    table.refuse(names.duplicated(), name_header, "another vehicle has that name")
    initial = kilowatt_hours(table, initial_header, decimal, capacity)
    required = kilowatt_hours(table, required_header, decimal, capacity)
    for header, values in (
        (capacity_header, capacity),
        (initial_header, initial),
        (required_header, required),
    ):
        table.refuse(values.isna(), header, "a number is needed")
        table.refuse(values > capacity, header, "more than the capacity")
    return tuple(map(Vehicle, initial, required, capacity, names))


def kilowatt_hours(
    table: Table, header: str, decimal: str | None, capacity: pd.Series | None = None
) -> pd.Series:
    values = table.numbers(header, decimal)
    table.refuse(values < 0, header, "must not be negative")
    for unit, factor in _KWH_PER_UNIT.items():
        if has_word(header, unit):
            return values * factor
    if capacity is not None and has_word(header, "%|percent|pct"):
        return values / 100 * capacity
    if has_word(header, _OTHER_UNITS):
        raise table.error(None, f"the unit of {header!r} is unknown; give kWh, and say so in it")
    return values
