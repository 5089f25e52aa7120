"""An order of the unknowns that makes a sparse matrix a band, if that is worth having.

LAPACK factors a band several times faster than SuperLU does as many entries, and stores
one triangle with no indices. So a band pays for a solid, and not for a membrane.
"""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse import csgraph

from ...validation import Array

_NARROW = 32  # below this width, SuperLU is as quick
_FEW_NEIGHBOURS = 6  # a row of a chain or a plane lattice has fewer entries
_FILL = 2.5  # SuperLU's entries a row, over the estimate that `_dissection` makes


def band_order(matrix: Any) -> tuple[Array, int] | None:
    """Return the order and the number of subdiagonals, for a CSR array with a diagonal."""
    size = matrix.shape[0]
    if matrix.nnz < _FEW_NEIGHBOURS * size or size < 10 * _NARROW:
        return None
    graph = scipy.sparse.csr_matrix((np.ones(matrix.nnz), matrix.indices, matrix.indptr))
    count, parts = csgraph.connected_components(graph, connection="strong")
    by_degree = np.lexsort((np.diff(graph.indptr), parts))
    corners = by_degree[np.searchsorted(parts[by_degree], np.arange(count))]
    from_corner = _breadth_first(graph, corners)
    depths = csgraph.dijkstra(graph, indices=corners, min_only=True).astype(int)
    np.maximum.at(deepest := np.zeros(count, dtype=int), parts, depths)
    # Fronts that start from the whole far face of a body are flat, and so are small.
    from_face = _breadth_first(graph, from_corner[(depths == deepest[parts])[from_corner]])
    orders = [np.arange(size), from_corner, from_face]
    orders = [order[np.argsort(parts[order], kind="stable")] for order in orders]
    order, width = min(((o, _width(graph, o)) for o in orders), key=lambda pair: pair[1])
    fill = _FILL * _dissection(np.bincount(depths[parts == np.bincount(parts).argmax()]))
    return (order, width) if _NARROW <= width <= fill else None


def _breadth_first(graph: Any, sources: Array) -> Array:
    size, indices = graph.shape[0], np.r_[graph.indices, sources.astype(np.int32)]
    indptr = np.r_[graph.indptr, len(indices)]
    rooted = scipy.sparse.csr_matrix(
        (np.ones(len(indices)), indices, indptr), (size + 1,) * 2
    )
    return csgraph.breadth_first_order(rooted, size, return_predecessors=False)[1:]


def _width(graph: Any, order: Array) -> int:
    places = np.argsort(order).astype(np.int32)
    firsts = np.minimum.reduceat(places[graph.indices], graph.indptr[:-1])
    return int((places - firsts).max())


def _dissection(fronts: Array) -> float:
    """Estimate the fill a row: each doubling of a region adds a dense separator."""
    depths = 2 ** np.arange(int(np.log2(len(fronts))) + 1) - 1
    return float(np.sum(fronts[depths] ** 2 / np.cumsum(fronts)[depths]))
