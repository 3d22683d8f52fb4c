"""`evq schedule`: plan a fleet's charging from tables of vehicles, trips and prices."""

import argparse
import re
import shlex
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from evq.errors import InfeasibleError, InputError, positive
from evq.files import checked_path
from evqlab import depot
from evqlab.cli._schedule_notebook import write_notebook
from evqlab.study.notebook import bundled, project_root
from evqlab.study.parameters import like_default

NOTEBOOK = "notebooks/11_own_fleet.ipynb"
TABLES = ("vehicles", "trips", "prices")
OPTIONS = {
    "vehicles": "table of name, capacity, initial and required charge (default: an example)",
    "trips": "table of start, end or duration, and energy or distance (default: an example)",
    "prices": "table of times and prices (default: an example)",
    "folder": "where the results go (default: output/schedule)",
    "day": "like 2025-06-03 or '2025-06-03 06:00' (default: the day of the first trip)",
    "hours": "length of the plan (default: one day)",
    "step": "minutes in a step (default: 30)",
    "power": "kW of every charger (default: each vehicle's own power from the table, or else 11)",
    "levels": "a charger's equal settings, besides off (default: 2, or more where needed)",
    "bidirectional": "let vehicles sell energy",
    "grid_limit": "kW for the whole depot (default: no limit)",
    "unserved_cost": "cost of an unserved trip (default: so high that no trip is dropped)",
    "reserve": "no battery falls below it: kWh, or like 20%%",
    "best_effort": "if a vehicle cannot reach its target, charge it as far as possible",
    "time_limit": "seconds for the solver (default: 60)",
    "timezone": "of times that state none, like Europe/Berlin or UTC+10",
    "column": "the header of the prices, or a unique part of it",
    "time_column": "the header of the prices' times",
    "columns": "the header of any column, like 'capacity=pack size'; may be repeated",
    "unit": "of the prices: MWh, kWh or ct/kWh",
    "units": "of any other column, like 'initial=%%'; may be repeated",
    "stamps": "whether a price's time is its interval's start or end",
    "series": "which rows of the prices to take, like 'Area=DK1'; may be repeated",
    "sheet": "of a workbook, like 'trips=June'; may be repeated",
    "consumption": "for trips by distance: kWh per km, or like '18 kWh/100 km'",
    "distance_unit": "km or mi",
    "dayfirst": "whether 03/06/2025 is in June: true or false",
    "decimal": "the decimal mark: . or ,",
    "encoding": "of text that is neither Unicode nor Windows-1252, like cp1251",
}
OTHER_FLAGS = {
    "folder": ["--output", "--out"],
    "grid_limit": ["--grid"],
    "unserved_cost": ["--unserved"],
}
SWITCHES = ("bidirectional", "best_effort", "dayfirst")
PAIRS = ("columns", "units", "series", "sheet")

_NUMBERS = ("hours", "step", "power", "levels", "grid_limit", "unserved_cost", "time_limit")
_KINDS = dict.fromkeys(OPTIONS, "") | dict.fromkeys(_NUMBERS) | dict.fromkeys(SWITCHES, False)
"""For each option, a value of the kind that its text is read as. None stands for a number."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Give the command a flag for each option."""
    for name, meaning in OPTIONS.items():
        flags = ["--" + name.replace("_", "-"), *OTHER_FLAGS.get(name, [])]
        if name in SWITCHES:
            parser.add_argument(*flags, nargs="?", const="true", metavar="BOOL", help=meaning)
        else:
            parser.add_argument(*flags, action="append" if name in PAIRS else "store", help=meaning)


def run(options: argparse.Namespace) -> None:
    """Plan the day. Advice in an error is shown as the flags to pass."""
    try:
        _plan(notebook_values(options, _KINDS))
    except (InputError, InfeasibleError) as error:
        raise type(error)(as_flags(depot.note_of(error))) from None


def _plan(values: dict[str, Any]) -> None:
    from evqlab.study.schedule_plots import save_schedule  # Matplotlib would slow `--help`.

    files = [values[name] for name in TABLES]
    folder, fleet = depot.results_folder(values["folder"], files), fleet_of(values)
    examples = depot.examples_note(
        files, bundled("data/examples"), project_root() / "data/examples"
    )
    print(f"{as_flags(fleet.reading)}\n{examples}".strip(), flush=True)
    print("Planning …", file=sys.stderr, flush=True)
    plan = depot.plan_day(fleet, values.get("time_limit", 60), progress=True)
    depot.write_tables(plan, folder)
    save_schedule(folder / "schedule", plan.in_true_kwh, plan.clock, plan.baseline, plan.title)
    texts = {
        "summary": depot.summary(plan),
        "actions": depot.actions(plan),
        "size": depot.size_report(fleet.instance),
        "piece": depot.piece_report(fleet.instance),
    }
    # The piece is a toy for QAOA. Beside the real plan it would pass for a second one.
    print("", texts["summary"], "", texts["actions"], "", sep="\n")
    texts["reading"] = f"{fleet.reading}\n{examples}".strip()
    write_notebook(bundled(NOTEBOOK), folder, values, texts)
    print(f"The schedule, its picture and the notebook are in {folder}")
    if fleet.warnings:
        print(f"Before you act on this plan, read the {len(fleet.warnings)} warning(s) above it.")


def notebook_values(options: argparse.Namespace, defaults: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options that were given, each read like its default, and the full paths."""
    values = {}
    for name in OPTIONS:
        if given := getattr(options, name, None):
            text = "; ".join(given) if name in PAIRS else given
            values[name] = like_default(name, text, defaults[name])
    if values.get("time_limit") is not None:
        positive("time_limit", values["time_limit"])
    paths = {name: bundled(f"data/examples/{name}.csv") for name in TABLES}
    for name, usual in (paths | {"folder": Path("output/schedule")}).items():
        values[name] = str(checked_path(name, values.get(name, usual)).resolve())
    return values


def fleet_of(values: Mapping[str, Any]) -> "depot.Fleet":
    """Read the fleet with the command's values. Its reading lists the warnings."""
    keywords = {name: values[name] for name in values if name not in ("folder", "time_limit")}
    return depot.read_fleet(**keywords, warn=False)


def as_flags(note: str) -> str:
    """Show a message's advice as flags, or as make's variables if those were used.

    >>> as_flags(depot.Note("pass ", depot.Advice("columns", {"capacity": "pack"})))
    'pass --columns=capacity=pack'
    """
    by_make = any(re.match(r"(--)?(VEHICLES|TRIPS|PRICES|DAY)=", word) for word in sys.argv)

    def as_flag(advice: depot.Advice) -> str:
        name, value = advice.option, advice.value
        flag = name.upper() if by_make else "--" + name.replace("_", "-")
        if value is None or (name == "best_effort" and not by_make):
            return flag
        if isinstance(value, Mapping):
            value = "; ".join(f"{key}={item or ''}" for key, item in value.items())
        return f"{flag}={_quoted(str(value))}"

    return str(depot.note_of(note).rewritten(as_flag))


def _quoted(value: str) -> str:
    """Quote for the user's shell. Windows' cmd knows only double quotes."""
    quoted = shlex.quote(value)
    if sys.platform != "win32" or quoted == value:
        return quoted
    return '"' + re.sub(r'(\\*)("|\Z)', r"\1\1\2", value).replace('"', '\\"') + '"'
