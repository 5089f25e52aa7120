"""Costs from our users' fields, with minima that are known by other means."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import autograd.numpy as anp
import numpy as np
import pymanopt
import scipy.linalg
import scipy.optimize
from pymanopt.manifolds import Euclidean, Product

from pymanopt_spst import (
    SymplecticGrassmann,
    SymplecticStiefel,
    symplectic_inverse,
)
from tests.reference import J


@dataclass(frozen=True)
class Task:
    """A cost of a 2n x 2k matrix, and perhaps of a displacement of length 2n."""

    cost: Callable
    n: int
    k: int
    minimum: float
    is_subspace: bool = False
    is_displaced: bool = False
    unit: float = 0.0  # what digits are counted against, if the minimum is 0
    moved: np.ndarray | float = 1.0  # the start is the canonical point times this

    def manifold(self, **options):
        if self.is_subspace:
            return SymplecticGrassmann(self.n, self.k)
        manifold = SymplecticStiefel(self.n, self.k, **options)
        return Product([manifold, Euclidean(2 * self.n)]) if self.is_displaced else manifold

    def problem(self, **options):
        manifold = self.manifold(**options)
        return pymanopt.Problem(manifold, pymanopt.function.autograd(manifold)(self.cost))

    def start(self):
        U = self.moved * np.eye(2 * self.n)[:, np.r_[: self.k, self.n : self.n + self.k]]
        return [U, np.zeros(2 * self.n)] if self.is_displaced else U

    def is_solved(self, cost):
        return bool(abs(cost - self.minimum) <= 1e-8 * (self.unit or abs(self.minimum)))

    def times(self, factor):
        """Return the task with its cost in another unit."""
        return replace(
            self,
            cost=lambda *point: factor * self.cost(*point),
            minimum=factor * self.minimum,
            unit=factor * self.unit,
        )

    def in_units(self, rows, columns=1.0, *, move_start):
        """Return the task with x against p scaled by these ratios, pair by pair."""
        left, right = (
            np.r_[t, 1 / t]
            for t in (np.sqrt(rows * np.ones(self.n)), np.sqrt(columns * np.ones(self.k)))
        )
        scale = np.outer(left, right)
        return replace(
            self,
            cost=lambda *point: self.cost(point[0] / scale, *(d / left for d in point[1:])),
            moved=scale if move_start else 1.0,
        )


def _graded(ratio, count):
    return np.geomspace(ratio, 1 / ratio, count)


SYSTEMS = {
    "natural": lambda task: task,
    "cost x 1e-24": lambda task: task.times(1e-24),
    "cost x 1e12": lambda task: task.times(1e12),
    "x : p = 1e10": lambda task: task.in_units(1e10, move_start=True),
    "each pair its own": lambda task: task.in_units(
        _graded(1e10, task.n), _graded(1e-6, task.k), move_start=True
    ),
    "x : p = 1e4, far start": lambda task: task.in_units(1e4, move_start=False),
    "x : p = 1e10, far start": lambda task: task.in_units(1e10, move_start=False),
}


def _springs(n):
    return 2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)


def _symplectic(n, seed, size=1.0):
    gaussian = np.random.default_rng(seed).standard_normal((2 * n, 2 * n))
    return scipy.linalg.expm(size * J(2 * n) @ (gaussian + gaussian.T) / np.sqrt(16 * n))


def _covariance(values, seed, size=1.0):
    S = _symplectic(len(values), seed, size)
    return S * np.tile(values, 2) @ S.T


def lowest_mode(n=20):
    H = scipy.linalg.block_diag(_springs(n), np.eye(n))
    return Task(lambda U: anp.sum(U * (H @ U)), n, 1, 4 * np.sin(np.pi / (2 * n + 2)))


def ordered_modes(n=8):
    """Brockett's cost, which sorts the three lowest modes of a chain."""
    H, weights = scipy.linalg.block_diag(_springs(n), np.eye(n)), np.array([3.0, 2, 1])
    frequencies = 2 * np.sin(np.pi * np.arange(1, 4) / (2 * n + 2))
    both = np.tile(weights, 2)
    return Task(lambda U: anp.sum(U * (H @ U) * both), n, 3, 2 * weights @ frequencies)


def ground_state(n=12):
    H = scipy.linalg.block_diag(_springs(n) + 0.5 * np.eye(n), np.eye(n))
    minimum = np.sqrt(np.linalg.eigvalsh(H[:n, :n])).sum() / 2
    return Task(lambda S: anp.sum(S * (H @ S)) / 4, n, n, minimum)


def anharmonic_ring(n=5, coupling=0.5):
    """The best Gaussian state under x⁴. By symmetry, Hartree's equation is scalar."""
    K = _springs(n) + 0.2 * np.eye(n) - np.eye(n, k=n - 1) - np.eye(n, k=1 - n)

    def energy(S):
        xx = S[:n] @ S[:n].T / 2
        quadratic = anp.sum(K * xx) / 2 + anp.sum(S[n:] ** 2) / 4
        return quadratic + 3 * coupling * anp.sum(anp.diag(xx) ** 2)

    def frequencies(variance):
        return np.sqrt(np.linalg.eigvalsh(K) + 12 * coupling * variance)

    variance = scipy.optimize.brentq(lambda v: np.mean(0.5 / frequencies(v)) - v, 0, 9)
    return Task(
        energy, n, n, frequencies(variance).sum() / 2 - 3 * coupling * n * variance**2
    )


