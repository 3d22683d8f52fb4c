"""Released names of `evq schedule` that it no longer uses. `evq._moved` forwards them here."""

import ast
import re
from typing import Any

from evq.errors import InputError
from evqlab.cli.schedule import as_flags, fleet_of
from evqlab.depot import Advice, Note, note_of

_TEXT = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_VALUE = rf"{_TEXT}|\{{{_TEXT}: {_TEXT}(?:, {_TEXT}: {_TEXT})*\}}|True|False|\d+(?:\.\d+)?"


def how_read(values: dict[str, Any]) -> str:
    """Say how the tables are read with these values."""
    try:
        return fleet_of(values).reading
    except InputError as error:
        raise InputError(as_flags(note_of(error))) from None


def as_command(message: str) -> str:
    """Write the Python arguments in a plain text as flags."""
    first, *rest = re.split(rf"(?:(?<=pass )|(?<=or ))(\w+)=({_VALUE})", message)
    note = Note(first)
    for option, value, after in zip(rest[::3], rest[1::3], rest[2::3], strict=True):
        note = Note(note, Advice(option, ast.literal_eval(value)), after)
    return as_flags(note)
