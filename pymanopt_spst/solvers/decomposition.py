"""The proper symplectic decomposition: the best symplectic basis for given snapshots."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..linalg import from_xxpp, require_symplectic, to_xxpp, xxpp_order
from ..linalg.intake.matrices import as_weight, from_pymor
from ..linalg.intake.snapshots import (
    arranged,
    as_snapshots,
    is_lazy,
    require_fitting_weight,
)
from ..linalg.symmetric import Dense, Symmetric, by_rows
from ..validation import Array, Seed, as_half_sizes, as_number, require_flag, require_option
from .bases import methods, pairs, sizing, units
from .runs import Settings, as_initial_point, warn_unless_converged


@dataclass(frozen=True, eq=False)
class DecompositionResult:
    """What `proper_symplectic_decomposition` returns.

    Attributes:
        basis: U, symplectic and of shape (2n, 2k), with the pairs that matter most first.
            It is not orthonormal in general. For snapshots in a Dask array it is a lazy
            one, which reads them again.
        relative_error: ‖S − UU⁺S‖ / ‖S‖ in the chosen norm, or 0 if ‖S‖ is zero.
        converged: Whether it stopped because little or nothing was left to gain.
        iterations: Trust-region iterations.
        stopping_reason: Why it ended.
        lower_bound: The relative error that no subspace of dimension 2k can beat. A
            result that was pickled without one has the trivial bound 0.
        offset: The mean state that `center=True` has removed from S, or None.
    """

    basis: Any
    relative_error: float
    converged: bool
    iterations: int
    stopping_reason: str
    lower_bound: float = 0.0
    offset: Any = None


def proper_symplectic_decomposition(
    snapshots: Any,
    k: int | None = None,
    *,
    max_error: float | None = None,
    center: bool = False,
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
    If that matrix is gyroscopic, and its own modes come within 150 `tolerance` of the
    `lower_bound`, they are the basis: they give the better reduced model.

    Args:
        snapshots: S, of shape (2n, m), with one state a column, and of any rank:
            array-like, a pyMOR `VectorArray`, a Dask array that is chunked by rows, or a
            list of such trajectories. An xarray or a DataFrame is read by its labels.
        k: Half the number of basis vectors, 1 ≤ k ≤ n. With `max_error`, the most.
        max_error: Take the least k whose `relative_error` is within this, or one more.
        center: Whether to remove the mean state first.
        weight: The norm. None is the Frobenius norm, in which the result is never worse
            than the complex SVD or the SVD-like basis. A symmetric positive semidefinite W
            gives ‖X‖² = tr(XᵀWX); it is array-like, SciPy sparse, a diagonal as a vector, a
            `LinearOperator` or a pyMOR operator, and with Dask a diagonal. A motion that
            has no energy under it is kept all the same. "invariant" takes the leading
            SVD-like pairs, which depend on no unit, with no iteration. Its norm is the
            Frobenius norm in the units that make each position as large as its momentum.
        ordering: "xxpp" or "xpxp", for S, W and the rows and columns of U.
        tolerance: It stops when 5 steps together, or 15 with a weight, have lowered the
            error by less than this fraction, and sooner near the `lower_bound`.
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
        RuntimeWarning: If it does not converge or meet `max_error`, or if it leaves out a
            part of the snapshots that the norm hardly sees. If the snapshots are a list of
            vectors, or are in chunks that take too much memory.
    """
    settings = Settings(tolerance, max_iterations, verbosity)
    if isinstance(weight, str):
        require_option(weight, ["invariant"], "weight")
        if initial_point is not None:
            raise ValueError("weight='invariant' is direct, and takes no initial_point")
    require_flag(center, "center")
    snapshots, weight = arranged(snapshots), from_pymor(weight)
    require_fitting_weight(weight, snapshots.shape)
    n, count = snapshots.shape[0] // 2, snapshots.shape[1]
    if max_error is not None:
        max_error = as_number(max_error, "max_error", 1.0, closed=True)
        if initial_point is not None:
            raise ValueError("initial_point fixes k, so it cannot go with max_error")
    elif k is None:
        raise ValueError("Give k, the number of pairs, or max_error, or both")
    most = n if k is None else as_half_sizes(n, k)[1]
    most = most if max_error is None else min(most, count)

    prepare = _from_chunks if is_lazy(snapshots) else _from_memory
    S, W, given, expand, offset = prepare(
        snapshots, most, weight, ordering, initial_point, center
    )
    is_gyroscopic = W is not None and not is_lazy(snapshots) and _couples_halves(W)
    task = methods.Task(given, settings, seed, is_gyroscopic)
    method: methods.Method
    if W is None:
        method = (methods.Plain if weight is None else methods.Invariant)(S, most, task)
    else:
        method = methods.Weighted(S, W, most, task)
    fit = (
        method.fit(most) if max_error is None else sizing.smallest(method, max_error, most)
    )
    run, error, bound, unseen = fit
    if max_error is not None and error > max_error:
        reason = (
            f"max_error is out of reach: {run.point.shape[1] // 2} pairs leave {error:.3g}"
        )
        run = run._replace(converged=False, reason=reason)
    warn_unless_converged(run, "proper_symplectic_decomposition")
    if weight is None:
        _warn_of_units(S, run.point)
    elif unseen:
        warnings.warn(
            f"The basis leaves out {unseen:.2g} of the snapshots, in motions that the "
            f"weight hardly sees: relative_error is {error:.2g}. Raise k, pass "
            "center=True for an offset, or give the weight a part that sees them",
            RuntimeWarning,
            stacklevel=2,
        )
    return DecompositionResult(
        expand(run.point), error, run.converged, run.iterations, run.reason, bound, offset
    )


