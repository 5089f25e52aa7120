"""The null space of a positive semidefinite matrix, and solves in spite of it."""

import contextlib

import numpy as np
import scipy.linalg

from ..validation import Array, LinearMap
from .products import EPSILON, sym
from .symmetric import NULL_LEVEL, Explicit, NotDefiniteError, by_rows

_FIRST_BLOCK, _ITERATIONS = 8, 5
_CLEAR_GAP = 100


class Grounded:
    """A semidefinite A, with as many coordinates held fixed as make the rest definite.

    Args:
        A: The matrix.
        preference: In (0, 1], for each coordinate. It favours holding that one.

    Attributes:
        kept: The indices of the other coordinates.
        null: A basis of the null space. Its rows at the fixed coordinates are I.
        is_clear: Whether a gap divides the null space from the rest.

    Raises:
        NotDefiniteError: If A is indefinite.
    """

    def __init__(self, A: Explicit, preference: Array | None = None) -> None:
        require_no_negative_diagonal(A)
        self.kept, self.is_clear = np.flatnonzero(A.diagonal()), True
        self._rest = rest = A if len(self.kept) == A.size else A.restricted(self.kept)
        while rest.size and not _is_definite(rest):
            null, is_clear = _null_vectors(rest)
            self.is_clear &= is_clear
            if preference is not None:
                null = by_rows(preference[self.kept], null)
            held = scipy.linalg.qr(null.T, mode="r", pivoting=True)[1][: null.shape[1]]
            self.kept = np.delete(self.kept, held)
            self._rest = rest = A.restricted(self.kept)
        self.fixed = np.delete(np.arange(A.size), self.kept)
        self.null = np.zeros((A.size, len(self.fixed)))
        self.null[self.fixed, np.arange(len(self.fixed))] = 1
        for _ in range(2 if len(self.fixed) else 0):  # the second pass refines
            self.null -= self.solve(A.multiply(self.null))

    def solve(self, X: Array) -> Array:
        """Return a Y with AY = X, for an X that is orthogonal to the null space."""
        if not len(self.fixed):
            return self._rest.solve(X)
        Y = np.zeros(X.shape)
        if len(self.kept):
            Y[self.kept] = self._rest.solve(X[self.kept])
        return Y


def require_no_negative_diagonal(A: Explicit) -> None:
    """Raise NotDefiniteError for a negative diagonal entry, or a zero in a row in use."""
    diagonal = A.diagonal()
    if not (diagonal > 0).all() and (
        diagonal.min() < 0 or A.magnitude(1.0 * (diagonal == 0)).any()
    ):
        raise _indefinite(A)


def require_semidefinite(A: Explicit) -> None:
    """Raise NotDefiniteError if A is indefinite. Diagonal dominance spares a factor."""
    require_no_negative_diagonal(A)
    diagonal = A.diagonal()
    if (A.magnitude(np.ones(A.size)) > (2 + NULL_LEVEL) * diagonal).any():
        _shifted_solver(A.restricted(np.flatnonzero(diagonal)))


def _indefinite(A: Explicit) -> NotDefiniteError:
    return NotDefiniteError(A.name, "it is indefinite, and not even semidefinite")


def _is_definite(A: Explicit) -> bool:
    try:
        A.require_definite()
    except NotDefiniteError:
        return False
    return True


def _negative_level(A: Explicit) -> float:
    """Return how far below zero rounding may have taken xᵀAx/|x|ᵀ|A||x|."""
    return max(256 * EPSILON, 4 * A.precision)


def _shifted_solver(A: Explicit) -> LinearMap:
    """Return X ↦ (C + δI)⁻¹X for the C with unit diagonal, and a δ that is rounding."""
    diagonal = A.diagonal()
    roots = np.sqrt(diagonal)
    norm = (A.magnitude(1 / roots) / roots).max()
    for shift in norm * np.geomspace(2 * NULL_LEVEL, _negative_level(A), 3):
        with contextlib.suppress(np.linalg.LinAlgError):
            solve = A.shifted_solver(shift * diagonal)
            return lambda X: by_rows(roots, solve(by_rows(roots, X)))
    raise _indefinite(A)


def _null_vectors(A: Explicit) -> tuple[Array, bool]:
    """Return at least one null vector of C, and whether a gap follows those returned."""
    solve, weights = _shifted_solver(A), A.diagonal() ** -0.5
    generator, width = np.random.default_rng(0), _FIRST_BLOCK
    while True:
        X = np.eye(A.size) if 4 * width > A.size else None
        if X is None:
            X = generator.standard_normal((A.size, width))
            for _ in range(_ITERATIONS):
                X = np.linalg.qr(solve(X))[0]
        V = by_rows(weights, X)
        rotation = np.linalg.eigh(sym(V.T @ A.multiply(V)))[1]
        V = V @ rotation
        levels = np.sum(V * A.multiply(V), axis=0) / np.sum(abs(V) * A.magnitude(V), axis=0)
        if levels.min() < -_negative_level(A):
            raise _indefinite(A)
        # A negative level is rounding, and shows how much of it there is.
        is_null = levels <= max(NULL_LEVEL, -10 * levels.min(), levels.min())
        if not is_null.all() or len(levels) == A.size:
            gap = _CLEAR_GAP * np.abs(levels[is_null]).max()
            return X @ rotation[:, is_null], bool((levels[~is_null] > gap).all())
        width *= 4
