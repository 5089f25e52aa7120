"""A matrix that is semidefinite but for rounding: its factor, and what counts as null.

The level of a vector x is xᴴAx/|x|ᵀ|A||x|, which no change of units alters.
"""

import contextlib
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ..validation import Array, LinearMap
from .columns import inner, mapped
from .precision import Stated, Suspected
from .products import EPSILON, sym
from .symmetric import NULL_LEVEL, Explicit, NotDefiniteError, Symmetric, by_rows

FIRST_BLOCK, _ITERATIONS = 8, 5
_CLEAR_GAP = 100
_DOUBT = 0.02  # of an energy, which is 1% of a frequency


class Rank(NamedTuple):
    """Which of some vectors are null, and whether rounding leaves the others in doubt."""

    is_null: Array
    is_clear: bool


def rank_among(
    A: Symmetric, V: Array, allowance: Array | float = 0.0, beside: Array | float = 0.0
) -> Rank:
    """Judge the columns of V, whose own errors have the energy `allowance`.

    The energy `beside` is theirs from another matrix.

    Raises:
        NotDefiniteError: If one of them is further below zero than rounding explains.
    """
    energies = inner(V, mapped(A.multiply, V)) + beside
    # For a semidefinite A this bounds |x|ᵀ|A||x|, and is far quicker to find.
    bounds = (np.sqrt(np.abs(A.diagonal())) @ np.abs(V)) ** 2 + allowance / NULL_LEVEL
    if (_DOUBT * energies > (NULL_LEVEL + A.precision) * bounds).all():
        return Rank(np.zeros(len(energies), dtype=bool), True)
    sizes = np.sum(np.abs(V) * A.magnitude(V), axis=0) + allowance / NULL_LEVEL
    sizes[sizes == 0] = 1
    levels, u = energies / sizes, A.precision if A.precision > EPSILON else 0.0
    if (lowest := levels.min(initial=0)) < -_negative_level(A):
        raise indefinite(A, lowest)
    spreads = np.full(len(levels), u)
    if (near := np.flatnonzero(_DOUBT * levels < u)).size and u and isinstance(A, Explicit):
        spreads[near] = u * _spreads(A, V[:, near]) / sizes[near]
    noise = 2 * u if isinstance(A.precision, Stated) else np.minimum(2 * spreads, u)
    if isinstance(A.precision, Suspected) and lowest > -NULL_LEVEL:
        noise = 0
    # A negative level is rounding, and shows how much of it there is.
    is_null = levels <= np.maximum(NULL_LEVEL + noise, min(-10 * lowest, 2 * u or 1))
    least = _CLEAR_GAP * np.abs(levels[is_null]).max(initial=0)
    is_sure = levels > np.maximum(least, 0.4 * (EPSILON + spreads) / _DOUBT)
    is_clear = bool((is_null | is_sure).all())
    # A value in doubt stays as it was computed, unless there is none.
    return Rank(is_null if is_clear else levels <= NULL_LEVEL, is_clear)


def _spreads(A: Explicit, V: Array) -> Array:
    """Return the root sum of squares of the terms of xᴴAx. Equal entries err as one."""
    upper = scipy.sparse.triu(A.entries, format="coo")
    rows, columns = upper.row, upper.col
    groups = np.unique(np.abs(upper.data), return_inverse=True)[1]
    factors = np.where(rows == columns, 1, 2) * upper.data
    terms = (factors * (x[rows].conj() * x[columns]).real for x in V.T.copy())
    return np.array([np.linalg.norm(np.bincount(groups, each)) for each in terms])


def _negative_level(A: Symmetric) -> float:
    """Return how far below zero rounding may have taken a level."""
    return max(256 * EPSILON, 4 * A.precision)


def indefinite(A: Symmetric, level: float) -> NotDefiniteError:
    """Return the refusal of a matrix that has a vector at this level."""
    return NotDefiniteError(
        A.name,
        f"it is indefinite, and not even semidefinite. Some x has xᵀAx = {level:.1e} "
        f"|x|ᵀ|A||x|, and the entries' precision is {A.precision:.0e}. If they are less "
        "accurate than that, pass precision",
    )


def require_no_negative_diagonal(A: Explicit) -> None:
    """Raise NotDefiniteError for a negative diagonal entry, or a zero in a row in use."""
    diagonal = A.diagonal()
    if not (diagonal > 0).all() and (
        diagonal.min() < 0 or A.magnitude(1.0 * (diagonal == 0)).any()
    ):
        raise indefinite(A, -1.0)


