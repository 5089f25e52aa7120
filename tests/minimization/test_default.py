"""The default method finds a minimum, in any units and on any manifold."""

import autograd
import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
import scipy.linalg
import scipy.sparse
from pymanopt import manifolds

from benchmarks.suite import compare_metrics, tasks
from pymanopt_spst import (
    SymplecticGrassmann,
    SymplecticGroup,
    SymplecticStiefel,
    minimize,
    symplectic_eigenvalues,
)
from pymanopt_spst.problems import decomposition_problem, eigenvalue_problem

from ..helpers import assert_close, generic_point, metric_options, read_only
from .costs import LEAST, H, canonical, energy, problem_of, solve

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize("system", list(tasks.SYSTEMS)[:5])
@pytest.mark.parametrize("name", tasks.TASKS)
def test_the_costs_of_the_benchmark(name, system):
    task = tasks.SYSTEMS[system](tasks.TASKS[name]())
    result = minimize(task.problem(), initial_point=task.start())
    assert result.converged and task.is_solved(result.cost)


@pytest.mark.parametrize("name", ["lowest mode", "infidelity", "one turn map", "eye"])
@pytest.mark.parametrize("is_drawn", [False, True])
def test_a_start_far_from_the_units_of_the_answer(name, is_drawn):
    task = tasks.TASKS[name]().in_units(1e10, move_start=False)
    result = minimize(
        task.problem(seed=0), initial_point=None if is_drawn else task.start()
    )
    assert result.converged and task.is_solved(result.cost)


@pytest.mark.parametrize("factor", [1e-150, 1e-21, 1e12, 1e150])
def test_the_scale_of_the_cost(factor):
    manifold = SymplecticStiefel(20, 1)
    plain, result = solve(manifold, energy), solve(manifold, lambda U: factor * energy(U))
    assert result.converged and result.cost == pytest.approx(factor * LEAST, 1e-12, 0)
    assert abs(result.iterations - plain.iterations) <= 2


def test_graded_rows():
    w = np.r_[np.logspace(0, 4, 20), np.logspace(0, -4, 20)]
    result = solve(SymplecticStiefel(20, 1), lambda U: energy(w[:, None] * U))
    assert result.converged and result.iterations < 72
    assert result.cost == pytest.approx(LEAST, 1e-12)


@pytest.mark.parametrize(
    "options",
    [
        {"metric": "canonical"},
        {"hessian": "projected", "retraction": "cayley", "transport": "differentiated"},
        {"metric": "euclidean", "weight": 1e8 * H},
        {"metric": "euclidean", "weight": np.logspace(-8, 8, 40)},
        {"metric": "euclidean", "weight": scipy.linalg.hilbert(40) + 1e-9 * np.eye(40)},
    ],
)
def test_the_options_of_the_manifold_do_no_harm(options):
    manifold = SymplecticStiefel(20, 1, **options)
    problem = problem_of(manifold, lambda U: 1e8 * energy(U))
    result = minimize(problem, initial_point=canonical(manifold))
    assert result.converged and result.iterations < 72
    assert result.cost == pytest.approx(1e8 * LEAST, 1e-12)


def test_a_weight_that_fits_preconditions():
    n, calls = 1000, []
    W = compare_metrics.string_energy(n)
    manifold = SymplecticStiefel(n, 2, metric="euclidean", weight=W, seed=0)
    problem = problem_of(
        manifold,
        lambda U: np.vdot(U, W @ U),
        euclidean_gradient=lambda U: calls.append(1) or 2 * (W @ U),
    )
    result = minimize(problem)
    exact = 4 * (n + 1) * np.sin(np.pi * np.r_[1, 2] / (2 * n + 2)).sum()
    assert result.converged and result.cost == pytest.approx(exact, 1e-9)
    assert len(calls) < 600  # one solve without it takes more


