"""A structure's matrices as its program exports them, reduced to the unknowns that move."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import LinearOperator

from ..linalg import EPSILON
from ..linalg.intake.matrices import (
    as_rounded,
    as_skew,
    as_sparse,
    as_symmetric,
    require_square,
)
from ..linalg.precision import inferred_precision, precision_of_type
from ..linalg.symmetric import Explicit, Symmetric, by_rows
from ..validation import Array, LinearMap, as_real_array, from_tensor


@dataclass
class Structure:
    """K, M and G on the motions q = Tx that the supports allow.

    Attributes:
        K: TᵀKT.
        M: TᵀMT.
        G: The product with TᵀGT, or None.
        motions: T, which is sparse.
        mass: The product with the whole M, for a motion q. The rows of supports are 0.
        gyroscopic: The same for G.
        suspects: The unknowns that look like a support written as a unit row and column.
    """

    K: Explicit
    M: Symmetric
    G: LinearMap | None
    motions: Any
    mass: LinearMap
    gyroscopic: LinearMap | None
    suspects: Array


def read_structure(
    stiffness: Any, mass: Any, gyroscopic: Any, fixed: Any, precision: float | None
) -> Structure:
    """Return the structure, from any of the forms that `normal_modes` lists."""
    if isinstance(stiffness := from_tensor(stiffness), LinearOperator):
        raise ValueError("stiffness is factored, so it cannot be a LinearOperator")
    K = _entries(stiffness, "stiffness")
    size, mass = K.shape[0], from_tensor(mass)
    if isinstance(mass, LinearOperator):
        M = as_symmetric(mass, "mass", size, even=False, precision=precision)
        has_mass = M.diagonal() > 0
    else:
        M = _entries(mass, "mass", size)
        has_mass = _counts(M) > 0
    G = None if gyroscopic is None else as_skew(gyroscopic, "gyroscopic", size)

    is_held = _as_mask(fixed, size) | _unit_rows(K, M, has_mass)
    K = _mirrored(K, is_held)
    if not isinstance(M, Symmetric):
        M = _mirrored(M, is_held)
        has_mass = _counts(M) > 0
    is_idle = _multipliers(K, ~has_mass & (K.diagonal() == 0) & ~is_held)
    moving = np.flatnonzero(~(is_held | is_idle))
    if not len(moving):
        raise ValueError("No unknown is left to move: all are fixed, or have empty rows")
    T = _allowed_motions(K, np.flatnonzero(is_idle), moving)
    moves = 1.0 * (_counts(T) > 0)

    def whole(apply: LinearMap) -> LinearMap:
        return apply if moves.all() else lambda X: by_rows(moves, apply(X))

    def on_motions(apply: LinearMap) -> LinearMap:
        return apply if T.shape[1] == size else lambda X: T.T @ apply(T @ X)

    reduced = _reduced(_without_noise(K, precision), T, stiffness, "stiffness", precision)
    if not isinstance(M, Symmetric):
        multiply, inertia = M.__matmul__, _reduced(M, T, mass, "mass", precision)
    else:
        multiply, product = M.multiply, on_motions(M.multiply)
        operator = LinearOperator((reduced.size,) * 2, product, matmat=product, dtype=float)
        inertia = (
            M
            if reduced.size == size
            else as_symmetric(operator, "mass", even=False, precision=precision)
        )
    suspects = np.empty(0, dtype=int)
    if fixed is None and (is_lone := _counts(K) == 1).any() and _counts(K).max() > 1:
        unit, ones = K.diagonal(), 1.0 * is_lone
        is_alike = (unit == 1) | (unit == multiply(ones))
        suspects = np.flatnonzero(is_lone & is_alike & (multiply(1 - ones) == 0))
    return Structure(
        reduced, inertia, G and on_motions(G), T, whole(multiply), G and whole(G), suspects
    )


def _entries(value: Any, name: str, size: int | None = None) -> Any:
    """Return our own CSR copy, without stored zeros. A mass may be its diagonal alone."""
    if not scipy.sparse.issparse(value):
        value = as_real_array(value, name)
    if size is not None and value.shape in [(size,), (size, 1), (1, size)]:
        value = scipy.sparse.diags_array(as_real_array(value, name).ravel())
    require_square(value.shape, name, size, even=False)
    matrix = as_sparse(value, name)
    matrix.eliminate_zeros()
    return matrix


def _counts(matrix: Any) -> Array:
    return np.diff(matrix.indptr)


def _as_mask(fixed: Any, size: int) -> Array:
    mask = np.zeros(size, dtype=bool)
    if fixed is None:
        return mask
    chosen = np.ravel(sorted(fixed) if isinstance(fixed, set | frozenset) else fixed)
    if chosen.dtype == bool and len(chosen) != size:
        raise ValueError(f"fixed is a mask of length {len(chosen)}, not of {size}")
    if chosen.size and chosen.dtype != bool:
        if chosen.dtype.kind not in "iuf" or (chosen % 1 != 0).any():
            raise ValueError("fixed must hold whole indices, or be a mask of booleans")
        if len(chosen) == size > 2 and np.isin(chosen, (0, 1)).all():
            raise ValueError("fixed holds only 0 and 1: if it is a mask, pass booleans")
        for index in chosen[(chosen < -size) | (chosen >= size)]:
            raise ValueError(f"fixed holds {index}, but the unknowns are 0 to {size - 1}")
        chosen = chosen.astype(int)
    mask[chosen if chosen.size else []] = True
    return mask


def _unit_rows(K: Any, M: Any, has_mass: Array) -> Array:
    """Return the rows that were replaced by xᵢ = 0, while their columns were left."""
    diagonal = K.diagonal()
    is_unit = (_counts(K) == 1) & (diagonal != 0)
    if not is_unit.any():
        return is_unit
    others = np.bincount(K.indices, minlength=len(diagonal)) - (diagonal != 0)
    if not isinstance(M, Symmetric):
        has_mass = has_mass & ~((_counts(M) == 1) & (M.diagonal() == diagonal))
    is_unit &= (others > 0) & ~has_mass
    # The rows at the tip of a stored triangle look the same.
    if _is_triangle(K) and (others[~is_unit].any() or (diagonal[is_unit] != 1).any()):
        is_unit[:] = False
    return is_unit


def _is_triangle(matrix: Any) -> bool:
    rows = np.flatnonzero(_counts(matrix))
    has_lower = (matrix.indices[matrix.indptr[rows]] < rows).any()
    return bool(has_lower != (matrix.indices[matrix.indptr[rows + 1] - 1] > rows).any())


def _mirrored(matrix: Any, is_held: Array) -> Any:
    """Return it without the held rows and columns, and whole if it is one triangle."""
    if is_held.any():
        matrix.data[is_held[matrix.indices] | np.repeat(is_held, _counts(matrix))] = 0
        matrix.eliminate_zeros()
    if not _is_triangle(matrix):
        return matrix
    beside = matrix - scipy.sparse.diags_array(matrix.diagonal())
    return scipy.sparse.csr_array(matrix + beside.T)


def _multipliers(K: Any, is_bare: Array) -> Array:
    """Return the multipliers and the empty rows, of the unknowns without mass or stiffness.

    The others are reference nodes. Only a multiplier is coupled to the structure, and from
    there the two kinds alternate. If they do not, K is indefinite, and is refused later.
    """
    bare = np.flatnonzero(is_bare)
    rows = abs(K[bare])
    if not (links := scipy.sparse.csr_matrix(rows[:, bare])).nnz:
        return is_bare
    attached = np.flatnonzero(rows @ (1.0 * ~is_bare))
    depths = dijkstra(links, indices=attached, unweighted=True, min_only=True)
    is_reference = np.nan_to_num(depths, posinf=0) % 2 == 1
    first, second = links.nonzero()
    if ((is_reference[first] == is_reference[second]) & np.isfinite(depths[first])).any():
        is_reference = _counts(links) > 0
    return is_bare & ~np.isin(np.arange(len(is_bare)), bare[is_reference])


def _allowed_motions(K: Any, multipliers: Array, moving: Array) -> Any:
    """Return a sparse basis of the q with Cq = 0, for the multipliers' rows C of K."""
    C, scales = K[multipliers][:, moving], np.sqrt(np.abs(K.diagonal()[moving]))
    scales[scales == 0] = scales.max() or 1
    is_tied = np.zeros(len(moving), dtype=bool)
    is_tied[C[np.flatnonzero(_counts(C) == 1)].indices] = True
    C = scipy.sparse.csr_array(C @ scipy.sparse.diags_array(~is_tied / scales))
    C.eliminate_zeros()
    C, everything = C[np.flatnonzero(_counts(C))], np.arange(len(moving))
    triples = [(everything, everything, np.ones(len(moving)))]
    count, groups = connected_components(abs(C) @ abs(C).T) if C.nnz else (0, None)
    for group in range(count):  # constraints that share unknowns are solved together
        rows = C[np.flatnonzero(groups == group)]
        columns = np.unique(rows.indices)
        block = rows[:, columns].toarray()
        block /= np.abs(block).max(axis=1, keepdims=True)
        R, order = scipy.linalg.qr(block, mode="r", pivoting=True)
        rank = np.count_nonzero(np.abs(R.diagonal()) > 1e4 * EPSILON)
        tied, rest = np.split(columns[order], [rank])
        shares = -scipy.linalg.solve_triangular(R[:rank, :rank], R[:rank, rank:])
        i, j = np.nonzero(np.abs(shares) > 10 * EPSILON)
        triples.append((tied[i], rest[j], shares[i, j] * scales[rest[j]] / scales[tied[i]]))
        is_tied[tied] = True
    if is_tied.all():
        raise ValueError("No unknown is left to move: the multipliers hold them all")
    i, j, shares = map(np.concatenate, zip(*triples, strict=True))
    T = scipy.sparse.csr_array((shares, (moving[i], j)), (K.shape[0], len(moving)))
    return T[:, np.flatnonzero(~is_tied)] if is_tied.any() else T


