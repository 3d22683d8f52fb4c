"""Run SPSA, any SciPy optimiser, or a user's own, within a budget of evaluations."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from copy import deepcopy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import approx_fprime, minimize

from evq.errors import InputError, one_of, positive, real_array, whole
from evq.quantum.scan import scan
from evq.quantum.spsa import spsa

__all__ = [
    "DERIVATIVE_FREE",
    "DIFFERENCE_STEP",
    "EVALUATION_CAPS",
    "FIRST_ORDER",
    "SECOND_ORDER",
    "STEP_TAKERS",
    "BudgetedObjective",
    "Objective",
    "Optimizer",
    "Snapshot",
    "check_options",
    "checked_optimizer",
    "optimize",
]

Optimizer = str | Callable[..., Any]
Objective = Callable[[np.ndarray], float]
_WithGradient = Callable[[np.ndarray], tuple[float, np.ndarray]]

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

STEP_TAKERS = ("bfgs", "l-bfgs-b", "cg", "tnc", "slsqp")
"""The methods whose option `eps` is the step of the gradient's finite differences."""

_TRUST_REGION = "disp eta gtol initial_trust_radius max_trust_radius maxiter"
_OPTIONS = {
    "scan": "",
    "spsa": "maxiter perturbation step",
    "powell": "direc disp ftol maxfev maxiter xtol",
    "cobyla": "disp f_target maxiter rhobeg tol",
    "cobyqa": "disp f_target final_tr_radius initial_tr_radius maxfev maxiter",
    "nelder-mead": "adaptive disp fatol initial_simplex maxfev maxiter xatol",
    "bfgs": "c1 c2 disp eps gtol hess_inv0 maxiter norm xrtol",
    "l-bfgs-b": "eps ftol gtol maxcor maxfun maxiter maxls",
    "cg": "c1 c2 disp eps gtol maxiter norm",
    "tnc": "accuracy disp eps eta ftol gtol maxCGit maxfun mesg_num minfev offset rescale scale "
    "stepmx xtol",
    "slsqp": "disp eps ftol iprint maxiter",
    "newton-cg": "c1 c2 disp eps maxiter xtol",
    "trust-constr": "disp gtol initial_tr_radius maxiter verbose xtol",
    "dogleg": _TRUST_REGION,
    "trust-ncg": _TRUST_REGION,
    "trust-exact": f"{_TRUST_REGION} subproblem_maxiter",
    "trust-krylov": f"{_TRUST_REGION} inexact",
}
"""What takes effect in each method. SciPy itself would only warn of a misspelt option."""

_WITHOUT_EFFECT = {
    "evq takes the differences itself": "finite_diff_rel_step workers",
    "the angles have no bounds or constraints": "barrier_tol catol factorization_method "
    "feasibility_tol initial_barrier_parameter initial_barrier_tolerance initial_constr_penalty "
    "scale sparse_jacobian",
    "see the run's trace instead": "disp iprint return_all",
    "it belongs to another method": "inexact subproblem_maxiter",
}
"""Options of SciPy's that could change nothing, by the reason."""


class _BudgetSpent(Exception):
    pass


class Snapshot(ABC):
    """Stands for a user's optimiser or option in a stored task. Each run gets a fresh copy."""

    @abstractmethod
    def restored(self) -> Any:
        """Copy the object as it was.

        Returns:
            The copy.
        """

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        """Call a fresh copy."""
        return self.restored()(*arguments, **keywords)


