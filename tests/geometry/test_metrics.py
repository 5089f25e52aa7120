"""The canonical and the weighted metric, against their definitions and on stiff costs."""

import pickle

import numpy as np
import pytest
import scipy.sparse
from pymanopt.optimizers import SteepestDescent
from scipy.sparse.linalg import aslinearoperator

from benchmarks.suite import inputs
from pymanopt_spst import BarzilaiBorweinLineSearcher, SymplecticStiefel, minimize
from pymanopt_spst.problems import decomposition_problem, eigenvalue_problem

from ..helpers import assert_close, generic_point, metric_options, quartic_problem
from ..reference import plus

metrics = pytest.mark.parametrize("metric", ["canonical", "weighted"])


def definition(options):
    def g(U, X, Y):
        if "weight" in options:
            return np.sum(X * (options["weight"] @ Y))
        A, B = plus(U) @ X, plus(U) @ Y
        return 2 * np.sum(A * B) + np.sum((X - U @ A) * (Y - U @ B))

    return g


@metrics
@pytest.mark.parametrize(("n", "k"), [(1, 1), (3, 3), (7, 2)])
def test_the_hessian_is_that_of_levi_civita(rng, metric, n, k):
    options, U = metric_options(metric, n), generic_point(rng, n, k)
    M, g = SymplecticStiefel(n, k, seed=0, **options), definition(options)
    X, (E, H) = M.random_tangent_vector(U), rng.standard_normal((2, *U.shape))
    xi, acceleration = M.egrad2rgrad(U, E), -U @ plus(X) @ X  # of a curve in the manifold

    def change(D, X, Y):
        return g(U + 1e-30j * D, X, Y).imag * 1e30

    along_gradient = g(U, xi, acceleration) + change(X, X, xi) - change(xi, X, X) / 2
    expected = np.vdot(H, X) + np.vdot(E, acceleration) - along_gradient
    assert_close(g(U, M.ehess2rhess(U, E, H, X), X), expected)
    assert_close(M.inner_product(U, X, xi), g(U, X, xi))
    assert_close(np.vdot(M.riemannian_metric.lower(M.frame_at(U), X), xi), g(U, X, xi))


@metrics
def test_the_projected_hessian_is_the_projected_derivative(rng, metric):
    M = SymplecticStiefel(5, 2, hessian="projected", seed=0, **metric_options(metric, 5))
    problem, U = quartic_problem(M, rng), generic_point(rng, 5, 2)
    X = M.random_tangent_vector(U)
    ahead, behind = (
        problem.riemannian_gradient(M.retraction(U, t * X)) for t in (1e-5, -1e-5)
    )
    expected = M.projection(U, (ahead - behind) / 2e-5)
    assert_close(problem.riemannian_hessian(U, X), expected, 1e-7)


@pytest.mark.parametrize("form", [np.array, np.diag, scipy.sparse.diags_array, list])
def test_every_form_of_a_weight_is_copied_and_pickles(rng, form):
    diagonal, U = np.arange(1.0, 7), generic_point(rng, 3, 1)
    M = SymplecticStiefel(3, 1, metric="euclidean", weight=form(diagonal))
    expected = np.sum(diagonal[:, None] * U**2)
    diagonal[:] = 1
    twin = pickle.loads(pickle.dumps(M))
    assert_close([M.inner_product(U, U, U), twin.inner_product(U, U, U)], [expected] * 2)
    assert_close(twin.egrad2rgrad(U, U), M.egrad2rgrad(U, U))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"weight": np.eye(6)}, "weight has shape"),
        ({"weight": np.ones(3)}, "weight has shape"),
        ({"weight": np.triu(np.ones((4, 4)))}, "weight is not symmetric"),
        ({"weight": [1, 1, -1, 1]}, "weight is not positive definite"),
        ({"weight": [1, 1, 0, 1]}, "weight is not positive definite"),
        ({"weight": np.ones((4, 4))}, "weight is not positive definite"),
        ({"weight": [1, np.nan, 1, 1]}, "weight has non-finite"),
        ({"weight": aslinearoperator(np.eye(4))}, "weight is factored"),
        ({"metric": "canonical"}, "weight needs metric='euclidean'"),
    ],
)
def test_bad_weights(changes, cause):
    with pytest.raises(ValueError, match=cause):
        SymplecticStiefel(2, 1, **{"metric": "euclidean", "weight": np.eye(4)} | changes)


def descend(problem, start):
    optimizer = SteepestDescent(BarzilaiBorweinLineSearcher(), verbosity=0)
    result = minimize(problem, optimizer, initial_point=start)
    assert result.converged
    return result


def test_the_papers_eigenvalues_with_the_matrix_as_weight():
    A = inputs.eigenvalue_matrix(1000)
    manifold = SymplecticStiefel(1000, 5, metric="euclidean", weight=A)
    result = descend(eigenvalue_problem(manifold, A), inputs.paper_start(1000, 5))
    assert result.iterations <= 60 and result.cost == pytest.approx(30, abs=1e-10)


def test_the_papers_decomposition_under_the_canonical_metric():
    manifold = SymplecticStiefel(1000, 10, metric="canonical")
    problem = decomposition_problem(manifold, inputs.decomposition_snapshots(1000))
    assert descend(problem, inputs.paper_start(1000, 10)).iterations <= 200
