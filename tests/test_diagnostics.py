import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from pymanopt.manifolds import Euclidean, Product, Sphere, Stiefel

from pymanopt_spst import (
    SymplecticGrassmann,
    SymplecticGroup,
    SymplecticStiefel,
    check_derivatives,
)
from pymanopt_spst.problems import decomposition_problem

from .helpers import quartic_problem

MANIFOLDS = [
    lambda: SymplecticStiefel(6, 2),
    lambda: SymplecticStiefel(6, 2, retraction="sr"),
    lambda: SymplecticStiefel(6, 2, metric="euclidean"),
    lambda: SymplecticGroup(2, metric="euclidean", retraction="sr"),
    lambda: SymplecticStiefel(6, 2, metric="canonical"),
    lambda: SymplecticStiefel(6, 2, metric="euclidean", weight=np.geomspace(1, 1e4, 12)),
    lambda: Stiefel(5, 2),
]


@pytest.fixture(autouse=True, params=range(3))
def seed(request):
    np.random.seed(request.param)


def altered(problem, gradient=lambda E: E, hessian=lambda H, X: H, scale=1.0, shift=0.0):
    function = pymanopt.function.numpy(problem.manifold)
    return pymanopt.Problem(
        problem.manifold,
        function(lambda U: scale * problem.cost(U) + shift),
        euclidean_gradient=function(
            lambda U: scale * gradient(problem.euclidean_gradient(U))
        ),
        euclidean_hessian=hessian
        and function(lambda U, X: scale * hessian(problem.euclidean_hessian(U, X), X)),
    )


@pytest.fixture(params=MANIFOLDS)
def problem(request, rng):
    return quartic_problem(request.param(), rng)


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_right_derivatives_pass(problem, scale):
    check = check_derivatives(altered(problem, scale=scale))
    assert check, check.message
    assert check.gradient_slope == pytest.approx(2, abs=0.1)
    assert check.hessian_slope == pytest.approx(3, abs=0.2)


@pytest.mark.parametrize(("factor", "scale"), [(0, 1), (1.001, 1e-12), (-1, 1e12)])
def test_a_wrong_gradient_fails(problem, factor, scale):
    check = check_derivatives(altered(problem, gradient=lambda E: factor * E, scale=scale))
    assert not check.passed
    assert "gradient is wrong" in check.message
    assert check.gradient_slope == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("factor", [0, 1.01, -1])
def test_a_wrong_hessian_fails(problem, factor):
    check = check_derivatives(altered(problem, hessian=lambda H, X: factor * H))
    assert not check
    assert check.message.startswith("the Hessian is wrong")
    assert check.hessian_slope == pytest.approx(2, abs=0.1)


def test_a_skew_error_fails_though_no_slope_sees_it(problem):
    def hessian(H, X):
        return H + np.roll(X, 1) - np.roll(X, -1)

    check = check_derivatives(altered(problem, hessian=hessian))
    assert check.message == "the Hessian is not self-adjoint"


def test_a_cost_too_coarse_to_check_does_not_pass(problem):
    check = check_derivatives(altered(problem, gradient=lambda E: 2 * E, shift=1e17))
    assert not check


def test_without_a_hessian(problem):
    check = check_derivatives(altered(problem, hessian=None))
    assert check.passed
    assert check.hessian_slope is None


def test_the_projected_hessian_is_not_exact(rng):
    manifold = SymplecticStiefel(6, 2, hessian="projected")
    assert not check_derivatives(quartic_problem(manifold, rng))


def test_the_quotient(rng):
    problem = decomposition_problem(SymplecticGrassmann(6, 2), rng.standard_normal((12, 7)))
    assert check_derivatives(problem).hessian_slope == pytest.approx(3, abs=0.2)


def test_a_product():
    manifold = Product(
        [SymplecticStiefel(3, 1, metric="euclidean"), Sphere(6), Euclidean(2)]
    )
    cost = pymanopt.function.autograd(manifold)(lambda U, x, y: anp.sin(x @ U @ y))
    check = check_derivatives(pymanopt.Problem(manifold, cost))
    assert check, check.message


def test_an_exact_model_passes():
    cost = pymanopt.function.autograd(Euclidean(3))(lambda x: anp.sum(x**2))
    check = check_derivatives(pymanopt.Problem(Euclidean(3), cost))
    assert check.passed
    assert check.hessian_slope == np.inf


def test_bad_input(rng):
    problem = quartic_problem(SymplecticGroup(1), rng)
    for arguments, cause in [
        ((problem, None, np.eye(2)), "without its point"),
        ((problem, np.eye(2), np.zeros((2, 2))), "zero"),
        ((altered(problem, shift=np.nan),), "cost is nan"),
    ]:
        with pytest.raises(ValueError, match=cause):
            check_derivatives(*arguments)


@pytest.mark.parametrize("seed", range(20))
def test_positive_definite_matrices(seed):
    np.random.seed(seed)
    manifold = pymanopt.manifolds.SymmetricPositiveDefinite(3)
    target = manifold.random_point()
    cost = pymanopt.function.autograd(manifold)(lambda X: ((X - target) ** 2).sum())
    assert check_derivatives(pymanopt.Problem(manifold, cost)).message.endswith("the cost")


def test_a_hessian_that_is_not_finite_leaves_the_gradient_to_check():
    function = pymanopt.function.numpy(manifold := SymplecticStiefel(2, 1, seed=0))
    for factor in 2, 3:
        check = check_derivatives(
            pymanopt.Problem(
                manifold,
                function(lambda U: np.sum(U**2)),
                euclidean_gradient=function(lambda U: factor * U),  # noqa: B023
                euclidean_hessian=function(lambda U, V: np.nan * V),
            )
        )
        assert bool(check) == (factor == 2) and check.hessian_slope is None
        assert "only the gradient was checked" in check.message
