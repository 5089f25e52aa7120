"""The Cayley maps and exp by their dense formulas, for a few modes and a short step.

At these sizes the fewest calls win. Each lift Ω comes as JΩ/2 = X + Xᵀ, where X = PΔB and
the frame keeps P and B. So it is Hamiltonian whatever rounding does, and with ‖Ω‖ below 2
it is far from a pole. Each map returns None for a larger point or a longer step.
"""

from functools import cache

import numpy as np

from ...linalg import j_matrix
from ...linalg.functions import phi
from ...validation import Array
from ..frame import FEW_ROWS, Frame

_SHORT = 0.5  # ‖Ω/2‖²_F


@cache
def _constants(size: int) -> tuple[Array, Array]:
    """Return J and I, which nobody may write to."""
    return j_matrix(size // 2), np.eye(size)


def _horizontal_factors(frame: Frame) -> tuple[Array, Array]:
    J, Q = _constants(len(frame.U))[0], frame.Q
    return 0.5 * J - 0.25 * Q.dot(Q.T.dot(J)), frame.R_inv.dot(Q.T)


def _oblique_factors(frame: Frame) -> tuple[Array, Array]:
    JU = frame.JU
    J, U_plus = _constants(len(JU))[0], _constants(JU.shape[1])[0].dot(JU.T)
    return 0.5 * J - 0.25 * JU.dot(U_plus), U_plus


def _half_lift(frame: Frame, Delta: Array, is_oblique: bool = False) -> Array | None:
    """Return JΩ/2, for the lift with ΩU = Δ."""
    if len(Delta) > FEW_ROWS or not np.vdot(Delta, Delta) < 1e100:
        return None
    if (factors := frame.lift_factors.get(is_oblique)) is None:
        factors = (_oblique_factors if is_oblique else _horizontal_factors)(frame)
        frame.lift_factors[is_oblique] = factors
    X = factors[0].dot(Delta).dot(factors[1])
    X = X + X.T
    return X if np.vdot(X, X) < _SHORT else None


def _cayley(JA: Array | None, U: Array) -> Array | None:
    """Return cay(A)U = U + 2(J − JA)⁻¹ JA U, which keeps a short step's digits."""
    if JA is None:
        return None
    change = np.linalg.solve(_constants(len(U))[0] - JA, JA.dot(U))
    return U + (change + change)


def cayley(frame: Frame, Delta: Array) -> Array | None:
    """Return cay(Ω/2)U, for the oblique lift (I − UU⁺/2)ΔU⁺ − UΔ⁺(I − UU⁺/2)."""
    return _cayley(_half_lift(frame, Delta, is_oblique=True), frame.U)


def lifted_cayley(frame: Frame, Delta: Array) -> Array | None:
    """Return cay(Ω/2)U."""
    return _cayley(_half_lift(frame, Delta), frame.U)


def exp(frame: Frame, Delta: Array) -> Array | None:
    """Return exp(Ω − Ωᵀ) exp(Ωᵀ)U, with one series for the two blocks."""
    if (JA := _half_lift(frame, Delta)) is None:
        return None
    size, U = len(JA), frame.U
    both = np.zeros((2 * size, 2 * size))
    both[:size, :size] = stretch = (JA + JA).dot(_constants(size)[0])  # Ωᵀ
    both[size:, size:] = stretch.T - stretch
    both = phi(both).dot(both)
    change = both[:size, :size].dot(U)
    return U + (change + both[size:, size:].dot(U + change))


def geodesic_cayley(frame: Frame, Delta: Array) -> Array | None:
    """Return cay((Ω − Ωᵀ)/2) cay(Ωᵀ/2)U."""
    if (JA := _half_lift(frame, Delta)) is None:
        return None
    (J, identity), U = _constants(len(JA)), frame.U
    stretch = JA.dot(J)  # Ωᵀ/2
    rotation = stretch.T - stretch
    change = np.linalg.solve(identity - stretch, stretch.dot(U))
    change += np.linalg.solve(identity - rotation, rotation.dot(U + (change + change)))
    return U + (change + change)