def is_clearly_definite(A: Explicit) -> bool:
    """Tell that from semidefinite, or raise NotDefiniteError. Dominance spares a factor."""
    require_no_negative_diagonal(A)
    diagonal, margin = A.diagonal(), max(1e-8, 10 * A.precision)
    sums = A.magnitude(np.ones(A.size))
    if (sums < (2 - margin) * diagonal).all():
        return True
    if (sums <= (2 + NULL_LEVEL) * diagonal).all():
        return False
    with contextlib.suppress(np.linalg.LinAlgError):
        if diagonal.all():
            return bool(A.plus(-margin * diagonal).factor())
    Shifted(A)
    return False


class Shifted:
    """The factor of A + δ diag(A), for a δ that is 0 if it can be, and else rounding.

    Rows of A that are empty are left out of it.

    Attributes:
        shift: δ.

    Raises:
        NotDefiniteError: If A is indefinite.
    """

    def __init__(self, A: Explicit) -> None:
        require_no_negative_diagonal(A)
        self._size, self._used = A.size, np.flatnonzero(A.diagonal())
        self._rest = A if len(self._used) == A.size else A.restricted(self._used)
        self.shift, self._solve = self._factor(self._rest)

    @staticmethod
    def _factor(A: Explicit) -> tuple[float, LinearMap]:
        with contextlib.suppress(NotDefiniteError):
            if A.size:
                A.require_definite()
            return 0.0, A.solve
        diagonal, allowed = A.diagonal(), _negative_level(A)
        norm = (A.magnitude(diagonal**-0.5) / np.sqrt(diagonal)).max()
        levels = np.geomspace(max(2 * NULL_LEVEL, A.precision / 16), allowed, 3)
        for level in *levels, *np.geomspace(allowed, max(2, allowed), 5)[1:]:
            with contextlib.suppress(np.linalg.LinAlgError):
                solve = A.plus(level * norm * diagonal).factor()
                break
        if level > allowed:  # then the factor serves to measure the defect
            x = _lowest(A, solve, 1, 40)[:, 0]
            found = x @ A.multiply(x) / (np.abs(x) @ A.magnitude(x))
            raise indefinite(A, min(found, -allowed))
        return level * norm, solve

    def solve(self, X: Array) -> Array:
        """Return the solution, with zeros in the empty rows."""
        if len(self._used) == self._size:
            return self._solve(X)
        Y = np.zeros(X.shape)
        if len(self._used):
            Y[self._used] = self._solve(X[self._used])
        return Y

    def null_vectors(self, most: int) -> tuple[Array, bool]:
        """Return a basis of the null space, or `most` generic vectors of a larger one.

        Also tell whether a gap divides it from the rest.
        """
        A, generator = self._rest, np.random.default_rng(0)
        N, width, is_clear = np.empty((A.size, 0)), FIRST_BLOCK, True
        while A.size and (self.shift or A.precision > EPSILON):
            V = _lowest(A, self._solve, width, _ITERATIONS)
            is_null, is_clear = rank_among(A, V)
            is_null[0] |= bool(self.shift)  # as A had no factor
            N = V[:, is_null]
            if not is_null.all() or len(is_null) >= min(most, A.size):
                break
            width = min(4 * width, most)
        empty = np.delete(np.arange(self._size), self._used)
        count = len(empty) + N.shape[1]
        mix = np.eye(count) if count <= most else generator.standard_normal((count, most))
        null = np.empty((self._size, mix.shape[1]))
        null[empty], null[self._used] = mix[: len(empty)], N @ mix[len(empty) :]
        return null, is_clear


def _lowest(A: Explicit, solve: LinearMap, width: int, iterations: int) -> Array:
    """Return the Ritz vectors of inverse iteration, scaled by the diagonal, ascending."""
    roots = np.sqrt(A.diagonal())
    if 4 * width > A.size and width > 1:
        X = np.eye(A.size)
    else:
        X = np.random.default_rng(0).standard_normal((A.size, width))
        for _ in range(iterations):
            X = np.linalg.qr(by_rows(roots, solve(by_rows(roots, X))))[0]
    V = by_rows(1 / roots, X)
    return V @ np.linalg.eigh(sym(V.T @ A.multiply(V)))[1]
