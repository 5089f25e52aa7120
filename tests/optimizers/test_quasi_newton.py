import pickle

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from pymanopt import manifolds
from pymanopt.optimizers import SteepestDescent, TrustRegions

from benchmarks.suite import compare_metrics, tasks
from benchmarks.suite.measure import peak_bytes
from pymanopt_spst import LimitedMemoryBFGS, SymplecticGroup, SymplecticStiefel, minimize
from pymanopt_spst.optimizers.secants import AmbientSecants, Secants
from pymanopt_spst.problems import eigenvalue_problem, nearest_problem

from ..helpers import assert_close, infeasibility, metric_options, read_only
from ..minimization.costs import LEAST, H, canonical, energy, problem_of

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def run(problem, start=None, **options):
    return LimitedMemoryBFGS(verbosity=0, **options).run(problem, initial_point=start)


@pytest.mark.parametrize("name", [name for name in tasks.TASKS if "telescope" not in name])
def test_the_costs_of_the_benchmark(name):
    task = tasks.TASKS[name]()
    result = run(task.problem(metric="euclidean"), task.start(), min_gradient_norm=1e-7)
    assert task.is_solved(result.cost) and result.iterations < 150


@pytest.mark.parametrize("retraction", ["geodesic_cayley", "lifted_cayley", "cayley", "sr"])
@pytest.mark.parametrize(
    "metric", ["right_invariant", "euclidean", "canonical", "weighted"]
)
def test_every_geometry(metric, retraction):
    manifold = SymplecticStiefel(20, 1, retraction=retraction, **metric_options(metric, 20))
    problem = problem_of(manifold, energy)
    result = run(problem, read_only(canonical(manifold)))
    assert result.cost == pytest.approx(LEAST, 1e-9) and infeasibility(result.point) < 1e-13
    norm = manifold.norm(result.point, problem.riemannian_gradient(result.point))
    assert result.gradient_norm == pytest.approx(norm, 1e-6) and norm < 1e-6


@pytest.mark.parametrize(
    "manifold",
    [
        manifolds.Sphere(5),
        manifolds.Euclidean(3, 2),
        manifolds.Stiefel(5, 2),
        manifolds.SpecialOrthogonalGroup(3),
        manifolds.SymmetricPositiveDefinite(3),
        manifolds.ComplexCircle(3),
        manifolds.Product([SymplecticStiefel(3, 1), manifolds.Sphere(3)]),
        manifolds.Product([manifolds.Euclidean(2), SymplecticGroup(1), SymplecticGroup(2)]),
    ],
    ids=str,
)
def test_any_manifold(manifold):
    np.random.seed(0)
    target = manifold.random_point()
    targets = target if isinstance(target, list) else [target]

    def cost(*point):
        misses = [x - a for x, a in zip(point, targets, strict=True)]
        return sum(anp.sum(anp.real(miss * anp.conj(miss))) for miss in misses)

    result = minimize(problem_of(manifold, cost), LimitedMemoryBFGS(verbosity=0))
    assert result.converged and result.cost < 1e-10 and result.iterations < 80


def test_points_in_parts(rng):
    np.random.seed(0)
    manifold, A = manifolds.FixedRankEmbedded(5, 4, 2), rng.standard_normal((5, 4))
    result = run(problem_of(manifold, lambda u, s, vt: anp.sum((u * s @ vt - A) ** 2)))
    assert result.cost == pytest.approx(np.sum(np.linalg.svd(A)[1][2:] ** 2))


@pytest.mark.parametrize("kind", [Secants, AmbientSecants])
def test_the_step_is_that_of_the_dense_update(rng, kind):
    """Seven pairs pass through a memory of three. One has no curvature."""
    A, x = np.diag(np.arange(1.0, 7)), np.zeros(6)
    secants, kept = kind(problem_of(manifolds.Euclidean(6), anp.sum), 3), []
    for i, s in enumerate(rng.standard_normal((7, 6))):
        y = -s if i == 5 else A @ s
        secants.add(x, x + s, s, 0 * y, y)
        kept += [(s, y)] * (i != 5)
    inverse = np.eye(6) * (s @ y) / (y @ y)
    for s, y in kept[-3:]:
        V = np.eye(6) - np.outer(y, s) / (s @ y)
        inverse = V.T @ inverse @ V + np.outer(s, s) / (s @ y)
    gradient = rng.standard_normal(6)
    assert_close(secants.newton_step(x, gradient), -inverse @ gradient)


@pytest.mark.parametrize("factor", [2.0**-80, 2.0**40])
def test_the_scale_of_the_cost_changes_no_step(factor):
    manifold = SymplecticStiefel(20, 1, metric="euclidean")
    plain, scaled = (
        run(
            problem_of(manifold, lambda U, c=c: c * energy(U)),
            canonical(manifold),
            min_gradient_norm=1e-6 * c,
        )
        for c in (1, factor)
    )
    assert plain.iterations == scaled.iterations
    assert_close(scaled.point, plain.point)


