"""Costs with an entropy in them, and the formula from `eig` that users write for it."""

from typing import NamedTuple

import autograd.numpy as anp
import numpy as np
import pymanopt
import scipy.optimize
from pymanopt.manifolds import Euclidean, Product

import pymanopt_spst as spst
from tests.reference import J


def by_eig(V):
    values = anp.sort(anp.abs(anp.linalg.eig(J(len(V)) @ V)[0]))[::2]
    N = anp.maximum((values - 1) / 2, 1e-300)
    return anp.sum((N + 1) * anp.log(N + 1) - N * anp.log(N))


class Entropic(NamedTuple):
    problem: pymanopt.Problem
    minimum: float
    start: object  # of a seed


def purification(entropy):
    """The entanglement of purification of a noisy squeezed pair: the least entropy of AA′.

    The modes are A, B, A′ and B′, and S acts on the last two.
    """
    group, r = spst.SymplecticGroup(2, ordering="xpxp"), 0.6

    def pair(r):
        local, shared = np.cosh(2 * r) * np.eye(2), np.sinh(2 * r) * np.diag([1, -1])
        return np.block([[local, shared], [shared, local]])

    # Two thermal modes, each purified by an ancilla, and then squeezed against each other.
    thermal = np.zeros((8, 8))
    for modes in [0, 1, 4, 5], [2, 3, 6, 7]:
        thermal[np.ix_(modes, modes)] = pair(0.4)
    mixer = np.eye(8)
    mixer[:4, :4] = pair(r / 2)
    V, order = mixer @ thermal @ mixer.T, np.eye(4)[[0, 2, 1, 3]]

    def cost(S, entropy=entropy):
        rows = anp.concatenate([np.eye(8)[:2], S[:2] @ np.eye(8)[4:]])
        return entropy(order @ rows @ V @ rows.T @ order.T)

    # By symmetry the best ancillas are a squeezed pair too.
    least = scipy.optimize.minimize_scalar(
        lambda s: cost(pair(s), by_eig), (-1, 0, 1), tol=1e-12
    ).fun
    problem = pymanopt.Problem(group, pymanopt.function.autograd(group)(lambda S: cost(S)))
    return Entropic(
        problem,
        least,
        lambda seed: spst.SymplecticGroup(2, ordering="xpxp", seed=seed).random_point(),
    )


def gibbs_state(entropy):
    """The free energy of two oscillators, over all Gaussian states."""
    manifold, H = Product([spst.SymplecticGroup(2), Euclidean(2)]), np.diag([1.0, 9, 1, 1])

    @pymanopt.function.autograd(manifold)
    def cost(S, x):
        V = S * (1 + anp.exp(anp.concatenate([x, x]))) @ S.T
        return anp.sum(H * V) / 4 - entropy(V)

    least = np.log(2 * np.sinh(np.array([1, 3]) / 2)).sum()
    return Entropic(
        pymanopt.Problem(manifold, cost),
        least,
        lambda seed: [spst.SymplecticGroup(2, seed=seed).random_point(), np.zeros(2)],
    )


PROBLEMS = {"entanglement of purification": purification, "Gibbs state": gibbs_state}
