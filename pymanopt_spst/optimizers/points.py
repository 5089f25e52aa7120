"""Points and vectors of any Pymanopt manifold: arrays, or nested sequences of them."""

from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

import numpy as np
from pymanopt.manifolds import Product
from pymanopt.manifolds.manifold import Manifold

from ..geometry.feasibility import repair_start
from ..geometry.frame import Frame
from ..geometry.metric import Metric
from ..validation import Array, as_finite


@runtime_checkable
class Symplectic(Protocol):
    """What this layer may use of one of our manifolds."""

    point_shape: tuple[int, int]
    riemannian_metric: Metric

    def frame_at(self, point: Any) -> Frame:
        """Return the factors of a point."""


def arrays(value: Any) -> list[Array]:
    """Return the arrays in a point or a vector."""
    if isinstance(value, list | tuple):
        return [array for part in value for array in arrays(part)]
    return [np.asarray(value)]


def each(function: Callable[..., Any], first: Any, *others: Any) -> Any:
    """Apply `function` array by array, and keep the structure of `first`."""
    if not isinstance(first, list | tuple):
        return function(first, *others)
    parts = [each(function, *group) for group in zip(first, *others, strict=True)]
    if isinstance(first, list):
        return type(first)(parts)
    return tuple.__new__(type(first), parts)  # named or not


def dot(a: Any, b: Any) -> float:
    """Return the Euclidean inner product of the entries."""
    pairs = zip(arrays(a), arrays(b), strict=True)
    return float(sum(np.vdot(x, y).real for x, y in pairs))


def same(a: Any, b: Any) -> bool:
    """Tell whether two points have the same entries."""
    left, right = arrays(a), arrays(b)
    return len(left) == len(right) and all(
        x is y or np.array_equal(x, y) for x, y in zip(left, right, strict=True)
    )


def as_start(manifold: Manifold, point: Any, name: str = "initial_point") -> Any:
    """Return our own copy of a start, in double precision and on the manifold."""
    if isinstance(manifold, Product):
        if len(point) != len(manifold.manifolds):
            raise ValueError(
                f"{name} has {len(point)} parts, but the Product has "
                f"{len(manifold.manifolds)} factors"
            )
        factors = enumerate(zip(manifold.manifolds, point, strict=True))
        return [as_start(factor, part, f"{name}[{i}]") for i, (factor, part) in factors]
    if isinstance(manifold, Symplectic):
        return repair_start(as_finite(point, manifold.point_shape, name).copy(), name)
    return as_double(manifold, point)


def as_double(manifold: Manifold, point: Any) -> Any:
    """Return a copy of a point in double precision."""
    if isinstance(manifold, Product):
        return [as_double(*pair) for pair in zip(manifold.manifolds, point, strict=True)]
    return _double(point) if manifold.point_layout == 1 else each(_double, point)


def _double(value: Any) -> Array:
    array = np.asarray(value)
    return array.astype(np.promote_types(array.dtype, np.float64))
