"""Run Pymanopt's trust regions under a solver's own stopping rule."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pymanopt
from numpy.typing import ArrayLike

from ..linalg import require_symplectic, to_xxpp
from ..optimizers.derivatives import Derivatives
from ..optimizers.points import as_start, quiet_retraction
from ..optimizers.trust_regions import trust_regions
from ..optimizers.verdict import OUT_OF_ITERATIONS, GradientRule, Iterate, Verdict
from ..optimizers.view import View
from ..validation import Array, as_count, as_finite, as_number, from_tensor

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
    manifold, derivatives = problem.manifold, Derivatives(problem)
    model = View(
        problem,
        manifold=View(manifold, retraction=quiet_retraction(manifold)),
        riemannian_gradient=derivatives.gradient,
        riemannian_hessian=derivatives.hessian,
    )
    judged, verdict, iterations = np.empty(0), Verdict(), spent - 1
    is_stuck = GradientRule(0)

    def rule(iterate: Iterate) -> Verdict:
        nonlocal judged, verdict, iterations
        iterations += 1
        if not np.array_equal(iterate.point, judged):
            judged, verdict = iterate.point, judge(iterate.point, iterate.cost)
        if iterations > spent:
            settings.report(f"{iterations:5d}  {verdict.measure:.6e}")
        if verdict.reason:
            return verdict
        if (stuck := is_stuck(iterate)).reason:
            return stuck
        is_over = iterations >= settings.max_iterations
        return verdict._replace(reason=OUT_OF_ITERATIONS if is_over else None)

    radii = radius / 4, radius
    with np.errstate(all="ignore"):
        last, end = trust_regions(
            model, as_start(manifold, start), rule, radii, max_inner, **options
        )
    settings.report(f"Stopped after {iterations} iterations: {end.reason}")
    return Run(last.point, last.cost, iterations, end.converged, str(end.reason))


def warn_unless_converged(run: Run, solver: str) -> None:
    """Warn the solver's caller if `run` did not converge."""
    if not run.converged:
        warnings.warn(
            f"{solver} did not converge in {run.iterations} iterations: {run.reason}. "
            "The result is the best symplectic point found",
            RuntimeWarning,
            stacklevel=3,
        )