def infidelity():
    """1 − F, for the pure Gaussian state that is closest to a mixed one."""
    values = np.array([1.2, 1.5])
    V = _covariance(values, 1)
    return Task(
        lambda S: 1 - anp.linalg.det((S @ S.T + V) / 2) ** -0.5,
        2,
        2,
        1 - np.prod(2 / (1 + values)),
    )


def displaced_state():
    """−log F, for a state that is squeezed by 15 dB and displaced."""
    values, centre = np.array([1.1, 1.3]), np.array([3.0, -1, 0.5, 2])
    V = _covariance(values, 2, size=2.5)

    def cost(S, d):
        total = S @ S.T + V
        overlap = (d - centre) @ anp.linalg.solve(total, d - centre)
        return (anp.linalg.slogdet(total / 2)[1] + overlap) / 2

    return Task(cost, 2, 2, np.log((1 + values) / 2).sum(), is_displaced=True)


def purest_subsystem():
    """The Rényi entropy of two modes within a mixed state of five."""
    values = np.array([1.2, 1.6, 2.5, 3, 4])
    V = _covariance(values, 3)

    def entropy(U):
        return anp.linalg.slogdet(U.T @ V @ U)[1] / 2

    return Task(entropy, 5, 2, np.log(values[:2]).sum(), is_subspace=True)


def relative_entropy():
    """From a thermal beam with its modes transformed, to a given Gaussian one."""
    ours, theirs = np.array([1.0, 2, 4]), np.array([1.5, 2.5, 3])
    inverse, both = np.linalg.inv(_covariance(theirs, 4)), np.tile(ours, 2)
    ratios = ours / theirs
    constant = np.log(ratios).sum() + 3
    return Task(
        lambda S: anp.sum(S * (inverse @ S) * both) / 2 - constant,
        3,
        3,
        ratios.sum() - constant,
    )


def distance_from_vacuum():
    """The squared logarithms of a covariance's eigenvalues. They repeat at the minimum."""
    values = np.array([1.5, 3])
    V = _covariance(values, 5)

    def cost(S):
        return anp.sum(anp.log(anp.linalg.eigh(S.T @ V @ S)[0]) ** 2)

    return Task(cost, 2, 2, 2 * np.sum(np.log(values) ** 2))


def _tracking(n, count, seed):
    """Return particles before and after a map, and noise that no linear map explains."""
    rng = np.random.default_rng(seed)
    before, noise = rng.standard_normal((2, 2 * n, count))
    noise = 0.05 * (noise - noise @ np.linalg.pinv(before) @ before)
    return before, _symplectic(n, seed, 1.5) @ before + noise, noise


def one_turn_map():
    before, after, noise = _tracking(3, 50, 6)
    return Task(lambda M: anp.sum((M @ before - after) ** 2), 3, 3, np.sum(noise**2))


def two_turn_fit():
    """A map from the positions alone, which two monitors read in three turns."""
    rng, M = np.random.default_rng(7), _symplectic(2, 7, 0.6)
    before = rng.standard_normal((4, 12))

    def readings(M):
        once = M @ before
        twice = M @ once
        return anp.concatenate([once[:2], twice[:2], M[:2] @ twice])

    data = readings(M)
    return Task(lambda M: anp.sum((readings(M) - data) ** 2), 2, 2, 0, unit=np.sum(data**2))


def eye():
    """The ray matrix of an astigmatic eye, in metres."""

    def drift(length):
        return np.eye(4) + length * np.eye(4, k=2)

    def lens(*powers):
        return np.eye(4) - np.diag(powers, k=-2)

    W = drift(0.0125) @ lens(21, 21) @ drift(0.0041) @ lens(43, 44)
    return Task(lambda S: anp.sum((S - W) ** 2), 2, 2, 0, unit=1)


def inverting_telescope():
    """From the identity, descent leads straight to a saddle."""
    W = -np.diag([2, 0.5])
    return Task(lambda S: anp.sum((S - W) ** 2), 1, 1, 0, unit=1)


def reduced_basis(n=8):
    """The projection error, for snapshots whose best subspace of any kind is symplectic."""
    rng, sigma = np.random.default_rng(8), 0.6 ** np.arange(n)
    w = np.linalg.qr(rng.standard_normal((n, n)) + 1j * rng.standard_normal((n, n)))[0]
    S = np.block([[w.real, -w.imag], [w.imag, w.real]]) * np.tile(sigma, 2)

    def error(U):
        return anp.sum((S - U @ (symplectic_inverse(U) @ S)) ** 2)

    return Task(error, n, 2, 2 * np.sum(sigma[2:] ** 2), is_subspace=True)


TASKS = {
    build.__name__.replace("_", " "): build
    for build in (
        *(lowest_mode, ordered_modes, ground_state, anharmonic_ring),
        *(infidelity, displaced_state, purest_subsystem, relative_entropy),
        *(distance_from_vacuum, one_turn_map, two_turn_fit),
        *(eye, inverting_telescope, reduced_basis),
    )
}
