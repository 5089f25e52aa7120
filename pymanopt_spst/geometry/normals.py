"""The Euclidean normal space {JUω : ω skew}, and Newton's projection along it."""

import numpy as np

from ..linalg import EPSILON, apply_j, form
from ..linalg.qr import thin_qr
from ..validation import Array

_MAX_NEWTON_STEPS = 50
_GRAM_CONDITION = 1e3  # of NᵀN, up to which its eigenvectors lose three digits at most


class NormalSpace:
    """The matrices Nω with ω skew, for N = JU in any units. It needs no frame.

    In the eigenvectors W of NᵀN, the Lyapunov equation NᵀNω + ωNᵀN = B is diagonal.
    """

    def __init__(self, N: Array) -> None:
        squares, W = np.linalg.eigh(N.T.dot(N))
        if squares[-1] < _GRAM_CONDITION * squares[0]:
            self.NW = N.dot(W)
        else:
            Q, R = thin_qr(N)
            left, sigma, right = np.linalg.svd(R)
            sigma = np.maximum(sigma, 1e-30 * sigma[0])
            self.NW, W, squares = Q @ (left * sigma), right.T, sigma**2
        self.W, self.squares, self._sums = W, squares, np.add.outer(squares, squares)

    def _coefficients(self, X: Array) -> Array:
        M = self.NW.T.dot(X).dot(self.W)
        return ((M - M.T) / self._sums).dot(self.W.T)

    def multiplier(self, X: Array) -> Array:
        """Return ω(X), for which B = NᵀX − XᵀN."""
        return self.W.dot(self._coefficients(X))

    def project(self, X: Array) -> Array:
        """Return X − Nω(X)."""
        return X - self.NW.dot(self._coefficients(X))

    def correction(self, defect: Array, noise: float = 0.0) -> Array:
        """Return the shortest step that takes `defect` off UᵀJU, to first order.

        The defect is known to `noise` only, which a tiny singular value must not amplify.
        """
        rotated = self.W.T.dot(defect).dot(self.W) / (self._sums + 2 * noise)
        return self.NW.dot(rotated.dot(self.W.T))


def restore_form(U: Array, target: Array) -> Array:
    """Move U along normal directions until UᵀJU = target, by Newton's method.

    Each step is the shortest that solves the linearised equation. It converges from
    nearby, and not from everywhere: the caller checks the result.
    """
    for _ in range(_MAX_NEWTON_STEPS):
        normals, defect = NormalSpace(apply_j(U)), form(U, U) - target
        noise = EPSILON * normals.squares.max()
        U = U + normals.correction(defect, noise)
        if np.linalg.norm(defect) <= len(defect) * noise:
            break
    return U
