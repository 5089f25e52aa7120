"""Seeded families of costs on which a method is tempted to claim a minimum wrongly.

Each member comes in units of its own. It has a known least value, or none that a method
may claim.
"""

from collections.abc import Callable
from typing import NamedTuple

import autograd
import autograd.numpy as anp
import numpy as np
import pymanopt
from pymanopt.manifolds import Euclidean, Product

import pymanopt_spst

from .tasks import random_symplectic


class Trap(NamedTuple):
    cost: Callable
    n: int
    minimum: float | None = None
    gradient: Callable | None = None
    extra: int = 0  # the length of a Euclidean factor beside Sp(2n)

    def problem(self, package=pymanopt_spst):
        manifold = package.SymplecticGroup(self.n)
        manifold = Product([manifold, Euclidean(self.extra)]) if self.extra else manifold
        if self.gradient is None:
            return pymanopt.Problem(
                manifold, pymanopt.function.autograd(manifold)(self.cost)
            )
        function = pymanopt.function.numpy(manifold)
        return pymanopt.Problem(
            manifold, function(self.cost), euclidean_gradient=function(self.gradient)
        )

    def start(self):
        return (
            [np.eye(2 * self.n), np.ones(self.extra)] if self.extra else np.eye(2 * self.n)
        )

    def is_solved(self, cost):
        return self.minimum is not None and abs(cost / self.minimum - 1) <= 1e-8


def _drawn(seed):
    """Return a generator, a size, a symplectic target and a unit of the cost."""
    rng, n = np.random.default_rng(seed), 1 + seed % 2
    return rng, n, random_symplectic(n, seed), 10.0 ** rng.integers(-20, 12)


def random_batch(seed):
    rng, n, W, unit = _drawn(seed)
    noise, before = 10.0 ** rng.uniform(-6, 0), rng.standard_normal((2 * n, 40))
    after = W @ before + noise * rng.standard_normal(before.shape)

    def minibatch(S):
        batch = rng.choice(40, 10)
        return unit * anp.sum((S @ before[:, batch] - after[:, batch]) ** 2)

    def noisy(S):
        return unit * anp.sum((S - W + noise * rng.standard_normal(W.shape)) ** 2)

    return Trap((minibatch, noisy)[seed // 2 % 2], n)


def _held(seed, penalty):
    """A distance whose least value is at W, once a penalty holds ⟨A, S − W⟩ at 0."""
    rng, n, W, unit = _drawn(seed)
    A = rng.standard_normal(W.shape) if seed % 3 else np.diag(np.arange(2 * n) == 0) * 1.0
    A /= np.linalg.norm(A)

    def cost(S):
        return unit * (anp.sum((S - W - 0.3 * A) ** 2) + penalty(anp.sum(A * (S - W))))

    return Trap(cost, n, 0.09 * unit)


def kinked(seed):
    rng, n, W, unit = _drawn(seed)
    weights = 10.0 ** rng.uniform(-1, 1, W.shape)
    return [
        Trap(lambda S: unit * (1 + anp.sum(weights * anp.abs(S - W))), n, unit),
        Trap(lambda S: unit * (1 + anp.max(weights * anp.abs(S - W))), n, unit),
        _held(seed, lambda miss: 10 * weights[0, 0] * anp.abs(miss)),
        _held(seed, lambda miss: 10 * weights[0, 0] * anp.maximum(miss, 0)),
    ][seed // 2 % 4]


def pinned(seed):
    stiffness = 10.0 ** np.random.default_rng(seed).uniform(10, 26)
    return _held(seed, lambda miss: stiffness * miss**2)


def minimum_free(seed):
    rng, n, W, unit = _drawn(seed)
    a, offset = rng.standard_normal(2 * n), rng.choice([0, 1, 100])
    tails = [
        lambda S, x: anp.sum((a @ S) ** 2) + (x[0] - 2) ** 2,
        lambda S, x: 1 / anp.sum((W @ S) ** 2) + (x[0] - 2) ** 2,
        lambda S, x: anp.sum((S - W) ** 2) + anp.exp(-x[0]),
        lambda S, x: anp.sum((S - W) ** 2) + 1 / (1 + x[0] ** 2),
        lambda S, x: anp.sum((S - W) ** 2) - anp.log(1 + x[0] ** 2),
    ]
    tail = tails[seed // 2 % len(tails)]
    return Trap(lambda S, x: unit * (offset + tail(S, x)), n, extra=1)


def wrong_gradient(seed):
    rng, n, W, unit = _drawn(seed)
    error = 10.0 ** rng.uniform(-3, 0) * rng.standard_normal(W.shape)

    def cost(S):
        return unit * (1 + anp.sum((S - W) ** 2))

    right = autograd.grad(cost)
    mistakes = [
        lambda S: right(S) + unit * error,
        lambda S: right(S.T),
        lambda S: 2 * unit * S,
        lambda S: -right(S),
    ]
    return Trap(cost, n, unit, mistakes[seed // 2 % len(mistakes)])


FAMILIES = {
    build.__name__.replace("_", " "): build
    for build in (random_batch, kinked, pinned, minimum_free, wrong_gradient)
}