def _without_noise(K: Any, precision: float | None) -> Any:
    """Empty the rows that hold nothing but errors, as those out of a molecule's plane do.

    Small rows are genuine if they fit a semidefinite matrix: they may be in other units.
    """
    if not precision or not K.nnz:
        return K
    sizes = abs(K).max(axis=1).toarray().ravel()
    is_small = (sizes <= 4 * precision * sizes.max()) & (sizes > 0)
    entries, diagonal = K.tocoo(), K.diagonal().clip(0)
    bounds = np.sqrt(diagonal[entries.row] * diagonal[entries.col])
    asymmetry = np.abs(entries.data - K[entries.col, entries.row])
    is_off = (np.abs(entries.data) > (1 + 4 * precision) * bounds) | (
        asymmetry > 0.1 * bounds
    )
    is_noise = np.zeros(len(sizes))
    is_noise[entries.row[is_off & is_small[entries.row]]] = 1
    return _mirrored(K.copy(), is_small & (is_noise + abs(K) @ is_noise > 0))


def _reduced(matrix: Any, T: Any, given: Any, name: str, precision: float | None) -> Any:
    inferred = inferred_precision(matrix, precision_of_type(given))
    if T.shape[0] > T.shape[1]:
        matrix = T.T @ matrix @ T
    is_dense = not scipy.sparse.issparse(given) and np.shape(given) == (T.shape[0],) * 2
    matrix = matrix.toarray() if is_dense else matrix
    return as_rounded(matrix, name, precision, inferred=inferred, even=False)
