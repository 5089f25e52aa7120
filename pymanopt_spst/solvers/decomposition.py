"""The proper symplectic decomposition: the best symplectic basis for given snapshots."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pymanopt
import scipy.linalg
from numpy.typing import ArrayLike

from ..linalg import (
    EPSILON,
    apply_j,
    form,
    from_xxpp,
    power_of_two,
    to_complex,
    to_xxpp,
    unitary_point,
)
from ..linalg.qr import Compression
from ..linalg.sr import symplectic_factor
from ..manifolds.grassmann import SymplecticGrassmann
from ..problems import decomposition_problem
from ..validation import Array, Seed, as_half_sizes, as_snapshots
from .driver import (
    Run,
    Settings,
    Verdict,
    as_initial_point,
    descend,
    warn_unless_converged,
)
from .ritz import ritz_vectors

_PATIENCE = 5  # steps over which progress is judged
_MAX_INNER = 30
_NO_PARTNER = 1e-6  # a pair with a smaller product would have a condition number above 1e6


@dataclass(frozen=True, eq=False)
class DecompositionResult:
    """What `proper_symplectic_decomposition` returns.

    Attributes:
        basis: U, symplectic and of shape (2n, 2k). It is not orthonormal in general.
        relative_error: ‖S − UU⁺S‖_F / ‖S‖_F, or 0 if S is zero.
        converged: Whether it stopped because little or nothing was left to gain.
        iterations: Trust-region iterations.
        stopping_reason: Why it ended.
    """

    basis: Array
    relative_error: float
    converged: bool
    iterations: int
    stopping_reason: str


def proper_symplectic_decomposition(
    snapshots: ArrayLike,
    k: int,
    *,
    ordering: str = "xxpp",
    tolerance: float = 1e-3,
    max_iterations: int = 500,
    initial_point: ArrayLike | None = None,
    seed: Seed = 0,
    verbosity: int = 0,
) -> DecompositionResult:
    """Return a symplectic basis U that locally minimises ‖S − UU⁺S‖_F.

    It is never worse than the complex SVD, the best orthonormal symplectic basis.

    Args:
        snapshots: S, of shape (2n, m), with one state a column, and of any rank.
        k: Half the number of basis vectors, 1 ≤ k ≤ n.
        ordering: "xxpp" or "xpxp", for the rows of S and the rows and columns of U.
        tolerance: It stops when five steps together have lowered the error by less than
            this fraction.
        max_iterations: The most trust-region iterations.
        initial_point: A symplectic (2n, 2k) matrix to start from. If it leads to no
            better end than the usual start is, that one is used after all.
        seed: An int or a NumPy Generator, for the nudge that takes the start off a saddle.
        verbosity: 1 prints the progress.

    Raises:
        ValueError: If the number of rows is odd, an entry is complex or not finite, or k
            or an option is invalid.

    Warns:
        RuntimeWarning: If it does not converge.
    """
    settings = Settings(tolerance, max_iterations, verbosity)
    S = to_xxpp(as_snapshots(snapshots), ordering, axes=[0])
    n, k = as_half_sizes(len(S) // 2, k)
    if S.shape[1] < k:  # zero columns leave room for k pairs in the compressed space
        S = np.pad(S, [(0, 0), (0, k - S.shape[1])])
    count = S.shape[1]
    if initial_point is not None:
        S = np.hstack([S, as_initial_point(initial_point, (2 * n, 2 * k), ordering)])
    compression = Compression(S)
    S, given = np.hsplit(compression.coordinates, [count])

    # The cost sees S through SSᵀ only, so its left singular vectors and values will do.
    left, sigma, _ = np.linalg.svd(S / power_of_two(np.abs(S).max()), full_matrices=False)
    rank = max(k, np.count_nonzero(sigma > EPSILON * sigma[0]))
    S = left[:, :rank] * (sigma[:rank] / (np.linalg.norm(sigma) or 1))
    manifold = SymplecticGrassmann(len(S) // 2, k, seed=np.random.default_rng(seed))
    cost = decomposition_problem(manifold, S).cost
    leading = np.flatnonzero(sigma > len(S) * EPSILON * sigma[0])[: 2 * k]
    start = _best_start(S, left[:, leading], k, cost)
    run = None
    if given.size:
        given = symplectic_factor(given)[0]
        run = _descend(manifold, S, given, cost(given), settings)
    if run is None or run.cost > cost(start):
        run = _descend(manifold, S, start, cost(start), settings)
    warn_unless_converged(run, "proper_symplectic_decomposition")
    basis = from_xxpp(compression.expand(run.point), ordering)
    error = float(np.sqrt(cost(run.point)))
    return DecompositionResult(basis, error, run.converged, run.iterations, run.reason)


def _best_start(S: Array, span: Array, k: int, cost: Callable[[Array], float]) -> Array:
    """Return the complex SVD's basis, or one that contains `span` if that is better."""
    start = unitary_point(np.linalg.svd(to_complex(S), full_matrices=False)[0][:, :k])
    if cost(start) > (10 * k * EPSILON) ** 2:
        with contextlib.suppress(ValueError):  # k pairs need not be able to contain it
            start = min(start, _containing_basis(span, k), key=cost)
    return start


