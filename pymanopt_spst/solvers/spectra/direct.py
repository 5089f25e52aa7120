"""All pairs of a dense matrix, or of each in a stack, in the order xxpp.

With A = LLᵀ, the Hermitian matrix iLᵀJL has the eigenvalues ±d. Its unit eigenvector w
for −d gives the pair z = −iJLw √(2/d), which is also L⁻ᵀw √(2d).
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg
from scipy.linalg.lapack import dgejsv

from ...linalg import skew, transpose
from ...linalg.columns import as_columns, inner, mapped
from ...linalg.symmetric import Dense, by_rows
from ...validation import Array
from .modes import Modes, measure, orthonormalised
from .pencils import MatrixPencil
from .zero_modes import zero_modes

Member = Callable[[int], Dense]  # gives a matrix of the stack, under its name

# What the plain method may meet, before the careful one takes over.
_CONDITION = 1e11  # of A with its diagonal scaled to 1
_SPAN, _SPAN_WITHOUT_VECTORS = 1e7, 1e3  # of the values
_PIVOT = 1e-8
COPIES = 20  # matrices of the size of A that it holds at once


def all_modes(A: Array, member: Member) -> tuple[Modes, bool]:
    """Return the modes of a stack of shape (m, 2n, 2n), and whether all ranks are clear."""
    n, (values, Z, is_plain) = A.shape[-1] // 2, plain_modes(A)
    with np.errstate(all="ignore"):
        Z = orthonormalised(Z, _dual(Z))
        roots = np.sqrt(A.diagonal(0, 1, 2))
        modes = measure(Z, mapped(A.__matmul__, Z), _dual(Z), roots, roots)
        scaled = roots[..., None] * Z
        conditions = (inner(scaled, scaled) / values).max(axis=1)
        is_plain &= (conditions < _CONDITION) & _outlasts_rounding(conditions, member)
        is_plain &= (values[:, -1] < _SPAN * values[:, 0]) & modes.meet(_tolerance(n))
    is_clear = True
    for index in (~is_plain).nonzero()[0]:
        pencil = MatrixPencil(member(int(index)), "xxpp")
        for field, right in zip(modes, found := careful_modes(pencil), strict=True):
            field[index] = right
        is_clear = is_clear and pencil.is_sure_of(found)
    # Rounding may have put equal values out of order.
    np.maximum.accumulate(modes.values, axis=1, out=modes.values)
    return modes, is_clear


def plain_modes(A: Array) -> tuple[Array, Array, Array]:
    """Return the values and the vectors of a stack, unchecked, and which are definite."""
    n, (L, is_definite) = A.shape[-1] // 2, _cholesky(A)
    with np.errstate(all="ignore"):
        values, w = np.linalg.eigh(_hermitian(L))
        values, w = -values[:, n - 1 :: -1], w[..., n - 1 :: -1]
        Z = _dual(mapped(L.__matmul__, w * np.sqrt(2 / values)[:, None]))
    return values, Z, is_definite


def plain_values(A: Array, member: Member) -> tuple[Array, Array]:
    """Return the values of a stack, and for which members they need no vectors."""
    n = A.shape[-1] // 2
    L, is_plain = _cholesky(A)
    values = np.linalg.eigvalsh(_hermitian(L))[:, n:].copy()
    pivots = np.einsum("mii->mi", L) ** 2
    conditions = (np.einsum("mii->mi", A) / pivots).max(axis=1)
    is_plain &= (_PIVOT * conditions < 1) & _outlasts_rounding(n**2 * conditions, member)
    return values, is_plain & (values[:, -1] / _SPAN_WITHOUT_VECTORS < values[:, 0])


def _outlasts_rounding(conditions: Array, member: Member) -> Array | bool:
    """Tell where the entries' precision cannot matter. Finding that takes time."""
    return bool((conditions < 100).all()) or conditions * member(0).precision < 1e-3


