"""Snapshots in a Dask array, rewritten in a few rows, and the way back.

With S = [q; p] in balanced units, let the orthonormal Z span the columns of q and of p.
The change to diag(Z, Z) is orthogonal and symplectic, so the small snapshots [Zᵀq; Zᵀp]
have the same bases. Z is never stored: each block of rows makes its part from its data.

The first pass finds the triangular factor of [q, p], and so a nearly orthonormal Y. The
second takes the products with Y, from which those with Z follow. Where the data's own
sizes set the units, a pass before these finds the largest.
"""

import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
import scipy.linalg
import scipy.sparse

from ...linalg import from_xxpp
from ...linalg.ordering import ORDERINGS
from ...linalg.qr import triangle
from ...validation import (
    Array,
    as_real_array,
    from_tensor,
    require_finite,
    require_option,
    require_real,
)
from .units import centred, row_norms, scales_of_data, scales_of_weight

_ROWS = 4096  # that are worked on at a time, whatever the size of a chunk
_MANY, _SMALL_BYTES, _BLOCK_BYTES = 14, 2**25, 2**21
_RANK_TOLERANCE = 1e-14
_NEW_DIRECTION = 1e-4  # the least squared sine by which an extra column leaves the span


class _Rows(NamedTuple):
    """Some rows, in balanced units."""

    data: Array  # [q, p]
    t: Array  # the scale of each row, as a column
    weights: list[Array]  # those of q and of p, as columns, if there are any


class _Recipe(NamedTuple):
    """How a block makes its rows. Workers are sent this, and no more."""

    snapshots: int  # their number. Further columns are the user's start.
    center: bool
    largest: Array | None = None  # the longest rows of q and of p, if the data set units
    to_span: Array = np.empty(0)  # [q, p] ↦ the leading columns of Y
    to_leading: Array = np.empty(0)  # S ↦ its leading directions under the weight
    pads: int = 0  # random columns, which make room for k pairs

    def read(self, block: Array) -> Array:
        block = as_real_array(block, "snapshots")
        if not self.center:
            return block
        return np.hstack([centred(block[:, : self.snapshots]), block[:, self.snapshots :]])

    def longest(self, q: Array, p: Array, *_: Array) -> Array:
        """Return the lengths of the longest rows of q and of p."""
        lengths = [
            [
                row_norms(self.read(X[i : i + _ROWS])[:, : self.snapshots]).max()
                for X in (q, p)
            ]
            for i in range(0, len(q), _ROWS)
        ]
        return np.max(lengths, axis=0)[None]

    def rows(self, q: Array, p: Array, *weights: Array) -> Iterator[_Rows]:
        for start in range(0, len(q), _ROWS):
            part = np.s_[start : start + _ROWS]
            halves = [self.read(half[part]) for half in (q, p)]
            t = np.ones(len(halves[0]))
            if self.largest is not None:
                on_q, on_p = (row_norms(half[:, : self.snapshots]) for half in halves)
                t = scales_of_data(on_q, on_p, self.largest)
            w = [as_real_array(weight[part], "weight") for weight in weights]
            if w:
                t = scales_of_weight(w[0][:, 0], w[1][:, 0], t)
            t = t[:, None]
            data = np.hstack([halves[0] / t, halves[1] * t])
            yield _Rows(data, t, [w[0] * t**2, w[1] / t**2] if w else [])

    def spans(self, blocks: Any, block_id: Any) -> Iterator[tuple[_Rows, Array]]:
        """Yield the rows with their part of Y, the same to the last bit each time."""
        generator = np.random.default_rng(block_id[0])
        for rows in self.rows(*blocks):
            partners = [
                w * (half[:, : self.snapshots] @ self.to_leading)
                for w, half in zip(rows.weights, np.hsplit(rows.data, 2), strict=False)
            ]
            pads = generator.standard_normal((len(rows.data), self.pads))
            yield rows, np.hstack([rows.data @ self.to_span, *partners, pads])

    def triangle(self, *blocks: Array) -> Array:
        """Return the triangular factor of [q, p]."""
        R = np.zeros((2 * blocks[0].shape[1],) * 2)
        for rows in self.rows(*blocks):
            require_finite(rows.data, "snapshots")
            R = triangle(np.vstack([R, rows.data]))
        return R

    def weighted_triangle(self, *blocks: Array) -> Array:
        """Return the triangular factor of √W S."""
        R = np.zeros((self.snapshots, self.snapshots))
        for rows in self.rows(*blocks):
            halves = zip(rows.weights, np.hsplit(rows.data, 2), strict=True)
            scaled = [np.sqrt(w) * half[:, : self.snapshots] for w, half in halves]
            R = triangle(np.vstack([R, *scaled]))
        return R

    def products(self, *blocks: Array, block_id: Any = None) -> Array:
        """Return Yᵀ[Y, WY for each half of the weight, q, p], as a stack of one."""
        return sum(
            np.hstack([Y.T @ Y, *(Y.T @ (w * Y) for w in rows.weights), Y.T @ rows.data])
            for rows, Y in self.spans(blocks, block_id)
        )[None]  # type: ignore[index]

    def basis(self, *blocks: Array, on_span: Array, block_id: Any = None) -> Array:
        """Return the rows of a basis in the user's units, each q above its p."""
        on_q, on_p = on_span
        parts = [
            np.stack([rows.t * (Y @ on_q), (Y @ on_p) / rows.t], axis=1)
            for rows, Y in self.spans(blocks, block_id)
        ]
        return np.concatenate(parts).reshape(-1, on_q.shape[1])


