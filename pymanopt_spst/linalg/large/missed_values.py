"""Whether an operator has any eigenvalue above a level, without computing one.

Lanczos's vectors are pⱼ(B)x, and orthonormal. So an eigenvector of B for θ has a share of
at most 1/Σpⱼ(θ)² in x. Once that is far below what a random x has, there is none.
"""

import math

import numpy as np

from ...validation import Array, LinearMap

_MAX_STEPS = 200


def rules_out(
    operator: LinearMap, energy: LinearMap, x: Array, level: float, least: float
) -> bool:
    """Tell whether no eigenvalue of a size above `level` is left.

    Args:
        operator: B, symmetric or skew in the inner product of E.
        energy: E.
        x: The start.
        level: θ.
        least: The squared component that any such eigenvector is taken to have in x.
    """
    before, E_before = np.zeros_like(x), np.zeros_like(x)
    p_before, p, total = 0.0, 1.0, 0.0
    for _ in range(_MAX_STEPS):
        Ex = energy(x)
        if not (square := _dot(x, Ex)) > 0:
            return True
        beta = math.sqrt(square)
        x, Ex, p = x / beta, Ex / beta, p / beta
        if (total := total + p * p) * least > 1:
            return True
        y = operator(x) / level
        alpha = _dot(Ex, y)
        y -= alpha * x + _dot(E_before, y) * before
        before, E_before, x = x, Ex, y
        p_before, p = p, (1 - alpha) * p - beta * p_before
        if p <= 0:  # by Sturm's count, a Ritz value has passed the level
            return False
    return False


def _dot(x: Array, y: Array) -> float:
    return float(np.einsum("i,i", x, y))  # NumPy's BLAS threads would fight with SciPy's
