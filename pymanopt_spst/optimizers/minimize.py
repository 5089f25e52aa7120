"""Run any gradient-based optimizer, with a history, a callback and a verdict."""

import math
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pymanopt
from pymanopt.optimizers import NelderMead, ParticleSwarm, TrustRegions
from pymanopt.optimizers.optimizer import Optimizer

from ..validation import Array
from .differences import Hessian
from .points import as_start, each, same
from .view import ProblemView, StopRun

CONVERGED = "the gradient norm is below min_gradient_norm"
STOPPED = "the callback stopped the run"
STALLED = "no step lowers the cost any more"
INTERRUPTED = "the run was interrupted"
_MAX_REJECTIONS = 30  # in a row. Trust regions divides its radius by 4 at each.


class State(NamedTuple):
    """What a callback sees: the start, as iteration 0, or the end of an iteration."""

    iteration: int
    point: Any
    cost: float
    gradient_norm: float


@dataclass(frozen=True, eq=False)
class MinimizeResult:
    """What `minimize` returns.

    Attributes:
        point: The last iterate, or after Ctrl-C the one of least cost.
        cost: The cost there.
        gradient_norm: The norm of the Riemannian gradient there.
        iterations: The steps that were tried. A rejected one counts, and repeats its point.
        converged: Whether `gradient_norm` is below the optimizer's `min_gradient_norm`.
        stopping_reason: Why it ended.
        history: Arrays "cost", "gradient_norm" and "seconds", of length iterations + 1,
            with the start first.
    """

    point: Any
    cost: float
    gradient_norm: float
    iterations: int
    converged: bool
    stopping_reason: str
    history: dict[str, Array]


def minimize(
    problem: pymanopt.Problem,
    optimizer: Optimizer | None = None,
    *,
    initial_point: Any = None,
    callback: Callable[[State], Any] | None = None,
) -> MinimizeResult:
    """Minimise a problem on any Pymanopt manifold, with Pymanopt's own loop.

    A problem without a Hessian gets one from differences of gradients.

    Args:
        problem: What to minimise. It needs a gradient.
        optimizer: A gradient-based optimizer, whose stopping rules hold. None means
            `TrustRegions(verbosity=0)`.
        initial_point: The start, or None for a random one. It is taken to float64. On our
            manifolds it is repaired if ‖U⁺U − I‖₂ ≤ 0.1.
        callback: Called with the state at the start and after each iteration: its
            `iteration`, `point`, `cost` and `gradient_norm`. True stops the run.

    Raises:
        ValueError: If the optimizer uses no gradients, the start is not nearly symplectic,
            or the cost or the gradient is not finite at an iterate.

    Warns:
        RuntimeWarning: If Ctrl-C ends the run.
    """
    optimizer = TrustRegions(verbosity=0) if optimizer is None else optimizer
    if not isinstance(optimizer, Optimizer) or isinstance(
        optimizer, NelderMead | ParticleSwarm
    ):
        raise ValueError(
            "optimizer must be an instance of a gradient-based optimizer, such as "
            f"TrustRegions(), not {optimizer}"
        )
    if callback is not None and not callable(callback):
        raise ValueError(f"callback must be a function of the state, not {callback!r}")
    manifold = problem.manifold
    start = manifold.random_point() if initial_point is None else initial_point
    start = as_start(manifold, start)
    # Pymanopt's optimizers have no public name for their tolerance.
    watcher = _Watcher(problem, optimizer._min_gradient_norm, callback)
    try:
        result = optimizer.run(watcher.view(), initial_point=start)
        watcher.finish(result.point)
        watcher.reason = result.stopping_criterion.removeprefix("Terminated - ")
    except StopRun as stop:
        if stop.watcher is not watcher:
            raise
    except KeyboardInterrupt:
        if not watcher.rows:
            raise
        message = f"Ctrl-C: {INTERRUPTED}. The result is the best point so far"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
        return watcher.result(watcher.best, INTERRUPTED)
    return watcher.result(watcher.last, watcher.reason)


class _Watcher:
    """Follows a loop by what it asks of the problem.

    A loop takes the gradient at each new iterate, and nowhere else. Trust regions takes
    none after a rejected step: it goes from the trial's cost straight back to the Hessian.
    """

    last: State
    best: State

    def __init__(
        self, problem: Any, tolerance: float, callback: Callable[[State], Any] | None
    ) -> None:
        self._problem, self._tolerance, self._callback = problem, tolerance, callback
        self._hessian, self._start_time = Hessian(problem), time.perf_counter()
        self._trial: tuple[Any, float] | None = None  # costed since the last iterate
        self._has_model, self._rejections = False, 0
        self.rows: list[tuple[float, float, float]] = []
        self.reason = ""

    def view(self) -> ProblemView:
        return ProblemView(
            self._problem,
            cost=self._cost,
            riemannian_gradient=self._gradient,
            riemannian_hessian=self._model,
        )

    def _cost(self, point: Any) -> float:
        if self._trial is None or self._trial[0] is not point:
            self._trial = point, float(self._problem.cost(point))
        # Pymanopt's line searches would accept NaN.
        return math.inf if math.isnan(self._trial[1]) else self._trial[1]

    def _gradient(self, point: Any) -> Any:
        cost = self._cost(point)
        if not math.isfinite(cost):
            raise ValueError(f"The cost is not finite at {self._where()}")
        gradient = self._problem.riemannian_gradient(point)
        norm = float(self._problem.manifold.norm(point, gradient))
        if not math.isfinite(norm):
            raise ValueError(f"The gradient is not finite at {self._where()}")
        self._enter(point, cost, norm)
        return gradient

    def _where(self) -> str:
        return f"iteration {len(self.rows)}" if self.rows else "the start (initial_point)"

    def _model(self, point: Any, vector: Any) -> Any:
        if self._has_model and self._trial is not None:
            self._enter(*self.last[1:])
        self._has_model = True
        return self._hessian(point, vector)

    def finish(self, point: Any) -> None:
        """Enter what the loop did after its last gradient."""
        if not self.rows or not same(point, self.last.point):
            self._gradient(point)
        elif self._has_model and self._trial is not None:
            self._enter(*self.last[1:])

    def _enter(self, point: Any, cost: float, norm: float) -> None:
        is_repeat = (
            bool(self.rows) and cost == self.last.cost and same(point, self.last.point)
        )
        self._rejections = self._rejections + 1 if is_repeat else 0
        self._trial, self._has_model = None, False
        self.last = state = State(len(self.rows), point, cost, norm)
        if not self.rows or cost <= self.best.cost:
            self.best = state
        self.rows.append((cost, norm, time.perf_counter() - self._start_time))
        callback = self._callback
        if callback is not None and callback(state._replace(point=each(np.copy, point))):
            self.reason = STOPPED
        if norm < self._tolerance or norm == 0:
            self.reason = CONVERGED
        elif self._rejections > _MAX_REJECTIONS:
            self.reason = STALLED
        if self.reason:
            raise StopRun(self)

    def result(self, state: State, reason: str) -> MinimizeResult:
        _, point, cost, norm = state
        columns = np.array(self.rows).T.copy()
        history = dict(zip(("cost", "gradient_norm", "seconds"), columns, strict=True))
        converged = norm < self._tolerance or norm == 0
        return MinimizeResult(
            point, cost, norm, len(self.rows) - 1, converged, reason, history
        )
