"""The Bloch-Messiah decomposition: a symplectic matrix as an optical circuit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..linalg import from_xxpp, j_matrix, transpose
from ..linalg.intake.stacks import Stack
from ..validation import Array

_ROUNDING = 1e-5  # of six digits, or of single precision


@dataclass(frozen=True, eq=False)
class BlochMessiahResult:
    """What `bloch_messiah` returns. For a stack, the arrays have its leading axes too.

    Attributes:
        left: The interferometer after the squeezers, orthogonal and symplectic.
        squeezing: r ≥ 0, descending and of shape (n,).
        right: The interferometer before them.
    """

    left: Array
    squeezing: Array
    right: Array


def bloch_messiah(matrix: Any, *, ordering: str = "xxpp") -> BlochMessiahResult:
    """Return the factors of S = left @ diag(exp(r), exp(−r)) @ right.

    Under ordering="xpxp" the diagonal is exp(r₁), exp(−r₁), exp(r₂), … instead.

    Args:
        matrix: S, symplectic and of shape (2n, 2n), or a stack (..., 2n, 2n). If it is
            symplectic to six digits only, the factors reproduce it to as many.
        ordering: "xxpp" or "xpxp", for all rows and columns.

    Raises:
        ValueError: If a matrix is not square and of even size, is complex, not finite or
            not symplectic, or the ordering is unknown.
    """
    stack = Stack(matrix, "matrix", ordering)
    S, n = stack.entries, stack.entries.shape[-1] // 2
    U, sigma, _ = np.linalg.svd(S)
    squeezing = np.log(sigma[:, :n].clip(1))
    # The leading vectors are orthonormal as complex ones too, except among values near 1.
    # There any choice will do, and QR makes one.
    left = _interferometer(U[..., :n])
    right = transpose(_interferometer(transpose(S) @ left[..., :n]))
    stretch = np.exp(np.concatenate([squeezing, -squeezing], axis=1))
    _require_symplectic(stack, left * stretch[:, None] @ right)
    left, right = (np.ascontiguousarray(from_xxpp(X, ordering)) for X in (left, right))
    return BlochMessiahResult(*map(stack.shaped, (left, squeezing, right)))


def _interferometer(columns: Array) -> Array:
    """Return the orthogonal symplectic matrices that Gram-Schmidt makes of n columns."""
    n = columns.shape[-1]
    Q, R = np.linalg.qr(columns[:, :n] + 1j * columns[:, n:])
    Q *= np.where(np.einsum("mii->mi", R).real < 0, -1, 1)[:, None]  # LAPACK's is real
    return np.block([[Q.real, -Q.imag], [Q.imag, Q.real]])


def _require_symplectic(stack: Stack, product: Array) -> None:
    """Raise ValueError unless each member keeps J, and is what its factors make."""
    S, J = stack.entries, j_matrix(stack.entries.shape[-1] // 2)
    lengths = np.linalg.norm(S, axis=1)
    defects = np.abs(transpose(S) @ J @ S - J)
    is_off = defects > _ROUNDING * lengths[:, None] * lengths[..., None]
    is_off |= np.abs(product - S) > _ROUNDING * lengths.max(axis=1)[:, None, None]
    for index in np.flatnonzero(is_off.any(axis=(1, 2)))[:1]:
        raise ValueError(
            f"{stack.name(int(index))} is not symplectic: ‖S⁺S − I‖ = "
            f"{np.linalg.norm(defects[index]):.3e}. Check `ordering`, or repair it with "
            "nearest_symplectic"
        )
