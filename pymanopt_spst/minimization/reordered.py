"""A problem on manifolds in the order xpxp, as the same problem in the order xxpp."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any

from pymanopt.manifolds import Product

from ..manifolds.base import SymplecticManifold
from ..optimizers.points import QuickProduct, each


def needs_reordering(manifold: Any) -> bool:
    """Tell whether the manifold, or a factor, has another order than the kernels."""
    if isinstance(manifold, Product):
        return any(map(needs_reordering, manifold.manifolds))
    return isinstance(manifold, SymplecticManifold) and manifold.door.ordering != "xxpp"


def inward(manifold: Any, value: Any) -> Any:
    """Return a point or a vector of the manifold as one of its twin in xxpp."""
    return _through(manifold, value, "inward")


def outward(manifold: Any, value: Any) -> Any:
    """Undo `inward`."""
    return _through(manifold, value, "outward")


def _through(manifold: Any, value: Any, direction: str) -> Any:
    if not needs_reordering(manifold):
        return value
    if isinstance(manifold, Product):
        pairs = zip(manifold.manifolds, value, strict=True)
        kind = type(value) if isinstance(value, list) else list
        return kind([_through(factor, part, direction) for factor, part in pairs])
    return each(getattr(manifold.door, direction), value)


def reordered(problem: Any) -> Any:
    """Return the problem on the twin."""
    return _Reordered(problem) if needs_reordering(problem.manifold) else problem


class _Reordered:
    def __init__(self, problem: Any) -> None:
        self._problem, self.manifold = problem, _twin(problem.manifold)
        self._outward = partial(outward, problem.manifold)

    def cost(self, point: Any) -> float:
        return self._problem.cost(self._outward(point))

    def __getattr__(self, name: str) -> Callable[..., Any]:
        """Return a derivative or the preconditioner. The problem may not have it."""
        function = getattr(self._problem, name)

        @wraps(function, updated=())  # its name shows whether the user wrote it
        def around(*arguments: Any) -> Any:
            return inward(self._problem.manifold, function(*map(self._outward, arguments)))

        return around


def _twin(manifold: Any) -> Any:
    if isinstance(manifold, Product):
        return QuickProduct(manifold, list(map(_twin, manifold.manifolds)))
    return manifold.in_xxpp() if needs_reordering(manifold) else manifold
