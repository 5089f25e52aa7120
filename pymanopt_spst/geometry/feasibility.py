"""How far off the manifold a point may be, and how it is brought back.

With the defect ‖U⁺U − I‖_F, a point is exact (rounding), near (single precision, or six
digits) or rough (all else).
"""

import contextlib

import numpy as np

from ..linalg import EPSILON, apply_j, form, j_matrix, require_ordering, symplecticity_error
from ..validation import Array
from .frame import Frame
from .normals import restore_form

ROUNDING = 1e-14  # the defect of an exact point, over ‖U‖²_F
_REPAIRABLE = 0.1  # ‖U⁺U − I‖₂, within which Newton's method finds a point close by
_MAX_POLAR_STEPS = 12  # enough for a Y⁺Y of 1000, and past that a step is no use
_LOST = 1e-2  # a rounding of J's entries, beyond which they say nothing of a matrix
_SMALL_DEFECT = 0.1  # below it, the step without the inverse converges as fast


def is_rough(frame: Frame) -> bool:
    """Tell whether the point is too far off to stand for a point of the manifold."""
    size = frame.size
    return not frame.defect <= max(min(1e-5 * size, 1e-2), 1e-10 * size)


def off_manifold(frame: Frame, name: str = "point") -> ValueError:
    """Return the error for a rough point, unless its ordering is at fault."""
    require_ordering(frame.U, name)
    return ValueError(
        f"{name} is not symplectic: ‖U⁺U − I‖ = {frame.defect:.3e}. If it is the start of "
        "a run, pass initial_point=nearest_symplectic(start).point, or "
        "manifold.random_point()"
    )


def require_near(frame: Frame, name: str = "point") -> None:
    """Raise ValueError if the point is rough."""
    if is_rough(frame):
        raise off_manifold(frame, name)


def repair(A: Array) -> Array:
    """Return a nearby matrix that is symplectic to rounding, or raise LinAlgError."""
    with np.errstate(all="ignore"):
        U = restore_form(A, j_matrix(A.shape[1] // 2))
        if not (
            np.isfinite(U).all() and symplecticity_error(U) <= ROUNDING * np.vdot(U, U)
        ):
            raise np.linalg.LinAlgError("Newton's method found no symplectic matrix")
    return U


def repair_start(A: Array, name: str) -> Array:
    """Return a nearly symplectic start on the manifold, and refuse any other."""
    defect, size = form(A, A) - j_matrix(A.shape[1] // 2), np.vdot(A, A)
    if np.linalg.norm(defect) <= ROUNDING * size:
        return A
    with contextlib.suppress(np.linalg.LinAlgError):
        if np.linalg.norm(defect, 2) <= _REPAIRABLE + 1e-10 * size:
            return repair(A)
    raise ValueError(
        f"{name} is not symplectic, nor nearly so: ‖U⁺U − I‖ = "
        f"{np.linalg.norm(defect):.3e}; start from nearest_symplectic(start).point, or "
        "from manifold.random_point()"
    )


def polar_factor(Y: Array, units: Array) -> Array:
    """Return the symplectic Y(Y⁺Y)^(−1/2), or raise LinAlgError if there is none.

    Newton's iteration Y ← 2Y(I + Y⁺Y)⁻¹ commutes with every change of units, and takes no
    factorisation of Y. `units` are those of the entries of YᵀJY, and 1 at those of J.
    """
    J, sizes = j_matrix(len(units) // 2), np.abs(Y).reshape(2, -1, len(units))
    # Each entry of YᵀJY is held to the rounding of its own terms.
    terms = sizes[0].T.dot(sizes[1])
    rounding = 4 * EPSILON * (terms + terms.T + units)
    for _ in range(_MAX_POLAR_STEPS if (rounding * J).max() < _LOST else 0):
        defect = form(Y, Y) - J
        if (np.abs(defect) <= rounding).all():
            return Y
        # With JD = I − Y⁺Y, the step is Y(2I − JD)⁻¹JD.
        JD = apply_j(defect)
        is_small = np.abs(defect / units).max() < _SMALL_DEFECT / len(J)
        Y = Y + Y.dot(
            0.5 * JD if is_small else np.linalg.solve(2 * np.eye(len(J)) - JD, JD)
        )
    raise np.linalg.LinAlgError("The step has no symplectic polar factor")
