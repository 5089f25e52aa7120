"""Pymanopt's trust regions, under a stopping rule of ours and with no scale of its own."""

import math
from collections.abc import Callable
from typing import Any

from pymanopt.optimizers import TrustRegions

from ..cache import Recent
from ..linalg import EPSILON
from .verdict import Iterate, Rule, Step, Verdict
from .view import View

SLACK = 10  # times the noise of the cost: a step that loses less is not rejected for it


def trust_regions(
    problem: Any,
    start: Any,
    rule: Rule,
    radii: tuple[float, float],
    max_inner: int,
    *,
    forcing: Callable[[float], float] | None = None,
    **options: Any,
) -> tuple[Iterate, Verdict]:
    """Iterate until `rule` gives a reason. Return the last iterate and its verdict.

    Args:
        problem: What to minimise. A cost of NaN rejects a step.
        start: The first point. It is judged too.
        rule: The only stopping rule.
        radii: The first radius and the largest, in the norm of the preconditioner.
        max_inner: The most Hessian products in one iteration.
        forcing: Maps the gradient's norm to the relative residual at which the inner
            iteration ends. None leaves that to `kappa` and `theta`.
        **options: For `TrustRegions`.
    """
    loop = _Loop(problem, rule, forcing, **options)
    if not loop.judge(start):
        limits = {"maxinner": max_inner, "Delta0": radii[0], "Delta_bar": radii[1]}
        # With mininner = 1, a step past an exactly zero residual would be NaN.
        loop.run(loop.problem, initial_point=start, mininner=0, **limits)
    return loop.iterate, loop.verdict


def negative_curvature(
    problem: Any, point: Any, vector: Any, residual: float, max_inner: int
) -> tuple[Any, bool]:
    """Solve Hess[x] = −vector by Pymanopt's inner iteration, to a relative `residual`.

    Returns:
        x and False, or the first direction that has no positive curvature and True.
    """
    solver, zero = TrustRegions(verbosity=0), problem.manifold.zero_vector(point)
    far = 1e30 * problem.manifold.norm(point, vector)
    x, _, _, end = solver._truncated_conjugate_gradient(
        problem, point, vector, zero, far, 0, residual, 0, max_inner
    )
    return x, end in (solver.NEGATIVE_CURVATURE, solver.EXCEEDED_TR)


class _Loop(TrustRegions):
    """One run. It hears of each step, and of the end of each iteration."""

    iterate: Iterate
    verdict: Verdict

    def __init__(
        self,
        problem: Any,
        rule: Rule,
        forcing: Callable[[float], float] | None,
        **options: Any,
    ) -> None:
        super().__init__(verbosity=0, **options)
        self._rule, self._forcing = rule, forcing
        self._cost = Recent(lambda point: _nan_to_inf(float(problem.cost(point))))
        self._step: Step | None = None
        self._point: Any = None

        def gradient(point: Any) -> Any:
            self._point = point  # the loop asks at its iterates only
            return problem.riemannian_gradient(point)

        self.problem = View(problem, cost=self._cost, riemannian_gradient=gradient)

    def judge(self, point: Any, gradient_norm: float | None = None) -> str | None:
        """Show the rule an iterate, and return its reason to stop."""
        if gradient_norm is None:
            gradient = self.problem.riemannian_gradient(point)
            gradient_norm = self.problem.manifold.norm(point, gradient)
        cost = self._cost(point)
        self.iterate = Iterate(point, cost, float(gradient_norm), self._step)
        self.verdict = self._rule(self.iterate)
        # The loop multiplies this by ε max(1, |f|), as if the cost were of size 1.
        self.rho_regularization = SLACK * self.verdict.noise / (EPSILON * max(1, abs(cost)))
        return self.verdict.reason

    def _check_stopping_criterion(self, *, gradient_norm: float, **_: Any) -> str | None:
        return self.judge(self._point, gradient_norm)

    def _truncated_conjugate_gradient(
        self, problem: Any, x: Any, gradient: Any, zero: Any, radius: float, *limits: Any
    ) -> Any:
        if self._forcing is not None:
            limits = 0, self._forcing(self.iterate.gradient_norm), *limits[2:]
        solution = super()._truncated_conjugate_gradient(
            problem, x, gradient, zero, radius, *limits
        )
        eta, H_eta, _, end = solution
        gain = -problem.manifold.inner_product(x, eta, gradient + 0.5 * H_eta)
        is_newton = end not in (
            self.NEGATIVE_CURVATURE,
            self.EXCEEDED_TR,
            self.MAX_INNER_ITER,
        )
        self._step = Step(eta, float(gain), radius, is_newton)
        return solution


def _nan_to_inf(cost: float) -> float:
    return math.inf if math.isnan(cost) else cost
