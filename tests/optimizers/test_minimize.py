import copy
import pickle

import autograd
import autograd.numpy as anp
import joblib
import numpy as np
import pymanopt
import pytest
import scipy.sparse
from pymanopt import manifolds
from pymanopt.optimizers import (
    ConjugateGradient,
    NelderMead,
    SteepestDescent,
    TrustRegions,
)

from pymanopt_spst import (
    BarzilaiBorweinLineSearcher,
    RestartedConjugateGradient,
    SymplecticStiefel,
    minimize,
)
from pymanopt_spst.problems import eigenvalue_problem, nearest_problem

from ..helpers import assert_close, generic_point, infeasibility, read_only

OPTIMIZERS = [
    SteepestDescent,
    ConjugateGradient,
    RestartedConjugateGradient,
    TrustRegions,
    lambda **stop: SteepestDescent(BarzilaiBorweinLineSearcher(), **stop),
]


@pytest.fixture
def problem(rng):
    return nearest_problem(
        SymplecticStiefel(6, 2, seed=0), rng.standard_normal((12, 4)) / 3
    )


def without_hessian(problem, kind="euclidean_gradient"):
    function = pymanopt.function.numpy(problem.manifold)
    gradient = {kind: function(getattr(problem, kind))}
    return pymanopt.Problem(problem.manifold, function(problem.cost), **gradient)


@pytest.mark.parametrize("limit", [3, 1000])
@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_the_result_describes_its_point(problem, optimizer, limit):
    start, states = read_only(problem.manifold.random_point()), []
    optimizer = optimizer(max_iterations=limit, min_gradient_norm=1e-5, verbosity=0)
    result = minimize(problem, optimizer, initial_point=start, callback=states.append)
    U, history = result.point, result.history
    assert result.cost == problem.cost(U) == history["cost"][-1]
    assert result.gradient_norm == problem.manifold.norm(U, problem.riemannian_gradient(U))
    assert result.converged == (limit > 3) == (result.gradient_norm < 1e-5)
    assert [state.iteration for state in states] == list(range(result.iterations + 1))
    assert history["cost"].tolist() == [problem.cost(state.point) for state in states]
    assert history["cost"][0] == problem.cost(start)
    assert (np.diff(history["seconds"]) > 0).all()
    assert ("max iterations" in result.stopping_reason) == (limit == 3)


@pytest.mark.parametrize("limit", range(1, 12))
def test_rejected_steps_count_as_in_pymanopt(limit):
    manifold, start = manifolds.Euclidean(2), np.array([-1.2, 1])
    rosenbrock = pymanopt.function.autograd(manifold)(
        lambda x: 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2
    )
    problem = pymanopt.Problem(manifold, rosenbrock)
    optimizer = TrustRegions(max_iterations=limit, verbosity=0)
    result = minimize(problem, optimizer, initial_point=start)
    assert result.iterations == limit
    assert np.array_equal(result.point, optimizer.run(problem, initial_point=start).point)
    assert limit < 11 or 0 in np.diff(result.history["cost"])


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_a_callback_stops_the_run(problem, optimizer):
    result = minimize(problem, optimizer(verbosity=0), callback=lambda s: s.iteration == 2)
    assert (result.iterations, result.converged) == (2, False)
    assert "callback" in result.stopping_reason


def test_ctrl_c_returns_the_best_point(problem):
    def interrupt(state):
        if costs and state.cost > costs[-1]:
            raise KeyboardInterrupt
        costs.append(state.cost)

    costs, optimizer = [], OPTIMIZERS[-1](verbosity=0)
    with pytest.warns(RuntimeWarning, match="interrupted"):
        result = minimize(problem, optimizer, callback=interrupt)
    assert result.cost == min(costs) == problem.cost(result.point)
    assert not result.converged


@pytest.mark.parametrize("kind", ["euclidean_gradient", "riemannian_gradient"])
@pytest.mark.parametrize("metric", ["right_invariant", "euclidean"])
@pytest.mark.parametrize("seed", range(4))
def test_differences_do_as_well_as_the_hessian(seed, metric, kind):
    manifold = SymplecticStiefel(30, 4, metric=metric, seed=seed)
    target = np.random.default_rng(seed).standard_normal((60, 8))
    problem = nearest_problem(manifold, target / np.linalg.norm(target, 2))
    start = manifold.random_point()
    exact = minimize(problem, initial_point=start)
    result = minimize(without_hessian(problem, kind), initial_point=start)
    assert result.converged and result.iterations <= exact.iterations + 3
    assert result.cost == pytest.approx(exact.cost)


