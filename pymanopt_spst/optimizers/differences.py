"""A Hessian from differences of gradients, for a problem that has none."""

import math
from typing import Any

import numpy as np

from .points import Symplectic, arrays, dot, each

# The length of the step, for gradients in double and in single precision.
_STEP, _SINGLE_STEP = 2.0**-22, 2.0**-11
_RESOLVED = 2.0**-10  # times the step and the size of the point: no less survives rounding


class Hessian:
    """The problem's own Hessian, or else the best difference that its manifold allows."""

    def __init__(self, problem: Any) -> None:
        self._problem, self._manifold = problem, problem.manifold
        self._methods = [self._exact, self._euclidean, self._transported]
        if np.any(np.not_equal(self._manifold.point_layout, 1)):
            del self._methods[1]  # a point in factors has no gradient in the ambient space
        self._last: tuple[Any, Any, Any] = (None, None, None)  # field, point, its value

    def __call__(self, point: Any, vector: Any) -> Any:
        """Return Hess f[vector] at `point`."""
        while len(self._methods) > 1:
            try:
                return self._methods[0](point, vector)
            except NotImplementedError:
                del self._methods[0]
        return self._methods[0](point, vector)

    def _exact(self, point: Any, vector: Any) -> Any:
        return self._problem.riemannian_hessian(point, vector)

    def _euclidean(self, point: Any, vector: Any) -> Any:
        """Difference the Euclidean gradient. The manifold adds its curvature exactly."""
        E = self._at(self._covector, point)
        if not (t := self._step(point, vector, E)):
            return 0 * vector
        moved = self._covector(self._manifold.retraction(point, t * vector))
        H = each(lambda new, old: (np.asarray(new) - old) / t, moved, E)
        return self._manifold.euclidean_to_riemannian_hessian(point, E, H, vector)

    def _transported(self, point: Any, vector: Any) -> Any:
        """Difference the Riemannian gradient. That is exact at a critical point."""
        manifold, field = self._manifold, self._problem.riemannian_gradient
        gradient = self._at(field, point)
        if not (t := self._step(point, vector, gradient)):
            return 0 * vector
        end = manifold.retraction(point, t * vector)
        return (manifold.transport(end, point, field(end)) - gradient) * (1 / t)

    def _covector(self, point: Any) -> Any:
        """Return the Euclidean gradient, or a matrix that acts as it on tangent vectors."""
        try:
            return self._problem.euclidean_gradient(point)
        except NotImplementedError:
            if not isinstance(manifold := self._manifold, Symplectic):
                raise
        gradient = np.array(self._problem.riemannian_gradient(point), float, order="C")
        return manifold.riemannian_metric.lower(manifold.frame_at(point), gradient)

    def _at(self, field: Any, point: Any) -> Any:
        if self._last[0] != field or self._last[1] is not point:
            self._last = field, point, each(np.array, field(point))
        return self._last[2]

    def _step(self, point: Any, vector: Any, gradient: Any) -> float:
        """Return t for the step t·vector, or 0 if the vector is zero or NaN."""
        size = math.sqrt(dot(vector, vector))
        if not 0 < size < math.inf or not (length := self._manifold.norm(point, vector)):
            return 0.0
        with np.errstate(over="ignore"):
            is_single = all(
                np.array_equal(a.real, a.real.astype(np.float32)) for a in arrays(gradient)
            )
        step = _SINGLE_STEP if is_single else _STEP
        return float(
            step * max(1 / length, _RESOLVED * math.sqrt(dot(point, point)) / size)
        )