class _Prepared(NamedTuple):
    """The snapshots, weight and start in working coordinates, and the way back."""

    S: Array
    W: Symmetric | None
    given: Array
    expand: Callable[[Array], Any]
    offset: Any


def _from_memory(
    snapshots: Any, k: int, weight: Any, ordering: str, start: Any, center: bool
) -> _Prepared:
    S, offset = as_snapshots(snapshots), None
    if center:
        S, offset = units.centred(S), S.mean(axis=1)
    S, shape = to_xxpp(S, ordering, axes=[0]), (len(S), 2 * k)
    given = S[:, :0] if start is None else as_initial_point(start, shape, ordering)
    if weight is None:
        return _Prepared(S, None, given, lambda U: from_xxpp(U, ordering), offset)
    if isinstance(weight, str):
        W, T = None, units.balancing(S)
    else:
        W, order = as_weight(weight, len(S)), xxpp_order(len(S), ordering)
        T = units.balancing(S, W.diagonal()[order])
        W = W.rescaled(order, T)
    S, given = by_rows(1 / T, S), by_rows(1 / T, given)
    return _Prepared(S, W, given, lambda U: from_xxpp(by_rows(T, U), ordering), offset)


def _from_chunks(
    snapshots: Any, k: int, weight: Any, ordering: str, start: Any, center: bool
) -> _Prepared:
    from .bases.chunked import Chunked  # Dask is optional

    if start is not None and np.shape(start) != (shape := (len(snapshots), 2 * k)):
        raise ValueError(f"initial_point must have shape (2n, 2k) = {shape}")
    small = Chunked(snapshots, k, ordering, weight, start, center)
    given = to_xxpp(small.given, ordering, axes=[1])
    if start is not None:
        require_symplectic(given, "initial_point")
    W = None if small.weight is None else Dense(small.weight, "weight")
    offset = snapshots.mean(axis=1, dtype=np.float64) if center else None
    return _Prepared(small.snapshots, W, given, small.expand, offset)


def _couples_halves(W: Symmetric) -> bool:
    positions = np.random.default_rng(0).standard_normal(W.size // 2)
    return bool(W.multiply(np.r_[positions, 0 * positions])[len(positions) :].any())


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
