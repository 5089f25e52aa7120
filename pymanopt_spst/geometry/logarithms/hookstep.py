"""Newton's method for F(x) = 0, without a Jacobian, also where that is singular.

SciPy's `newton_krylov` shortens a step that fails, which leaves it pointing along the null
space. Here it is bent, as Levenberg and Marquardt's is, within the Krylov space: the
hookstep of Viswanath (J. Fluid Mech. 580, 2007).
"""

import math

import numpy as np

from ...validation import Array, LinearMap

_STEPS, _KRYLOV, _MEMORY = 20, 120, 4
_DAMPINGS = 0.0, 1e-4, 1e-3, 1e-2, 0.03, 0.1, 0.3, 1, 3


def find_zero(function: LinearMap, x: Array, noise: float) -> Array:
    """Return the x with the least ‖F(x)‖ that is found.

    Args:
        function: F, on vectors. It should have a Jacobian of size 1, and bend over a
            length of 1.
        x: The start.
        noise: The rounding error of F.
    """
    value, h = function(x), math.sqrt(noise)
    best, sizes = x, [size := float(np.linalg.norm(value))]
    while size > noise and len(sizes) < min(_STEPS, sizes.index(min(sizes)) + 2 * _MEMORY):
        share = max(min(0.03, max(size, 30 * h)), noise / (4 * size))
        basis, H = _arnoldi(function, x, value, h, share)
        left, sigma, right = np.linalg.svd(H, full_matrices=False)
        for damping in _DAMPINGS:
            step = -size * left[0] * sigma / (sigma**2 + damping**2 + noise**2)
            if np.linalg.norm(step) <= 1:
                value = function(trial := x + step @ right @ basis)
                # A curved valley is followed by leaving it, so the norm may rise a while.
                if np.linalg.norm(value) < 0.99 * max(sizes[-_MEMORY:]):
                    break
        else:
            break
        x, size = trial, float(np.linalg.norm(value))
        best = x if size < min(sizes) else best
        sizes.append(size)
    return best


def _arnoldi(
    function: LinearMap, x: Array, value: Array, h: float, share: float
) -> tuple[Array, Array]:
    """Return the rows and the Hessenberg matrix at which GMRES leaves this share of F."""
    most = min(_KRYLOV, len(x))
    basis, H = np.empty((most + 1, len(x))), np.zeros((most + 1, most))
    basis[0], cokernel = value / np.linalg.norm(value), np.ones(most + 1)
    for j in range(1, most + 1):
        w = (function(x + h * basis[j - 1]) - value) / h
        for _ in range(2):
            H[:j, j - 1] += (parts := basis[:j] @ w)
            w -= parts @ basis[:j]
        H[j, j - 1] = rest = np.linalg.norm(w)
        if not rest > h:
            break
        basis[j], cokernel[j] = w / rest, -cokernel[:j] @ H[:j, j - 1] / rest
        if share * np.linalg.norm(cokernel[: j + 1]) >= 1:
            break
    return basis[:j], np.nan_to_num(H[: j + 1, :j])
