"""The proper symplectic decomposition: the best symplectic basis for given snapshots."""

import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..linalg import from_xxpp, require_symplectic, to_xxpp, xxpp_order
from ..linalg.intake import as_weight
from ..linalg.symmetric import Dense, Symmetric, by_rows
from ..validation import (
    Array,
    Seed,
    as_half_sizes,
    as_snapshots,
    require_option,
    require_snapshot_shape,
)
from .bases import methods, pairs, units
from .driver import Settings, as_initial_point, warn_unless_converged


@dataclass(frozen=True, eq=False)
class DecompositionResult:
    """What `proper_symplectic_decomposition` returns.

    Attributes:
        basis: U, symplectic and of shape (2n, 2k). It is not orthonormal in general. For
            snapshots in a Dask array it is a lazy one, which reads them again.
        relative_error: ‖S − UU⁺S‖ / ‖S‖ in the chosen norm, or 0 if ‖S‖ is zero.
        converged: Whether it stopped because little or nothing was left to gain.
        iterations: Trust-region iterations.
        stopping_reason: Why it ended.
        lower_bound: The relative error that no subspace of dimension 2k can beat. A
            result that was pickled without one has the trivial bound 0.
    """

    basis: Any
    relative_error: float
    converged: bool
    iterations: int
    stopping_reason: str
    lower_bound: float = 0.0


def proper_symplectic_decomposition(
    snapshots: Any,
    k: int,
    *,
    weight: Any = None,
    ordering: str = "xxpp",
    tolerance: float = 1e-3,
    max_iterations: int = 500,
    initial_point: ArrayLike | None = None,
    seed: Seed = 0,
    verbosity: int = 0,
) -> DecompositionResult:
    """Return a symplectic basis U that locally minimises ‖S − UU⁺S‖.

    For a reduced model, pass the Hamiltonian's matrix as `weight`, or else "invariant".

    Args:
        snapshots: S, of shape (2n, m), with one state a column, and of any rank:
            array-like, a pyMOR `VectorArray`, or a Dask array that is chunked by rows.
        k: Half the number of basis vectors, 1 ≤ k ≤ n.
        weight: The norm. None is the Frobenius norm, in which the result is never worse
            than the complex SVD or the SVD-like basis. A symmetric positive semidefinite W
            gives ‖X‖² = tr(XᵀWX); it is array-like, SciPy sparse, a diagonal as a vector or
            a `LinearOperator`, and with Dask a diagonal. "invariant" takes the leading
            SVD-like pairs, which depend on no unit, with no iteration. Its norm is the
            Frobenius norm in the units that make each position as large as its momentum.
        ordering: "xxpp" or "xpxp", for S, W and the rows and columns of U.
        tolerance: It stops when 5 steps together, or 15 with a weight, have lowered the
            error by less than this fraction.
        max_iterations: The most trust-region iterations.
        initial_point: A symplectic (2n, 2k) matrix to start from. If it leads to no
            better end than the usual start is, that one is used after all.
        seed: An int or a NumPy Generator, for the nudge that takes the start off a saddle.
        verbosity: 1 prints the progress.

    Raises:
        ValueError: If the number of rows is odd, an entry is complex or not finite, or k
            or an option is invalid. If the weight has another size, is not symmetric, or is
            shown to be indefinite.

    Warns:
        RuntimeWarning: If it does not converge, or if without a weight the positions or
            the momenta are left with a relative error above 1.
    """
    settings = Settings(tolerance, max_iterations, verbosity)
    if isinstance(weight, str):
        require_option(weight, ["invariant"], "weight")
        if initial_point is not None:
            raise ValueError("weight='invariant' is direct, and takes no initial_point")
    is_lazy = isinstance(snapshots, getattr(sys.modules.get("dask.array"), "Array", ()))
    prepare = _from_chunks if is_lazy else _from_memory
    S, W, given, expand = prepare(snapshots, k, weight, ordering, initial_point)
    task = methods.Task(int(k), given, settings, np.random.default_rng(seed))
    if weight is None:
        fit = methods.plain(S, task)
        _warn_of_units(S, fit.run.point)
    else:
        fit = methods.invariant(S, task.k) if W is None else methods.weighted(S, W, task)
    run, error, bound = fit
    warn_unless_converged(run, "proper_symplectic_decomposition")
    return DecompositionResult(
        expand(run.point), error, run.converged, run.iterations, run.reason, bound
    )


# The snapshots, weight and start in working coordinates, and the way back for a basis.
_Prepared = tuple[Array, Symmetric | None, Array, Callable[[Array], Any]]


def _from_memory(
    snapshots: Any, k: int, weight: Any, ordering: str, start: Any
) -> _Prepared:
    S = to_xxpp(as_snapshots(snapshots), ordering, axes=[0])
    n, k = as_half_sizes(len(S) // 2, k)
    given = S[:, :0] if start is None else as_initial_point(start, (2 * n, 2 * k), ordering)
    if weight is None:
        return S, None, given, lambda U: from_xxpp(U, ordering)
    if isinstance(weight, str):
        W, T = None, units.balancing(S)
    else:
        W, order = as_weight(weight, 2 * n), xxpp_order(2 * n, ordering)
        T = units.balancing(S, W.diagonal()[order])
        W = W.rescaled(order, T)
    S, given = by_rows(1 / T, S), by_rows(1 / T, given)
    return S, W, given, lambda U: from_xxpp(by_rows(T, U), ordering)


def _from_chunks(
    snapshots: Any, k: int, weight: Any, ordering: str, start: Any
) -> _Prepared:
    from .bases.chunked import Chunked  # Dask is optional

    if np.isnan(snapshots.shape).any():
        raise ValueError("snapshots has chunks of unknown size; call compute_chunk_sizes()")
    require_snapshot_shape(snapshots.shape)
    n, k = as_half_sizes(len(snapshots) // 2, k)
    if start is not None and np.shape(start) != (2 * n, 2 * k):
        raise ValueError(f"initial_point must have shape (2n, 2k) = {(2 * n, 2 * k)}")
    small = Chunked(snapshots, k, ordering, weight, start)
    given = to_xxpp(small.given, ordering, axes=[1])
    if start is not None:
        require_symplectic(given, "initial_point")
    W = None if small.weight is None else Dense(small.weight, "weight")
    return small.snapshots, W, given, small.expand


def _warn_of_units(S: Array, U: Array) -> None:
    """Warn if the basis serves one half of the state at the expense of the other."""
    sizes = np.hypot.reduce(units.row_norms(S).reshape(2, -1), axis=1)
    errors = np.hypot.reduce(units.row_norms(pairs.residual(U, S)).reshape(2, -1), axis=1)
    for half, error, size in zip(("positions", "momenta"), errors, sizes, strict=True):
        if error > (1 + 1e-6) * size > 0:
            warnings.warn(
                f"The basis leaves the {half} with a relative error of {error / size:.3g}, "
                "as the Frobenius norm hardly sees them in these units. For a reduced "
                "model pass weight=H, the Hamiltonian's matrix, or weight='invariant'",
                RuntimeWarning,
                stacklevel=3,
            )