def test_far_from_the_start():
    V = np.diag(np.exp([5.0, 3, -5, -3]))
    problem = problem_of(
        SymplecticGroup(2), lambda S: 1 - anp.linalg.det((S @ S.T + V) / 2) ** -0.5
    )
    result = run(problem, np.eye(4))
    assert result.cost < 1e-10 and result.iterations < 100
    far = problem_of(
        manifolds.Euclidean(2), lambda d: anp.sum(anp.sqrt(1 + (d - 1e9) ** 2))
    )
    assert run(far, np.zeros(2)).cost == pytest.approx(2)


@pytest.mark.parametrize("root", [lambda A: anp.linalg.cholesky(A), lambda A: anp.sqrt(A)])
def test_it_backs_off_from_a_failure(root):
    def cost(S):
        return -20 * S[0] @ S[0] - anp.log(root(3 - S[:1] @ S[:1].T)[0, 0])

    result = run(problem_of(SymplecticGroup(1), cost), np.eye(2))
    assert result.cost == pytest.approx(-59.5 + np.log(40) / 2)


def test_the_preconditioner():
    A, manifold = (
        compare_metrics.string_energy(100),
        SymplecticStiefel(100, 2, metric="euclidean", seed=0),
    )
    start = manifold.random_point()
    plain, result = (
        run(eigenvalue_problem(manifold, A, preconditioner=p), start, max_iterations=100)
        for p in (False, True)
    )
    exact = 4 * 101 * np.sin(np.pi * np.r_[1, 2] / 202).sum()
    assert result.cost == pytest.approx(exact, 1e-10) and plain.cost > 1.01 * exact


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ({"max_iterations": 4}, "max iterations"),
        ({"max_cost_evaluations": 4}, "max cost evals"),
        ({"min_step_size": 0.01}, "min step_size"),
        ({"max_time": 0}, "max time"),
        ({}, "min grad norm"),
    ],
)
def test_pymanopts_rules_and_log(rule, words):
    problem = problem_of(manifold := SymplecticStiefel(20, 1), energy)
    optimizer = LimitedMemoryBFGS(verbosity=0, log_verbosity=1, **rule)
    before = dict(vars(optimizer))
    result = optimizer.run(problem, initial_point=canonical(manifold))
    log = result.log["iterations"]
    assert words in result.stopping_criterion and vars(optimizer) == before
    assert log["cost"] == [problem.cost(U) for U in log["point"]]
    assert (len(log["cost"]), log["cost"][-1]) == (result.iterations, result.cost)
    twin = pickle.loads(pickle.dumps(optimizer))
    assert minimize(problem, twin, initial_point=canonical(manifold)).cost == result.cost


@pytest.mark.parametrize(
    "optimizer",
    [
        None,
        *(kind(verbosity=0) for kind in (LimitedMemoryBFGS, TrustRegions, SteepestDescent)),
    ],
)
def test_a_gradient_is_evaluated_once_a_point(optimizer):
    manifold, points = SymplecticStiefel(20, 1, seed=0), []
    problem = problem_of(
        manifold,
        energy,
        euclidean_gradient=lambda U: points.append(U.tobytes()) or 2 * H @ U,
        euclidean_hessian=lambda U, X: 2 * H @ X,
    )
    minimize(problem, optimizer)
    assert len(set(points)) == len(points) > 5


def test_memory_is_two_vectors_a_pair(rng):
    manifold = SymplecticStiefel(5000, 2, metric="euclidean", seed=0)
    problem, start = (
        nearest_problem(manifold, rng.random((10_000, 4)) / 100),
        manifold.random_point(),
    )
    few, many = (peak_bytes(lambda m=m: run(problem, start, memory=m)) for m in (2, 14))
    assert (many - few) / start.nbytes == pytest.approx(24, abs=4)


def test_bad_input():
    with pytest.raises(ValueError, match="memory"):
        LimitedMemoryBFGS(memory=0)
    manifold = SymplecticGroup(1)
    cost = pymanopt.function.autograd(manifold)(lambda S: anp.sum(S) * np.nan)
    with pytest.raises(ValueError, match="cost is not finite at the start"):
        run(pymanopt.Problem(manifold, cost))
    with pytest.raises(ValueError, match="not symplectic"):
        run(problem_of(manifold, anp.sum), 2 * np.eye(2))


def test_a_memory_that_no_step_renews_is_cleared():
    manifold, x, step = manifolds.Euclidean(2), np.zeros(2), np.array([1.0, 0])
    problem = pymanopt.Problem(manifold, pymanopt.function.numpy(manifold)(lambda x: 0.0))
    secants, counts = AmbientSecants(problem, 5), []
    for curvature in 1, -1, -1, -1:
        secants.add(x, x + step, step, np.zeros(2), curvature * step)
        counts.append(len(secants))
    assert counts == [1, 1, 1, 0]