@pytest.mark.parametrize(
    "manifold",
    [
        manifolds.Sphere(5),
        manifolds.Euclidean(3, 2),
        manifolds.Stiefel(5, 2),
        manifolds.SpecialOrthogonalGroup(3),
        manifolds.SymmetricPositiveDefinite(3),
        manifolds.Oblique(3, 2),
        manifolds.ComplexCircle(3),
        manifolds.Product([SymplecticStiefel(3, 1), manifolds.Sphere(3)]),
    ],
    ids=str,
)
def test_differences_on_any_manifold(manifold):
    np.random.seed(0)
    target, function = manifold.random_point(), pymanopt.function.numpy(manifold)
    targets = target if isinstance(target, list) else [target]

    def gradient(*point):
        parts = [x - a for x, a in zip(point, targets, strict=True)]
        return parts if len(parts) > 1 else parts[0]

    def cost(*point):
        return (
            sum(np.linalg.norm(x - a) ** 2 for x, a in zip(point, targets, strict=True)) / 2
        )

    problem = pymanopt.Problem(
        manifold, function(cost), euclidean_gradient=function(gradient)
    )
    result = minimize(problem)
    assert result.converged and result.cost < 1e-11 and result.iterations < 30


def test_a_manifold_with_no_hessian_and_points_in_parts(rng):
    np.random.seed(0)
    manifold, A = manifolds.FixedRankEmbedded(5, 4, 2), rng.standard_normal((5, 4))

    def cost(u, s, vt):
        return anp.sum((u * s @ vt - A) ** 2)

    function = pymanopt.function.numpy(manifold)
    gradient = function(lambda u, s, vt: autograd.grad(cost, (0, 1, 2))(u, s, vt))
    result = minimize(
        pymanopt.Problem(manifold, function(cost), euclidean_gradient=gradient)
    )
    assert result.converged
    assert result.cost == pytest.approx(np.sum(np.linalg.svd(A)[1][2:] ** 2))


def test_starts(rng, problem):
    result = minimize(problem, initial_point=generic_point(rng, 6, 2).round(2))
    assert result.converged and infeasibility(result.point) < 1e-13
    with pytest.raises(ValueError, match="initial_point is not symplectic"):
        minimize(problem, initial_point=np.eye(12, 4))
    product = manifolds.Product([manifolds.Sphere(2), problem.manifold])
    cost = pymanopt.function.autograd(product)(lambda x, U: anp.sum(x) + anp.sum(U**2))
    with pytest.raises(ValueError, match=r"initial_point\[1\] is not symplectic"):
        minimize(pymanopt.Problem(product, cost), initial_point=[[1, 0], np.eye(12, 4)])


def test_bad_input(problem):
    with pytest.raises(ValueError, match="gradient-based"):
        minimize(problem, NelderMead())
    with pytest.raises(ValueError, match="callback"):
        minimize(problem, callback=True)
    cost = pymanopt.function.autograd(problem.manifold)(lambda U: anp.sum(U) * np.nan)
    with pytest.raises(ValueError, match="cost is not finite at the start"):
        minimize(pymanopt.Problem(problem.manifold, cost))


@pytest.mark.parametrize("rule", ["FletcherReeves", "HagerZhang", "LiuStorey"])
def test_restarted_cg_reaches_an_exactly_zero_gradient(rng, rule):
    manifold = manifolds.Euclidean(4)
    for start, target in rng.standard_normal((20, 2, 4)):
        cost = pymanopt.function.autograd(manifold)(
            lambda x, a=target: anp.sum((x - a) ** 2)
        )
        optimizer = RestartedConjugateGradient(
            beta_rule=rule, line_searcher=BarzilaiBorweinLineSearcher(), verbosity=0
        )
        result = optimizer.run(pymanopt.Problem(manifold, cost), initial_point=start)
        assert_close(result.point, target, 1e-5)


def test_a_shallow_copy_of_restarted_cg(problem):
    optimizer = RestartedConjugateGradient(max_iterations=8, verbosity=0)
    twin, start = copy.copy(optimizer), problem.manifold.random_point()
    points = [each.run(problem, initial_point=start).point for each in (twin, optimizer)]
    assert np.array_equal(*points)


def test_a_result_pickles_with_the_gradient_of_its_searcher(problem):
    search = BarzilaiBorweinLineSearcher(gradient=problem.riemannian_gradient)
    optimizer = RestartedConjugateGradient(
        line_searcher=search, max_iterations=8, verbosity=0
    )
    start = problem.manifold.random_point()
    result = optimizer.run(problem, initial_point=start)
    twin, stored = pickle.loads(pickle.dumps((optimizer, result)))
    assert np.array_equal(twin.run(problem, initial_point=start).point, stored.point)


def test_a_factored_sparse_problem_goes_to_other_processes():
    A = scipy.sparse.csr_array(np.diag([1.0, 2, 3, 1, 2, 3]) + 0.1)
    problem = eigenvalue_problem(SymplecticStiefel(3, 1, seed=0), A, preconditioner=True)
    (result,) = joblib.Parallel(n_jobs=2)([joblib.delayed(minimize)(problem)])
    assert result.cost == pytest.approx(2.15801178)
