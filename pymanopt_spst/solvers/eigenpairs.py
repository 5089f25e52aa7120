"""Symplectic eigenvalues: the k smallest by iteration, or all of them directly."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..linalg import apply_j, form, from_xxpp, j_matrix, to_complex, to_real
from ..linalg.intake import as_inverse, as_symmetric
from ..linalg.sr import symplectic_factor
from ..manifolds.stiefel import SymplecticStiefel
from ..problems.eigenvalue import trace_problem
from ..validation import Array, Seed, as_half_sizes, require_even_shape
from .balancing import Balanced
from .driver import (
    Run,
    Settings,
    Verdict,
    as_initial_point,
    descend,
    warn_unless_converged,
)
from .ritz import krylov_basis, ritz_coordinates, ritz_vectors

# Products with A⁻¹J for the start, by what is known of A⁻¹.
_EXACT_DEPTH, _APPROXIMATE_DEPTH = 16, 4
_CONVERGED = "the residuals are below the tolerance, or at the level of rounding"


@dataclass(frozen=True, eq=False)
class EigenpairsResult:
    """What `symplectic_eigenpairs` and `williamson` return.

    Attributes:
        values: The symplectic eigenvalues d, ascending, of shape (k,).
        vectors: S, of shape (2n, 2k), with SᵀJS = J and SᵀAS = diag(d, d). Under
            ordering="xpxp" each value stands twice in a row instead.
        residuals: ‖ASⱼ − dⱼJSⱼJᵀ‖_F / ‖ASⱼ‖_F for each pair of columns Sⱼ, of shape (k,).
            They are taken after the scaling that evens out the units of x and p.
        converged: Whether the residuals met the tolerance, or the level of rounding.
        iterations: Krylov blocks plus trust-region iterations. 0 for `williamson`.
        stopping_reason: Why it ended.
    """

    values: Array
    vectors: Array
    residuals: Array
    converged: bool
    iterations: int
    stopping_reason: str


def symplectic_eigenpairs(
    matrix: Any,
    k: int,
    *,
    preconditioner: Any = None,
    ordering: str = "xxpp",
    tolerance: float = 1e-9,
    max_iterations: int = 500,
    initial_point: ArrayLike | None = None,
    seed: Seed = 0,
    verbosity: int = 0,
) -> EigenpairsResult:
    """Return the k smallest symplectic eigenvalues of A, with their vectors.

    They minimise tr(SᵀAS) over symplectic S. A block Krylov space of A⁻¹J gives the
    start, and preconditioned trust regions goes on from there.

    Args:
        matrix: A, symmetric positive definite and of shape (2n, 2n): array-like, SciPy
            sparse (it stays sparse) or a `LinearOperator`.
        k: The number of pairs, 1 ≤ k ≤ n.
        preconditioner: A symmetric positive-definite approximation of A⁻¹, in any form
            that `matrix` takes or as a function of a (2n, m) array. None factors a dense
            or sparse A, which also proves it definite. Otherwise that is taken on trust
            until a vector disproves it.
        ordering: "xxpp" or "xpxp", for all rows and columns.
        tolerance: The bound on `residuals`. The error of the values is about its square.
        max_iterations: The most iterations. The start takes one in any case.
        initial_point: A symplectic (2n, 2k) matrix to start from, such as the `vectors`
            of a nearby matrix.
        seed: An int or a NumPy Generator, for the random start.
        verbosity: 1 prints the progress.

    Raises:
        ValueError: If the matrix is not square and of even size, is complex, not finite,
            not symmetric, indefinite or singular, or k or an option is invalid.

    Warns:
        RuntimeWarning: If it does not converge.
    """
    settings = Settings(tolerance, max_iterations, verbosity)
    A = as_symmetric(matrix, "matrix")
    require_even_shape((A.size, A.size), "matrix")
    n, k = as_half_sizes(A.size // 2, k)
    if initial_point is not None:
        initial_point = as_initial_point(initial_point, (2 * n, 2 * k), ordering)
    B = Balanced(
        A, ordering, None if preconditioner is None else as_inverse(preconditioner, A.size)
    )
    generator = np.random.default_rng(seed)
    if initial_point is None:
        start, spent = _krylov_start(B, k, settings, generator)
    else:
        # The noise takes it off a saddle: eigenvectors, but not of the smallest values.
        V = B.to_balanced(initial_point)
        V += 1e-6 * np.linalg.norm(V, axis=0) * generator.normal(size=V.shape) / n**0.5
        start, spent = ritz_vectors(V, B.multiply(V), k), 0
    run = _refine(B, start, spent, settings)
    warn_unless_converged(run, "symplectic_eigenpairs")
    S = run.point
    return _result(B, run._replace(point=ritz_vectors(S, B.multiply(S), k)), ordering)


def williamson(matrix: Any, *, ordering: str = "xxpp") -> EigenpairsResult:
    """Return the Williamson normal form SᵀAS = diag(d, d), by a direct O(n³) method.

    With A = LLᵀ, the Hermitian matrix iL⁻¹JL⁻ᵀ has the eigenvalues ±1/dⱼ.

    Args:
        matrix: A, symmetric positive definite and of shape (2n, 2n). As S is dense, a
            sparse matrix or a `LinearOperator` is made dense too.
        ordering: "xxpp" or "xpxp", for all rows and columns.

    Raises:
        ValueError: If the matrix is not square and of even size, is complex, not finite,
            not symmetric, indefinite or singular, or the ordering is unknown.
    """
    A = as_symmetric(matrix, "matrix")
    require_even_shape((A.size, A.size), "matrix")
    A = as_symmetric(A.dense(), "matrix")
    B, n = Balanced(A, ordering, None), A.size // 2
    S = symplectic_factor(ritz_coordinates(B.multiply(np.eye(2 * n)), j_matrix(n), n))[0]
    return _result(B, Run(S, 0.0, 0, True, "the method is direct"), ordering)


def _krylov_start(
    B: Balanced, k: int, settings: Settings, generator: np.random.Generator
) -> tuple[Array, int]:
    """Return Ritz vectors, and the number of products with A⁻¹J that they took."""
    depth = _EXACT_DEPTH if B.is_factored else _APPROXIMATE_DEPTH if B.solve else 1
    depth = max(1, min(depth, settings.max_iterations))
    # A real vector carries one pair of each value, so k of them find every multiple one.
    block = generator.standard_normal((B.size, min(k + 2, B.size // 2)))
    # Orthonormal under the diagonal of B, the basis has a Gram matrix as benign as can be.
    solve, roots = B.solve or np.copy, B.roots
    V = krylov_basis(lambda X: roots * solve(apply_j(X / roots)), block, depth)
    V /= roots
    steps = (V.shape[1] - 1) // block.shape[1]
    settings.report(f"Started from {steps} Krylov blocks. Iteration and residual:")
    return ritz_vectors(V, B.multiply(V), k), steps


def _refine(B: Balanced, start: Array, spent: int, settings: Settings) -> Run:
    """Minimise the trace, scaled to begin at 1."""
    n, k = len(start) // 2, start.shape[1] // 2
    trace = np.vdot(start, B.multiply(start))
    solve = B.solve
    problem = trace_problem(
        SymplecticStiefel(n, k, metric="euclidean", retraction="sr"),
        lambda X: B.multiply(X) / trace,
        None if solve is None else lambda X: solve(X) * trace,
    )

    def judge(U: Array, cost: float) -> Verdict:
        AU = 0.5 * trace * problem.euclidean_gradient(U)
        if not B.is_factored:
            B.require_curvature(U, AU)
        rotation = ritz_coordinates(U.T @ AU, form(U, U), k)
        S, AS = U @ rotation, AU @ rotation
        values, residuals = _measure(S, AS)
        noise = B.rounding(S)
        # Rounding enters a residual through AS, and through SᵀAS, which is to be diagonal.
        floor = np.linalg.norm(noise) / np.sqrt(_pair_sums(AS, AS))
        floor += np.linalg.norm(S * noise) / values
        is_done = (residuals <= settings.tolerance + 10 * floor).all()
        cost_noise = np.vdot(np.abs(S), noise) / trace
        return Verdict(residuals.max(), _CONVERGED if is_done else None, cost_noise)

    radius = 2.0 if solve else float(np.linalg.norm(start))
    return descend(
        problem,
        start,
        judge,
        settings,
        radius=radius,
        spent=spent,
        theta=0,
        kappa=0.03,
        max_inner=500,
    )


def _pair_sums(X: Array, Y: Array) -> Array:
    """Return ⟨Xⱼ, Yⱼ⟩ for each pair of columns."""
    return np.einsum("ij,ij->j", X, Y).reshape(2, -1).sum(axis=0)


def _measure(S: Array, AS: Array) -> tuple[Array, Array]:
    """Return the Rayleigh quotient and the relative residual of each pair."""
    values = 0.5 * _pair_sums(S, AS)
    residual = AS - apply_j(apply_j(S).T).T * np.tile(values, 2)
    return values, np.sqrt(_pair_sums(residual, residual) / _pair_sums(AS, AS))


def _result(B: Balanced, run: Run, ordering: str) -> EigenpairsResult:
    values, residuals = _measure(run.point, B.multiply(run.point))
    order = np.argsort(values, kind="stable")
    # A pair x + ip is free up to a phase. Make its largest entry real and positive.
    pairs = to_complex(run.point.T)[order]
    sizes = np.abs(pairs)
    first_large = (sizes > 0.999 * sizes.max(axis=1, keepdims=True)).argmax(axis=1)
    pivots = pairs[np.arange(len(pairs)), first_large, None]
    S = to_real(pairs * (np.abs(pivots) / pivots)).T
    return EigenpairsResult(
        values[order] * B.unit,
        np.ascontiguousarray(from_xxpp(B.from_balanced(S), ordering)),
        residuals[order],
        run.converged,
        run.iterations,
        run.reason,
    )
