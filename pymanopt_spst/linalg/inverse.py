"""The symplectic inverse, for NumPy and for each of Pymanopt's autodiff backends."""

import sys
from collections.abc import Callable
from operator import attrgetter
from typing import Any

import autograd.numpy
import autograd.tracer
import numpy as np

from ..validation import as_real_array, require_even_shape, require_finite, require_option
from .ordering import ORDERINGS

_T = attrgetter("T")


def symplectic_inverse(matrix: Any, *, ordering: str = "xxpp") -> Any:
    """Return the symplectic inverse U⁺ = JᵀUᵀJ.

    It is a left inverse of U exactly when U is symplectic. Autograd, JAX, PyTorch and
    TensorFlow can differentiate through it.

    Args:
        matrix: U, of shape (2n, 2k): array-like, or an array of one of those backends.
        ordering: Of its rows and columns, and of the result's: "xxpp" or "xpxp".

    Returns:
        U⁺, of shape (2k, 2n), as an array of the same backend.

    Raises:
        ValueError: If a size is odd, a NumPy input is complex or not finite, or the
            ordering is unknown.
    """
    require_option(ordering, ORDERINGS, "ordering")
    if (backend := _backend(matrix)) is None:
        backend, matrix = (np.concatenate, _T, np.reshape), as_real_array(matrix, "matrix")
        require_finite(matrix, "matrix")
    concatenate, transpose, reshape = backend
    require_even_shape(matrix.shape, "matrix")

    def apply_j(X: Any) -> Any:
        return reshape(concatenate([X[1::2], -X[::2]], 1), tuple(X.shape))

    if ordering == "xpxp":
        return apply_j(transpose(apply_j(matrix)))
    n, k = matrix.shape[0] // 2, matrix.shape[1] // 2
    turned = concatenate([matrix[n:], -matrix[:n]], 0)
    return transpose(concatenate([turned[:, k:], -turned[:, :k]], 1))


def _backend(matrix: Any) -> tuple[Callable[..., Any], ...] | None:
    """Return how the backend that owns `matrix` concatenates, transposes and reshapes."""
    if autograd.tracer.isbox(matrix):
        return autograd.numpy.concatenate, _T, autograd.numpy.reshape
    torch, jax, tensorflow = map(sys.modules.get, ("torch", "jax", "tensorflow"))
    if torch is not None and isinstance(matrix, torch.Tensor):
        return torch.cat, _T, torch.reshape
    if jax is not None and isinstance(matrix, jax.Array):
        return jax.numpy.concatenate, _T, jax.numpy.reshape
    if tensorflow is not None and tensorflow.is_tensor(matrix):
        return tensorflow.concat, tensorflow.transpose, tensorflow.reshape
    return None
