"""The dominant pairs ±iθ of a skew operator, by Lanczos's recurrence without a restart.

ARPACK cannot use that the operator is skew, and looks at its residuals once a cycle only.
This takes less time where it succeeds, and leaves all hard cases to ARPACK.
"""

import math

import numpy as np
import scipy.linalg
from scipy.linalg.blas import ddot, dgemm, dgemv  # NumPy's threads would fight SuperLU's

from ...validation import Array, LinearMap

_BREAKDOWN = 1e-4  # of the largest entry of T: below it, one orthogonalisation is too few


def dominant_pairs(
    operator: LinearMap,
    metric: LinearMap,
    x: Array,
    count: int,
    tolerance: float,
    most: int,
) -> tuple[Array | None, int]:
    """Return a real basis of `count` pairs, or None, and the number of products.

    Args:
        operator: It is skew in the inner product of `metric`.
        metric: The product with a positive-definite matrix.
        x: The start.
        count: The number of pairs.
        tolerance: The bound on their relative residuals.
        most: The most products.
    """
    V, betas = np.empty((len(x), most), order="F"), list[float]()
    beta = math.sqrt(abs(ddot(x, metric(x))))
    for size in range(1, most + 1):
        if not beta > _BREAKDOWN * max(betas, default=0):
            break
        V[:, size - 1] = x / beta
        x = operator(V[:, size - 1]) + (beta * V[:, size - 2] if betas else 0)
        parts = dgemv(1.0, V[:, :size], lowered := metric(x), trans=1)
        betas.append(beta := math.sqrt(abs(ddot(x, lowered) - ddot(parts, parts))))
        x = dgemv(-1.0, V[:, :size], parts, 1.0, x, overwrite_y=True)
        if size > 2 * count and not size % 2 and math.isfinite(beta):
            # With the factors iʲ, the skew tridiagonal T becomes symmetric.
            values, Y = scipy.linalg.eigh_tridiagonal(np.zeros(size), betas[:-1])
            if (beta * np.abs(Y[-1]) <= tolerance * values)[-count:].all():
                Z = Y[:, -count:] * np.resize([1, 1j, -1, -1j], size)[:, None]
                return dgemm(1.0, V[:, :size], np.hstack([Z.real, Z.imag])), size
    return None, len(betas)
