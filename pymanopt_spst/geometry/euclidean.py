"""The Euclidean metric, whose normal space at U is {JUω : ω skew}."""

import numpy as np

from ..linalg import EPSILON, combine, form
from ..validation import Array
from .frame import Frame
from .metric import Metric

_MAX_NEWTON_STEPS = 50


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
        frame = Frame(U)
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
