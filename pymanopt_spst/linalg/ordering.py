"""The two orders of coordinates: (x₁ … xₙ, p₁ … pₙ) and (x₁, p₁, x₂, …)."""

from collections.abc import Sequence

import numpy as np

from ..validation import Array, require_option

ORDERINGS = ("xxpp", "xpxp")


def to_xxpp(matrix: Array, ordering: str, axes: Sequence[int] = (-2, -1)) -> Array:
    """Reorder the given axes from `ordering` to (x₁ … xₙ, p₁ … pₙ)."""
    return _reorder(matrix, ordering, axes, (-1, 2))


def from_xxpp(matrix: Array, ordering: str, axes: Sequence[int] = (-2, -1)) -> Array:
    """Reorder the given axes from (x₁ … xₙ, p₁ … pₙ) to `ordering`."""
    return _reorder(matrix, ordering, axes, (2, -1))


def xxpp_order(size: int, ordering: str) -> Array:
    """Return where x₁ … xₙ, p₁ … pₙ stand under `ordering`."""
    return to_xxpp(np.arange(size), ordering, axes=[0])


def _reorder(
    matrix: Array, ordering: str, axes: Sequence[int], layout: tuple[int, int]
) -> Array:
    require_option(ordering, ORDERINGS, "ordering")
    if ordering == "xpxp":
        for axis in axes:
            shuffle = np.arange(matrix.shape[axis]).reshape(layout).T.ravel()
            matrix = matrix.take(shuffle, axis)
    return matrix
