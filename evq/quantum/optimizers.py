"""Run any SciPy optimiser, or a user's own, within a budget of evaluations."""

import inspect
import math
from collections.abc import Callable, Mapping
from copy import deepcopy
from typing import Any

import numpy as np
from scipy.optimize import approx_fprime, minimize

from evq.errors import InputError, one_of, whole
from evq.quantum.scan import scan

__all__ = [
    "DERIVATIVE_FREE",
    "DIFFERENCE_STEP",
    "EVALUATION_CAPS",
    "FIRST_ORDER",
    "SECOND_ORDER",
    "Objective",
    "Optimizer",
    "checked_optimizer",
    "optimize",
]

Optimizer = str | Callable[..., Any]
Objective = Callable[[np.ndarray], float]

DERIVATIVE_FREE = ("powell", "cobyla", "cobyqa", "nelder-mead")
FIRST_ORDER = ("bfgs", "l-bfgs-b", "cg", "tnc", "slsqp", "newton-cg", "trust-constr")
SECOND_ORDER = ("dogleg", "trust-ncg", "trust-exact", "trust-krylov")
DIFFERENCE_STEP = 0.02
"""SciPy's own step of 1e-8 would measure nothing but shot noise."""

EVALUATION_CAPS = {
    "powell": "maxfev",
    "cobyla": "maxiter",
    "cobyqa": "maxfev",
    "nelder-mead": "maxfev",
    "l-bfgs-b": "maxfun",
    "tnc": "maxfun",
}
"""The option by which SciPy limits each method's evaluations."""

_DIFFERENCES = "eps finite_diff_rel_step workers"
_OPTIONS = {
    "powell": "direc ftol maxfev maxiter return_all xtol",
    "cobyla": "catol f_target maxiter rhobeg tol",
    "cobyqa": "f_target feasibility_tol final_tr_radius initial_tr_radius maxfev maxiter scale",
    "nelder-mead": "adaptive fatol initial_simplex maxfev maxiter return_all xatol",
    "bfgs": f"c1 c2 gtol hess_inv0 maxiter norm return_all xrtol {_DIFFERENCES}",
    "l-bfgs-b": f"ftol gtol iprint maxcor maxfun maxiter maxls {_DIFFERENCES}",
    "cg": f"c1 c2 gtol maxiter norm return_all {_DIFFERENCES}",
    "tnc": "accuracy eta ftol gtol maxCGit maxfun mesg_num minfev offset rescale scale stepmx "
    f"xtol {_DIFFERENCES}",
    "slsqp": f"ftol iprint maxiter {_DIFFERENCES}",
    "newton-cg": "c1 c2 eps maxiter return_all workers xtol",
    "trust-constr": "barrier_tol factorization_method finite_diff_rel_step gtol "
    "initial_barrier_parameter initial_barrier_tolerance initial_constr_penalty initial_tr_radius "
    "maxiter sparse_jacobian verbose workers xtol",
    **dict.fromkeys(
        SECOND_ORDER,
        "eta gtol inexact initial_trust_radius max_trust_radius maxiter return_all "
        "subproblem_maxiter workers",
    ),
}
"""What each method takes, besides `disp`. SciPy itself would only warn of a misspelt option."""


class _BudgetSpent(Exception):
    pass


def checked_optimizer(optimizer: Optimizer) -> Optimizer:
    """Return `optimizer` if it is a function or a known name, the latter in lower case."""
    if callable(optimizer):
        return optimizer
    known = ("scan", *DERIVATIVE_FREE, *FIRST_ORDER, *SECOND_ORDER)
    return one_of("optimizer", str(optimizer).lower(), known)


