"""The basis for each kind of weight, for snapshots in memory and in balanced units."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...linalg import EPSILON, apply_j, power_of_two, sym
from ...linalg.qr import Compression, thin_qr, triangle
from ...linalg.symmetric import Symmetric
from ...validation import Array
from ..driver import Run, Settings
from .descent import Descent
from .pairs import residual, svd_like

# How many leading directions of the snapshots, beyond 2k, a basis may draw on.
_WEIGHTED_ROOM, _INVARIANT_ROOM = 100, 160
_GRAM_FLOOR = 1e-5  # the least bound that a Gram matrix gives to five digits


class Fit(NamedTuple):
    """A basis, as `run.point`, with its relative error and the bound on that."""

    run: Run
    error: float
    lower_bound: float


@dataclass(frozen=True)
class Task:
    """What is asked for. `given` is the user's start, or has no columns."""

    k: int
    given: Array
    settings: Settings
    generator: np.random.Generator

    def mixing(self, right: Array) -> Array:
        """Return Gaussian combinations of the snapshots, in the basis `right`."""
        return right @ self.generator.standard_normal((right.shape[1], 4 * self.k))


def plain(S: Array, task: Task) -> Fit:
    """Minimise in the Frobenius norm. The compression loses nothing."""
    k = task.k
    S = _padded(S, k)
    compression = Compression(np.hstack([S, task.given]) if task.given.size else S)
    S, given = np.hsplit(compression.coordinates, [S.shape[1]])
    # The cost sees S through SSᵀ only, so its left singular vectors and values will do.
    left, sigma, right = np.linalg.svd(_normalised(S), full_matrices=False)
    rank = max(k, np.count_nonzero(sigma > EPSILON * sigma[0]))
    S = left[:, :rank] * (sigma[:rank] / (np.linalg.norm(sigma) or 1))
    descent = Descent(S, k, None, task.mixing(right[:rank]))
    run = descent.run(descent.best_start(), given, task.settings)
    return _fit(run._replace(point=compression.expand(run.point)), run.cost, sigma, k)


def weighted(S: Array, W: Symmetric, task: Task) -> Fit:
    """Minimise in the norm of W, among the leading directions and their partners."""
    k = task.k
    S = _normalised(_padded(S, k))
    Q, R = thin_qr(S)
    LS = W.root_on(Q) @ R
    _, sigma, best = np.linalg.svd(LS, full_matrices=False)
    energy = np.vdot(sigma, sigma) or 1.0
    # A direction matters if it has energy, or if U⁺ can turn it into some.
    both = np.vstack([LS / np.sqrt(energy), R / (np.linalg.norm(R) or 1)])
    _, sizes, right = np.linalg.svd(both, full_matrices=False)
    rank = np.count_nonzero(sizes > 10 * EPSILON * sizes[0])
    right = right[: np.clip(rank, k, 2 * k + _WEIGHTED_ROOM)]
    X = S @ right.T
    partners = apply_j(W.multiply(S @ best[:k].T))
    compression = Compression(np.hstack([X, task.given, partners]))
    X, given, _ = np.hsplit(compression.coordinates, [len(right), -k])
    space = compression.expand(np.eye(len(X)))
    root = W.root_on(space)
    descent = Descent(X, k, sym(root.T @ root) / energy, task.mixing(right))
    start = descent.best_start()
    run = descent.run(start, given, task.settings)

    def cost(U: Array) -> float:
        T = residual(U, S)
        return float(np.vdot(T, W.multiply(T)) / energy)

    # The directions that were left out have the last word.
    bases = space @ run.point, space @ start
    least, U = min(((cost(U), U) for U in bases), key=lambda pair: pair[0])
    return _fit(run._replace(point=U), least, sigma, k)


def invariant(S: Array, k: int) -> Fit:
    """Take the k pairs of largest σ."""
    S = _normalised(S)
    X, sigma = _leading_directions(S, k)
    U = svd_like(X, k)
    T = residual(U, S)
    cost = float(np.vdot(T, T) / (np.vdot(sigma, sigma) or 1))
    return _fit(Run(U, cost, 0, True, "the method is direct"), cost, sigma, k)


def _leading_directions(S: Array, k: int) -> tuple[Array, Array]:
    """Return a narrow X with XXᵀ ≈ SSᵀ, and the singular values of S."""
    room, is_tall = 2 * k + _INVARIANT_ROOM, len(S) >= S.shape[1]
    squares, vectors = np.linalg.eigh(S.T @ S if is_tall else S @ S.T)
    sigma, vectors = np.sqrt(squares[::-1].clip(0)), vectors[:, ::-1][:, :room]
    if _tail(sigma, k) < _GRAM_FLOOR:
        _, sigma, right = np.linalg.svd(triangle(S), full_matrices=False)
        return S @ right[:room].T, sigma
    if not is_tall:
        return vectors * sigma[:room], sigma
    return (S if S.shape[1] <= room else S @ vectors), sigma


def _tail(sigma: Array, k: int) -> float:
    """Return the least relative error of a subspace of dimension 2k (Eckart and Young)."""
    return float(np.linalg.norm(sigma[2 * k :]) / (np.linalg.norm(sigma) or 1))


def _fit(run: Run, cost: float, sigma: Array, k: int) -> Fit:
    error = float(np.sqrt(max(cost, 0)))
    return Fit(run, error, min(error, _tail(sigma, k)))  # they cross by rounding only


def _normalised(S: Array) -> Array:
    """Return S at a scale at which its fourth powers neither overflow nor underflow."""
    largest = max(S.max(), -S.min())
    return S if 1e-20 < largest < 1e20 else S / power_of_two(largest)


def _padded(S: Array, k: int) -> Array:
    """Add zero columns, which leave room for k pairs in the compressed space."""
    return np.pad(S, [(0, 0), (0, k - S.shape[1])]) if S.shape[1] < k else S