def _containing_basis(span: Array, k: int) -> Array:
    """Return k symplectic pairs whose range contains the given orthonormal columns."""
    # A direction x without a partner in the span gets Jx.
    _, products, directions = np.linalg.svd(form(span, span))
    span = np.hstack([span, apply_j(span @ directions[products < _NO_PARTNER].T)])
    if (missing := k - span.shape[1] // 2) > 0:
        complement = scipy.linalg.null_space(apply_j(span).T)
        span = np.hstack([span, ritz_vectors(complement, complement, missing)])
    return ritz_vectors(span, span, k)


def _descend(
    manifold: SymplecticGrassmann,
    S: Array,
    start: Array,
    first_cost: float,
    settings: Settings,
) -> Run:
    """Minimise from one start, for snapshots of norm 1, with the cost scaled to 1."""
    unit = max(np.sqrt(first_cost), EPSILON)
    problem = decomposition_problem(manifold, S / unit, preconditioner=True)
    errors: list[float] = []

    def judge(U: Array, cost: float) -> Verdict:
        errors.append(error := unit * np.sqrt(cost))
        rounding = EPSILON * np.vdot(U, U)
        reason = None
        if error <= 10 * rounding or manifold.dim == 0:
            reason = "the error is at the level of rounding"
        elif (
            len(errors) > 1
            and _predicted_decrease(problem, U) <= 1e-6 * settings.tolerance * cost
        ):
            reason = "the basis is a critical point"
        elif (
            len(errors) > _PATIENCE
            and errors[-1 - _PATIENCE] <= (1 + settings.tolerance) * error
        ):
            reason = (
                f"further progress is not worth having: {_PATIENCE} steps lowered the "
                f"error by less than {settings.tolerance:g} of itself"
            )
        return Verdict(error, reason, cost * rounding / max(error, EPSILON))

    settings.report("Iteration and relative error:")
    nudge = 1e-3 * unit * manifold.random_tangent_vector(start)
    run = descend(
        problem,
        manifold.retraction(start, nudge),
        judge,
        settings,
        radius=1.0,
        max_inner=_MAX_INNER,
        theta=0,
    )
    if unit**2 * run.cost >= first_cost:
        return run._replace(point=start, cost=first_cost)
    return run._replace(cost=unit**2 * run.cost)


def _predicted_decrease(problem: pymanopt.Problem, U: Array) -> float:
    """Return what a Newton step would gain, were the preconditioner exact."""
    gradient = problem.riemannian_gradient(U)
    step = problem.preconditioner(U, gradient)
    return 0.5 * problem.manifold.inner_product(U, gradient, step)