@pytest.mark.parametrize(
    "metric", ["right_invariant", "euclidean", "canonical", "weighted"]
)
def test_figures_are_in_the_users_terms(rng, metric):
    manifold, states = SymplecticStiefel(20, 1, **metric_options(metric, 20)), []
    w = np.repeat([30, 1 / 30], 20)[:, None]
    problem = problem_of(manifold, lambda U: 1e-5 * energy(w * U))
    start = read_only(generic_point(rng, 20, 1))
    result = minimize(problem, initial_point=start, callback=states.append)
    assert np.array_equal(states[0].point, start)
    assert np.array_equal(states[-1].point, result.point)
    assert [state.iteration for state in states] == list(range(result.iterations + 1))
    assert result.history["cost"].tolist() == [problem.cost(s.point) for s in states]
    norms = [manifold.norm(s.point, problem.riemannian_gradient(s.point)) for s in states]
    np.testing.assert_allclose(result.history["gradient_norm"], norms, 1e-6, 1e-16)
    assert result.gradient_norm == norms[-1]


@pytest.mark.parametrize("distance", [1e-9, 1e4, 1e12])
@pytest.mark.parametrize("has_hessian", [True, False])
def test_a_displacement_of_any_size(distance, has_hessian):
    manifold = manifolds.Product([SymplecticGroup(1), manifolds.Euclidean(2)])

    def cost(S, d):
        return anp.sum(S**2) + anp.sum((d - distance) ** 2)

    given = {} if has_hessian else {"euclidean_gradient": autograd.grad(cost, (0, 1))}
    start = [np.diag([3, 1 / 3]), np.zeros(2)]
    result = minimize(problem_of(manifold, cost, **given), initial_point=start)
    assert result.converged and result.cost == pytest.approx(2, 1e-12)
    np.testing.assert_allclose(result.point[1], distance, 1e-9)


@pytest.mark.parametrize("factor", [1e-20, 1, 1e15])
@pytest.mark.parametrize(
    "other",
    [
        manifolds.Sphere(4),
        manifolds.Stiefel(4, 2),
        manifolds.SpecialOrthogonalGroup(3),
        manifolds.SymmetricPositiveDefinite(3),
        manifolds.ComplexCircle(3),
        manifolds.Symmetric(2),
        manifolds.Euclidean(2, 3),
    ],
    ids=str,
)
@pytest.mark.parametrize("is_alone", [True, False])
def test_other_manifolds_at_any_scale(other, factor, is_alone):
    np.random.seed(0)
    target = other.random_point()

    def distance(x):
        return factor * anp.sum(anp.real((x - target) * anp.conj(x - target)))

    if is_alone:
        result = minimize(problem_of(other, distance))
    else:
        manifold = manifolds.Product([other, SymplecticStiefel(20, 1)])
        result = minimize(
            problem_of(manifold, lambda x, U: distance(x) + factor * energy(U))
        )
        assert result.cost == pytest.approx(factor * LEAST, 1e-12, 0)
    assert result.converged
    assert_close(result.point if is_alone else result.point[0], target, 1e-7)


@pytest.mark.parametrize("name", ["ordered modes", "displaced state", "reduced basis"])
def test_a_gradient_alone_in_other_units(name):
    task = tasks.SYSTEMS["each pair its own"](tasks.TASKS[name]()).times(1e-20)
    gradient = autograd.grad(task.cost, (0, 1) if task.is_displaced else 0)
    problem = problem_of(task.manifold(), task.cost, euclidean_gradient=gradient)
    result = minimize(problem, initial_point=task.start())
    assert result.converged and task.is_solved(result.cost)


@pytest.mark.parametrize("given", [["gradient"], ["gradient", "hessian"]])
def test_riemannian_derivatives_are_used(given):
    manifold, calls = SymplecticStiefel(20, 1), set()
    known = problem_of(manifold, lambda U: 1e-20 * energy(U))

    def spy(name):
        return lambda *a: calls.add(name) or getattr(known, f"riemannian_{name}")(*a)

    derivatives = {f"riemannian_{name}": spy(name) for name in given}
    problem = problem_of(manifold, known.cost, **derivatives)
    result = minimize(problem, initial_point=canonical(manifold))
    assert result.converged and result.cost == pytest.approx(1e-20 * LEAST, 1e-12, 0)
    assert calls == set(given)