class BudgetedObjective:
    """The `objective` that your own optimiser gets. Call it with a point, to evaluate that.

    A call past the budget ends the search, at the last point given to `report`. With no such
    point it ends at the one of the lowest estimate, which under shot noise may just be lucky.

    Args:
        function: What is minimised.
        start: Where the search begins.
        budget: The most evaluations, or None for no limit.
        rng: The run's random generator.

    Attributes:
        remaining: How many evaluations are left; `math.inf` without a budget.
        rng: Draw your random numbers from this, so that the run's seed decides them.
    """

    def __init__(
        self, function: Objective, start: np.ndarray, budget: int | None, rng: np.random.Generator
    ) -> None:
        self.remaining, self.rng = math.inf if budget is None else budget, rng
        self._function, self._lowest, self._lowest_at = function, math.inf, start
        self._iterate: np.ndarray | None = None

    def __call__(self, point: ArrayLike) -> float:
        """Spend one evaluation on `point`."""
        return self._spend(self._function, self._checked(point))

    def report(self, point: ArrayLike) -> None:
        """Name the point to end at if the budget runs out. That costs no evaluation.

        Args:
            point: The optimiser's present iterate.
        """
        self._iterate = self._checked(point)

    def _spend(self, function: Callable[[np.ndarray], Any], point: np.ndarray) -> Any:
        if self.remaining <= 0:
            raise _BudgetSpent
        self.remaining -= 1
        result = function(point)
        value = result[0] if isinstance(result, tuple) else result
        if value < self._lowest:
            self._lowest, self._lowest_at = value, np.array(point, dtype=float)
        return result

    def _checked(self, given: Any) -> np.ndarray:
        point, count = np.array(given, dtype=float), len(self._lowest_at)
        if point.shape != (count,) or not np.isfinite(point).all():
            raise InputError(f"optimizer: must give {count} finite parameters, gave {given!r}")
        return point


def checked_optimizer(optimizer: Optimizer) -> Optimizer:
    """Refuse an unknown optimiser.

    Args:
        optimizer: A name or a function.

    Returns:
        The function, or the name in lower case.
    """
    if callable(optimizer):
        return optimizer
    return one_of("optimizer", str(optimizer).lower(), tuple(_OPTIONS))


def check_options(optimizer: Optimizer, options: Mapping[str, Any]) -> None:
    """Refuse each option that a named optimiser does not know, or that would have no effect.

    Args:
        optimizer: A checked name or a function.
        options: Its options. One without effect may be None or False, which asks for nothing.
    """
    if callable(optimizer):
        return
    known = _OPTIONS[optimizer].split()
    if options and not known:
        raise InputError(f"optimizer_options: {optimizer!r} takes none, got {sorted(options)}")
    for name in (name for name in options if name not in known):
        reasons = [why for why, names in _WITHOUT_EFFECT.items() if name in names.split()]
        if not reasons:
            one_of(f"optimizer_options of {optimizer}", name, known)
        if options[name] not in (None, False):
            raise InputError(f"optimizer_options: {name} does nothing in {optimizer}: {reasons[0]}")


def optimize(
    objective: Objective,
    start: np.ndarray,
    *,
    optimizer: Optimizer,
    options: Mapping[str, Any],
    budget: int | None,
    restart: bool,
    with_gradient: _WithGradient | None = None,
    rng: np.random.Generator | None = None,
) -> np.ndarray:
    """Minimise a function within a budget.

    Powell's method, SPSA and the scan end themselves at the budget. Any other optimiser is cut off
    there, as `BudgetedObjective` explains.

    Args:
        objective: What is minimised.
        start: Where the search begins.
        optimizer: As in `Protocol`.
        options: The optimiser's options. A limit among them holds for the whole search.
        budget: The most evaluations. SciPy's default limits give way to it.
        restart: Whether an optimiser that stops early goes on from where it stopped.
        with_gradient: Gives the value and the exact gradient. Without it, or with the option
            `eps`, a gradient is taken by finite differences.
        rng: For an optimiser that draws random numbers; by default it has the seed 0.

    Returns:
        The point that the optimiser ends at.
    """
    check_options(optimizer, options)
    rng = rng or np.random.default_rng(0)
    if optimizer == "scan":
        return start if budget == 0 else scan(objective, start, budget)
    if optimizer == "spsa":
        return _with_spsa(objective, start, budget, rng, dict(options))
    if isinstance(optimizer, str):
        options, budget, restart = _reconciled(optimizer, options, budget, restart)
    budgeted, point = BudgetedObjective(objective, start, budget, rng), start
    while budgeted.remaining > 0:
        remaining_before = budgeted.remaining
        if optimizer == "powell" and budget is not None:
            options = {**options, "maxfev": budgeted.remaining}
        try:
            if callable(optimizer):
                point = _with_users_function(budgeted, point, optimizer, options)
            else:
                point = _with_method(budgeted, with_gradient, point, optimizer, options)
        except _BudgetSpent:
            return budgeted._lowest_at if budgeted._iterate is None else budgeted._iterate
        if not restart or budgeted.remaining == remaining_before:
            break
        if budgeted._iterate is not None:
            budgeted.report(point)
    return point


