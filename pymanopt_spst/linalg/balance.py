"""The units that suit a matrix best. A symplectic change of them is q = tq̃, p = p̃/t."""

from typing import Any

import numpy as np

from ..validation import Array
from .products import power_of_two

_OCCUPIED = 1e-3  # of the largest area, down to which a pair of rows shows its units
_EVEN = 4  # x and p within this ratio are left as they are


def balancing(U: Array) -> tuple[Array, Array]:
    """Return l and m, powers of two, for which U/(lmᵀ) has each x as large as its p."""
    rows = _evening(np.abs(U).max(axis=1))
    return rows, _evening(np.abs(U / rows[:, None]).max(axis=0))


def _evening(sizes: Array) -> Array:
    x, p = np.sqrt(sizes).reshape(2, -1)
    is_occupied = (x * p) ** 2 > _OCCUPIED * (x * p).max() ** 2
    t = x[is_occupied] / p[is_occupied]
    if not len(t) or max(t.max(), 1 / t.min()) ** 2 <= _EVEN:
        return np.ones(len(sizes))
    filled = np.full(len(x), np.exp(np.median(np.log(t))))
    filled[is_occupied] = t
    t = power_of_two(np.sqrt(2) * filled)
    return np.concatenate([t, 1 / t])


def balancing_of_roots(roots: Array) -> Array:
    """Return the powers of two (t, 1/t) that even out the roots of a diagonal in xxpp."""
    n = roots.shape[-1] // 2
    t = power_of_two(np.sqrt(2 * roots[..., n:] / roots[..., :n]))
    return np.concatenate([t, 1 / t], axis=-1)


def unit_diagonal_weights(matrix: Any) -> Array:
    """Return w with |wᵢAᵢᵢwᵢ| = 1: in wAw the unit of each coordinate has cancelled."""
    diagonal = np.abs(matrix.diagonal())
    return np.where(diagonal > 0, diagonal, diagonal.max() or 1) ** -0.5
