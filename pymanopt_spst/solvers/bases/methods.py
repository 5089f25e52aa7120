"""The basis for each kind of weight, for snapshots in memory and in balanced units."""

import abc
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...linalg import EPSILON, apply_j, power_of_two, sym
from ...linalg.qr import Compression, thin_qr, triangle
from ...linalg.symmetric import Symmetric
from ...validation import Array, Seed
from ..runs import Run, Settings
from .descent import Descent
from .pairs import residual
from .ranking import leading_pairs, nested

# How many leading directions of the snapshots, beyond 2k, a basis may draw on.
_WEIGHTED_ROOM, _INVARIANT_ROOM = 100, 160
_GRAM_FLOOR = 1e-5  # the least bound that a Gram matrix gives to five digits
_NO_ENERGY = 1e-6  # of the snapshots' mean energy for their size


class Fit(NamedTuple):
    """A basis, as `run.point`, with its relative error and the bound on that.

    `unseen` is a share of the snapshots that is left out, and that the error misses.
    """

    run: Run
    error: float
    lower_bound: float
    unseen: float = 0.0


@dataclass(frozen=True)
class Task:
    """What is asked for. `given` is the user's start, or has no columns."""

    given: Array
    settings: Settings
    seed: Seed
    is_gyroscopic: bool  # whether the weight couples positions to momenta

    def mixing(self, right: Array, k: int) -> Array:
        """Return Gaussian combinations of the snapshots, in the basis `right`."""
        generator = np.random.default_rng(self.seed)
        return right @ generator.standard_normal((right.shape[1], 4 * k))


class Method(abc.ABC):
    """Fits bases of up to `most` pairs. What does not depend on k is done once."""

    def __init__(self, S: Array, most: int, task: Task) -> None:
        # Zero columns leave room for k pairs in the compressed space.
        S = np.pad(S, [(0, 0), (0, most - S.shape[1])]) if S.shape[1] < most else S
        # At this scale its fourth powers neither overflow nor underflow.
        largest = max(S.max(), -S.min())
        self._S = S if 1e-20 < largest < 1e20 else S / power_of_two(largest)
        self._task = task

    @abc.abstractmethod
    def floor(self, k: int) -> float:
        """Return the least relative error of any subspace of dimension 2k."""

    @abc.abstractmethod
    def fit(self, k: int) -> Fit:
        """Return a nested basis of k pairs."""

    def _fit(self, run: Run, cost: float, k: int, unseen: float = 0.0) -> Fit:
        error = float(np.sqrt(max(cost, 0)))
        return Fit(run, error, min(error, self.floor(k)), unseen)  # they cross by rounding


class Plain(Method):
    """Minimises in the Frobenius norm. The compression loses nothing."""

    def __init__(self, S: Array, most: int, task: Task) -> None:
        super().__init__(S, most, task)
        S = self._S
        self._compression = Compression(
            np.hstack([S, task.given]) if task.given.size else S
        )
        S, self._given = np.hsplit(self._compression.coordinates, [S.shape[1]])
        # The cost sees S through SSᵀ only, so its left singular vectors and values will do.
        self._left, self._sigma, self._right = np.linalg.svd(S, full_matrices=False)

    def floor(self, k: int) -> float:
        """Return that of Eckart and Young."""
        return _tail(self._sigma, k)

    def fit(self, k: int) -> Fit:
        """Descend from the best direct basis."""
        sigma, task = self._sigma, self._task
        rank = max(k, np.count_nonzero(sigma > EPSILON * sigma[0]))
        S = self._left[:, :rank] * (sigma[:rank] / (np.linalg.norm(sigma) or 1))
        descent = Descent(S, k, None, task.mixing(self._right[:rank], k), task.settings)
        run = descent.run(descent.best_start(), self._given)
        U = self._compression.expand(nested(run.point, S, None))
        return self._fit(run._replace(point=U), run.cost, k)


