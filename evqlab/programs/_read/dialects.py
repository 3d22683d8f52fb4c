"""What the LP and MPS dialects share: a file respelled for HiGHS, and what must come back of it.

HiGHS takes some names for keywords or operators, and skips some lines without a word. So names
wait in Unicode's private area, which it takes for letters, and its model is held to the file.
"""

import math
from dataclasses import dataclass, field, replace

from evq.errors import InputError
from evqlab.programs._model import Model

MARK = "\ue000"
"""No word that starts with it is a keyword."""
HIDE = {ord(symbol): 0xE000 + ord(symbol) for symbol in "[]+-:<>=/*^ \t"}
_SHOW = {hidden: symbol for symbol, hidden in HIDE.items()} | {ord(MARK): None}


@dataclass
class Remarks:
    """What the reader has to say. All become the program's `notes`, and some are `warnings` too."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        self.notes.append(text)

    def warn(self, text: str) -> None:
        self.notes.append(text)
        self.warnings.append(text)


@dataclass
class Respelled:
    """The `text` for HiGHS, the `variables` and the number of `rows` in it, and what it lacks."""

    text: str = ""
    variables: set[str] = field(default_factory=set)
    rows: int = 0
    binary: set[str] = field(default_factory=set)
    constant: float | None = None
    remarks: Remarks = field(default_factory=Remarks)
    states_sense: bool = True
    writer_drops_sense: bool = False
    """Whether it comes from a tool that writes a maximisation just like a minimisation."""
    line_with_left_constant: int | None = None
    """HiGHS drops such a constant, with a warning that may be among those it does not show."""


def as_written(text: str) -> str:
    """Give the names in `text` their own spelling back."""
    return text.translate(_SHOW)


def unreadable(line: int, cause: str) -> InputError:
    return InputError(as_written(f"cannot be read as a model: line {line}: {cause}"))


def completed(model: Model, file: Respelled) -> Model:
    """Refuse a `model` that lacks a part of `file`, and add what HiGHS was not told."""
    if lost := file.variables - set(model.names):
        raise InputError(f"was not read whole: {min(lost)!r} is missing from the model; rename it")
    if file.rows != len(model.rows):
        raise InputError(f"was not read whole: {file.rows:,} rows became {len(model.rows):,}")
    lower, upper = list(model.lower), list(model.upper)
    for j, name in enumerate(model.names):
        if name not in file.binary:
            continue
        # JuMP calls a binary variable "free". About other bounds past 0 and 1, solvers differ.
        if -math.inf < lower[j] < 0 or 1 < upper[j] < math.inf:
            raise InputError(
                f"variable {name!r} is declared binary, but has the bounds {lower[j]:g} and "
                f"{upper[j]:g}; remove them, or declare it general"
            )
        lower[j], upper[j] = max(lower[j], 0), min(upper[j], 1)
    if file.constant is not None:
        model = replace(model, constant=model.constant + file.constant)
    return replace(model, lower=tuple(lower), upper=tuple(upper))
