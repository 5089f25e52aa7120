import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator, splu

from benchmarks.suite import inputs
from benchmarks.suite.measure import peak_bytes
from pymanopt_spst import symplectic_eigenpairs, williamson

from .. import reference
from ..helpers import (
    assert_close,
    conditioned_point,
    infeasibility,
    interleave,
    matrix_with_values,
)

FORMS = [np.asarray, scipy.sparse.csr_array, aslinearoperator]
SOLVERS = [williamson, lambda A: symplectic_eigenpairs(A, 2)]


def assert_solves(result, A, values, tolerance=1e-12):
    S = result.vectors
    assert result.converged
    np.testing.assert_allclose(result.values, values, rtol=tolerance)
    assert infeasibility(S) < 1e-11
    assert_close(S.T @ (A @ S), np.diag(np.tile(values, 2)), 10 * tolerance)
    assert result.residuals.max() < 1e-8


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("n", "k"), [(1, 1), (4, 4), (5, 4), (12, 1), (150, 3)])
def test_known_values(rng, form, n, k):
    values = np.arange(1.0, n + 1)
    A = matrix_with_values(rng, values)
    assert_solves(symplectic_eigenpairs(form(A), k), A, values[:k])
    assert_solves(williamson(form(A)), A, values)


@pytest.mark.parametrize("k", [1, 2, 3, 5])
@pytest.mark.parametrize("head", [[1, 1, 1, 1, 2, 2], [1, 2, 2, 2 + 1e-9, 3, 3]], ids=str)
@pytest.mark.parametrize("form", FORMS)
def test_k_cuts_through_repeated_values(rng, form, head, k):
    values = np.r_[head, np.linspace(4, 9, 90)]
    A = matrix_with_values(rng, values)
    assert_solves(symplectic_eigenpairs(form(A), k, tolerance=1e-12), A, values[:k])


def test_all_values_equal(rng):
    for A in np.eye(60), matrix_with_values(rng, np.ones(30)):
        assert_solves(symplectic_eigenpairs(A, 4), A, np.ones(4))
        assert_solves(williamson(A), A, np.ones(30))


def test_the_papers_matrix():
    result = symplectic_eigenpairs(inputs.eigenvalue_matrix(1000), 5)
    assert np.abs(result.values - [1, 2, 3, 4, 5]).max() < 1e-12


def test_lund(lund):
    K, M = lund
    A = scipy.linalg.block_diag(K, np.linalg.inv(M))
    frequencies = np.sqrt(scipy.linalg.eigvalsh(K, M))
    np.testing.assert_allclose(
        symplectic_eigenpairs(A, 5).values, frequencies[:5], rtol=1e-9
    )
    np.testing.assert_allclose(williamson(A).values, frequencies, rtol=1e-9)


def test_a_large_membrane():
    A, values = inputs.membrane(200)
    np.testing.assert_allclose(symplectic_eigenpairs(A, 6).values, values[:6], rtol=1e-9)


def test_a_sparse_matrix_stays_sparse():
    A = inputs.membrane(70)[0]
    assert peak_bytes(lambda: symplectic_eigenpairs(A, 2)) < 8 * A.shape[0] ** 2 / 20


@pytest.mark.parametrize("ordering", ["xxpp", "xpxp"])
def test_an_approximate_inverse_saves_products(ordering):
    A, values = inputs.membrane(16)
    A = A.toarray() if ordering == "xxpp" else interleave(A.toarray())
    inverse = splu(scipy.sparse.csc_matrix(A + 0.01 * np.eye(len(A)))).solve
    counts = []

    def multiply(X):
        counts[-1] += 1
        return A @ X

    operator = scipy.sparse.linalg.LinearOperator(
        A.shape, multiply, matmat=multiply, dtype=float
    )
    for option in None, inverse:
        counts.append(0)
        result = symplectic_eigenpairs(
            operator, 3, preconditioner=option, ordering=ordering
        )
        np.testing.assert_allclose(result.values, values[:3], rtol=1e-12)
    assert counts[1] < counts[0] / 2


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("unit", "ratio"), [(1e-150, 1), (1e150, 1), (1, 1e8), (1e-34, 1e-9)]
)
def test_units_do_not_matter(rng, form, unit, ratio):
    values, T = np.arange(1.0, 61), np.repeat([ratio, 1 / ratio], 60)
    A = unit * T[:, None] * matrix_with_values(rng, values) * T
    result = symplectic_eigenpairs(form(A), 3)
    assert result.converged
    np.testing.assert_allclose(result.values, unit * values[:3], rtol=1e-12)
    np.testing.assert_allclose(williamson(form(A)).values, unit * values, rtol=1e-12)


@pytest.mark.parametrize("form", FORMS[:2])
def test_a_graded_matrix_keeps_its_small_values(form):
    values = np.geomspace(1, 1e24, 80)
    A = np.diag(np.tile(values, 2))
    np.testing.assert_allclose(symplectic_eigenpairs(form(A), 3).values, values[:3], 1e-12)
    np.testing.assert_allclose(williamson(form(A)).values, values, 1e-12)