class Weighted(Method):
    """Minimises in the norm of W, among the leading directions and their partners.

    A direction that W does not see, such as a mean displacement, is still part of the
    state. It gets the snapshots' mean energy for its size.
    """

    def __init__(self, S: Array, W: Symmetric, most: int, task: Task) -> None:
        super().__init__(S, most, task)
        self._W, self._size = W, np.vdot(self._S, self._S) or 1.0
        if self._S.shape[1] > 2 * len(S):  # the cost sees S through SSᵀ only
            self._S = triangle(self._S.T).T

    @cached_property
    def _by_gram(self) -> tuple[Array, Array]:
        """The singular values under W, and the right vectors, to half the digits."""
        S = self._S
        gram = sym(S.T @ self._W.multiply(S))
        squares = np.linalg.eigvalsh(gram)[::-1]
        if not squares[-1] > -1e-12 * squares[0]:
            return self._by_qr
        sizes, vectors = np.linalg.eigh(gram / gram.trace() + S.T @ S / self._size)
        rank = np.count_nonzero(sizes > EPSILON * sizes[-1])
        return np.sqrt(squares.clip(0)), vectors.T[::-1][:rank]

    @cached_property
    def _by_qr(self) -> tuple[Array, Array]:
        """The same to all digits."""
        Q, R = thin_qr(self._S)
        LS = self._W.root_on(Q) @ R
        # A direction matters if it has energy, or if U⁺ can turn it into some.
        both = np.vstack([LS / (np.linalg.norm(LS) or 1), R / np.sqrt(self._size)])
        _, sizes, right = np.linalg.svd(triangle(both), full_matrices=False)
        rank = np.count_nonzero(sizes > 10 * EPSILON * sizes[0])
        return np.linalg.svd(LS, compute_uv=False), right[:rank]

    def _directions(self, k: int) -> tuple[Array, Array]:
        return self._by_gram if _tail(self._by_gram[0], k) > _GRAM_FLOOR else self._by_qr

    def floor(self, k: int) -> float:
        """Return that of Eckart and Young."""
        return _tail(self._directions(k)[0], k)

    def fit(self, k: int) -> Fit:
        """Take a gyroscopic weight's modes, or descend from the best direct basis."""
        S, W, task = self._S, self._W, self._task
        sigma, right = self._directions(k)
        right = np.pad(
            right[: 2 * k + _WEIGHTED_ROOM], [(0, max(k - len(right), 0)), (0, 0)]
        )
        X, energy = S @ right.T, float(sigma @ sigma) or 1.0
        WX = W.multiply(X)
        partners = apply_j(WX @ np.linalg.eigh(X.T @ WX)[1][:, -k:])
        compression = Compression(np.hstack([X, task.given, partners]))
        X, given, _ = np.hsplit(compression.coordinates, [len(right), -k])
        space = compression.expand(np.eye(len(X)))
        small, blind, held, share = self._seeing_all(space, X, energy)

        descent = Descent(X, k, small, task.mixing(right, k), task.settings)
        run = descent.modal() if task.is_gyroscopic and not given.size else None
        start = run.point if run else descent.best_start()
        run = run or descent.run(start, given)

        def shares(U: Array) -> tuple[float, float, float, Array]:
            T = residual(space @ U, S)
            lost, plain = (np.vdot(Y, Y) / self._size for Y in (blind.T @ T, T))
            return float(np.vdot(T, W.multiply(T)) / energy), lost, plain, U

        # The directions that were left out have the last word.
        bases = [run.point] if run.point is start else [run.point, start]
        cost, lost, plain, U = min(
            map(shares, bases), key=lambda each: each[0] + share * each[1]
        )
        # In squares: far more is lost than is reported, or most of a blind motion is.
        is_lost = lost > 25 * cost or (lost > held / 4 and 100 * lost > cost)
        unseen = max(lost * is_lost, plain * (plain > 100 * cost))
        run = run._replace(point=space @ nested(U, X, small))
        return self._fit(run, cost, k, float(np.sqrt(unseen)) if unseen > 1e-14 else 0.0)

    def _seeing_all(
        self, space: Array, X: Array, energy: float
    ) -> tuple[Array, Array, float, float]:
        """Return the weight on a space, raised where it is blind to a motion of X.

        Returns:
            That weight over the energy, the blind directions, the share of the snapshots
            that they hold, and the factor with which each counts.
        """
        values, vectors = self._W.spectrum_on(space)
        is_blind, squares = values * self._size <= _NO_ENERGY * energy, np.zeros(1)
        if is_blind.any():
            squares = np.linalg.svd(vectors[:, is_blind].T @ X, compute_uv=False) ** 2
        # Many blind directions share the weight of one. A half of the state that W leaves
        # out whole is left out on purpose.
        held, share = squares.sum() / self._size, squares[0] / (squares.sum() or 1)
        share *= self._W.diagonal().reshape(2, -1).any(axis=1).all()
        # Once the state's size counts, it does in all directions: the slowest have little
        # energy too.
        raised = np.maximum(is_blind, min(1, 10 * held)) * share / self._size
        small = sym((vectors * (values / energy + raised)) @ vectors.T)
        return small, space @ vectors[:, is_blind], held, share


class Invariant(Method):
    """Takes the k pairs of largest σ, and any motion that has no partner."""

    @cached_property
    def _by_gram(self) -> tuple[Array, Array]:
        """The singular values, and the right vectors of a tall S or the left of a wide."""
        S = self._S
        squares, vectors = np.linalg.eigh(S.T @ S if len(S) >= S.shape[1] else S @ S.T)
        return np.sqrt(squares[::-1].clip(0)), vectors[:, ::-1]

    @cached_property
    def _by_qr(self) -> tuple[Array, Array]:
        """The singular values to all digits, and the right vectors."""
        _, sigma, right = np.linalg.svd(triangle(self._S), full_matrices=False)
        return sigma, right.T

    def floor(self, k: int) -> float:
        """Return that of Eckart and Young."""
        floor = _tail(self._by_gram[0], k)
        return floor if floor >= _GRAM_FLOOR else _tail(self._by_qr[0], k)

    def _leading_directions(self, k: int) -> Array:
        """Return a narrow X with XXᵀ ≈ SSᵀ."""
        S, room, (sigma, vectors) = self._S, 2 * k + _INVARIANT_ROOM, self._by_gram
        if _tail(sigma, k) < _GRAM_FLOOR:
            return S @ self._by_qr[1][:, :room]
        if len(S) < S.shape[1]:
            return vectors[:, :room] * sigma[:room]
        return S if S.shape[1] <= room else S @ vectors[:, :room]

    def fit(self, k: int) -> Fit:
        """Read it off the snapshots."""
        S, U = self._S, leading_pairs(self._leading_directions(k), k, None)
        T = residual(U, S)
        cost = float(np.vdot(T, T) / (np.vdot(S, S) or 1))
        return self._fit(Run(U, cost, 0, True, "the method is direct"), cost, k)


def _tail(sigma: Array, k: int) -> float:
    return float(np.linalg.norm(sigma[2 * k :]) / (np.linalg.norm(sigma) or 1))
