"""Read a fleet's three tables, each with its share of the options."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from evq.errors import InputError
from evq.files import PathLike
from evqlab.depot._advice import Advice, Note, keeping_pairs, note_of, passing
from evqlab.depot.readers import prices, trips, vehicles
from evqlab.depot.readers._columns import Account
from evqlab.depot.readers._door import Reader, given_pairs, read_file
from evqlab.depot.readers._ties import labels_of
from evqlab.depot.readers.table import as_dict, for_table

_READERS: dict[str, Reader] = {
    "vehicles": vehicles.vehicles_in,
    "trips": trips.trips_in,
    "prices": prices.prices_in,
}
_ROLES = {"vehicles": vehicles.ROLES, "trips": trips.ROLES, "prices": prices.ROLES}
_OPTIONS = {
    "vehicles": "columns units",
    "trips": "columns units timezone dayfirst day consumption distance_unit",
    "prices": "columns timezone dayfirst column time_column unit stamps series",
}
"""What each table takes, besides `sheet`, `decimal` and `encoding`."""

_BY_TABLE = ("timezone", "sheet", "dayfirst", "decimal", "encoding")
_BY_ROLE = ("columns", "units")


@dataclass(frozen=True, eq=False)
class DepotTables:
    """What the three readers found, with their accounts in the same order."""

    vehicles: pd.DataFrame
    trips: pd.DataFrame
    prices: pd.Series
    accounts: tuple[Account, ...]


def read_tables(*paths: PathLike, **options: Any) -> DepotTables:
    """Read the vehicles, trips and prices at `paths`. `read_fleet` explains the options."""
    if as_dict("units", options["units"]).keys() & set(prices.ROLES):
        advice = passing("unit", "MWh") + " or the like"
        raise InputError("units: the prices' unit has an option of its own; " + advice)
    cars, of_cars = _read("vehicles", paths[0], options)
    journeys, of_journeys = _read("trips", paths[1], options, labels=labels_of(cars))
    tariff, of_tariff = _read("prices", paths[2], options)
    return DepotTables(cars, journeys, tariff, (of_cars, of_journeys, of_tariff))


def _share(kind: str, options: dict[str, Any]) -> dict[str, Any]:
    """Pick out the options that are meant for one table."""
    share = {name: options[name] for name in f"{_OPTIONS[kind]} sheet decimal encoding".split()}
    for name in share.keys() & _BY_TABLE:
        share[name] = for_table(name, share[name], kind)
    for name in share.keys() & _BY_ROLE:
        pairs = as_dict(name, share[name], sum(_ROLES.values(), ()))
        share[name] = {role: value for role, value in pairs.items() if role in _ROLES[kind]}
    return share


def _read(kind: str, path: PathLike, options: dict[str, Any], **more: Any) -> tuple[Any, Account]:
    share = _share(kind, options) | more
    try:
        result, account = _read_leniently(kind, path, share)
    except InputError as error:
        raise InputError(_for_all_tables(note_of(error), kind, options)) from None
    notes = tuple(_for_all_tables(note_of(note), kind, options) for note in account.warnings)
    return result, replace(account, warnings=notes)


def _read_leniently(kind: str, path: PathLike, share: dict[str, Any]) -> tuple[Any, Account]:
    """Read a file. What settled another's dates or numbers must not refuse one that is clear."""
    try:
        return read_file(kind, path, _READERS[kind], **share)
    except InputError:
        lifted = {"dayfirst": None} if isinstance(share.get("dayfirst"), bool) else {}
        lifted |= {"decimal": None} if str(share["decimal"]) in (".", ",") else {}
        if lifted:
            with suppress(InputError):
                return read_file(kind, path, _READERS[kind], **share | lifted)
        raise


def _for_all_tables(note: Note, kind: str, options: dict[str, Any]) -> Note:
    """Put one table's advice so that following it leaves the other tables as they were."""

    def only_here(advice: Advice) -> Advice:
        if advice.option != "timezone" or options["timezone"] is None:
            return advice
        zones = {
            name: for_table("timezone", options["timezone"], name) for name in ("trips", "prices")
        }
        given = {name: str(zone) for name, zone in zones.items() if zone is not None}
        return Advice("timezone", given | {kind: advice.value})

    return keeping_pairs(note.rewritten(only_here), given_pairs(options))
