"""Check a symmetric matrix as a user gives it, and build its `Symmetric`."""

import itertools
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from ...validation import (
    Array,
    LinearMap,
    as_number,
    as_real_array,
    from_tensor,
    is_single_precision,
    require_finite,
    require_real,
)
from ..balance import unit_diagonal_weights
from ..precision import Stated, inferred_precision, precision_of_type
from ..products import EPSILON
from ..symmetric import Dense, Operator, Sparse, Symmetric, by_rows

_TILE = 128


def allowed_asymmetry(value: Any, precision: float = EPSILON) -> float:
    """Return the largest |Aᵢⱼ − Aⱼᵢ|/√(AᵢᵢAⱼⱼ) that counts as rounding."""
    return max(1e-5 if is_single_precision(value) else 4e-6, 10 * precision)


def as_precision(value: Any) -> float:
    """Return a user's `precision`."""
    return Stated(max(as_number(value, "precision", 0.1, closed=True), EPSILON))


def as_rounded(
    value: Any,
    name: str,
    precision: float | None,
    *,
    inferred: float | None = None,
    even: bool = True,
) -> Symmetric:
    """Return `as_symmetric`, with the precision that is given or that the entries show."""
    value = from_tensor(value)
    if precision is not None:
        inferred = as_precision(precision)
    elif inferred is None and not isinstance(value, LinearOperator):
        is_sparse = scipy.sparse.issparse(value)
        entries = as_sparse(value, name) if is_sparse else as_real_array(value, name)
        inferred = inferred_precision(entries, precision_of_type(value))
    return as_symmetric(value, name, even=even, precision=inferred)


def as_symmetric(
    value: Any,
    name: str,
    size: int | None = None,
    *,
    even: bool = True,
    precision: float | None = None,
) -> Symmetric:
    """Return a square matrix, with asymmetry from rounding averaged out."""
    value = from_tensor(value)
    hint = "" if precision is None else ". If that is their error, pass it as precision"
    precision = precision or precision_of_type(value)
    allowed = allowed_asymmetry(value, precision)
    matrix: Symmetric
    if not (isinstance(value, LinearOperator) or scipy.sparse.issparse(value)):
        value = as_real_array(value, name)
    require_square(value.shape, name, size, even=even)
    if isinstance(value, LinearOperator):
        matrix = Operator(value, name, precision)
        weights = unit_diagonal_weights(matrix)
        X = by_rows(weights, np.random.default_rng(0).standard_normal((matrix.size, 4)))
        probe = X.T @ (AX := matrix.multiply(X))
        scale = np.linalg.norm(by_rows(weights, AX)) or 1.0
        asymmetry = abs(probe - probe.T).max() / (4 * scale)
    elif scipy.sparse.issparse(value):
        mean, asymmetry = _symmetrize_sparse(as_sparse(value, name))
        matrix = Sparse(mean, name, precision)
    else:
        require_finite(value, name)
        mean, asymmetry = _symmetrize(value)
        matrix = Dense(mean, name, precision)
    if not asymmetry <= allowed:
        raise ValueError(
            f"{name} is not symmetric: its entries have a relative asymmetry of "
            f"{asymmetry:.1e}{hint}"
        )
    return matrix


def from_pymor(value: Any) -> Any:
    """Return a pyMOR operator as its matrix, or as a `LinearOperator` if it has none."""
    if not (hasattr(value, "apply_adjoint") and hasattr(value, "source")):
        return value
    from pymor.algorithms.to_matrix import to_matrix

    if value.parametric or not value.linear:
        raise ValueError(
            "weight is a pyMOR operator that is nonlinear or has parameters; pass "
            "operator.assemble(mu), or operator.jacobian(state, mu)"
        )
    try:
        return to_matrix(value, format="csr")
    except NotImplementedError:

        def multiply(X: Array) -> Array:
            return value.apply(value.source.from_numpy(X.reshape(len(X), -1))).to_numpy()

        shape = value.range.dim, value.source.dim
        return LinearOperator(shape, multiply, matmat=multiply, dtype=np.float64)


def as_weight(value: Any, size: int) -> Symmetric:
    """Return a weight, which may also be a diagonal given as a vector."""
    value = from_tensor(from_pymor(value))
    if isinstance(value, np.ndarray) and value.ndim == 1:
        if len(value) != size:
            raise ValueError(
                f"weight has shape {value.shape}, but a diagonal must have size 2n = {size}"
            )
        value = scipy.sparse.diags_array(as_real_array(value, "weight"))
    return as_symmetric(value, "weight", size)


