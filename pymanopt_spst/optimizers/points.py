"""Points and vectors of any Pymanopt manifold: arrays, or nested sequences of them."""

import cmath
import itertools
from collections.abc import Callable
from typing import Any, Protocol, TypeGuard

import numpy as np
from pymanopt.manifolds import Product
from pymanopt.manifolds.manifold import Manifold

from ..geometry.feasibility import repair_start
from ..geometry.frame import Frame
from ..geometry.metric import Metric
from ..linalg import require_ordering
from ..linalg.balance import balancing
from ..linalg.ordering import Door
from ..validation import Array

_SEQUENCES = (list, tuple)


class Symplectic(Protocol):
    """What this layer may use of one of our manifolds."""

    door: Door
    riemannian_metric: Metric

    def frame_at(self, point: Any) -> Frame:
        """Return the factors of a point."""

    def unchecked(self) -> Any:
        """Return the geometry for a first-order loop of our own."""

    def to_covector(self, point: Any, tangent_vector: Any) -> Array:
        """Return a matrix F with ⟨F, ·⟩ = g(tangent_vector, ·)."""

    def retract_quietly(self, point: Any, tangent_vector: Any) -> tuple[Array, str | None]:
        """Return the retraction, and why the step was shortened if it was."""


def is_symplectic(manifold: Any) -> TypeGuard[Symplectic]:
    """Tell whether a manifold is one of ours."""
    return hasattr(manifold, "riemannian_metric") and hasattr(manifold, "frame_at")


def _is_plainly_ours(manifold: Any) -> TypeGuard[Symplectic]:
    """Tell whether it is ours, and no subclass whose methods would be passed over."""
    return is_symplectic(manifold) and type(manifold).__module__.startswith(
        "pymanopt_spst."
    )


class QuickProduct(Product):
    """A product with its factors replaced. Pymanopt's builds a wrapper in each call."""

    def __init__(self, original: Product, factors: list[Any]) -> None:
        self.__dict__.update(vars(original), manifolds=tuple(factors))

    def _dispatch(self, name: str, *, reduction: Any = list, **options: Any) -> Any:
        if options:
            return super()._dispatch(name, reduction=reduction, **options)
        methods = [getattr(manifold, name) for manifold in self.manifolds]
        reduction = sum if reduction is np.sum else reduction
        return lambda *arguments: reduction(map(lambda f, *a: f(*a), methods, *arguments))


def arrays(value: Any) -> list[Array]:
    """Return the arrays in a point or a vector."""
    if not isinstance(value, _SEQUENCES):
        return [np.asarray(value)]
    found: list[Array] = []
    for part in value:
        found += [part] if type(part) is np.ndarray else arrays(part)
    return found


def each(function: Callable[..., Any], first: Any, *others: Any) -> Any:
    """Apply `function` array by array, and keep the structure of `first`."""
    if not isinstance(first, _SEQUENCES):
        return function(first, *others)
    parts = [each(function, *group) for group in zip(first, *others, strict=True)]
    if isinstance(first, list):
        return type(first)(parts)
    return tuple.__new__(type(first), parts)  # named or not


def dot(a: Any, b: Any) -> float:
    """Return the Euclidean inner product of the entries."""
    if type(a) is np.ndarray:
        return float(np.vdot(a, b).real)
    pairs = zip(arrays(a), arrays(b), strict=True)
    return float(sum(np.vdot(x, y).real for x, y in pairs))


def cut(flat: Array, model: Any) -> list[Array]:
    """Return a flat array in pieces, shaped as the arrays of a point or a vector."""
    parts = arrays(model)
    ends = itertools.accumulate(x.size for x in parts)
    return [flat[j - x.size : j].reshape(x.shape) for x, j in zip(parts, ends, strict=True)]


def is_finite(value: Any) -> bool:
    """Tell whether all entries are. Their sum of squares is the quickest look."""
    return all(cmath.isfinite(np.vdot(a, a)) or np.isfinite(a).all() for a in arrays(value))


def same(a: Any, b: Any) -> bool:
    """Tell whether two points have the same entries."""
    left, right = arrays(a), arrays(b)
    return len(left) == len(right) and all(
        x is y or np.array_equal(x, y) for x, y in zip(left, right, strict=True)
    )


def quiet_retraction(manifold: Manifold) -> Callable[[Any, Any], Any]:
    """Return the retraction for a loop of our own, to which a shortened step is no news."""
    if isinstance(manifold, Product):
        maps = [quiet_retraction(factor) for factor in manifold.manifolds]
        return lambda *pair: [f(x, v) for f, x, v in zip(maps, *pair, strict=True)]
    if _is_plainly_ours(manifold):
        return lambda point, vector: manifold.retract_quietly(point, vector)[0]
    return manifold.retraction


def unchecked(manifold: Manifold) -> Any:
    """Return the manifold for a first-order loop that checks its input once."""
    if isinstance(manifold, Product):
        return QuickProduct(manifold, [unchecked(m) for m in manifold.manifolds])
    return manifold.unchecked() if _is_plainly_ours(manifold) else manifold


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
    if is_symplectic(manifold):
        require_ordering(U := manifold.door.admit(point, name), name)
        scale = np.outer(*balancing(U)) if in_own_units else 1.0
        return manifold.door.outward(repair_start(U / scale, name) * scale)
    return as_double(manifold, point)


def as_double(manifold: Manifold, point: Any) -> Any:
    """Return a copy of a point in double precision."""
    if isinstance(manifold, Product):
        return [as_double(*pair) for pair in zip(manifold.manifolds, point, strict=True)]
    return _double(point) if manifold.point_layout == 1 else each(_double, point)


def _double(value: Any) -> Array:
    array = np.asarray(value)
    return array.astype(np.promote_types(array.dtype, np.float64))
