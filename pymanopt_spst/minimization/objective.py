"""The user's functions, made safe to call at any trial point."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from pymanopt.manifolds import Product

from ..cache import Recent
from ..geometry.right_invariant import RightInvariantMetric, gradient_norm
from ..linalg import EPSILON
from ..optimizers.derivatives import is_given
from ..optimizers.points import arrays, dot, each, fits_single, is_symplectic

_FEW_ROWS = 64
_SINGLE_EPSILON = float(np.finfo(np.float32).eps)


def is_numerical(error: Exception) -> bool:
    """Tell whether an error comes of the numbers, and not of a mistake in the code."""
    # PyTorch and TensorFlow have classes of their own for a failed factorisation.
    return isinstance(error, ArithmeticError | ValueError | RuntimeWarning) or (
        type(error).__name__.endswith(("LinAlgError", "InvalidArgumentError"))
    )


class Objective:
    """A problem's cost and gradient, each evaluated once a point.

    Attributes:
        problem: The user's.
        factors: Those of its manifold, which may be that alone.
        is_ambient: Whether `gradient` is the Euclidean one, and not the Riemannian.
        precision: The relative accuracy of the gradient.
        trusts_hessian: False asks for differences, even if the problem has a Hessian.
        failure: What went wrong at the last trial point that failed.
    """

    def __init__(self, problem: Any) -> None:
        self.problem, manifold = problem, problem.manifold
        self._is_product = isinstance(manifold, Product)
        self.factors = list(manifold.manifolds) if self._is_product else [manifold]
        self.is_ambient = not is_given(problem, "riemannian_gradient")
        field = (
            problem.euclidean_gradient if self.is_ambient else problem.riemannian_gradient
        )
        self._field = lambda point: each(_as_double, field(point))
        self.cost = Recent(lambda point: float(problem.cost(point)))
        self.gradient = Recent(self._field)
        self.gradient_norm = Recent(self._gradient_norm)
        self.precision, self.trusts_hessian, self._is_tested = EPSILON, True, False
        self.failure: str | None = None

    def split(self, value: Any) -> list[Any]:
        """Return a point or a vector factor by factor."""
        return list(value) if self._is_product else [value]

    def join(self, parts: list[Any]) -> Any:
        """Undo `split`."""
        return parts if self._is_product else parts[0]

    def begin(self, start: Any) -> None:
        """Raise ValueError unless the start is fit, and find the precision."""
        if not math.isfinite(self.cost(start)):
            raise ValueError("The cost is not finite at the start (initial_point)")
        if not _is_finite(gradient := self.gradient(start)):
            raise ValueError("The gradient is not finite at the start (initial_point)")
        if fits_single(gradient):  # as it may by chance, at a point of round numbers
            self._test_precision(start)

    def _test_precision(self, point: Any) -> None:
        """Find whether the gradient is computed in single precision, whatever its type.

        Over a millionth of the point it then changes in stairs, and otherwise in a line.
        """
        if self._is_tested:
            return
        self._is_tested, near, far = True, 4.1e-7, 1.13e-6
        ends = (each(lambda x, t=t: x * (1 + t), point) for t in (near, far))
        fields = [
            self.gradient(point),
            *(self.attempt(self._field, x, "gradient") for x in ends),
        ]
        if not any(field is None for field in fields):
            E, a, b = (np.hstack([x.ravel() for x in arrays(field)]) for field in fields)
            bend = _length((b - E) * (near / far) - (a - E))
            if bend > 1e-3 * _length(a - E) + 1e-10 * _length(E):
                self.precision = _SINGLE_EPSILON

    def allow_for(self, noise: float) -> None:
        """Take note of the cost's relative noise. A cast may hide single precision."""
        if noise > 1e-3 * _SINGLE_EPSILON:
            self.precision = _SINGLE_EPSILON

    def attempt(self, function: Callable[[Any], Any], point: Any, name: str) -> Any:
        """Return a finite value of the function, or None with `failure` set."""
        try:
            if _is_finite(value := function(point)):
                return value
            self.failure = f"the {name} is {value if name == 'cost' else 'not finite'}"
        except Exception as error:
            if not is_numerical(error):
                raise
            self.failure = f"the {name} raised {type(error).__name__}: {error}"
        return None

    def trial(self, point: Any, bound: float = -math.inf) -> float:
        """Return the cost, or infinity if that or, up to `bound`, the gradient fails."""
        cost = None if point is None else self.attempt(self.cost, point, "cost")
        if cost is None or (
            cost <= bound and self.attempt(self.gradient, point, "gradient") is None
        ):
            return math.inf
        return cost

    def exact_hessian(self, product: Callable[[], Any]) -> Any:
        """Return a product with the problem's Hessian, or None if that has none to give."""
        if not self.trusts_hessian:
            return None
        try:
            value = product()
        except (RuntimeError, UserWarning):  # there is none, or the cost is linear
            self.trusts_hessian = False
            return None
        except Exception as error:
            if not is_numerical(error):
                raise
            return None
        return value if _is_finite(value) else None

    def difference(self, point: Any, direction: Any, scale: float) -> Any:
        """Return the Euclidean Hessian's product, from a step to whichever side works.

        The gradient is taken to bend over `scale` times the direction.
        """
        self._test_precision(point)
        t = scale * math.sqrt(self.precision)
        for step in t, -t, t / 1024:
            end = each(lambda x, v, step=step: x + step * v, point, direction)
            if (new := self.attempt(self._field, end, "gradient")) is not None:
                return each(lambda a, b, h=step: (a - b) / h, new, self.gradient(point))
        return each(np.zeros_like, direction)

    def rounding(self, point: Any) -> float:
        """Return the error of the cost, if each entry and the result are rounded once."""
        spread = 0.0
        if self.is_ambient:
            pairs = zip(arrays(self.gradient(point)), arrays(point), strict=True)
            spread = math.hypot(*(_length(E * U) for E, U in pairs))
        return self.precision * (abs(self.cost(point)) + spread)

    def _gradient_norm(self, point: Any) -> float:
        """Return the norm of the Riemannian gradient, in the user's metric."""
        parts = zip(
            self.factors, *map(self.split, (point, self.gradient(point))), strict=True
        )
        return math.hypot(*(self._factor_norm(*part) for part in parts))

    def _factor_norm(self, manifold: Any, point: Any, gradient: Any) -> float:
        if not self.is_ambient:
            return float(manifold.norm(point, gradient))
        # The default metric has a formula without factors. Near a critical point its
        # rounding would tell it from the manifold's own, which is then preferred.
        has_formula = isinstance(
            getattr(manifold, "riemannian_metric", None), RightInvariantMetric
        )
        if has_formula and len(point) <= _FEW_ROWS:
            norm = gradient_norm(point, gradient)
            if 1e-12 * dot(point, point) * dot(gradient, gradient) < norm * norm < math.inf:
                return norm
        try:
            converted = manifold.euclidean_to_riemannian_gradient(point, gradient)
            return float(manifold.norm(point, converted))
        except ValueError:  # in the user's units the point is singular to working precision
            if not is_symplectic(manifold):
                raise
        return gradient_norm(point, gradient) if has_formula else math.nan


def _as_double(value: Any) -> Any:
    """Return a copy, since a function may write each result into the same array."""
    array = np.asarray(value)
    return array.astype(np.promote_types(array.dtype, np.float64), order="C")


def _is_finite(value: Any) -> bool:
    if isinstance(value, float):
        return math.isfinite(value)
    return math.isfinite(dot(value, value)) or all(
        np.isfinite(array).all() for array in arrays(value)
    )


def _length(array: Any) -> float:
    largest = float(np.abs(array).max(initial=0))
    return largest and largest * float(np.linalg.norm(array / largest))
