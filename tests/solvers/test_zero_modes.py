import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

from benchmarks.suite import inputs
from pymanopt_spst import (
    symplectic_eigenpairs,
    symplectic_eigenvalues,
    symplecticity_error,
    williamson,
)

from ..helpers import assert_close, conditioned_point, infeasibility

forms = pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])


def assert_normal_form(result, A, values, free):
    S = result.vectors
    assert result.converged
    np.testing.assert_allclose(result.values, values, rtol=1e-10)
    assert result.free.sum() == free and not result.values[result.free].any()
    assert symplecticity_error(S) < 1e-9
    normal = np.diag(np.r_[values, values + result.free])
    np.testing.assert_allclose(S.T @ (A @ S), normal, atol=1e-9 * max(1, values[-1]))


@forms
@pytest.mark.parametrize(
    ("A", "values", "free"),
    [
        (np.diag([1.0, 0, 4, 0]), [0, 2], 0),
        (scipy.linalg.block_diag([[1, -1], [-1, 1]], np.eye(2)), [0, np.sqrt(2)], 1),
        (np.zeros((4, 4)), [0, 0], 0),
        (np.diag([3.0, 0, 0, 5]), [0, 0], 2),
    ],
)
def test_small_cases(form, A, values, free):
    values = np.array(values, dtype=float)
    assert_normal_form(williamson(form(A)), A, values, free)
    assert_normal_form(symplectic_eigenpairs(form(A), 2), A, values, free)
    np.testing.assert_allclose(symplectic_eigenvalues(form(A)), values, rtol=1e-14)


@forms
@pytest.mark.parametrize("n", [6, 70])
@pytest.mark.parametrize(("empty", "free"), [(1, 0), (0, 1), (0, 3), (2, 2)])
def test_both_kinds_in_general_position(rng, form, n, empty, free):
    values = np.r_[np.zeros(empty + free), np.arange(1.0, n - empty - free + 1)]
    S = conditioned_point(rng, n, n, 10)
    A = (S * np.r_[values, values + (np.arange(n) < free)]) @ S.T
    assert_normal_form(williamson(form(A)), A, values, free)
    assert_normal_form(symplectic_eigenpairs(form(A), 5), A, values[:5], free)
    assert_normal_form(
        symplectic_eigenpairs(form(A), 2, which="largest"), A, values[-2:], 0
    )


@pytest.mark.parametrize("n", [5, 300, 20_000])
def test_a_periodic_chain(n):
    ring = inputs.second_difference(n).tolil()
    ring[0, -1] = ring[-1, 0] = -1
    A = scipy.sparse.block_diag([ring, scipy.sparse.identity(n)], "csr")
    values = 2 * np.sin(np.pi * np.array([0, 1, 1, 2, 2]) / n)
    assert_normal_form(symplectic_eigenpairs(A, 5), A, values, 1)


@forms
def test_a_free_beam_in_si_units(form):
    K, M = (X.toarray() for X in inputs.beam(40, clamped=False))
    A = scipy.linalg.block_diag(K, np.linalg.inv(M))
    elastic = np.sqrt(scipy.linalg.eigvalsh(K, M)[2:5])
    for result in symplectic_eigenpairs(form(A), 5), williamson(form(A)):
        assert result.converged and list(np.flatnonzero(result.free)) == [0, 1]
        np.testing.assert_allclose(result.values[:5], np.r_[0, 0, elastic], rtol=1e-7)


def test_a_coupled_beam_with_no_vertical_emittance(rng):
    S, emittances = conditioned_point(rng, 3, 3, 100), np.array([0, 2e-9, 5e-6])
    result = williamson((S * np.tile(emittances, 2)) @ S.T)
    assert result.converged and not result.free.any()
    np.testing.assert_allclose(result.values, emittances, rtol=1e-8)
    assert infeasibility(result.vectors) < 1e-8


def test_a_small_value_is_not_taken_for_zero():
    A = scipy.linalg.block_diag([[1 + 2.0**-36, -1], [-1, 1 + 2.0**-36]], np.eye(2))
    assert_close(symplectic_eigenvalues(A)[0] * 2**18, 1, 1e-4)


@forms
def test_a_zero_diagonal_with_a_coupling_is_indefinite(form):
    with pytest.raises(ValueError, match="indefinite"):
        williamson(form(np.array([[0, 1e-3], [1e-3, 1]])))