def test_a_preconditioner_is_used():
    A, counts = compare_metrics.string_energy(150), []
    for preconditioner in False, True:
        manifold, calls = SymplecticStiefel(150, 2, seed=0), []
        known = eigenvalue_problem(manifold, A, preconditioner=preconditioner)
        problem = problem_of(
            manifold,
            known.cost,
            euclidean_gradient=known.euclidean_gradient,
            euclidean_hessian=lambda U, X, c=calls: c.append(1) or 2 * (A @ X),
            preconditioner=known.preconditioner if preconditioner else None,
        )
        result = minimize(problem)
        assert result.converged
        assert result.cost == pytest.approx(2 * symplectic_eigenvalues(A)[:2].sum(), 1e-10)
        counts.append(len(calls))
    assert counts[1] < counts[0] / 4


def test_a_preconditioner_on_the_grassmann_manifold(rng):
    manifold = SymplecticGrassmann(8, 2, seed=0)
    S = manifold.random_point() @ (rng.standard_normal((4, 9)) * np.c_[[1, 0.03, 1, 0.03]])
    result = minimize(decomposition_problem(manifold, S, preconditioner=True))
    assert result.converged and result.cost < 1e-20


def test_a_potential_with_no_quadratic_part():
    """The Hessian misses the positions that the start does not use."""
    n, weights = 6, np.arange(6.0, 0, -1)
    result = solve(
        SymplecticStiefel(n, 1),
        lambda U: anp.sum(weights * anp.sum(U[:n] ** 2, axis=1) ** 2) + anp.sum(U[n:] ** 2),
    )
    # The least of wa² + 1/a, with 1/w the sum of the inverse weights.
    assert result.converged
    assert result.cost == pytest.approx(3 * (0.25 / np.sum(1 / weights)) ** (1 / 3), 1e-10)


def test_a_cost_of_a_few_entries():
    """An imaging system with a given magnification and focal length, in millimetres."""
    result = solve(
        SymplecticGroup(2),
        lambda S: S[0, 2] ** 2 + (S[0, 0] + 40) ** 2 + (1e3 * S[2, 0] + 5) ** 2,
    )
    assert result.converged and result.cost < 1e-20


def test_runs_repeat_and_leave_the_random_state_alone():
    manifold = manifolds.Product([SymplecticStiefel(20, 1), manifolds.Sphere(2)])
    problem = problem_of(manifold, lambda U, x: energy(U) + x[0])
    start, state = (
        [canonical(manifold.manifolds[0]), np.array([1.0, 0])],
        np.random.get_state(),
    )
    first, second = (minimize(problem, initial_point=start) for _ in range(2))
    assert first.cost == pytest.approx(LEAST - 1)
    assert np.array_equal(first.history["cost"], second.history["cost"])
    np.testing.assert_equal(np.random.get_state(), state)


def test_tolerance():
    manifold = SymplecticStiefel(20, 1)
    loose, tight = (solve(manifold, energy, tolerance=t) for t in (1e-2, 0))
    assert loose.converged and tight.converged and loose.iterations < tight.iterations
    assert loose.cost == pytest.approx(LEAST, 1e-3)
    assert tight.cost == pytest.approx(LEAST, 1e-14)


def test_verbosity(capsys):
    solve(SymplecticStiefel(20, 1), energy)
    assert not capsys.readouterr().out
    result = solve(SymplecticStiefel(20, 1), energy, verbosity=1)
    *lines, last = capsys.readouterr().out.splitlines()
    assert len(lines) == result.iterations + 1 and result.stopping_reason in last


@pytest.mark.parametrize(
    "options", [{"tolerance": -1}, {"max_iterations": 2.5}, {"verbosity": "yes"}]
)
def test_bad_options(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        solve(SymplecticStiefel(20, 1), energy, **options)


def test_a_start_that_is_not_symplectic_in_its_own_units():
    problem = pymanopt.Problem(
        manifold := SymplecticGroup(1),
        pymanopt.function.autograd(manifold)(lambda S: S[0, 0]),
    )
    with pytest.raises(ValueError, match="initial_point is not symplectic"):
        minimize(problem, initial_point=np.diag([1e9, 3e-9]))
