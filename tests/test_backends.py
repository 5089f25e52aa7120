"""Costs written in each of Pymanopt's autodiff backends."""

import numpy as np
import pymanopt
import pytest
from pymanopt.optimizers import ConjugateGradient, SteepestDescent, TrustRegions

from pymanopt_spst import (
    BarzilaiBorweinLineSearcher,
    SymplecticStiefel,
    check_derivatives,
    minimize,
    symplectic_inverse,
    williamson,
)
from pymanopt_spst.problems import decomposition_problem

from .helpers import assert_close, generic_point, infeasibility, random_unitary_point, slow


@pytest.fixture(params=["autograd", "jax", "pytorch", "tensorflow"])
def backend(request):
    """A decorator, and the functions that make a constant and round to single precision."""
    decorator = getattr(pymanopt.function, request.param)
    if request.param == "pytorch":
        torch = pytest.importorskip("torch")
        return decorator, torch.from_numpy, lambda array: array.float()
    if request.param == "tensorflow":
        tf = pytest.importorskip("tensorflow")
        return decorator, tf.constant, lambda array: tf.cast(array, tf.float32)
    return decorator, np.asarray, lambda array: array.astype(np.float32)


def projection_problem(backend, S, is_single=False):
    decorator, constant, to_single = backend
    manifold, convert = (
        SymplecticStiefel(4, 1, seed=0),
        to_single if is_single else lambda a: a,
    )

    @decorator(manifold)
    def cost(U):
        U, snapshots = convert(U), convert(constant(S))
        return sum(sum((snapshots - U @ (symplectic_inverse(U) @ snapshots)) ** 2))

    return pymanopt.Problem(manifold, cost)


def test_the_inverse_in_the_other_ordering(rng, backend):
    decorator, constant, _ = backend
    manifold, A = SymplecticStiefel(3, 2, ordering="xpxp"), rng.standard_normal((4, 6))

    @decorator(manifold)
    def cost(U):
        return sum(sum(constant(A) * symplectic_inverse(U, ordering="xpxp")))

    gradient = pymanopt.Problem(manifold, cost).euclidean_gradient(np.ones((6, 4)))
    assert_close(gradient, symplectic_inverse(A, ordering="xpxp"))


def test_derivatives_equal_the_analytic_ones(rng, backend):
    S, U = rng.standard_normal((8, 5)), generic_point(rng, 4, 1)
    problem = projection_problem(backend, S)
    analytic = decomposition_problem(problem.manifold, S)
    X = analytic.riemannian_gradient(U)
    assert_close(problem.riemannian_gradient(U), X)
    assert_close(problem.riemannian_hessian(U, X), analytic.riemannian_hessian(U, X))
    assert check_derivatives(problem)


@pytest.mark.parametrize(
    ("optimizer", "is_single"),
    [
        slow(lambda **stop: SteepestDescent(BarzilaiBorweinLineSearcher(), **stop), False),
        (ConjugateGradient, True),
        (TrustRegions, False),
        slow(TrustRegions, True),
    ],
)
def test_optimizers_converge(rng, backend, optimizer, is_single):
    problem = projection_problem(backend, generic_point(rng, 4, 1), is_single)
    result = optimizer(min_gradient_norm=1e-5, verbosity=0).run(problem)
    assert result.cost < 1e-9
    assert result.point.dtype == np.float64
    assert infeasibility(result.point) < 1e-13


def test_a_start_in_single_precision(rng, backend):
    problem = projection_problem(backend, generic_point(rng, 4, 1))
    result = minimize(problem, initial_point=generic_point(rng, 4, 1).astype(np.float32))
    assert result.converged and result.cost < 1e-11


def test_the_check_names_single_precision(rng, backend):
    check = check_derivatives(
        projection_problem(backend, rng.standard_normal((8, 5)), True)
    )
    assert "float32" in check.message and "wrong" not in check.message


@pytest.mark.filterwarnings("ignore:A tensor requires a gradient")
def test_a_solver_takes_a_tensor(backend):
    tensor = backend[1](np.diag([1.0, 4]))
    if hasattr(tensor, "requires_grad_"):
        tensor.requires_grad_()
    assert_close(williamson(tensor).values, [2])


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("is_single", [False, True])
def test_the_default_method_converges_at_the_noise_of_the_cost(rng, backend, is_single):
    sigma = np.tile([1, 0.5, 0.3, 0.1], 2) * 1e-6
    problem = projection_problem(
        backend, random_unitary_point(rng, 4, 4) * sigma, is_single
    )
    result = minimize(problem)
    assert result.converged and result.iterations < 40
    assert result.cost == pytest.approx(0.7e-12, 2e-6 if is_single else 1e-13, 0)


@pytest.mark.filterwarnings("ignore:Output seems independent")
def test_a_linear_cost(backend):
    manifold = SymplecticStiefel(1, 1)
    problem = pymanopt.Problem(manifold, backend[0](manifold)(lambda S: -S[0, 0]))
    with pytest.warns(RuntimeWarning, match="unbounded below"):
        minimize(problem, initial_point=np.eye(2))
