"""The proper symplectic decomposition."""

from functools import cached_property

import numpy as np
import pymanopt
from numpy.typing import ArrayLike

from ..geometry.frame import Frame
from ..linalg import EPSILON, apply_j, plus_product, symplectic_inverse
from ..manifolds.base import SymplecticManifold
from ..validation import Array, as_snapshots
from .cost import LocalCost, build_problem, point_shape


def decomposition_problem(
    manifold: SymplecticManifold, snapshots: ArrayLike, *, preconditioner: bool = False
) -> pymanopt.Problem:
    """Return the problem of minimising ‖S − UU⁺S‖²_F. It never forms SSᵀ.

    Args:
        manifold: A `SymplecticStiefel` or, as the cost depends on the range of U only,
            a `SymplecticGrassmann`.
        snapshots: S, of shape (2n, m), with one state a column. It is copied.
        preconditioner: Whether to add X ↦ ½ΠΠᵀX(CCᵀ)⁻¹, where Π = I − UU⁺ and C = U⁺S,
            which `TrustRegions` and `ConjugateGradient` then use.

    Raises:
        ValueError: If the snapshots do not have 2n rows, or are complex or not finite.
    """
    rows = point_shape(manifold, needs_basis=False)[0]
    S = as_snapshots(snapshots).copy()
    if len(S) != rows:
        raise ValueError(
            f"snapshots has shape {S.shape}, but must have 2n = {rows} rows; n is a half "
            "size"
        )
    return build_problem(manifold, lambda U: _ProjectionError(U, S), preconditioner)


class _ProjectionError(LocalCost):
    """With C = U⁺S and the residual T = S − UC, the cost is ‖T‖²."""

    def __init__(self, U: Array, S: Array) -> None:
        self._U, self._S, self._U_plus = U, S, symplectic_inverse(U)
        self._C = self._U_plus @ S
        self._T = U @ -self._C
        self._T += S
        self.value = float(np.vdot(self._T, self._T))

    def _pull_back(self, TC: Array, TU: Array) -> Array:
        """Return −2(TCᵀ + JS TᵀU Jᵀ), or its derivative, from the two products with T."""
        return -2 * (TC + apply_j(self._S @ apply_j(TU.T).T))

    @cached_property
    def gradient(self) -> Array:
        return self._pull_back(self._T @ self._C.T, self._T.T @ self._U)

    def hessian(self, Delta: Array) -> Array:
        # dT = −ΔC − U dC is never formed.
        U, C, T = self._U, self._C, self._T
        dC = plus_product(Delta, self._S)
        dTC = T @ dC.T - Delta @ (C @ C.T) - U @ (dC @ C.T)
        dTU = T.T @ Delta - C.T @ (Delta.T @ U) - dC.T @ (U.T @ U)
        return self._pull_back(dTC, dTU)

    @cached_property
    def _weight(self) -> Array:
        """(CCᵀ)⁻¹/2, kept finite where the snapshots have a rank below 2k."""
        left, sigma, _ = np.linalg.svd(np.linalg.qr(self._C.T)[1].T)
        squares = np.zeros(len(left))
        squares[: len(sigma)] = sigma**2
        floor = max(1e-3 * self.value / len(left), (EPSILON * sigma[0]) ** 2) or 1.0
        return (left / (2 * np.maximum(squares, floor))) @ left.T

    def precondition(self, frame: Frame, F: Array) -> Array:
        U, U_plus = self._U, self._U_plus
        X = F - U_plus.T @ (U.T @ F)
        return (X - U @ (U_plus @ X)) @ self._weight