def as_inverse(value: Any, size: int) -> Symmetric:
    """Return a user's approximate inverse, which may also be a function of an array."""
    if callable(value) and not isinstance(value, LinearOperator):
        value = LinearOperator((size, size), matvec=value, matmat=value, dtype=np.float64)
    if not isinstance(value, LinearOperator):
        return as_symmetric(value, "preconditioner", size)
    require_square(value.shape, "preconditioner", size)
    return Operator(value, "preconditioner")  # incomplete factors are only nearly symmetric


def as_skew(value: Any, name: str, size: int) -> LinearMap | None:
    """Return the product with a skew-symmetric matrix, or None if that is zero."""
    value = from_tensor(value)
    if isinstance(value, LinearOperator):
        require_square(value.shape, name, size, even=False)
        multiply = Operator(value, name).multiply
        X = np.random.default_rng(0).standard_normal((size, 4))
        probe = X.T @ (GX := multiply(X))
        excess, scale = abs(probe + probe.T).max(), 4 * np.linalg.norm(GX)
    else:
        if not scipy.sparse.issparse(value):
            value = as_real_array(value, name) if np.ndim(value) != 2 else value
        require_square(np.shape(value), name, size, even=False)
        G = as_sparse(value, name)
        # Each row has its own units, but may also hold nothing but rounding.
        rows = abs(G).max(axis=1).toarray().ravel()
        scale = float(rows.max() > 0)
        weights = np.maximum(rows, 1e-8 * rows.max() or 1) ** -0.5
        both = (G + G.T).tocoo()
        excess = np.abs(weights[both.row] * both.data * weights[both.col]).max(initial=0)
        multiply = scipy.sparse.csr_array(0.5 * G - 0.5 * G.T).__matmul__
    if excess > allowed_asymmetry(value) * scale:
        raise ValueError(
            f"{name} is not skew-symmetric: its relative symmetric part is "
            f"{excess / scale:.1e}. Damping does not fit a symplectic form"
        )
    return multiply if scale else None


def as_sparse(value: Any, name: str) -> Any:
    """Return our own CSR copy of a real, finite matrix."""
    if not scipy.sparse.issparse(value):
        value = as_real_array(value, name)
    require_real(value.dtype, name)
    matrix = scipy.sparse.csr_array(value, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    require_finite(matrix.data, name)
    return matrix


def require_square(
    shape: tuple[int, ...], name: str, size: int | None = None, *, even: bool = True
) -> None:
    """Raise ValueError unless `shape` is square, even if asked, and of any size given."""
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0] or (even and shape[0] % 2):
        kind = "square and of even size, (2n, 2n)" if even else "square"
        raise ValueError(f"{name} must be {kind}, but has shape {shape}")
    if size is not None and shape[0] != size:
        hint = "; that is (2n, 2n), as n is a half size" if even else ""
        raise ValueError(
            f"{name} has shape {shape}, but must have the size {size} x {size}{hint}"
        )


def _symmetrize_sparse(A: Any) -> tuple[Any, float]:
    """Return (A + Aᵀ)/2 and the asymmetry."""
    difference = A.T.tocsr() - A
    if not difference.count_nonzero():
        A.eliminate_zeros()
        return A, 0.0
    weights, entries = unit_diagonal_weights(A), difference.tocoo()
    asymmetry = np.abs(weights[entries.row] * entries.data * weights[entries.col]).max()
    return scipy.sparse.csr_array(0.5 * A + 0.5 * A.T), asymmetry


def _symmetrize(A: Array) -> tuple[Array, float]:
    """Return (A + Aᵀ)/2 and the asymmetry. By tiles, a transpose stays in the cache."""
    mean, weights, asymmetry = A.copy(), unit_diagonal_weights(A), 0.0
    tiles = [slice(start, start + _TILE) for start in range(0, len(A), _TILE)]
    for i, j in itertools.combinations_with_replacement(tiles, 2):
        upper, lower = A[i, j], A[j, i].T
        if not (upper == lower).all():
            mean[i, j] = 0.5 * upper + 0.5 * lower
            mean[j, i] = mean[i, j].T
            scaled = np.abs(upper - lower) * weights[j]
            asymmetry = max(asymmetry, (scaled.max(axis=1) * weights[i]).max())
    return mean, asymmetry
