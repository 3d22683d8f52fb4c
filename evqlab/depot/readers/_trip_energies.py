"""The kWh that each trip takes.

A row's energy counts if it has one. Otherwise it is the row's distance times a consumption: the
row's, or else the one that the user gave.
"""

import math
import re
from dataclasses import replace

import pandas as pd

from evq.errors import InputError, positive
from evqlab.depot._advice import passing
from evqlab.depot.readers._amounts import amounts
from evqlab.depot.readers._cells import has_amounts
from evqlab.depot.readers._columns import Reading, ask, free, naming, take
from evqlab.depot.readers.table import Grid
from evqlab.depot.readers.vocabulary import converted, is_rate, says, unit_in

MAX_KWH_PER_KM = 5
"""Well above a lorry's, so a larger figure is meant for 100 km."""


def energies(grid: Grid, reading: Reading, given_rate: float, decimal: str | None) -> pd.Series:
    """Read each trip's energy. `given_rate` is the user's kWh per km, or NaN."""
    rate_header = _take_consumption(grid, reading)
    energy_header = take(grid, reading, "energy")
    energy = pd.Series(math.nan, grid.cells.index)
    if energy_header:
        if is_rate(energy_header):
            cause = f"{energy_header!r} is a rate, not a trip's energy; beside a distance it is"
            raise grid.error(None, f"{cause} the consumption")
        energy = amounts(grid, reading, "energy", energy_header, decimal)
        if energy.notna().all():
            reading.taken.pop(rate_header or "", None)  # It was not needed.
            return energy

    numeric = [h for h in free(grid, reading) if has_amounts(grid.cells[h]) and not is_rate(h)]
    in_kwh = [header for header in numeric if unit_in(header, "energy")]
    distance_header = take(grid, reading, "distance")
    if distance_header is None:
        if energy_header:
            grid.refuse(energy.isna(), energy_header, "a number is needed")
        in_km = [header for header in numeric if unit_in(header, "distance")]
        role = "distance" if in_km and not in_kwh else "energy"
        cause = "no column is named 'energy' or 'distance'"
        raise ask(grid, role, cause, in_kwh or in_km or numeric)

    rates = pd.Series(given_rate, energy.index)
    if rate_header:
        rates = amounts(grid, reading, "consumption", rate_header, decimal).fillna(rates)
        grid.refuse(rates > MAX_KWH_PER_KM, rate_header, "too much for one km; check its unit")
    cause = "a distance needs a consumption; " + passing("consumption", 0.2)
    cause += " or the like, in kWh per km"
    if in_kwh and not energy_header and "energy" not in reading.named:
        advice = f"if {in_kwh[0]!r} is what a trip takes, " + naming("energy", in_kwh[0])
        reading.doubts.append("the energy comes from the distance; " + advice)
        cause += "; or " + advice
    grid.refuse(energy.isna() & rates.isna(), distance_header, cause)

    distances = amounts(grid, reading, "distance", distance_header, decimal)
    energy = energy.fillna(distances * rates)
    grid.refuse(energy.isna(), distance_header, "a number is needed")
    if not math.isnan(given_rate):
        reading.taken[distance_header] += f", at {given_rate:.4g} kWh/km"
    return energy


def _take_consumption(grid: Grid, reading: Reading) -> str | None:
    """Take the column of kWh per km, if there is one.

    A bare "consumption" is such a rate only beside a distance. Without one, or with a unit like
    kWh, it is left to be taken as the trip's energy.
    """
    if "distance" not in reading.named and not any(says(h, "distance") for h in grid.cells):
        return None
    if "consumption" not in reading.named:
        in_kwh = [header for header in free(grid, reading) if unit_in(header, "energy")]
        grid = replace(grid, cells=grid.cells.drop(columns=in_kwh))
    return take(grid, reading, "consumption")


def kwh_per_km(consumption: float | str) -> float:
    """Read the user's `consumption`: a number, or text like "20 kWh/100 km"."""
    if not isinstance(consumption, str):
        consumption = f"{positive('consumption', consumption):.12f}"
    found = re.fullmatch(r"\s*(?P<number>\d*\.?\d+)\s*(?P<unit>[a-zA-Z].*)?", consumption)
    unit = unit_in(found["unit"] or "kWh/km", "consumption") if found else None
    if not found or not unit:
        raise InputError(f"consumption: must be like 0.2 or '20 kWh/100 km', got {consumption!r}")
    rate = converted(positive("consumption", float(found["number"])), "consumption", unit)
    if rate > MAX_KWH_PER_KM:
        cause = f"{rate:g} kWh per km is too much; write it like '20 kWh/100 km'"
        raise InputError(f"consumption: {cause}")
    return rate