def optimize(
    objective: Objective,
    start: np.ndarray,
    *,
    optimizer: Optimizer,
    options: Mapping[str, Any],
    budget: int | None,
    restart: bool,
    with_gradient: Callable[[np.ndarray], tuple[float, np.ndarray]] | None = None,
) -> np.ndarray:
    """Minimise `objective` from `start`, and return the point that the optimiser ends at.

    With `restart`, one that stops early goes on from where it stopped. Powell ends itself at the
    budget; any other optimiser is cut off there and gives its lowest estimate's point. A limit in
    `options` holds for the whole search, and SciPy's default limits give way to the budget.
    """
    if optimizer == "scan":
        if options:
            raise InputError(f"optimizer_options: 'scan' takes none, got {sorted(options)}")
        return start if budget == 0 else scan(objective, start, budget)
    if isinstance(optimizer, str):
        known = ["disp", *_OPTIONS[optimizer].split()]
        for name in options:
            one_of(f"optimizer_options of {optimizer}", name, known)
        options, budget, restart = _reconciled(optimizer, options, budget, restart)
    limit = math.inf if budget is None else budget
    used, lowest, lowest_at = 0, math.inf, start

    def counted(function: Callable[[np.ndarray], Any]) -> Callable[[np.ndarray], Any]:
        def call(x: np.ndarray) -> Any:
            nonlocal used, lowest, lowest_at
            if used >= limit:
                raise _BudgetSpent
            used += 1
            result = function(x)
            value = result[0] if isinstance(result, tuple) else result
            if value < lowest:
                lowest, lowest_at = value, np.array(x, dtype=float)
            return result

        return call

    exact = counted(with_gradient) if with_gradient else None
    point = start
    while used < limit:
        used_before = used
        if optimizer == "powell" and budget is not None:
            options = {**options, "maxfev": budget - used}
        try:
            point = _minimize(counted(objective), exact, point, optimizer, options)
        except _BudgetSpent:
            return lowest_at
        if not restart or budget is None or used == used_before:
            break
    return point


def _reconciled(
    method: str, options: Mapping[str, Any], budget: int | None, restart: bool
) -> tuple[Mapping[str, Any], int | None, bool]:
    """Fold the user's limit on evaluations into the budget, and lift the limits of SciPy's own."""
    cap = EVALUATION_CAPS.get(method)
    limits = {
        name: whole(f"optimizer_options[{name!r}]", value, low=0)
        for name, value in options.items()
        if name in (cap, "maxiter") and value is not None and value != math.inf
    }
    if cap in limits:
        most = limits.pop(cap)
        budget = most if budget is None else min(budget, most)
    if budget is not None:
        lifted = {cap or "maxiter"} | (set() if method == "tnc" else {"maxiter"})
        options = {**options, **dict.fromkeys(lifted, 2 * budget + 1000), **limits}
    # A restart would begin the count of iterations anew.
    return options, budget, restart and not limits


def _minimize(
    objective: Objective,
    exact: Callable[[np.ndarray], tuple[float, np.ndarray]] | None,
    start: np.ndarray,
    optimizer: Optimizer,
    options: Mapping[str, Any],
) -> np.ndarray:
    if callable(optimizer):
        return _users_own(objective, start, optimizer, options)
    if optimizer in DERIVATIVE_FREE:
        return _with_scipy(objective, start, optimizer, options)

    def by_differences(x: np.ndarray) -> tuple[float, np.ndarray]:
        value = objective(x)
        nearby = [objective(x + step) for step in DIFFERENCE_STEP * np.eye(len(x))]
        return value, (np.array(nearby) - value) / DIFFERENCE_STEP

    both = exact or by_differences

    def hessian(x: np.ndarray) -> np.ndarray:
        rough = approx_fprime(x, lambda y: both(y)[1], 1e-6 if exact else DIFFERENCE_STEP)
        return (rough + rough.T) / 2

    hess = hessian if optimizer in SECOND_ORDER else None
    return _with_scipy(both, start, optimizer, options, jac=True, hess=hess)


def _with_scipy(
    function: Callable[..., Any],
    start: np.ndarray,
    method: str,
    options: Mapping[str, Any],
    **derivatives: Any,
) -> np.ndarray:
    try:
        own = deepcopy(dict(options))  # Powell writes into the directions that it is given.
        return minimize(function, start, method=method, options=own, **derivatives).x
    except InputError:
        raise
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(f"optimizer_options: {method} stopped: {error}") from error


def _users_own(
    objective: Objective,
    start: np.ndarray,
    optimizer: Callable[..., Any],
    options: Mapping[str, Any],
) -> np.ndarray:
    def checked(x: Any) -> np.ndarray:
        point = np.asarray(x, dtype=float)
        if point.shape != start.shape or not np.isfinite(point).all():
            raise InputError(f"optimizer: must give {len(start)} finite parameters, gave {x!r}")
        return point

    # A method written for scipy.optimize.minimize may insist on `args`.
    signature = inspect.signature(optimizer)
    args = signature.parameters.get("args")
    if args is not None and args.kind is not args.VAR_POSITIONAL:
        options = {"args": (), **options}
    try:
        signature.bind(objective, start, **options)
    except TypeError as error:
        raise InputError(f"optimizer: must take (objective, start, **options): {error}") from None
    result = optimizer(lambda x: objective(checked(x)), start.copy(), **options)
    return checked(getattr(result, "x", result))
