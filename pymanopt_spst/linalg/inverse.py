"""The symplectic inverse, for NumPy and for each of Pymanopt's autodiff backends."""

import sys
from collections.abc import Callable
from operator import attrgetter
from typing import Any

import autograd.numpy
import autograd.tracer
import numpy as np

from ..validation import as_real_array, require_even_shape, require_finite

_T = attrgetter("T")


def symplectic_inverse(matrix: Any) -> Any:
    """Return the symplectic inverse U⁺ = JᵀUᵀJ.

    It is a left inverse of U exactly when U is symplectic. Autograd, JAX, PyTorch and
    TensorFlow can differentiate through it.

    Args:
        matrix: U, of shape (2n, 2k): array-like, or an array of one of those backends.

    Returns:
        U⁺, of shape (2k, 2n), as an array of the same backend.

    Raises:
        ValueError: If a size is odd, or a NumPy input is complex or not finite.
    """
    if (backend := _backend(matrix)) is None:
        backend, matrix = (np.concatenate, _T), as_real_array(matrix, "matrix")
        require_finite(matrix, "matrix")
    concatenate, transpose = backend
    require_even_shape(matrix.shape, "matrix")
    n, k = matrix.shape[0] // 2, matrix.shape[1] // 2
    turned = concatenate([matrix[n:], -matrix[:n]], 0)
    return transpose(concatenate([turned[:, k:], -turned[:, :k]], 1))


def _backend(matrix: Any) -> tuple[Callable[..., Any], Callable[..., Any]] | None:
    """Return how the autodiff backend that owns `matrix` concatenates and transposes."""
    if autograd.tracer.isbox(matrix):
        return autograd.numpy.concatenate, _T
    torch, jax, tensorflow = map(sys.modules.get, ("torch", "jax", "tensorflow"))
    if torch is not None and isinstance(matrix, torch.Tensor):
        return torch.cat, _T
    if jax is not None and isinstance(matrix, jax.Array):
        return jax.numpy.concatenate, _T
    if tensorflow is not None and tensorflow.is_tensor(matrix):
        return tensorflow.concat, tensorflow.transpose
    return None
