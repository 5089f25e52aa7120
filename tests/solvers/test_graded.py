"""Values that span many orders, because the coordinates do."""

import mpmath
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

from benchmarks.suite import inputs
from pymanopt_spst import symplectic_eigenpairs, symplectic_eigenvalues, williamson

from .. import reference
from ..helpers import interleave, matrix_with_values


def exact_values(A):
    with mpmath.workdps(120):
        L = mpmath.cholesky(mpmath.matrix(A))
        hermitian = 1j * L.T * mpmath.matrix(reference.J(len(A))) * L
        values = mpmath.eighe(hermitian, eigvals_only=True)
        return np.array([float(x) for x in values])[len(A) // 2 :]


def assert_all_solvers_find(A, values):
    n, check = len(values), np.testing.assert_allclose
    result = williamson(A)
    assert result.converged
    check(result.values, values, rtol=1e-12)
    S, roots = result.vectors, np.sqrt(np.tile(values, 2))
    check(S.T @ A @ S / np.outer(roots, roots), np.eye(2 * n), atol=1e-10)
    check(S.T @ reference.J(2 * n) @ S, reference.J(2 * n), atol=1e-10)
    check(symplectic_eigenvalues(interleave(A), ordering="xpxp"), values, rtol=1e-12)
    for form in np.asarray, scipy.sparse.csr_array, aslinearoperator:
        check(symplectic_eigenpairs(form(A), 2).values, values[:2], rtol=1e-12)
        largest = symplectic_eigenpairs(form(A), 2, which="largest")
        check(largest.values, values[-2:], rtol=1e-12)


@pytest.mark.parametrize("emittance", [1e-16, 1e-18, 1e-30])
def test_a_flat_beam(emittance):
    C = np.eye(6) + 0.1 * np.cos(np.add.outer(range(6), range(6)) ** 2)
    w = np.sqrt(np.tile([emittance, 1e-2, 1], 2))
    values = exact_values(C * np.outer(w, w))
    assert values[-1] == pytest.approx(0.9905356981, abs=1e-10)
    assert_all_solvers_find(C * np.outer(w, w), values)


@pytest.mark.parametrize("seed", range(12))
def test_any_grading(seed):
    rng = np.random.default_rng(seed)
    n, orders = [2, 3, 5, 8][seed % 4], [6, 14, 30][seed % 3]
    X = rng.standard_normal((2 * n, 6 * n))
    w = 10 ** rng.uniform(-orders / 2, 0, n)
    u = 10 ** rng.uniform(-5, 5, n)
    w = np.r_[w * u, w / u]
    A = X @ X.T * np.outer(w, w)
    assert_all_solvers_find(A, exact_values(A))


def test_a_graded_matrix_beyond_the_smallest_sizes(rng):
    X, w = rng.standard_normal((44, 200)), np.tile(np.geomspace(1e-15, 1, 22), 2)
    A = X @ X.T * np.outer(w, w)
    assert_all_solvers_find(A, exact_values(A))


def test_equal_values_among_graded_ones(rng):
    blocks = [matrix_with_values(rng, np.full(2, d)) for d in (1e-25, 1e-9, 1.0)]
    A = scipy.linalg.block_diag(*map(interleave, blocks))
    order = np.r_[0:12:2, 1:12:2]
    assert_all_solvers_find(A[np.ix_(order, order)], np.repeat([1e-25, 1e-9, 1], 2))


@pytest.mark.parametrize("unit", [1e-5, 1e-6, 1e-12])
@pytest.mark.parametrize("has_inverse", [False, True])
def test_an_operator_with_mixed_units(unit, has_inverse):
    u = np.tile([1, unit], 25)
    scales = np.outer(*2 * [np.r_[u, 1 / u]])
    A = scipy.linalg.block_diag(inputs.second_difference(50).toarray(), np.eye(50))
    inverse = np.linalg.inv(A) / scales if has_inverse else None
    result = symplectic_eigenpairs(aslinearoperator(A * scales), 3, preconditioner=inverse)
    assert result.converged and result.residuals.max() < 1e-9
    np.testing.assert_allclose(
        result.values, 2 * np.sin(np.pi * np.arange(1, 4) / 102), rtol=1e-12
    )
