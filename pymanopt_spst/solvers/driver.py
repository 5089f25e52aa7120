"""Run Pymanopt's trust regions under a solver's own stopping rule."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pymanopt
from numpy.typing import ArrayLike
from pymanopt.optimizers import TrustRegions

from ..geometry.retractions import SHORTENED
from ..linalg import EPSILON, require_symplectic, to_xxpp
from ..optimizers.minimize import INTERRUPTED, State, minimize
from ..validation import Array, as_count, as_finite, as_number, from_tensor

OUT_OF_ITERATIONS = "max_iterations was reached"


class Verdict(NamedTuple):
    """What a solver makes of an iterate."""

    measure: float  # of progress, for the user
    reason: str | None  # why it has converged, if it has
    noise: float  # the rounding error of its cost


Judge = Callable[[Array, float], Verdict]  # takes a point and its cost


@dataclass(frozen=True)
class Settings:
    """The arguments that all iterative solvers take."""

    tolerance: float
    max_iterations: int
    verbosity: int

    def __post_init__(self) -> None:
        as_number(self.tolerance, "tolerance", closed=True)
        as_count(self.max_iterations, "max_iterations", 0)
        if not isinstance(self.verbosity, bool):
            as_count(self.verbosity, "verbosity", 0)

    def report(self, message: str) -> None:
        """Print a line of progress, if that was asked for."""
        if self.verbosity:
            print(message, flush=True)


class Run(NamedTuple):
    """The end of a minimisation."""

    point: Array
    cost: float
    iterations: int
    converged: bool
    reason: str


def as_initial_point(value: ArrayLike, shape: tuple[int, ...], ordering: str) -> Array:
    """Return a user's start in our ordering, having checked that it is symplectic."""
    point = to_xxpp(as_finite(from_tensor(value), shape, "initial_point"), ordering)
    require_symplectic(point, "initial_point")
    return point


def descend(
    problem: pymanopt.Problem,
    start: Array,
    judge: Judge,
    settings: Settings,
    *,
    radius: float,
    spent: int = 0,
    max_inner: int = 200,
    **options: Any,
) -> Run:
    """Run trust regions until `judge` is content, or the iterations are used up.

    Args:
        problem: What to minimise.
        start: The first point. It is judged too.
        judge: The stopping rule.
        settings: The user's.
        radius: The largest step, in the norm of the preconditioner.
        spent: Iterations that went into the start.
        max_inner: The most Hessian products in one iteration.
        **options: For `TrustRegions`.
    """
    optimizer = _TrustRegions(radius, max_inner, **options)
    judged, verdict = np.empty(0), Verdict(np.inf, None, 0.0)

    def callback(state: State) -> bool:
        nonlocal judged, verdict
        if not np.array_equal(state.point, judged):
            judged, verdict = state.point, judge(state.point, state.cost)
            # Changes of the cost below its noise are not held against a step.
            unit = EPSILON * max(1, abs(state.cost))
            optimizer.rho_regularization = 10 * verdict.noise / unit
        if state.iteration:
            settings.report(f"{spent + state.iteration:5d}  {verdict.measure:.6e}")
        return bool(verdict.reason) or spent + state.iteration >= settings.max_iterations

    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", f"{SHORTENED}|Ctrl-C", RuntimeWarning)
        result = minimize(problem, optimizer, initial_point=start, callback=callback)
    if result.stopping_reason == INTERRUPTED:
        raise KeyboardInterrupt
    iterations = spent + result.iterations
    reason = verdict.reason or (
        OUT_OF_ITERATIONS
        if iterations >= settings.max_iterations
        else result.stopping_reason
    )
    settings.report(f"Stopped after {iterations} iterations: {reason}")
    converged = verdict.reason is not None or result.converged
    return Run(result.point, result.cost, iterations, converged, reason)


class _TrustRegions(TrustRegions):
    """Trust regions with the options of its `run` bound, and no stopping rule."""

    def __init__(self, radius: float, max_inner: int, **options: Any) -> None:
        limits = {"max_time": np.inf, "max_iterations": np.inf, "min_gradient_norm": 0}
        super().__init__(verbosity=0, **limits, **options)
        self._radius, self._max_inner = radius, max_inner

    def run(self, problem: Any, **options: Any) -> Any:
        return super().run(
            problem,
            mininner=0,  # a step past an exactly zero residual would be NaN
            maxinner=self._max_inner,
            Delta_bar=self._radius,
            Delta0=self._radius / 4,
            **options,
        )


def warn_unless_converged(run: Run, solver: str) -> None:
    """Warn the solver's caller if `run` did not converge."""
    if not run.converged:
        warnings.warn(
            f"{solver} did not converge in {run.iterations} iterations: {run.reason}. "
            "The result is the best symplectic point found",
            RuntimeWarning,
            stacklevel=3,
        )
