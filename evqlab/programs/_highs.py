"""Every call to HiGHS: reading a file, and solving small integer programs. It never prints."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import highspy
import numpy as np
from scipy.sparse import csc_array

from evq.errors import InputError
from evqlab.programs._dialects import as_written
from evqlab.programs._model import LARGEST_BOUND, Model, Row, size_of, tolerance_of

MAX_VARIABLES = 10_000
MAX_ROWS = 50_000
SMALLEST_COEFFICIENT = 1e-12
"""HiGHS cannot be made to keep a smaller one."""

_HARMLESS = re.compile(
    r"appears more than once in this constraint|with spaces|ignored 0 duplicate values"
    r"|fractional|not integer|inconsistent bounds"
)
"""Warnings after which the model is still whole. Any other may mean that a part was dropped."""


def _quiet_highs() -> highspy.Highs:
    highs = highspy.Highs()
    highs.setOptionValue("log_to_console", False)
    highs.setOptionValue("small_matrix_value", SMALLEST_COEFFICIENT)
    return highs


def read_model(file: Path) -> tuple[Model, set[int]]:
    """Read `file`, in a scratch folder. Return its model as it stands, and its whole variables."""
    highs, log = _quiet_highs(), file.with_suffix(".log")
    highs.setOptionValue("log_file", str(log))
    status = highs.readModel(str(file))
    highs.setOptionValue("log_file", "")
    _check_log(log.read_text("utf-8", errors="replace").replace(str(file), "the file"))
    if status == highspy.HighsStatus.kError:
        raise InputError("is not a model that HiGHS can read")
    for noun, count, limit in (
        ("variables", highs.getNumCol(), MAX_VARIABLES),
        ("rows", highs.getNumRow(), MAX_ROWS),
    ):
        if count > limit:
            raise InputError(f"is too large: it has {count:,} {noun}, and the limit is {limit:,}")
    if not highs.getNumCol():
        raise InputError("is empty: the model has no variables")

    lp = highs.getLp()
    names = tuple(map(as_written, lp.col_names_))
    if len(set(names)) < lp.num_col_:
        raise InputError("two variables have one name, or a variable's lines do not stand together")
    whole = set()
    for j, kind in enumerate(lp.integrality_):
        if kind == highspy.HighsVarType.kInteger:
            whole.add(j)
        elif kind != highspy.HighsVarType.kContinuous:
            raise InputError(
                f"variable {names[j]!r} is semi-continuous or semi-integer; write it as a bounded "
                "integer, with a binary variable that switches it on"
            )
    model = Model(
        names=names,
        lower=tuple(lp.col_lower_),
        upper=tuple(lp.col_upper_),
        maximise=lp.sense_ == highspy.ObjSense.kMaximize,
        constant=lp.offset_,
        costs=tuple(map(float, lp.col_cost_)),
        products=_products(highs.getModel().hessian_),
        rows=_rows(lp),
    )
    return model, whole


def _check_log(log: str) -> None:
    """Refuse the file with HiGHS's first complaint, on one line."""
    for kind in ("ERROR", "WARNING"):
        for cause, details in re.findall(rf"^{kind}: +(.*)((?:\n(?: |\d+ \|).*)*)", log, re.M):
            if kind == "WARNING" and _HARMLESS.search(cause):
                continue
            place = re.search(r"--> .*:(\d+):\d+", details)
            advice = re.search(r"= help: (.*)", details)
            words = [
                "cannot be read as a model" if kind == "ERROR" else "HiGHS would not keep it whole",
                *([f"line {place[1]}"] if place else []),
                cause + (f" ({advice[1]})" if advice else ""),
            ]
            raise InputError(as_written(": ".join(words)))


