"""Points and vectors of any Pymanopt manifold: arrays, or nested sequences of them."""

from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

import numpy as np
from pymanopt.manifolds import Product
from pymanopt.manifolds.manifold import Manifold

from ..geometry.feasibility import repair_start
from ..geometry.frame import Frame
from ..geometry.metric import Metric
from ..linalg.balance import balancing
from ..validation import Array, as_finite


@runtime_checkable
class Symplectic(Protocol):
    """What this layer may use of one of our manifolds."""

    point_shape: tuple[int, int]
    riemannian_metric: Metric

    def frame_at(self, point: Any) -> Frame:
        """Return the factors of a point."""

    def to_covector(self, point: Any, tangent_vector: Any) -> Array:
        """Return a matrix F with ⟨F, ·⟩ = g(tangent_vector, ·)."""

    def retract_quietly(self, point: Any, tangent_vector: Any) -> tuple[Array, str | None]:
        """Return the retraction, and why the step was shortened if it was."""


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


def fits_single(value: Any) -> bool:
    """Tell whether single precision holds all the entries, as if they had come from it."""
    with np.errstate(over="ignore"):
        return all((a.real == a.real.astype(np.float32)).all() for a in arrays(value))


def quiet_retraction(manifold: Manifold) -> Callable[[Any, Any], Any]:
    """Return the retraction for a loop of our own, to which a shortened step is no news."""
    if isinstance(manifold, Product):
        maps = [quiet_retraction(factor) for factor in manifold.manifolds]
        return lambda *pair: [f(x, v) for f, x, v in zip(maps, *pair, strict=True)]
    if isinstance(manifold, Symplectic):
        return lambda point, vector: manifold.retract_quietly(point, vector)[0]
    return manifold.retraction


def as_start(
    manifold: Manifold,
    point: Any,
    name: str = "initial_point",
    *,
    in_own_units: bool = False,
) -> Any:
    """Return our own copy of a start, in double precision and on the manifold.

    `in_own_units` judges and repairs it where each x is as large as its p.
    """
    if isinstance(manifold, Product):
        if len(point) != len(manifold.manifolds):
            raise ValueError(
                f"{name} has {len(point)} parts, but the Product has "
                f"{len(manifold.manifolds)} factors"
            )
        factors = enumerate(zip(manifold.manifolds, point, strict=True))
        return [
            as_start(factor, part, f"{name}[{i}]", in_own_units=in_own_units)
            for i, (factor, part) in factors
        ]
    if isinstance(manifold, Symplectic):
        U = as_finite(point, manifold.point_shape, name)
        scale = np.outer(*balancing(U)) if in_own_units else 1.0
        return repair_start(U / scale, name) * scale
    return as_double(manifold, point)


def as_double(manifold: Manifold, point: Any) -> Any:
    """Return a copy of a point in double precision."""
    if isinstance(manifold, Product):
        return [as_double(*pair) for pair in zip(manifold.manifolds, point, strict=True)]
    return _double(point) if manifold.point_layout == 1 else each(_double, point)


def _double(value: Any) -> Array:
    array = np.asarray(value)
    return array.astype(np.promote_types(array.dtype, np.float64))
