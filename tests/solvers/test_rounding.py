"""What rounding of the entries decides is flagged, in whichever form the matrix comes."""

import warnings

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu

from benchmarks.suite import inputs
from pymanopt_spst import normal_modes, symplectic_eigenpairs, williamson

from .test_exports import printed

pytestmark = pytest.mark.filterwarnings("error")


def beam(elements, length, EI, rho_A):
    K, M = inputs.beam(elements, length)
    return K * (EI / 350), M * (rho_A / 1.57)


@pytest.mark.parametrize("unit", [1, 1e-3, 1e6])
def test_printed_entries_that_are_mostly_round(unit):
    K, M = beam(50, 2, 5670 * unit, 10 * unit)
    assert normal_modes(K, M, 1).values == pytest.approx(20.93, abs=0.01)
    with pytest.warns(RuntimeWarning, match="rounding.*precision=0"):
        doubted = normal_modes(printed(K, 6), M, 2)
    exact = normal_modes(printed(K, 6), M, 2, precision=0)
    assert exact.converged and not doubted.converged
    np.testing.assert_allclose(doubted.values, exact.values, 1e-7)


def test_one_long_entry_among_many_short_ones():
    springs = np.full(3000, 1200.0)
    springs[[0, 1500]] = 1e-3, 1200 + 1 / 3
    K = scipy.sparse.diags_array(
        [springs + np.r_[springs[1:], 0], -springs[1:], -springs[1:]], offsets=[0, 1, -1]
    )
    with pytest.warns(RuntimeWarning, match="rounding"):
        normal_modes(printed(K, 7), np.ones(3000), 1)


@pytest.mark.parametrize("spring", [1234.5, 1234.567])
def test_short_numbers_and_rows_that_cancel_stay_quiet(spring):
    K = spring * inputs.second_difference(2000)
    exact = 2 * spring**0.5 * np.sin(np.pi / 4002)
    assert normal_modes(K, np.ones(2000), 1).values == pytest.approx(exact)


def test_a_value_in_doubt_is_no_rigid_mode():
    K, M = beam(40, 3, 1000, 7)
    with pytest.warns(RuntimeWarning, match="rounding"):
        result = normal_modes(K.astype(np.float32), M, 2)
    assert result.values[0] == pytest.approx(4.670, abs=1e-3) and not result.free.any()


def outcome(matrix, k, precision):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = symplectic_eigenpairs(matrix, k, precision=precision)
    return result.values, (result.converged, len(caught), list(result.free))


@pytest.mark.parametrize("seed", range(18))
def test_one_matrix_has_one_answer_in_each_form(seed):
    rng = np.random.default_rng(seed)
    n, ground = [3, 12, 40][seed % 3], [0, 3e-6, 1][seed // 3 % 3]
    springs = np.r_[ground, rng.uniform(0.1, 1, n - 1)]
    K = (
        np.diag(springs + np.r_[springs[1:], 0])
        - np.diag(springs[1:], 1)
        - np.diag(springs[1:], -1)
    )
    A = 10.0 ** rng.integers(-9, 9) * scipy.linalg.block_diag(
        printed(K, 7).toarray(), np.eye(n)
    )
    precision = [5e-7, 1e-5][seed // 9]
    values, flags = outcome(A, 2, precision)
    for form in scipy.sparse.csr_array, aslinearoperator:
        others, other_flags = outcome(form(A), 2, precision)
        np.testing.assert_allclose(others, values, 1e-5)
        assert other_flags == flags


def test_an_operator_takes_a_precision():
    K = [
        [0.3333333, -0.3333333, 0],
        [-0.3333333, 0.4761905, -0.1428571],
        [0, -0.1428571, 0.1428571],
    ]
    A = aslinearoperator(scipy.linalg.block_diag(K, np.eye(3)))
    for result in (
        symplectic_eigenpairs(A, 2, precision=1e-7),
        williamson(A, precision=1e-7),
    ):
        np.testing.assert_allclose(result.values[:2], [0, 0.431897], 2e-6)


@pytest.mark.parametrize("has_inverse", [False, True])
def test_a_stiff_operator_keeps_vectors_that_are_right(has_inverse):
    K, M = inputs.beam(300)
    A = scipy.sparse.block_diag([K, scipy.sparse.diags_array(1 / M.diagonal())], "csc")
    right, solve = symplectic_eigenpairs(A, 2), splu(A).solve
    inverse = LinearOperator(A.shape, solve, matmat=solve) if has_inverse else None
    options = {
        "preconditioner": inverse,
        "max_iterations": 3,
        "initial_point": right.vectors,
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        again = symplectic_eigenpairs(aslinearoperator(A), 2, **options)
    np.testing.assert_allclose(again.values, right.values, 1e-6)
    assert again.residuals.max() <= 30 * right.residuals.max()
