"""The Euclidean metric, whose normal space at U is {JUω : ω skew}."""

import numpy as np

from ..linalg import EPSILON, combine, form
from ..linalg.qr import thin_qr
from ..validation import Array
from .frame import Frame
from .metric import Metric

_MAX_NEWTON_STEPS = 50
_GRAM_CONDITION = 1e6  # of NᵀN, up to which its eigenvectors are good enough


class EuclideanMetric(Metric):
    """g(X, Y) = ⟨X, Y⟩."""

    name = "Euclidean"

    def inner(self, frame: Frame, X: Array, Y: Array) -> float:
        """Return ⟨X, Y⟩."""
        return np.float64(np.vdot(X, Y))

    def lower(self, frame: Frame, X: Array) -> Array:
        """Return X."""
        return X

    def project(self, frame: Frame, V: Array) -> Array:
        """Return V − JUω(V)."""
        return _subtract_normal(frame, V, _rotated_multiplier(frame, V))

    def isotropic(self, frame: Frame, noise: Array) -> Array:
        """Return P(noise)."""
        return self.project(frame, noise)

    def gradient(self, frame: Frame, E: Array) -> Array:
        """Return P(E)."""
        return self.project(frame, E)

    def hessian(self, frame: Frame, E: Array, H: Array, Delta: Array) -> Array:
        """Return P(H − JΔ ω(E))."""
        omega = frame.gradient_terms.get(E, lambda E: multiplier(frame, E))
        return self.project(frame, combine(j_terms=[(Delta, -omega)], base=H))

    # On a Riemannian submanifold, projecting the derivative is exact.
    projected_hessian = hessian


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

    def _solve(self, rotated: Array) -> Array:
        """Return Wᵀω, given WᵀBW."""
        return (rotated / self._sums).dot(self.W.T)

    def _coefficients(self, X: Array) -> Array:
        M = self.NW.T.dot(X).dot(self.W)
        return self._solve(M - M.T)

    def multiplier(self, X: Array) -> Array:
        """Return ω(X), for which B = NᵀX − XᵀN."""
        return self.W.dot(self._coefficients(X))

    def project(self, X: Array) -> Array:
        """Return X − Nω(X)."""
        return X - self.NW.dot(self._coefficients(X))

    def correction(self, defect: Array) -> Array:
        """Return the shortest step that takes `defect` off UᵀJU, to first order."""
        return self.NW.dot(self._solve(self.W.T.dot(defect).dot(self.W)))


def multiplier(frame: Frame, V: Array) -> Array:
    """Return ω(V), the skew solution of Gω + ωG = (JU)ᵀV − Vᵀ(JU)."""
    right = frame.svd_of_R[2]
    return right.T @ _rotated_multiplier(frame, V) @ right


def restore_form(U: Array, target: Array) -> Array:
    """Move U along normal directions until UᵀJU = target, by Newton's method.

    Each step is the shortest that solves the linearised equation. It converges from
    nearby, and not from everywhere: the caller checks the result.
    """
    for _ in range(_MAX_NEWTON_STEPS):
        frame = Frame(U).factored()
        _, sigma, right = frame.svd_of_R
        defect = target - form(U, U)
        # The defect is known to `noise` only, which tiny σ must not amplify.
        noise = EPSILON * sigma[0] ** 2
        omega = solve_lyapunov(sigma**2 + noise, right @ defect @ right.T)
        U = _subtract_normal(frame, U, omega)
        if np.linalg.norm(defect) <= len(sigma) * noise:
            break
    return U


def _rotated_multiplier(frame: Frame, V: Array) -> Array:
    """Return ω(V) in the basis of U's right singular vectors, where G is diagonal."""
    left, sigma, right = frame.svd_of_R
    UJV = sigma[:, None] * (left.T @ form(frame.Q, V) @ right.T)
    return solve_lyapunov(sigma**2, UJV.T - UJV)


def solve_lyapunov(diagonal: Array, right_side: Array) -> Array:
    """Return ω with Dω + ωD = `right_side`, for a diagonal D."""
    return right_side / np.add.outer(diagonal, diagonal)


def _subtract_normal(frame: Frame, V: Array, rotated_omega: Array) -> Array:
    left, sigma, right = frame.svd_of_R
    return combine(j_terms=[(frame.Q, (left * -sigma) @ rotated_omega @ right)], base=V)