class Chunked:
    """The small problem that stands for a chunked one.

    Args:
        S: The snapshots.
        k: The number of pairs.
        ordering: That of the rows.
        weight: None, "invariant" or a diagonal.
        given: The user's start, or None.
        center: Whether to remove the mean state.

    Attributes:
        snapshots: The small ones.
        given: The small start, which may have no columns.
        weight: The small weight, or None.
    """

    def __init__(
        self, S: Any, k: int, ordering: str, weight: Any, given: Any, center: bool
    ) -> None:
        require_real(S.dtype, "snapshots")
        _warn_of_chunks(S)
        require_option(ordering, ORDERINGS, "ordering")
        self._ordering, count = ordering, S.shape[1]
        if given is not None:
            S = da.concatenate([S, da.asarray(given)], axis=1)
        q, p = self._halves(S.rechunk((_heights(S), -1)))
        self._blocks = list(da.unify_chunks(q, "ij", p, "ij")[1])
        recipe, needs_sizes = _Recipe(count, center), isinstance(weight, str)
        if is_weighted := weight is not None and not needs_sizes:
            diagonal, needs_sizes = _as_diagonal(weight, len(S))
            rows = self._blocks[0].chunks[0]
            self._blocks += [
                da.asarray(w).rechunk((rows,))[:, None] for w in self._halves(diagonal)
            ]
        if needs_sizes:
            largest = self._map(recipe.longest, (1, 2)).max(axis=0).compute()
            require_finite(largest, "snapshots")
            recipe = recipe._replace(largest=largest)
        self._recipe = self._find_span(recipe, k, is_weighted)
        products = self._products(is_weighted)
        size = len(products)
        self._to_basis = C = _orthonormaliser(
            products[:, :size], self._recipe.to_span.shape[1]
        )
        data = np.vstack(np.hsplit(C.T @ products[:, -2 * S.shape[1] :], 2))
        self.snapshots, self.given = np.hsplit(data, [count])
        self.weight = None
        if is_weighted:
            halves = np.hsplit(products[:, size : 3 * size], 2)
            self.weight = scipy.linalg.block_diag(*(C.T @ half @ C for half in halves))

    def _halves(self, X: Any) -> tuple[Any, Any]:
        n = len(X) // 2
        return (X[:n], X[n:]) if self._ordering == "xxpp" else (X[0::2], X[1::2])

    def _map(self, function: Callable[..., Array], chunks: Any, **options: Any) -> Any:
        meta = np.empty((0,) * len(chunks))
        return da.map_blocks(function, *self._blocks, chunks=chunks, meta=meta, **options)

    def _find_span(self, recipe: _Recipe, k: int, is_weighted: bool) -> _Recipe:
        stacks = [self._map(recipe.triangle, (2 * self._blocks[0].shape[1],) * 2)]
        if is_weighted:
            stacks.append(self._map(recipe.weighted_triangle, (recipe.snapshots,) * 2))
        R, *weighted = dask.compute(*map(_triangle_of, stacks))
        # Each column has its own size, so that a small p is not lost beside a large q.
        sizes = np.abs(R).max(axis=0)
        sizes[sizes == 0] = np.inf
        _, sigma, right = np.linalg.svd(R / sizes)
        rank = np.count_nonzero(sigma > _RANK_TOLERANCE * sigma[0])
        recipe = recipe._replace(
            to_span=right[:rank].T / sigma[:rank] / sizes[:, None],
            pads=k if rank < k else 0,
        )
        if is_weighted:
            leading = np.linalg.svd(weighted[0])[2][:k].T
            recipe = recipe._replace(to_leading=leading / (np.abs(weighted[0]).max() or 1))
        return recipe

    def _products(self, is_weighted: bool) -> Array:
        recipe = self._recipe
        size = recipe.to_span.shape[1] + recipe.pads
        size += 2 * recipe.to_leading.shape[1] if is_weighted else 0
        width = (3 if is_weighted else 1) * size + len(recipe.to_span)
        stack = self._map(recipe.products, (1, size, width), new_axis=2)
        return stack.sum(axis=0, split_every=2).compute()

    def expand(self, U: Array) -> Any:
        """Return the lazy basis that the small U stands for, in the user's ordering."""
        U = from_xxpp(U, self._ordering, axes=[1])
        on_span = self._to_basis @ U.reshape(2, -1, U.shape[1])
        rows = tuple(2 * height for height in self._blocks[0].chunks[0])
        basis = self._map(self._recipe.basis, (rows, (U.shape[1],)), on_span=on_span)
        return (
            basis
            if self._ordering == "xpxp"
            else da.concatenate([basis[0::2], basis[1::2]])
        )