@pytest.mark.parametrize("condition", [1e8, 1e12])
def test_an_ill_conditioned_matrix_converges_to_its_rounding_level(rng, condition):
    values, S = np.arange(1.0, 101), conditioned_point(rng, 100, 100, np.sqrt(condition))
    result = symplectic_eigenpairs((S * np.tile(values, 2)) @ S.T, 4)
    assert result.converged
    np.testing.assert_allclose(result.values, values[:4], rtol=1e-16 * condition)


def test_a_start_at_the_wrong_eigenvectors_is_left(rng):
    A = matrix_with_values(rng, np.arange(1.0, 21))
    saddle = williamson(A).vectors[:, [1, 2, 21, 22]]
    assert_solves(symplectic_eigenpairs(A, 2, initial_point=saddle), A, [1.0, 2.0])


def test_residuals_are_those_of_the_eigenvalue_equation():
    A = scipy.linalg.block_diag(*2 * [scipy.linalg.toeplitz(0.9 ** np.arange(40))])
    with pytest.warns(RuntimeWarning):
        result = symplectic_eigenpairs(A, 1, max_iterations=1)
    S, d = result.vectors, result.values[0]
    residual = A @ S - d * reference.J(80) @ S @ reference.J(2).T
    assert_close(result.residuals[0], np.linalg.norm(residual) / np.linalg.norm(A @ S))


def test_the_same_values_as_thewalrus():
    thewalrus = pytest.importorskip("thewalrus")
    from thewalrus import decompositions, random

    np.random.seed(0)
    for modes in 1, 4, 30:
        for V in (random.random_covariance(modes, pure=pure) for pure in (False, True)):
            values = np.sort(decompositions.williamson(V)[0].diagonal()[:modes])
            assert_solves(williamson(V), V, values, 1e-10)
            assert_solves(symplectic_eigenpairs(V, 1), V, values[:1], 1e-10)
    assert np.array_equal(thewalrus.symplectic.sympmat(2), reference.J(4))


@pytest.mark.parametrize("solve", SOLVERS)
@pytest.mark.parametrize(
    "kind",
    [
        "csr_matrix",
        "csc_array",
        "coo_array",
        "lil_matrix",
        "dok_array",
        "bsr_array",
        "dia_array",
    ],
)
def test_every_sparse_format(solve, kind):
    A = inputs.membrane(3)[0].toarray()
    sparse = getattr(scipy.sparse, kind)(A.astype(int))
    assert_close(solve(sparse).values, solve(A).values)
    assert np.array_equal(sparse.toarray(), A)


@pytest.mark.parametrize("solve", SOLVERS)
@pytest.mark.parametrize("form", FORMS)
def test_asymmetry_passes_at_rounding_level_only(rng, solve, form):
    A = matrix_with_values(rng, np.arange(1.0, 9))
    noise = rng.standard_normal(A.shape)
    assert_close(solve(form(A * (1 + 1e-15 * noise))).values, solve(A).values)
    with pytest.raises(ValueError, match="not symmetric"):
        solve(form(A * (1 + 1e-4 * noise)))


@pytest.mark.parametrize("solve", SOLVERS)
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("lowest", [-1.0, -1e-6])
@pytest.mark.parametrize("size", [8, 120])
def test_an_indefinite_matrix_is_refused(rng, solve, form, lowest, size):
    Q = np.linalg.qr(rng.standard_normal((size, size)))[0]
    with pytest.raises(ValueError, match="not positive definite"):
        solve(form((Q * np.r_[lowest, np.linspace(1, 2, size - 1)]) @ Q.T))


@pytest.mark.parametrize("solve", SOLVERS)
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        (np.ones((4, 6)), "square"),
        (np.eye(5), "even"),
        (np.eye(4) + 1j, "complex"),
        (np.diag([1, 1, np.nan, 1]), "non-finite"),
        (-np.eye(4), "not positive definite"),
    ],
)
def test_bad_matrices(solve, form, matrix, cause):
    with pytest.raises(ValueError, match=cause):
        solve(form(matrix))


@pytest.mark.parametrize(
    ("inverse", "cause"),
    [(np.eye(4), "preconditioner has shape"), (-np.eye(60), "preconditioner is not")],
)
def test_bad_preconditioners(rng, inverse, cause):
    A = matrix_with_values(rng, np.arange(1.0, 31))
    with pytest.raises(ValueError, match=cause):
        symplectic_eigenpairs(A, 2, preconditioner=inverse)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "tail", [[7, 8, 9, 10], [9, 10, 10, 10], [10, 10, 10, 10]], ids=str
)
@pytest.mark.parametrize("n", [6, 90])
def test_the_largest_values(rng, form, tail, n):
    values = np.r_[np.linspace(1, 6, n - 4), tail]
    A = matrix_with_values(rng, values)
    assert_solves(symplectic_eigenpairs(form(A), 3, which="largest"), A, values[-3:])


def test_the_crowded_top_of_a_membrane():
    A, values = inputs.membrane(40)
    assert_solves(symplectic_eigenpairs(A, 6, which="largest"), A, values[-6:])
