"""Let HiGHS parse a file, and refuse the file if HiGHS complains."""

import re
from pathlib import Path

import highspy
from scipy.sparse import csc_array

from evq.errors import InputError
from evqlab.programs._highs import quiet_highs
from evqlab.programs._model import Constraint, Model
from evqlab.programs._read.dialects import Respelled, as_written, unreadable

MAX_VARIABLES = 10_000
MAX_ROWS = 50_000

_REFUSALS = {"ERROR": "cannot be read as a model", "WARNING": "HiGHS would not keep it whole"}
_HARMLESS = re.compile(
    r"appears more than once in this constraint|with spaces|ignored 0 duplicate values"
    r"|fractional|not integer|inconsistent bounds|No objective row|Hessian .* no nonzeros"
)
"""Warnings after which the model is still whole. Any other may mean that a part was dropped."""


def read_model(respelled: Respelled, file: Path) -> tuple[Model, set[int]]:
    """Parse a text by way of a scratch `file`. Return its model as it stands, and its integers."""
    file.write_text(respelled.text, "utf-8")
    highs, log = quiet_highs(), file.with_suffix(".log")
    highs.setOptionValue("log_file", str(log))
    status = highs.readModel(str(file))
    highs.setOptionValue("log_file", "")
    _check_log(log.read_text("utf-8", errors="replace").replace(str(file), "the file"), respelled)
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


def _check_log(log: str, respelled: Respelled) -> None:
    """Refuse the file with HiGHS's first complaint, on one line."""
    for kind in _REFUSALS:
        for cause, details in re.findall(rf"^{kind}: +(.*)((?:\n(?: |\d+ \|).*)*)", log, re.M):
            if kind == "WARNING" and _HARMLESS.search(cause):
                continue
            if re.match(r"\d+ more warnings? w\w+ not shown", cause):
                # Of the two things that its LP parser warns of, this one is not harmless.
                if respelled.line_with_left_constant:
                    cause = "a constant on the left of a constraint; move it to the right"
                    raise unreadable(respelled.line_with_left_constant, cause)
                continue
            place = re.search(r"--> .*:(\d+):\d+", details)
            advice = re.search(r"= help: (.*)", details)
            quoted = re.search(r"^ *\d+ \| (.*)", details, re.M)
            message = _REFUSALS[kind]
            message += f": line {place[1]}: {cause}" if place else f": {cause}"
            if advice:
                message += f" ({advice[1]})"
            if quoted:
                message += f", in {as_written(quoted[1]).strip()[:80]!r}"
            raise InputError(as_written(message))


def _rows(lp: highspy.HighsLp) -> tuple[Constraint, ...]:
    if not lp.num_row_:
        return ()
    stored = lp.a_matrix_
    shape = (lp.num_row_, lp.num_col_)
    matrix = csc_array((stored.value_, stored.index_, stored.start_), shape=shape).tocsr()
    names = lp.row_names_ or [f"number {k + 1}" for k in range(lp.num_row_)]
    rows = []
    for k, (name, low, high) in enumerate(zip(names, lp.row_lower_, lp.row_upper_, strict=True)):
        entries = slice(matrix.indptr[k], matrix.indptr[k + 1])
        variables, coefficients = matrix.indices[entries].tolist(), matrix.data[entries].tolist()
        name = as_written(name) or f"number {k + 1}"
        rows.append(Constraint(name, tuple(variables), tuple(coefficients), low, high))
    return tuple(rows)


def _products(hessian: highspy.HighsHessian) -> tuple[tuple[int, int, float], ...]:
    """HiGHS holds one triangle of Q, in an objective ½·xᵀQx."""
    if not hessian.dim_:
        return ()
    shape = (hessian.dim_, hessian.dim_)
    triangle = csc_array((hessian.value_, hessian.index_, hessian.start_), shape=shape).tocoo()
    entries = zip(triangle.col.tolist(), triangle.row.tolist(), triangle.data.tolist(), strict=True)
    return tuple((i, j, value / 2 if i == j else value) for i, j, value in entries if value)