def careful_modes(pencil: MatrixPencil) -> Modes:
    """Return all modes of one matrix, which may be semidefinite or graded."""
    A = pencil.matrix.dense()
    pencil.factor(len(A))
    zero = zero_modes(pencil)
    if not (count := len(A) // 2 - len(zero.values)):
        return zero
    # L leaves out a coordinate for each null vector. Among graded ones it takes the small.
    sizes = pencil.units * np.abs(pencil.form(pencil.units))
    null = by_rows(pencil.units * np.sqrt(sizes.min() / sizes).clip(1e-2), pencil.null)
    fixed = scipy.linalg.qr(null.T, mode="r", pivoting=True)[1][: null.shape[1]]
    # With the largest pairs first, each entry of LᵀJL keeps its own relative accuracy.
    kept = pencil.order.reshape(2, -1).T.ravel()
    kept = kept[np.argsort(-pencil.sizes[kept], kind="stable")]
    kept = kept[~np.isin(kept, fixed)]
    L = np.zeros((len(A), len(kept)))
    L[kept] = triangle = np.linalg.cholesky(A[np.ix_(kept, kept)])
    L[fixed] = scipy.linalg.solve_triangular(triangle, A[np.ix_(kept, fixed)], lower=True).T
    products = skew(L.T @ pencil.form(L))
    for decompose in _by_eigh, _by_jacobi:
        values, w = decompose(products, count)
        with np.errstate(all="ignore"):
            # Each formula for z is free of cancellation on its side of the value.
            Z = pencil.dual(L @ w * np.sqrt(2 / values))
            other, rest = Z.copy(), np.sqrt(2 * values) * w - L[fixed].T @ Z[fixed]
            other[kept] = scipy.linalg.solve_triangular(triangle.T, rest)
            Z = np.where(pencil.sizes[:, None] > values, other, Z)
            Z -= as_columns(zero.vectors) @ (as_columns(pencil.dual(zero.vectors)).T @ Z)
            modes = pencil.measure(orthonormalised(Z, pencil.dual(Z), in_turn=True))
        if modes.meet(_tolerance(count)) and values[-1] < _SPAN * values[0]:
            break
    return zero.join(modes)


def _by_eigh(products: Array, count: int) -> tuple[Array, Array]:
    """Return the largest d, ascending, and their w, to rounding in the largest."""
    values, w = np.linalg.eigh(1j * products)
    return -values[count - 1 :: -1], w[:, count - 1 :: -1]


def _by_jacobi(products: Array, count: int) -> tuple[Array, Array]:
    """Return the same, each to its own rounding, by LAPACK's one-sided Jacobi SVD."""
    sigma, U, V, work, _, _ = dgejsv(products, joba=2, jobr=0, jobp=0)
    sigma = (sigma[: 2 * count] * (work[0] / work[1])).clip(np.finfo(float).tiny)
    # The logarithm of the singular values keeps the eigenvectors, and evens out the gaps.
    U, V = U[:, : 2 * count], V[:, : 2 * count]
    evened = (U * (1 + np.log(sigma) - np.log(sigma[-1]))) @ V.T
    return sigma[::-2], _by_eigh(skew(evened), count)[1]


def _tolerance(n: int) -> float:
    return 1e-13 * max(10, n)


def _cholesky(A: Array) -> tuple[Array, Array]:
    """Return the factors of a stack, with I for a member that has none, and which have."""
    try:
        return np.linalg.cholesky(A), np.ones(len(A), dtype=bool)
    except np.linalg.LinAlgError:
        if len(A) == 1:
            return np.eye(A.shape[-1])[None], np.zeros(1, dtype=bool)
    L, exists = zip(*map(_cholesky, np.array_split(A, 2)), strict=True)
    return np.concatenate(L), np.concatenate(exists)


def _hermitian(L: Array) -> Array:
    """Return iLᵀJL."""
    n = L.shape[-1] // 2
    upper = transpose(L[:, :n]) @ L[:, n:]
    return 1j * (upper - transpose(upper))


def _dual(Z: Array) -> Array:
    """Return −iJZ."""
    n = Z.shape[1] // 2
    return np.concatenate([-1j * Z[:, n:], 1j * Z[:, :n]], axis=1)
