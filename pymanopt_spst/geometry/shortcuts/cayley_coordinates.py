"""The map cay((Ω − Ωᵀ)/2) cay(Ωᵀ/2) and its derivative, on coordinates.

Read as complex vectors, on which J is −i, all that either forms lies in the span of
b = [q, z] and of the vector that is carried. So both work on small matrices, and go through
the tall ones twice: for inner products, and to assemble the result.
"""

import numpy as np

from ...linalg import combine, form, with_j
from ...linalg.functions import shifted, solve_shifted
from ...validation import Array, LinearMap
from ..frame import Frame


def geodesic_cayley(frame: Frame, Z: Array) -> Array:
    """Return the retraction, for the step with the lift factor Z."""
    Q, m = frame.Q, len(frame.R)
    stretch, rotation = _cores(frame, Z)
    moved = _as_complex(solve_shifted(stretch, stretch[:, :m]))
    moved += solve_shifted(rotation, rotation[:, :m] + rotation @ moved)

    on_Q, on_JQ = moved[:m].real @ frame.R, -moved[:m].imag @ frame.R
    on_Z, on_JZ = moved[m:].real @ frame.R, -moved[m:].imag @ frame.R
    return combine([(Q, on_Q), (Z, on_Z)], [(Q, on_JQ), (Z, on_JZ)], base=frame.U)


def geodesic_cayley_derivative(frame: Frame, Z: Array) -> LinearMap:
    """Return the derivative there: the formula of `flows`, in 10 tall products."""
    R, R_inv, m = frame.R, frame.R_inv, len(frame.R)
    basis, (stretch, rotation) = with_j([frame.Q, Z]), _cores(frame, Z)
    unstretch, unrotate = (np.linalg.inv(shifted(core)) for core in (stretch, rotation))
    midpoint = _as_complex(unstretch[:, :m])
    turned = 2 * unrotate @ midpoint - unrotate[:, :m]

    # The lift of ξ has the factor w. Its Ωᵀ takes the midpoint to q Re(wᴴ·) − iw Im(qᴴ·),
    # and its Ω − Ωᵀ the turned point to w qᴴ· − q wᴴ·. The parts along w are these:
    qb = rotation[m:]
    inner_w, outer_w = -1j * (qb @ midpoint).imag, qb @ turned
    both_w, on_w = outer_w + 2 * inner_w, (outer_w + inner_w) @ R
    on_Xi, on_JXi = R_inv @ on_w.real, R_inv @ -on_w.imag
    bq, ends = _adjoint(qb), np.hstack([midpoint, turned])

    def derivative(Xi: Array) -> Array:
        # w = ξR⁻¹ − iqS/2, with S = QᵀJξR⁻¹.
        plain, with_J = (basis.T @ Xi @ R_inv).reshape(2, 2 * m, m)
        half_S = -0.5 * with_J[:m]
        bw = plain - 1j * (with_J + bq @ half_S)
        w_midpoint, w_turned = np.hsplit(_adjoint(bw) @ ends, 2)

        b_inner = 0.5 * bw @ inner_w
        inner = np.concatenate([b_inner[m:].real + w_midpoint.real, b_inner[:m].imag])
        inner = _as_complex(unstretch @ inner)
        b_both = 0.5 * bw @ both_w
        outer = np.concatenate([-b_both[m:] - w_turned, b_both[:m]])
        on_b = unrotate @ (outer + 2 * inner) - inner

        on_basis = np.concatenate([on_b.real, -on_b.imag]) @ R
        on_basis[:m] += half_S @ on_w.imag
        on_basis[2 * m : 3 * m] += half_S @ on_w.real
        return combine([(basis, on_basis), (Xi, on_Xi)], [(Xi, on_JXi)])

    return derivative


def _cores(frame: Frame, Z: Array) -> tuple[Array, Array]:
    """Return how Ωᵀ acts on real coordinates in [Q, JZ], and Ω − Ωᵀ on those in b."""
    Q, K = frame.Q, frame.K
    QZ, ZJZ = Q.T @ Z, form(Z, Z)
    qz, zz = QZ + 1j * form(Q, Z), Z.T @ Z + 1j * ZJZ
    # Ωᵀ = [Q, JZ] [Z, −JQ]ᵀ, and Ω − Ωᵀ = [q, z] [−z, q]ᴴ.
    stretch = _blocks(QZ.T, ZJZ, K, -QZ)
    return stretch, _blocks(-_adjoint(qz), -zz, np.eye(len(K)) + 1j * K, qz)


def _as_complex(coordinates: Array) -> Array:
    """Return the coordinates in b, for real ones in [Q, JZ]."""
    m = len(coordinates) // 2
    return np.concatenate([coordinates[:m], -1j * coordinates[m:]])


def _adjoint(X: Array) -> Array:
    return X.conj().T


def _blocks(a: Array, b: Array, c: Array, d: Array) -> Array:
    """Return [[a, b], [c, d]], at a fraction of the overhead of `np.block`."""
    return np.concatenate([np.concatenate([a, b], 1), np.concatenate([c, d], 1)])