def _triangle_of(stack: Any) -> Any:
    """Merge triangles two at a time. `tsqr` would hold all of them, as they are square."""

    def merge(both: Array, **_: Any) -> Array:
        return triangle(both) if len(both) > both.shape[1] else both

    options = {"axis": 0, "keepdims": True, "split_every": 2, "dtype": np.float64}
    return da.reduction(
        stack, merge, merge, output_size=stack.shape[1], meta=np.empty((0, 0)), **options
    )


def _heights(S: Any) -> tuple[int, ...]:
    """Join short chunks, whose tasks would take more time and memory than their data."""
    least = min(max(4 * S.shape[1], _BLOCK_BYTES // (8 * S.shape[1])), len(S) // 100)
    heights = [0]
    for height in S.chunks[0]:
        if heights[-1] and heights[-1] + height > least:
            heights.append(0)
        heights[-1] += height
    return tuple(heights)


def _warn_of_chunks(S: Any) -> None:
    """A few blocks of whole rows are held at a time, so there must be many."""
    if S.nbytes > _SMALL_BYTES and _MANY * max(S.chunks[0]) > len(S):
        height = max(S.shape[1], min(len(S) // 100, _SMALL_BYTES // (8 * S.shape[1])))
        warnings.warn(
            f"snapshots has chunks of {S.chunksize}, so much of it will be in memory at "
            f"once. Store or open it with chunks=({height}, -1)",
            RuntimeWarning,
            stacklevel=5,
        )


def _as_diagonal(weight: Any, size: int) -> tuple[Any, bool]:
    """Return a diagonal weight as a vector, and whether it has zeros."""
    if not isinstance(weight, da.Array):
        weight = from_tensor(weight)
        if getattr(weight, "shape", None) == (size, size) and not hasattr(weight, "matvec"):
            entries = scipy.sparse.coo_array(weight)
            if not entries.data[entries.row != entries.col].any():
                weight = entries.diagonal()
    if (shape := np.shape(weight)) != (size,):
        raise ValueError(
            f"weight has shape {shape}, but with snapshots in a Dask array it must be a "
            f"diagonal, of size 2n = {size}"
        )
    require_real(weight.dtype, "weight")
    extremes = np.array(dask.compute(weight.min(), weight.max()), dtype=np.float64)
    require_finite(extremes, "weight")
    if extremes[0] < 0:
        raise ValueError("weight is indefinite, but must be positive semidefinite")
    return weight, extremes[0] == 0


def _orthonormaliser(gram: Array, rank: int) -> Array:
    """Return C such that YC is orthonormal, and spans the first `rank` columns of Y."""
    lengths = np.sqrt(gram.diagonal())
    columns = np.diag(1 / np.where(lengths > 0, lengths, np.inf))
    C = columns[:, :0]
    for block in np.hsplit(columns, [rank]):
        block = block - C @ (C.T @ gram @ block)
        values, vectors = np.linalg.eigh(block.T @ gram @ block)
        is_new = values > _NEW_DIRECTION
        C = np.hstack([C, block @ vectors[:, is_new] / np.sqrt(values[is_new])])
    return C