def _rows(lp: highspy.HighsLp) -> tuple[Row, ...]:
    if not lp.num_row_:
        return ()
    stored = lp.a_matrix_
    shape = (lp.num_row_, lp.num_col_)
    matrix = csc_array((stored.value_, stored.index_, stored.start_), shape=shape).tocsr()
    names = lp.row_names_ or [f"number {k + 1}" for k in range(lp.num_row_)]
    rows = []
    for k, (name, low, high) in enumerate(zip(names, lp.row_lower_, lp.row_upper_, strict=True)):
        own = slice(matrix.indptr[k], matrix.indptr[k + 1])
        variables, coefficients = matrix.indices[own].tolist(), matrix.data[own].tolist()
        name = as_written(name) or f"number {k + 1}"
        rows.append(Row(name, tuple(variables), tuple(coefficients), low, high))
    return tuple(rows)


def _products(hessian: highspy.HighsHessian) -> tuple[tuple[int, int, float], ...]:
    """HiGHS holds one triangle of Q, in an objective ½·xᵀQx."""
    if not hessian.dim_:
        return ()
    shape = (hessian.dim_, hessian.dim_)
    triangle = csc_array((hessian.value_, hessian.index_, hessian.start_), shape=shape).tocoo()
    entries = zip(triangle.col.tolist(), triangle.row.tolist(), triangle.data.tolist(), strict=True)
    return tuple((i, j, value / 2 if i == j else value) for i, j, value in entries if value)


def _loaded(lower: Sequence[float], upper: Sequence[float], rows: Sequence[Row]) -> highspy.Highs:
    highs = _quiet_highs()
    highs.addVars(len(lower), np.array(lower, float), np.array(upper, float))
    for row in rows:
        variables = np.array(row.variables, np.int32)
        highs.addRow(row.low, row.high, len(variables), variables, np.array(row.coefficients))
    return highs


def solved(
    costs: Sequence[float],
    lower: Sequence[float],
    upper: Sequence[float],
    rows: Sequence[Row],
    **options: float,
) -> highspy.Highs:
    """Minimise `costs` over whole numbers, and return the solver with its answer."""
    highs, count = _loaded(lower, upper, rows), len(costs)
    for name, value in options.items():
        highs.setOptionValue(name, value)
    columns = np.arange(count, dtype=np.int32)
    highs.changeColsCost(count, columns, np.array(costs, float))
    highs.changeColsIntegrality(count, columns, np.ones(count, np.uint8))
    highs.run()
    return highs


def _safe_rows(rows: Sequence[Row], lower: Sequence[float], upper: Sequence[float]) -> list[Row]:
    """Scale and widen `rows`, and drop those on which HiGHS could make a false proof."""
    safe = []
    for row in rows:
        unit, size = min(map(abs, row.coefficients)), size_of(row, lower, upper)
        if max(map(abs, row.coefficients)) <= 1e6 * unit and size <= 1e9 * unit:
            margin = tolerance_of(row, lower, upper) + 1e-9 * size
            low, high = (row.low - margin) / unit, (row.high + margin) / unit
            coefficients = tuple(coefficient / unit for coefficient in row.coefficients)
            safe.append(Row(row.name, row.variables, coefficients, low, high))
    return safe


def proven_infeasible(model: Model, seconds: float) -> bool:
    """Tell whether HiGHS shows within `seconds` that no values meet all rows."""
    rows = _safe_rows(model.rows, model.lower, model.upper)
    # A fixed variable stands in no row, and its value need not be whole.
    lower, upper = ([round(bound) for bound in own] for own in (model.lower, model.upper))
    highs = solved([0.0] * len(lower), lower, upper, rows, time_limit=seconds)
    return highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible


def relaxed_extremes(
    rows: Sequence[Row],
    lower: Sequence[float],
    upper: Sequence[float],
    sides: Sequence[tuple[int, int]],
) -> Iterator[tuple[tuple[int, int], float]]:
    """Yield how far each (variable, ±1) can go in real numbers, until one has no end."""
    lower = [-math.inf if bound < -LARGEST_BOUND else bound for bound in lower]
    upper = [math.inf if bound > LARGEST_BOUND else bound for bound in upper]
    highs = _loaded(lower, upper, _safe_rows(rows, lower, upper))
    for j, side in sides:
        highs.changeColCost(j, -side)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return
        yield (j, side), -side * highs.getObjectiveValue()
        highs.changeColCost(j, 0)
