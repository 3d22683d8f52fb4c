"""Released names that the project no longer uses. `evq._moved` forwards their old paths here."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import datetime, tzinfo
from typing import Any

import pandas as pd

from evq.errors import InputError
from evq.files import PathLike
from evqlab.depot._advice import passing
from evqlab.depot.readers import _amounts, _cells, _columns, _files, times, zones
from evqlab.depot.readers import intervals as interval_steps
from evqlab.depot.readers.layout import Rows
from evqlab.depot.readers.table import Grid, Pairs, read_grid
from evqlab.depot.readers.vocabulary import unit_in


@dataclass(frozen=True, eq=False, init=False)
class Table(Grid):
    """A `Grid` and its `Reading` in one object, with the functions on them as methods."""

    named: dict[str, str | None] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    taken: dict[str, str] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)

    def __init__(
        self,
        path: PathLike,
        cells: pd.DataFrame,
        header_row: int,
        delimiter: str,
        title: str = "",
        sheet: str = "",
        named: Any = None,
        units: Any = None,
        taken: Any = None,
        doubts: Any = None,
        summaries: Any = None,
        hidden: str = "",
    ) -> None:
        super().__init__(path, cells, header_row, delimiter, title, sheet, summaries or {}, hidden)
        given = {"named": named, "units": units, "taken": taken, "doubts": doubts}
        vars(self).update(
            vars(_columns.Reading()) | {k: v for k, v in given.items() if v is not None}
        )

    @property
    def _both(self) -> tuple[Grid, _columns.Reading]:
        return self, _columns.Reading(self.named, self.units, self.taken, self.doubts)

    def told(self, roles: Iterable[str], columns: Pairs, units: Pairs = None) -> "Table":
        reading = _columns.begin_reading(self, roles, columns, units)
        return replace(self, named=reading.named, units=reading.units)

    def ask(self, role: str, cause: str, candidates: Iterable[str]) -> InputError:
        return _columns.ask(self, role, cause, candidates)

    def free(self, role: str = "") -> list[str]:
        return _columns.free(*self._both, role)

    def column(self, role: str) -> str | None:
        return _columns.take(*self._both, role)

    def find(self, what: str, pattern: str, among: Iterable[str] | None = None) -> str | None:
        return _columns.find(*self._both, what, pattern, self.free() if among is None else among)

    def need(self, what: str, pattern: str, among: Iterable[str] | None = None) -> str:
        return _columns.need(
            *self._both, what, pattern, list(self.free() if among is None else among)
        )

    def pick(self, argument: str, part: str) -> str:
        return _columns.pick(self, argument, part)

    def present(self, header: str) -> pd.Series:
        return _cells.present(self.cells[header])

    def is_numeric(self, header: str) -> bool:
        return _cells.is_numeric(self.cells[header])

    def has_amounts(self, header: str) -> bool:
        return _cells.has_amounts(self.cells[header])

    def suffixes(self, header: str) -> pd.Series:
        return _cells.suffixes(self.cells[header])

    def stated_units(self, role: str, header: str) -> pd.Series:
        return _amounts.stated_units(*self._both, role, header)

    def ask_unit(self, role: str, header: str, likely: Iterable[str], clue: str = "") -> InputError:
        return _amounts.ask_unit(self, role, header, likely, clue)

    def amounts(self, role: str, header: str, decimal: str | None) -> pd.Series:
        return _amounts.amounts(*self._both, role, header, decimal)

    def numbers(self, header: str, decimal: str | None = None, unit: str = "") -> pd.Series:
        return _amounts.numbers(self, header, decimal, unit)

    def record(self, kind: str, remark: str = "") -> dict[str, Any]:
        account = _columns.account_of(*self._both, kind, remark)
        for doubt in account.warnings:
            warnings.warn(doubt, stacklevel=2)
        return {"reading": account.text, "warnings": list(account.warnings)}


def read_table(
    path: PathLike, encoding: str | None = None, sheet: Pairs = None, kind: str = "table"
) -> Table:
    return Table(**vars(read_grid(path, encoding, sheet, kind)))


def text_rows(path: PathLike, text_encoding: str | None) -> tuple[Rows, str]:
    cells, delimiter = _files.text_cells(path, text_encoding)
    return _files.as_rows(cells), delimiter


def workbook_rows(path: PathLike, sheet: str | None, kind: str) -> tuple[Rows, str]:
    cells, name, _ = _files.sheet_cells(path, sheet, kind)
    return _files.as_rows(cells), name


def spelt_out(table: Table) -> Grid:
    return times.ordinary_times(*table._both)


def with_dates(table: Table, header: str, text: pd.Series, role: str = "date") -> pd.Series:
    return times.dated(*table._both, header, text, role)


def zone_of(table: Table, header: str, role: str = "timezone") -> tzinfo | None:
    return zones.table_zone(*table._both, header, role)


def standard_time(table: Table, header: str, given: tzinfo | None) -> tzinfo | None:
    return zones.all_year_zone(*table._both, header, given)


def check_hints(table: Table, header: str, zone: tzinfo, first: datetime) -> None:
    table.doubts.extend(zones.zone_doubts(table, header, zone, pd.Series([first])))


def time_headers(table: Table) -> tuple[str, str | None]:
    return interval_steps.choose_times(*table._both)


def intervals(
    table: Table, headers: Any, zone: tzinfo | None, stamps: str | None, dayfirst: bool | None
) -> tuple[pd.DataFrame, list]:
    return interval_steps.read_intervals(*table._both, headers, zone, stamps, dayfirst)


def kilowatt_hours(
    table: Table, header: str, decimal: str | None, capacity: Any = None, role: str | None = None
) -> pd.Series:
    if role is None:  # The caller vouches for the column, whatever its name.
        role = "capacity" if capacity is None else "initial"
        table = replace(table, units={} if unit_in(header, role) else {role: "kwh"})
    return _amounts.charges(*table._both, role, header, decimal, capacity)


def common_power(vehicles: pd.DataFrame, power: float, hours: float, notes: list[str]) -> float:
    """Choose one power for all: the least of the vehicles', if that lets them all charge."""
    powers = vehicles.power.fillna(power).clip(upper=power)
    least, weakest = float(powers.min()), vehicles.name[powers.idxmin()]
    if ((vehicles.required - vehicles.initial > least * hours) & (powers > least)).any():
        notes.append(f"the plan may charge {weakest!r} faster than its power limit of {least:g} kW")
        return float(powers.max())
    if least < power:
        held = f"every charger is held to {least:g} kW, the power limit of {weakest!r}"
        notes.append(f"{held}; to plan with {power:g} kW, " + passing("columns", {"power": ""}))
    return least
