"""Symplectic eigenpairs within a subspace, and the Krylov subspace to look in."""

from collections.abc import Iterator

import numpy as np

from ..geometry.qr import thin_qr
from ..geometry.sr import symplectic_factor
from ..linalg import apply_j, form, sym
from ..problems.matrices import NOT_DEFINITE, Product
from ..validation import Array


def whitener(gram: Array) -> Array:
    """Return W with WᵀGW = I, for the Gram matrix G = VᵀAV of a basis V."""
    try:
        return np.linalg.inv(np.linalg.cholesky(sym(gram)).T)
    except np.linalg.LinAlgError:
        raise ValueError(NOT_DEFINITE) from None


def ritz_coordinates(gram: Array, products: Array, k: int) -> Array:
    """Return the coordinates in V of the best k pairs, given VᵀAV and VᵀJV.

    In an A-orthonormal basis, the Hermitian matrix iVᵀJV has the eigenvalues ±1/dⱼ. The
    real and imaginary parts of the eigenvector for −1/dⱼ, times √(2dⱼ), are a pair.
    Equal values need no care: any orthonormal eigenvectors will do.
    """
    W = whitener(gram)
    values, vectors = np.linalg.eigh(1j * (W.T @ products @ W))
    if not values[k - 1] < 0:
        raise ValueError(NOT_DEFINITE)
    pairs = vectors[:, :k] * np.sqrt(-2 / values[:k])
    return W @ np.hstack([pairs.real, pairs.imag])


def ritz_vectors(V: Array, AV: Array, k: int) -> Array:
    """Return the k best pairs in the range of V, symplectic to rounding."""
    return symplectic_factor(V @ ritz_coordinates(V.T @ AV, form(V, V), k))[0]


def krylov_bases(
    multiply: Product, solve: Product, block: Array, depth: int
) -> Iterator[tuple[Array, Array]]:
    """Yield a basis V, and AV, of the Krylov space of A⁻¹J as it grows by each block.

    A⁻¹J is skew-adjoint in the inner product of A, so V is orthonormal in that. There is
    a basis for each of `depth` products with A⁻¹J, or until it fills the whole space.
    """
    rows, width = block.shape
    columns = min(rows, (depth + 1) * width)
    V, AV = np.empty((columns, rows)).T, np.empty((columns, rows)).T
    for start in range(0, columns, width):
        stop = min(start + width, columns)
        if start:
            block = solve(apply_j(block[:, : stop - start]))
        # Where the block has collapsed, QR replaces it by rounding noise, and the second
        # pass makes that a new direction.
        for _ in range(2):
            block = thin_qr(block - V[:, :start] @ (AV[:, :start].T @ block))[0]
        product = multiply(block)
        W = whitener(block.T @ product)
        V[:, start:stop], AV[:, start:stop] = block @ W, product @ W
        block = V[:, start:stop]
        if start:
            yield V[:, :stop], AV[:, :stop]
