"""Costs from our users' fields, with minima that are known by other means.

Each is written for the NumPy of any backend, `xp`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import autograd.numpy as anp
import numpy as np
import pymanopt
import scipy.linalg
import scipy.optimize
from pymanopt.manifolds import Euclidean, Product

import pymanopt_spst
from pymanopt_spst import symplectic_inverse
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

    def manifold(self, package=pymanopt_spst, **options):
        if self.is_subspace:
            return package.SymplecticGrassmann(self.n, self.k)
        manifold = package.SymplecticStiefel(self.n, self.k, **options)
        return Product([manifold, Euclidean(2 * self.n)]) if self.is_displaced else manifold

    def problem(self, backend="autograd", **options):
        manifold = self.manifold(**options)
        function = getattr(pymanopt.function, backend)(manifold)
        return pymanopt.Problem(manifold, function(self.cost))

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


def random_symplectic(n, seed, size=1.0):
    gaussian = np.random.default_rng(seed).standard_normal((2 * n, 2 * n))
    return scipy.linalg.expm(size * J(2 * n) @ (gaussian + gaussian.T) / np.sqrt(16 * n))


def _covariance(values, seed, size=1.0):
    S = random_symplectic(len(values), seed, size)
    return S * np.tile(values, 2) @ S.T


def lowest_mode(xp=anp, n=20):
    H = xp.asarray(scipy.linalg.block_diag(_springs(n), np.eye(n)))
    return Task(lambda U: xp.sum(U * (H @ U)), n, 1, 4 * np.sin(np.pi / (2 * n + 2)))


def ordered_modes(xp=anp, n=8):
    """Brockett's cost, which sorts the three lowest modes of a chain."""
    H, weights = scipy.linalg.block_diag(_springs(n), np.eye(n)), np.array([3.0, 2, 1])
    frequencies = 2 * np.sin(np.pi * np.arange(1, 4) / (2 * n + 2))
    H, both = xp.asarray(H), xp.asarray(np.tile(weights, 2))
    return Task(lambda U: xp.sum(U * (H @ U) * both), n, 3, 2 * weights @ frequencies)


def ground_state(xp=anp, n=12):
    H = scipy.linalg.block_diag(_springs(n) + 0.5 * np.eye(n), np.eye(n))
    minimum = np.sqrt(np.linalg.eigvalsh(H[:n, :n])).sum() / 2
    H = xp.asarray(H)
    return Task(lambda S: xp.sum(S * (H @ S)) / 4, n, n, minimum)


def anharmonic_ring(xp=anp, n=5, coupling=0.5):
    """The best Gaussian state under x⁴. By symmetry, Hartree's equation is scalar."""
    K = _springs(n) + 0.2 * np.eye(n) - np.eye(n, k=n - 1) - np.eye(n, k=1 - n)
    springs = xp.asarray(K)

    def energy(S):
        xx = S[:n] @ S[:n].T / 2
        quadratic = xp.sum(springs * xx) / 2 + xp.sum(S[n:] ** 2) / 4
        return quadratic + 3 * coupling * xp.sum(xp.diag(xx) ** 2)

    def frequencies(variance):
        return np.sqrt(np.linalg.eigvalsh(K) + 12 * coupling * variance)

    variance = scipy.optimize.brentq(lambda v: np.mean(0.5 / frequencies(v)) - v, 0, 9)
    return Task(
        energy, n, n, frequencies(variance).sum() / 2 - 3 * coupling * n * variance**2
    )


def infidelity(xp=anp):
    """1 − F, for the pure Gaussian state that is closest to a mixed one."""
    values = np.array([1.2, 1.5])
    V = xp.asarray(_covariance(values, 1))
    return Task(
        lambda S: 1 - xp.linalg.det((S @ S.T + V) / 2) ** -0.5,
        2,
        2,
        1 - np.prod(2 / (1 + values)),
    )


def displaced_state(xp=anp):
    """−log F, for a state that is squeezed by 15 dB and displaced."""
    values, centre = np.array([1.1, 1.3]), xp.asarray(np.array([3.0, -1, 0.5, 2]))
    V = xp.asarray(_covariance(values, 2, size=2.5))

    def cost(S, d):
        total = S @ S.T + V
        overlap = (d - centre) @ xp.linalg.solve(total, d - centre)
        return (xp.linalg.slogdet(total / 2)[1] + overlap) / 2

    return Task(cost, 2, 2, np.log((1 + values) / 2).sum(), is_displaced=True)


