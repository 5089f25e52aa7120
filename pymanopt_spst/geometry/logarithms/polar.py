"""A square symplectic matrix as g = OP: a rotation after a squeeze.

On z = x + ip it acts as z ↦ αz + βz̄, with α = u cosh(r) vᴴ and β = u sinh(r) vᵀ. No
singular value of α is below 1, so the factors lose ‖g‖ roundings, and not ‖g‖².
"""

from typing import NamedTuple

import numpy as np

from ...linalg import to_complex, unitary_point
from ...validation import Array


class Polar(NamedTuple):
    """The factors O, which is orthogonal, and log P, which is symmetric."""

    rotation: Array
    squeeze: Array


def polar(g: Array) -> Polar:
    """Return O = uvᴴ and log P = v r vᵀ, as real matrices."""
    n, columns = len(g) // 2, to_complex(g)
    alpha = 0.5 * (columns[:, :n] - 1j * columns[:, n:])
    beta = columns[:, :n] - alpha
    u, cosh, vH = np.linalg.svd(alpha)
    r = np.maximum(np.arccosh(np.maximum(cosh, 1)), 1e-100)
    squeeze = (vH.conj().T * (r / np.sinh(r))) @ (u.conj().T @ beta)
    log_P = unitary_point(0.5 * (squeeze + squeeze.T))
    log_P[:, n:] *= -1
    return Polar(unitary_point(u @ vH), log_P)
