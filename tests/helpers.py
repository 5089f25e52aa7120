"""Inputs and comparisons that several test files share."""

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
import scipy.linalg

from . import reference


def assert_close(actual, expected, tolerance=1e-11):
    """Compare in the Frobenius norm, relative to `expected`."""
    assert np.shape(actual) == np.shape(expected)
    error = np.linalg.norm(np.subtract(actual, expected))
    assert error <= tolerance * np.linalg.norm(expected)


def random_unitary_point(rng, n, k):
    gaussian = rng.standard_normal((n, k)) + 1j * rng.standard_normal((n, k))
    w = np.linalg.qr(gaussian)[0]
    return np.block([[w.real, -w.imag], [w.imag, w.real]])


def conditioned_point(rng, n, k, condition):
    """Return a symplectic matrix of about the given condition number."""
    sigma = np.geomspace(np.sqrt(condition), 1, k)
    scaled = random_unitary_point(rng, n, k) * np.r_[sigma, 1 / sigma]
    return scaled @ random_unitary_point(rng, k, k)


def generic_point(rng, n, k):
    """Return a well-conditioned symplectic matrix whose range J does not preserve."""
    symmetric = rng.standard_normal((2 * n, 2 * n))
    hamiltonian = reference.J(2 * n) @ (symmetric + symmetric.T) / (4 * np.sqrt(n))
    return scipy.linalg.expm(hamiltonian) @ random_unitary_point(rng, n, k)


def infeasibility(U):
    return np.linalg.norm(reference.plus(U) @ U - np.eye(U.shape[1]))


def relative_infeasibility(U):
    return infeasibility(U) / np.linalg.norm(U, 2) ** 2


def slope(error, steps=(2e-2, 1e-2, 5e-3)):
    """Return the order with which error(t) vanishes."""
    return np.polyfit(np.log(steps), np.log([error(t) for t in steps]), 1)[0]


def matrix_with_values(rng, values):
    """Return a positive-definite matrix that has the given symplectic eigenvalues."""
    S = generic_point(rng, len(values), len(values))
    matrix = (S * np.tile(values, 2)) @ S.T
    return (matrix + matrix.T) / 2


def interleave(matrix):
    """Reorder rows and columns from xxpp to xpxp."""
    rows, columns = (np.arange(size).reshape(2, -1).T.ravel() for size in matrix.shape)
    return matrix[np.ix_(rows, columns)]


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def quartic_problem(manifold, rng):
    """Return an autograd problem whose Euclidean Hessian is not constant."""
    A = rng.standard_normal(manifold.random_point().shape)

    @pymanopt.function.autograd(manifold)
    def cost(U):
        return anp.sum((U - A) ** 2) / 2 + anp.sum(U**4) / 10

    return pymanopt.Problem(manifold, cost)


def metric_options(metric, n):
    """Return a manifold's arguments for a metric. "weighted" has a full, generic weight."""
    if metric != "weighted":
        return {"metric": metric}
    X = np.random.default_rng(n).standard_normal((2 * n, 6 * n))
    return {"metric": "euclidean", "weight": X @ X.T / (6 * n)}


def slow(*values):
    """Mark a case that repeats a quick one at a larger size, for `.ci/run --all`."""
    return pytest.param(*values, marks=pytest.mark.slow)
