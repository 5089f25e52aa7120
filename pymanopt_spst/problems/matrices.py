"""Symmetric matrices in the forms that users have them: dense, sparse or an operator."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, splu

from ..validation import (
    Array,
    as_real_array,
    is_single_precision,
    require_finite,
    require_real,
)

Product = Callable[[Array], Array]

NOT_DEFINITE = "matrix is not positive definite: it is indefinite or singular"
# The condition number, with the diagonal scaled to 1, that counts as singular.
_SINGULAR_CONDITION = 1e15
_BLOCK, _SPARSE_BLOCK = 128, 2


def as_symmetric(value: Any, name: str, size: int | None = None) -> Any:
    """Return a symmetric array or CSR array of our own, or the caller's operator.

    An asymmetry at the level of rounding is averaged out.
    """
    tolerance = 1e-5 if is_single_precision(value) else 1e-9
    if isinstance(value, LinearOperator):
        _require_square(value.shape, name, size)
        X = np.random.default_rng(0).standard_normal((value.shape[0], 4))
        probe = X.T @ as_product(value, name)(X)
        matrix, asymmetry, scale = value, abs(probe - probe.T).max(), abs(probe).max()
    elif scipy.sparse.issparse(value):
        require_real(value.dtype, name)
        _require_square(value.shape, name, size)
        given = scipy.sparse.csr_array(value, dtype=np.float64, copy=True)
        require_finite(given.data, name)
        matrix = scipy.sparse.csr_array(0.5 * given + 0.5 * given.T)
        weights = scipy.sparse.diags_array(_unit_diagonal_weights(given))
        asymmetry, scale = abs(weights @ (given - given.T) @ weights).max(), 1.0
    else:
        given = as_real_array(value, name)
        _require_square(given.shape, name, size)
        require_finite(given, name)
        matrix, asymmetry, scale = *_symmetrize(given), 1.0
    if not asymmetry <= tolerance * scale:
        raise ValueError(
            f"{name} is not symmetric: its relative asymmetry is {asymmetry / scale:.1e}"
        )
    return matrix


def _require_square(shape: tuple[int, ...], name: str, size: int | None) -> None:
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] % 2 or shape[0] == 0:
        raise ValueError(
            f"{name} must be square and of even size, (2n, 2n), but has shape {shape}"
        )
    if size is not None and shape[0] != size:
        raise ValueError(
            f"{name} has shape {shape}, but must have shape (2n, 2n) = {(size, size)}; "
            "n is a half size"
        )


def _unit_diagonal_weights(matrix: Any) -> Array:
    """Return w with |wᵢAᵢᵢwᵢ| = 1: in wAw the unit of each coordinate has cancelled."""
    diagonal = np.abs(matrix.diagonal())
    if not diagonal.all():
        diagonal[diagonal == 0] = abs(matrix).max() or 1
    return diagonal**-0.5


def _symmetrize(A: Array) -> tuple[Array, float]:
    """Return (A + Aᵀ)/2 and the asymmetry. By tiles, a transpose stays in the cache."""
    mean, weights, asymmetry = np.empty_like(A), _unit_diagonal_weights(A), 0.0
    tiles = [slice(start, start + _BLOCK) for start in range(0, len(A), _BLOCK)]
    for count, i in enumerate(tiles):
        for j in tiles[count:]:
            difference = A[j, i].T - A[i, j]
            mean[i, j] = (
                A[i, j] + 0.5 * difference if i != j else 0.5 * (A[i, i] + A[i, i].T)
            )
            mean[j, i] = mean[i, j].T
            scaled = np.abs(difference) * weights[j]
            asymmetry = max(asymmetry, (scaled.max(axis=1) * weights[i]).max())
    return mean, asymmetry


def as_product(matrix: Any, name: str) -> Product:
    """Return X ↦ AX. The products of an operator are checked as they come."""
    if not isinstance(matrix, LinearOperator):
        return lambda X: matrix @ X

    def multiply(X: Array) -> Array:
        product = np.array(as_real_array(matrix.matmat(X.copy()), name))
        require_finite(product, f"A product with {name}")
        return product

    return multiply


def as_inverse(value: Any, size: int) -> Product:
    """Return the product with a user's approximate inverse."""
    if callable(value) and not isinstance(value, LinearOperator):
        value = LinearOperator((size, size), matvec=value, matmat=value, dtype=np.float64)
    if isinstance(value, LinearOperator):  # incomplete factors are only nearly symmetric
        _require_square(value.shape, "preconditioner", size)
    else:
        value = as_symmetric(value, "preconditioner", size)
    return as_product(value, "preconditioner")


def factorize(matrix: Any) -> Product:
    """Return X ↦ A⁻¹X for a dense or sparse A, having checked that it is definite."""
    if isinstance(matrix, LinearOperator):
        raise ValueError(
            "A LinearOperator cannot be factored; pass an approximate inverse as "
            "preconditioner"
        )
    solve = _cholesky(matrix) if isinstance(matrix, np.ndarray) else _sparse_lu(matrix)
    require_nonsingular(matrix, solve)
    return solve


def require_nonsingular(matrix: Any, solve: Product) -> None:
    """Catch, by inverse iteration, a singular matrix that rounding let through."""
    roots = np.sqrt(matrix.diagonal())[:, None]
    x = np.random.default_rng(0).standard_normal(roots.shape)
    for _ in range(2):
        x = roots * solve(roots * x / np.linalg.norm(x))
        if not np.linalg.norm(x) < _SINGULAR_CONDITION:
            raise ValueError(
                "matrix is not positive definite: it is singular to working precision"
            )


def _cholesky(matrix: Array) -> Product:
    """Substitute by blocks, in NumPy.

    SciPy's `cho_solve` runs on a second pool of BLAS threads. Between NumPy's products
    the two pools fight for the cores, which made whole runs three times slower.
    """
    try:
        L = np.linalg.cholesky(matrix.T)  # in Fortran order, NumPy's copy is a plain one
    except np.linalg.LinAlgError:
        raise ValueError(NOT_DEFINITE) from None
    blocks = [slice(start, start + _BLOCK) for start in range(0, len(L), _BLOCK)]
    steps = [(block, np.linalg.inv(L[block, block].T)) for block in blocks]

    def solve(X: Array) -> Array:
        Y = X.T.copy()
        for i, inverse in steps:
            Y[:, i] = (Y[:, i] - Y[:, : i.start] @ L[i, : i.start].T) @ inverse
        for i, inverse in reversed(steps):
            Y[:, i] = Y[:, i] @ inverse.T
            Y[:, : i.start] -= Y[:, i] @ L[i, : i.start]
        return np.ascontiguousarray(Y.T)

    return solve


def _sparse_lu(matrix: Any) -> Product:
    # With diagonal pivots only, LU is LDLᵀ, and the signs of D tell definiteness.
    try:
        lu = splu(
            scipy.sparse.csc_matrix(matrix),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
    except RuntimeError:
        raise ValueError(NOT_DEFINITE) from None
    if not (np.array_equal(lu.perm_r, lu.perm_c) and (lu.U.diagonal() > 0).all()):
        raise ValueError(NOT_DEFINITE)

    def solve(X: Array) -> Array:
        # Wider blocks would wake SciPy's BLAS threads: see `_cholesky`.
        Y = np.empty(X.shape)
        for start in range(0, X.shape[1], _SPARSE_BLOCK):
            columns = np.s_[:, start : start + _SPARSE_BLOCK]
            Y[columns] = lu.solve(X[columns])
        return Y

    return solve
