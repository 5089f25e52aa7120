"""Whether a cost on the Grassmann manifold is one of the subspace alone."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pymanopt.manifolds import Product
from pymanopt.manifolds.manifold import Manifold

from ..linalg import apply_j, sym
from ..linalg.balance import balancing
from ..linalg.functions import Dense
from ..manifolds.grassmann import SymplecticGrassmann

BASIS_DEPENDENT = (
    "the cost depends on the basis of the subspace, so it is not defined on "
    "SymplecticGrassmann; use SymplecticStiefel"
)
_TURN = 0.3


def depends_on_basis(manifold: Manifold, cost: Callable[[Any], float], point: Any) -> bool:
    """Tell whether f(UN) follows N = cay(tA) smoothly, as rounding would not.

    That takes no scale: across equal steps in t, the sixth differences of a smooth change
    are far smaller than the change, and those of rounding are larger.
    """
    factors = manifold.manifolds if isinstance(manifold, Product) else [manifold]
    if not any(isinstance(factor, SymplecticGrassmann) for factor in factors):
        return False

    def cost_at(t: float) -> float:
        parts = point if isinstance(manifold, Product) else [point]
        turned = [
            factor.door.outward(_rebased(factor.door.inward(U), t))
            if isinstance(factor, SymplecticGrassmann)
            else U
            for factor, U in zip(factors, parts, strict=True)
        ]
        return float(cost(turned if isinstance(manifold, Product) else turned[0]))

    costs = np.array([cost_at(t) for t in np.linspace(0, _TURN, 12)])
    changes = costs[np.isfinite(costs)] - costs[0]
    if len(changes) < 8:
        return False
    return bool(np.abs(changes).max() > 100 * np.abs(np.diff(changes, 6)).max())


def _rebased(U: Any, t: float) -> Any:
    """Return another basis, by a fixed but generic change in the units of the columns."""
    columns = balancing(U)[1]
    A = apply_j(sym(np.random.default_rng(0).standard_normal((len(columns),) * 2)))
    N = Dense(t / np.linalg.norm(A, 2) * A).cayley(np.eye(len(A)))
    return (U / columns) @ N * columns