def purest_subsystem(xp=anp):
    """The Rényi entropy of two modes within a mixed state of five."""
    values = np.array([1.2, 1.6, 2.5, 3, 4])
    V = xp.asarray(_covariance(values, 3))

    def entropy(U):
        return xp.linalg.slogdet(U.T @ V @ U)[1] / 2

    return Task(entropy, 5, 2, np.log(values[:2]).sum(), is_subspace=True)


def relative_entropy(xp=anp):
    """From a thermal beam with its modes transformed, to a given Gaussian one."""
    ours, theirs = np.array([1.0, 2, 4]), np.array([1.5, 2.5, 3])
    inverse, both = map(
        xp.asarray, (np.linalg.inv(_covariance(theirs, 4)), np.tile(ours, 2))
    )
    ratios = ours / theirs
    constant = np.log(ratios).sum() + 3
    return Task(
        lambda S: xp.sum(S * (inverse @ S) * both) / 2 - constant,
        3,
        3,
        ratios.sum() - constant,
    )


def distance_from_vacuum(xp=anp):
    """The squared logarithms of a covariance's eigenvalues. They repeat at the minimum."""
    values = np.array([1.5, 3])
    V = xp.asarray(_covariance(values, 5))

    def cost(S):
        return xp.sum(xp.log(xp.linalg.eigh(S.T @ V @ S)[0]) ** 2)

    return Task(cost, 2, 2, 2 * np.sum(np.log(values) ** 2))


def _tracking(n, count, seed):
    """Return particles before and after a map, and noise that no linear map explains."""
    rng = np.random.default_rng(seed)
    before, noise = rng.standard_normal((2, 2 * n, count))
    noise = 0.05 * (noise - noise @ np.linalg.pinv(before) @ before)
    return before, random_symplectic(n, seed, 1.5) @ before + noise, noise


def one_turn_map(xp=anp):
    before, after, noise = _tracking(3, 50, 6)
    before, after = xp.asarray(before), xp.asarray(after)
    return Task(lambda M: xp.sum((M @ before - after) ** 2), 3, 3, np.sum(noise**2))


def two_turn_fit(xp=anp):
    """A map from the positions alone, which two monitors read in three turns."""
    rng, M = np.random.default_rng(7), random_symplectic(2, 7, 0.6)
    before = xp.asarray(rng.standard_normal((4, 12)))

    def readings(M):
        once = M @ before
        twice = M @ once
        return xp.concatenate([once[:2], twice[:2], M[:2] @ twice])

    data = readings(xp.asarray(M))
    return Task(
        lambda M: xp.sum((readings(M) - data) ** 2), 2, 2, 0, unit=float(xp.sum(data**2))
    )


def eye(xp=anp):
    """The ray matrix of an astigmatic eye, in metres."""

    def drift(length):
        return np.eye(4) + length * np.eye(4, k=2)

    def lens(*powers):
        return np.eye(4) - np.diag(powers, k=-2)

    W = xp.asarray(drift(0.0125) @ lens(21, 21) @ drift(0.0041) @ lens(43, 44))
    return Task(lambda S: xp.sum((S - W) ** 2), 2, 2, 0, unit=1)


def inverting_telescope(xp=anp):
    """From the identity, descent leads straight to a saddle."""
    W = xp.asarray(-np.diag([2, 0.5]))
    return Task(lambda S: xp.sum((S - W) ** 2), 1, 1, 0, unit=1)


def reduced_basis(xp=anp, n=8):
    """The projection error, for snapshots whose best subspace of any kind is symplectic."""
    rng, sigma = np.random.default_rng(8), 0.6 ** np.arange(n)
    w = np.linalg.qr(rng.standard_normal((n, n)) + 1j * rng.standard_normal((n, n)))[0]
    S = xp.asarray(np.block([[w.real, -w.imag], [w.imag, w.real]]) * np.tile(sigma, 2))

    def error(U):
        return xp.sum((S - U @ (symplectic_inverse(U) @ S)) ** 2)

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
