"""Costs written in each of Pymanopt's autodiff backends."""

import numpy as np
import pymanopt
import pytest
from pymanopt.optimizers import ConjugateGradient, SteepestDescent, TrustRegions

from pymanopt_spst import (
    BarzilaiBorweinLineSearcher,
    SymplecticStiefel,
    check_derivatives,
    symplectic_inverse,
)
from pymanopt_spst.problems import decomposition_problem

from .helpers import assert_close, generic_point, infeasibility


@pytest.fixture(params=["autograd", "jax", "pytorch"])
def backend(request):
    """A decorator, and the functions that make a constant and round to single precision."""
    decorator = getattr(pymanopt.function, request.param)
    if request.param == "pytorch":
        torch = pytest.importorskip("torch")
        return decorator, torch.from_numpy, lambda array: array.float()
    if request.param == "jax":
        pytest.importorskip("jax")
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
        return ((snapshots - U @ (symplectic_inverse(U) @ snapshots)) ** 2).sum()

    return pymanopt.Problem(manifold, cost)


def test_derivatives_equal_the_analytic_ones(rng, backend):
    S, U = rng.standard_normal((8, 5)), generic_point(rng, 4, 1)
    problem = projection_problem(backend, S)
    analytic = decomposition_problem(problem.manifold, S)
    X = analytic.riemannian_gradient(U)
    assert_close(problem.riemannian_gradient(U), X)
    assert_close(problem.riemannian_hessian(U, X), analytic.riemannian_hessian(U, X))
    assert check_derivatives(problem)


@pytest.mark.parametrize("is_single", [False, True])
@pytest.mark.parametrize(
    "optimizer",
    [
        lambda **stop: SteepestDescent(BarzilaiBorweinLineSearcher(), **stop),
        ConjugateGradient,
        TrustRegions,
    ],
)
def test_optimizers_converge(rng, backend, optimizer, is_single):
    problem = projection_problem(backend, generic_point(rng, 4, 1), is_single)
    result = optimizer(min_gradient_norm=1e-5, verbosity=0).run(problem)
    assert result.cost < 1e-9
    assert result.point.dtype == np.float64
    assert infeasibility(result.point) < 1e-13
