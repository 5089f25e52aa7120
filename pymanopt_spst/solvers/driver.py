"""Run Pymanopt's trust regions under a solver's own stopping rule."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pymanopt
from numpy.typing import ArrayLike
from pymanopt.optimizers import TrustRegions

from ..linalg import EPSILON, require_symplectic, to_xxpp
from ..validation import Array, as_count, as_finite, as_number

_OUT_OF_ITERATIONS = "max_iterations was reached"
_STALLED = "no step lowers the cost any more"
_MAX_REJECTIONS = 20  # each divides the radius by 4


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
    point = to_xxpp(as_finite(value, shape, "initial_point"), ordering)
    require_symplectic(point, "initial_point")
    return point


def minimize(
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
    optimizer = _JudgedTrustRegions(problem, judge, settings, spent, **options)
    optimizer.visit(start)
    if optimizer.verdict is None and spent < settings.max_iterations:
        with np.errstate(all="ignore"):
            optimizer.run(
                optimizer.watched_problem(),
                initial_point=start,
                mininner=0,  # a step past an exactly zero residual would be NaN
                maxinner=max_inner,
                Delta_bar=radius,
                Delta0=radius / 4,
            )
    return optimizer.outcome()


class _JudgedTrustRegions(TrustRegions):
    """Pymanopt's loop shows its iterate to nothing but the gradient, so we watch that."""

    def __init__(
        self,
        problem: pymanopt.Problem,
        judge: Judge,
        settings: Settings,
        spent: int,
        **options: Any,
    ) -> None:
        super().__init__(verbosity=0, **options)
        self._problem, self._judge, self._settings = problem, judge, settings
        self._iterations = self._last_move = spent
        self._point = np.empty(0)
        self.verdict: str | None = None

    def watched_problem(self) -> Any:
        def gradient(point: Array) -> Array:
            self.visit(point)
            return problem.riemannian_gradient(point)

        problem = self._problem
        return SimpleNamespace(
            manifold=problem.manifold,
            cost=problem.cost,
            riemannian_gradient=gradient,
            riemannian_hessian=problem.riemannian_hessian,
            preconditioner=problem.preconditioner,
        )

    def visit(self, point: Array) -> None:
        if not np.array_equal(point, self._point):
            self._point, self._cost = point, self._problem.cost(point)
            self._last_move = self._iterations
            self._measure, self.verdict, noise = self._judge(point, self._cost)
            # Changes of the cost below this are not held against a step.
            self.rho_regularization = 10 * noise / (EPSILON * max(1, abs(self._cost)))

    def _check_stopping_criterion(self, **state: Any) -> bool:
        self._iterations += 1
        self._settings.report(f"{self._iterations:5d}  {self._measure:.6e}")
        return bool(self.verdict or self._give_up())

    def _give_up(self) -> str | None:
        if self._iterations >= self._settings.max_iterations:
            return _OUT_OF_ITERATIONS
        return _STALLED if self._iterations - self._last_move > _MAX_REJECTIONS else None

    def outcome(self) -> Run:
        reason = self.verdict or self._give_up() or _STALLED
        self._settings.report(f"Stopped after {self._iterations} iterations: {reason}")
        converged = self.verdict is not None
        return Run(self._point, self._cost, self._iterations, converged, reason)


def warn_unless_converged(run: Run, solver: str) -> None:
    """Warn the solver's caller if `run` did not converge."""
    if not run.converged:
        warnings.warn(
            f"{solver} did not converge in {run.iterations} iterations: {run.reason}. "
            "The result is the best symplectic point found",
            RuntimeWarning,
            stacklevel=3,
        )
