"""From a file as it was saved to a `Program`. HiGHS does the parsing."""

import bz2
import gzip
import lzma
import os
import re
import warnings
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir
from typing import Any

from evq.errors import InfeasibleError, InputError, switch
from evq.files import PathLike, checked_path, read_text
from evqlab.programs._highs import proven_infeasible
from evqlab.programs._model import Model
from evqlab.programs._program import Program
from evqlab.programs._read.dialects import Respelled, completed
from evqlab.programs._read.highs import read_model
from evqlab.programs._read.lp_format import respelled_lp, starts_like_lp
from evqlab.programs._read.mps_format import respelled_mps
from evqlab.programs._read.presolve import presolved

MAX_BYTES = 20_000_000
FEASIBILITY_SECONDS = 2.0
"""If HiGHS needs longer to find a model infeasible, encoding it will find that out."""

_UNPACKERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


def read_program(path: PathLike, *, simplify: bool = True) -> Program:
    """Read an integer program from an LP or MPS file, which may be compressed.

    Variables must be binary, bounded integers or fixed. Rows are linear, and the objective may be
    quadratic. Anything else is an `InputError`, and a model without a solution an
    `InfeasibleError`. docs/files.md has the details.

    Args:
        path: The file. Its content decides whether it is LP or MPS.
        simplify: Carry fixed values through the constraints, fix the variables on which nothing
            depends, and read "at least one" as "exactly one" where a second never pays. Pass False
            if you will add costs with `extended`, or need every feasible point of the file.

    Returns:
        The program. A warning tells of each part that was left out or is in doubt.

    Examples:
        >>> read_program(example_file()).dims("qudit")
        (3, 3, 3, 3, 3, 3)
    """
    simplify = switch("simplify", simplify)
    file = checked_path("path", path)
    try:
        with _scratch_folder() as scratch:
            text = _text_of(file, Path(scratch))
            mps = _is_mps(file, text)
            respelled = respelled_mps(text) if mps else respelled_lp(text)
            copy = Path(scratch, "model.mps" if mps else "model.lp")
            model, integers = read_model(respelled, copy)
        model = presolved(completed(model, respelled), integers, simplify, respelled.remarks)
        if proven_infeasible(model, FEASIBILITY_SECONDS):
            raise InfeasibleError("is infeasible: no whole values meet all of its rows")
    except (InputError, InfeasibleError) as error:
        raise type(error)(f"{path}: {error}") from None
    _remark_on_sense(model, respelled)
    for warning in dict.fromkeys(respelled.remarks.warnings):
        warnings.warn(f"{path}: {warning}", stacklevel=2)
    model = replace(model, notes=tuple(dict.fromkeys(respelled.remarks.notes)))
    return Program(**vars(model))


def example_file() -> Path:
    """Find a small LP file that comes with evq, in which four vans share a connection.

    Returns:
        Its path.

    Examples:
        >>> read_program(example_file())
        Program(maximise, 14 variables, 7 rows)
    """
    return Path(__file__).parents[1] / "vans.lp"


def _remark_on_sense(model: Model, file: Respelled) -> None:
    """Say that a file without a sense is minimised, with a warning if that looks unintended."""
    if file.states_sense or not (model.products or any(model.costs)):
        return
    is_doubtful = file.writer_drops_sense or _minimum_ignores_constraints(model)
    tell = file.remarks.warn if is_doubtful else file.remarks.note
    tell("the file states no sense, so it is minimised; to maximise, add OBJSENSE MAX before ROWS")


def _minimum_ignores_constraints(model: Model) -> bool:
    """Tell if each variable can just take its cheapest bound, as in a knapsack that stays empty."""
    bounds = zip(model.costs, model.lower, model.upper, strict=True)
    cheapest = [high if cost < 0 else low for cost, low, high in bounds]
    return not model.products and all(
        row.low <= sum(c * cheapest[j] for j, c in row.summands()) <= row.high for row in model.rows
    )


def _text_of(file: Path, scratch: Path) -> str:
    """Unpack and decode the file, and end its lines alike."""
    if file.is_dir():
        raise InputError("is a folder; name an LP or MPS file in it")
    plain = scratch / "plain"
    try:
        with file.open("rb") as stream:
            raw = stream.read(MAX_BYTES + 1)
        for mark, unpacker in _UNPACKERS.items():
            if raw.startswith(mark):
                with unpacker(file) as stream:
                    raw = stream.read(MAX_BYTES + 1)
                break
    except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"is too large: it holds more than {MAX_BYTES:,} bytes of text")
    plain.write_bytes(raw)
    try:
        text = read_text(plain)
    except InputError:
        text = "\0"
    if "\0" in text:
        raise InputError("is not plain text; save the model as an LP or MPS file in UTF-8")
    if not text.strip():
        raise InputError("is empty")
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
    return text.rstrip("\x1a") + "\n"


def _is_mps(file: Path, text: str) -> bool:
    """Go by the content, and by the name only if that does not tell."""
    if re.search(r"^[ \t]*ROWS[ \t]*\n\s*(\*.*\n\s*)*[NLGE][ \t]", text, re.I | re.M):
        return True
    first = re.search(r"^[ \t]*[A-Za-z].*", text, re.M)
    return ".mps" in file.name.lower()[-8:] and not (first and starts_like_lp(first[0]))


def _scratch_folder() -> TemporaryDirectory[str]:
    """On Windows, HiGHS cannot open a path that is not ASCII, as under a user called Jürgen."""
    for parent in (gettempdir(), os.environ.get("PUBLIC"), os.environ.get("PROGRAMDATA"), "/tmp"):
        if parent and parent.isascii():
            with suppress(OSError):
                return TemporaryDirectory(dir=parent)
    return TemporaryDirectory()
