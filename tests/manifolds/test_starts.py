"""No run reports success off the manifold."""

import numpy as np
import pymanopt
import pytest
from pymanopt.manifolds import Product
from pymanopt.optimizers import ConjugateGradient, SteepestDescent, TrustRegions

from pymanopt_spst import (
    BarzilaiBorweinLineSearcher,
    RestartedConjugateGradient,
    SymplecticStiefel,
    williamson,
)
from pymanopt_spst.problems import eigenvalue_problem, nearest_problem

from ..helpers import assert_close, generic_point, infeasibility

A, LEAST = np.diag([1.0, 2, 3, 1, 2, 3]) + 0.1, 2.15801178
BEST = williamson(A).vectors[:, [0, 3]]
GENERIC = generic_point(np.random.default_rng(1), 3, 1)
ROUGH = {
    "eye": np.eye(6, 2),
    "qr": np.linalg.qr(np.random.default_rng(0).standard_normal((6, 2)))[0],
    "two digits": GENERIC.round(2),
    "the minimum to two digits": BEST.round(2),
    "half the minimum": BEST / 2,
}
RETRACTIONS = ["geodesic_cayley", "lifted_cayley", "cayley", "sr"]


@pytest.fixture(
    params=[
        SteepestDescent(verbosity=0),
        SteepestDescent(BarzilaiBorweinLineSearcher(), verbosity=0),
        ConjugateGradient(verbosity=0),
        RestartedConjugateGradient(verbosity=0),
        TrustRegions(verbosity=0),
    ],
    ids=str,
)
def optimizer(request):
    return request.param


def run(optimizer, start, **options):
    problem = eigenvalue_problem(SymplecticStiefel(3, 1, **options), A)
    return optimizer.run(problem, initial_point=start)


@pytest.mark.parametrize("retraction", RETRACTIONS)
@pytest.mark.parametrize("start", ROUGH)
def test_a_rough_start_is_refused_or_ends_right(optimizer, start, retraction):
    try:
        result = run(optimizer, ROUGH[start], retraction=retraction)
    except ValueError as error:
        assert "initial_point=nearest_symplectic" in str(error)
    else:
        assert result.cost == pytest.approx(LEAST)
        assert infeasibility(result.point) < 1e-12


@pytest.mark.parametrize(
    ("start", "retraction"),
    [(s, r) for s in (GENERIC.astype("f"), GENERIC.round(6)) for r in RETRACTIONS]
    + [(GENERIC.round(1), "sr")],
)
def test_a_near_start_ends_on_the_manifold(optimizer, start, retraction):
    result = run(optimizer, start, retraction=retraction)
    assert result.cost == pytest.approx(LEAST)
    assert infeasibility(result.point) < 1e-12


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # Pymanopt divides 0 by 0
@pytest.mark.parametrize("in_product", [False, True])
def test_a_rough_start_with_no_gradient(optimizer, in_product):
    manifold, start = SymplecticStiefel(3, 1), np.eye(6, 2)
    if in_product:
        manifold = Product([manifold] * 2)
    cost = pymanopt.function.autograd(manifold)(
        lambda *parts: sum(((U - start) ** 2).sum() for U in parts)
    )
    with pytest.raises(ValueError, match="initial_point"):
        optimizer.run(
            pymanopt.Problem(manifold, cost),
            initial_point=[start] * 2 if in_product else start,
        )


def test_a_gradient_that_is_not_tangent(rng):
    manifold = SymplecticStiefel(3, 1, metric="euclidean")
    function, target = pymanopt.function.numpy(manifold), rng.standard_normal((6, 2))
    problem = pymanopt.Problem(
        manifold,
        function(lambda U: np.sum((U - target) ** 2) / 2),
        riemannian_gradient=function(lambda U: U - target),
    )
    result = SteepestDescent(verbosity=0).run(problem, initial_point=GENERIC)
    assert infeasibility(result.point) < 1e-12


def test_differences_may_leave_the_manifold(rng):
    manifold = SymplecticStiefel(3, 1, metric="euclidean", seed=0)
    problem = nearest_problem(manifold, rng.standard_normal((6, 2)))
    U, X, t = GENERIC, manifold.random_tangent_vector(GENERIC), 1e-2
    change = problem.riemannian_gradient(U + t * X) - problem.riemannian_gradient(U - t * X)
    assert_close(
        manifold.projection(U, change / (2 * t)), problem.riemannian_hessian(U, X), 1e-3
    )
