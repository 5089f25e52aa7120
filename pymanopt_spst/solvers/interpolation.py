"""A symplectic basis between those of several parameters."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from ..linalg import form, from_xxpp, j_matrix, plus_product, require_ordering, to_xxpp
from ..linalg.balance import balancing
from ..validation import Array, as_even_matrix, as_real_array, from_tensor, require_finite

_ALIGNED = 1e-6  # the least squared cosine between two subspaces


def interpolate_bases(
    bases: Iterable[Any], weights: ArrayLike, *, ordering: str = "xxpp"
) -> Array:
    """Return a symplectic basis whose range interpolates those of `bases`.

    Each basis B is aligned with the heaviest one, A, as B(A⁺B)⁻¹. Their weighted sum C is
    made symplectic as C(C⁺C)^(−1/2). So the range depends on no unit, nor on which bases
    stand for the subspaces, and the pairs keep the order of those of A.

    Args:
        bases: Symplectic matrices of one shape (2n, 2k): array-like, pyMOR's
            `SymplecticBasis`, or results of `proper_symplectic_decomposition`.
        weights: One for each, which add up to 1. Those of a polynomial may be negative.
        ordering: "xxpp" or "xpxp", for all rows and columns.

    Raises:
        ValueError: If a basis is not symplectic or has another shape, if the weights do
            not fit, or if the subspaces are too far apart to align.
    """
    arrays = [_as_basis(B, f"bases[{i}]", ordering) for i, B in enumerate(bases)]
    require_finite(shares := as_real_array(weights, "weights"), "weights")
    if shares.shape != (len(arrays),) or not arrays:
        raise ValueError(f"weights has shape {shares.shape}, for {len(arrays)} bases")
    if abs(shares.sum() - 1) > 1e-6:
        raise ValueError(f"weights must add up to 1, not to {shares.sum():.9g}")
    heaviest = int(shares.argmax())
    columns = balancing(arrays[heaviest])[1]
    A, C = arrays[heaviest] / columns, np.zeros_like(arrays[heaviest])
    for i, (B, share) in enumerate(zip(arrays, shares / shares.sum(), strict=True)):
        if B.shape != A.shape:
            raise ValueError(f"bases[{i}] has shape {B.shape}, and another has {A.shape}")
        if share:
            # The eigenvalues of A⁺B B⁺A are the squared cosines of the angles.
            overlap = plus_product(A, B := B / balancing(B)[1])
            least = np.abs(np.linalg.eigvals(overlap @ plus_product(B, A))).min()
            if not least > _ALIGNED:
                raise _too_far(f"bases[{i}] and bases[{heaviest}]", least)
            C += share * B @ np.linalg.inv(overlap)
    return np.ascontiguousarray(from_xxpp(_symplectic(C) * columns, ordering))


def _as_basis(value: Any, name: str, ordering: str) -> Array:
    value = getattr(value, "basis", value)
    if hasattr(value, "transposed_symplectic_inverse"):
        value = value.to_array()
    value = value.to_numpy() if hasattr(value, "to_numpy") else value
    B = to_xxpp(as_even_matrix(from_tensor(value), name), ordering)
    x, p = np.linalg.norm(B.reshape(2, -1, B.shape[1]), axis=1)
    defects = np.abs(form(B, B) - j_matrix(B.shape[1] // 2))
    # An entry is judged against its columns' sizes, or against 1 if those are huge.
    allowed = 1e-5 * np.maximum(1, np.outer(x, p) + np.outer(p, x))
    if (defects > np.minimum(allowed, 0.1)).any():
        require_ordering(B, name)
        raise ValueError(
            f"{name} is not symplectic: B⁺B − I has an entry of {defects.max():.1e}"
        )
    return B


def _symplectic(C: Array) -> Array:
    """Return C(C⁺C)^(−1/2). The second pass takes out the rounding of the first."""
    for _ in range(2):
        values = np.linalg.eigvals(M := plus_product(C, C))
        if (np.sqrt(values.astype(complex)).real ** 2 <= _ALIGNED).any():
            raise _too_far("The bases", 1 / values.real.min())
        C = C @ np.linalg.inv(scipy.linalg.sqrtm(M).real)
    return C


def _too_far(which: str, square: float) -> ValueError:
    return ValueError(
        f"{which} are too far apart to align: an angle between them has the squared cosine "
        f"{square:.1e}. Take parameters nearer to each other, or fewer leading pairs, or "
        "find one basis for all their snapshots"
    )
