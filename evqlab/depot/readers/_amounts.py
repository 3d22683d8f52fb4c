"""From a column of text to numbers, in the units that the plan uses."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from evq.errors import InputError, instance_of
from evqlab.depot._advice import passing
from evqlab.depot.readers._cells import SAMPLE, bare, each, parsed, present, suffixes
from evqlab.depot.readers._columns import Reading
from evqlab.depot.readers.table import Grid
from evqlab.depot.readers.vocabulary import ROLES, converted, has_word, says, unit_in


def numbers(grid: Grid, header: str, decimal: str | None = None, unit: str = "") -> pd.Series:
    """Read a column as floats, with NaN where a value is missing. A cell may end in `unit`."""
    if decimal is not None and instance_of("decimal", decimal, str) not in (".", ","):
        raise InputError(f"decimal: must be '.' or ',', got {decimal!r}")
    text = each(grid.cells[header], bare)
    if unit:
        ending = re.compile(rf"(?i)\s*(?:{unit})$")
        text = each(text, lambda cell: ending.sub("", cell))
    by_mark = {mark: parsed(text, mark) for mark in decimal or ".,"}
    mark = decimal or _decimal_mark(grid, header, by_mark["."], by_mark[","])
    bad = present(grid.cells[header]) & ~np.isfinite(by_mark[mark])
    cause = "not a number, or not in a unit that fits the column and its other rows"
    grid.refuse(text[bad].str.contains(r"[^-+\d.,\s]"), header, cause)
    grid.refuse(bad, header, f"not a number with the decimal mark {mark!r}")
    return by_mark[mark]


def _decimal_mark(grid: Grid, header: str, dot: pd.Series, comma: pd.Series) -> str:
    """Take the mark from the column if it settles the matter, and else from its neighbours."""
    if dot.count() != comma.count() or dot.equals(comma):
        return "." if dot.count() >= comma.count() else ","
    everything = each(grid.cells.head(SAMPLE).stack(), bare)
    dots, commas = parsed(everything, ".").count(), parsed(everything, ",").count()
    if dots != commas:
        return "." if dots > commas else ","
    if grid.delimiter != "," or grid.cells[header].str.contains(",").any():
        cause = "the mark could be for decimals or thousands; " + passing("decimal", ".", ",")
        grid.refuse(dot.notna() & (dot != comma), header, cause)
    return "."


def stated_units(grid: Grid, reading: Reading, role: str, header: str) -> pd.Series:
    """Return each filled cell's own unit, or else the header's or the user's, or else ""."""
    stated, given = unit_in(header, role), reading.units.get(role)
    cell_units = each(suffixes(grid.cells[header]), lambda suffix: unit_in(suffix, role) or "")
    if stated:
        grid.refuse(
            ~cell_units.isin(["", stated]), header, "not in the unit that the header states"
        )
    if given and (
        stated not in (None, given) or (cell_units.nunique() == 1 and set(cell_units) - {"", given})
    ):
        raise grid.error(None, f"{header!r} contradicts the unit {_shown(given)!r}")
    return cell_units.mask(cell_units == "", stated or given or "")


def ask_unit(
    grid: Grid, role: str, header: str, likely: Iterable[str], clue: str = ""
) -> InputError:
    """Build the error for a column whose unit is not stated."""
    shown = [_shown(unit) for unit in dict.fromkeys([*likely, *ROLES[role].units])]
    if role == "distance":
        advice = passing("distance_unit", shown[0])
    else:
        advice = passing("units", {role: shown[0]})
    cause = f"the unit of {header!r} is not stated{clue}; "
    return grid.error(None, cause + advice + f" or another of {shown}")


def amounts(grid: Grid, reading: Reading, role: str, header: str, decimal: str | None) -> pd.Series:
    """Read a column in kWh, kW, km, kWh per km, seconds, or shares of 1. NaN is a missing value."""
    units = stated_units(grid, reading, role, header)
    if (units == "").any():
        _check_bare_kwh(grid, role, header, set(units))
        units = units.mask(units == "", "kwh")
    endings = [re.escape(bare(s)) for s in set(suffixes(grid.cells[header])) if unit_in(s, role)]
    values = numbers(grid, header, decimal, "|".join(endings))
    grid.refuse(values < 0, header, "must not be negative")
    result, ranges = values.copy(), []
    for unit, some in values.groupby(units):
        result[some.index] = [converted(value, role, unit) for value in some]
        ranges.append(f" in {_shown(unit)}, {some.min():g} to {some.max():g}")
    reading.taken[header] = role + " and".join(ranges)
    return result


def _check_bare_kwh(grid: Grid, role: str, header: str, units: set[str]) -> None:
    """Refuse to take bare numbers as kWh if anything speaks against it."""
    known = ROLES[role].units
    if others := sorted(units - {"", "kwh"}):
        raise ask_unit(grid, role, header, others, " in every row")
    is_level = has_word(header, "soc|soe|state|level|ladestand")
    if "kwh" not in known or is_level or not says(header, role):
        raise ask_unit(grid, role, header, [])
    if titled := [u for u in known if has_word(grid.title, rf"(?<!\d ){u}") and u != "kwh"]:
        raise ask_unit(grid, role, header, titled, ", but the title names one")


def charges(
    grid: Grid, reading: Reading, role: str, header: str, decimal: str | None, capacity: pd.Series
) -> pd.Series:
    """Read a column of a battery's contents in kWh. Per cent are of the `capacity`."""
    values = amounts(grid, reading, role, header, decimal)
    units = stated_units(grid, reading, role, header)
    is_share = (units == "%").reindex(values.index, fill_value=False)
    fractions = is_share & (values[is_share].max() <= 0.01) & (values > 0)
    cause = "this looks like a fraction; write 40 for 40 %"
    grid.refuse(fractions & ~grid.cells[header].str.contains("%"), header, cause)
    return values.mask(is_share, values * capacity) if is_share.any() else values


def _shown(unit: str) -> str:
    return unit.replace(" ", "/", 1).replace("mw", "MW").replace("w", "W")