def _with_spsa(
    objective: Objective,
    start: np.ndarray,
    budget: int | None,
    rng: np.random.Generator,
    options: dict[str, Any],
) -> np.ndarray:
    most_steps = options.get("maxiter")
    if most_steps is not None:
        most_steps = whole("optimizer_options['maxiter']", most_steps, low=0)
    gains = {
        name: positive(f"optimizer_options[{name!r}]", options[name])
        for name in ("step", "perturbation")
        if name in options
    }
    return spsa(objective, start, budget, rng, most_steps, **gains)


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
    options = {name: options[name] for name in options if name in _OPTIONS[method].split()}
    # A restart would begin the count of iterations anew.
    return options, budget, restart and not limits


def _with_method(
    budgeted: BudgetedObjective,
    with_gradient: _WithGradient | None,
    start: np.ndarray,
    optimizer: str,
    options: Mapping[str, Any],
) -> np.ndarray:
    def objective(x: np.ndarray) -> float:
        return budgeted._spend(budgeted._function, x)

    if optimizer in DERIVATIVE_FREE:
        return _with_scipy(objective, start, optimizer, options)
    steps = np.full(len(start), DIFFERENCE_STEP)
    if optimizer in STEP_TAKERS and options.get("eps") is not None:
        steps, with_gradient = _checked_steps(options["eps"], len(start)), None

    def both(x: np.ndarray) -> tuple[float, np.ndarray]:
        if with_gradient:
            return budgeted._spend(with_gradient, x)
        value = objective(x)
        nearby = [objective(x + step) for step in np.diag(steps)]
        return value, (np.array(nearby) - value) / steps

    def hessian(x: np.ndarray) -> np.ndarray:
        rough = approx_fprime(x, lambda y: both(y)[1], 1e-6 if with_gradient else DIFFERENCE_STEP)
        return (rough + rough.T) / 2

    hess = hessian if optimizer in SECOND_ORDER else None
    return _with_scipy(both, start, optimizer, options, jac=True, hess=hess)


def _checked_steps(eps: Any, count: int) -> np.ndarray:
    steps = real_array("optimizer_options['eps']", eps)
    if steps.shape not in ((), (count,)):
        raise InputError(f"optimizer_options['eps']: must be one step or {count}, got {eps!r}")
    return np.array([positive("optimizer_options['eps']", s) for s in np.resize(steps, count)])


def _with_scipy(
    function: Callable[..., Any],
    start: np.ndarray,
    method: str,
    options: Mapping[str, Any],
    **derivatives: Any,
) -> np.ndarray:
    try:
        copied = deepcopy(dict(options))  # Powell writes into the directions that it is given.
        return minimize(function, start, method=method, options=copied, **derivatives).x
    except InputError:
        raise
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(f"optimizer_options: {method} stopped: {error}") from error


def _with_users_function(
    objective: BudgetedObjective,
    start: np.ndarray,
    optimizer: Callable[..., Any],
    options: Mapping[str, Any],
) -> np.ndarray:
    # A method written for scipy.optimize.minimize may insist on `args`.
    signature = inspect.signature(optimizer)
    args = signature.parameters.get("args")
    if args is not None and args.kind is not args.VAR_POSITIONAL:
        options = {"args": (), **options}
    try:
        signature.bind(objective, start, **options)
    except TypeError as error:
        raise InputError(f"optimizer: must take (objective, start, **options): {error}") from None
    result = optimizer(objective, start.copy(), **options)
    return objective._checked(getattr(result, "x", result))
