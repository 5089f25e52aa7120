"""Pymanopt's own optimizers on our manifolds, with autograd costs."""

import copy

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from pymanopt import optimizers
from pymanopt.manifolds import Euclidean, Product, Sphere
from pymanopt.optimizers.conjugate_gradient import BETA_RULES

from pymanopt_spst import (
    BarzilaiBorweinLineSearcher,
    RestartedConjugateGradient,
    SymplecticGrassmann,
    SymplecticStiefel,
    symplectic_inverse,
)

from ..helpers import assert_close, generic_point, infeasibility, slow

WITH_LINE_SEARCH = [
    (optimizers.SteepestDescent, {}),
    *((optimizers.ConjugateGradient, {"beta_rule": rule}) for rule in BETA_RULES),
    (RestartedConjugateGradient, {}),
]
WITH_GRADIENTS = [*WITH_LINE_SEARCH, (optimizers.TrustRegions, {})]


def distance_problem(manifold, target):
    cost = pymanopt.function.autograd(manifold)(lambda U: anp.sum((U - target) ** 2))
    return pymanopt.Problem(manifold, cost)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"metric": "euclidean"},
        {"metric": "canonical"},
        {"metric": "euclidean", "weight": [1, 2, 1, 3, 2, 1, 1, 2]},
        {"transport": "differentiated"},
    ],
    ids=str,
)
@pytest.mark.parametrize(("optimizer", "settings"), WITH_GRADIENTS, ids=str)
def test_gradient_methods_converge(rng, optimizer, settings, options):
    target = generic_point(rng, 4, 2)
    problem = distance_problem(SymplecticStiefel(4, 2, seed=0, **options), target)
    result = optimizer(verbosity=0, **settings).run(problem)
    assert result.gradient_norm < 1e-6
    assert infeasibility(result.point) < 1e-12
    assert_close(result.point, target, 1e-6)


@pytest.mark.parametrize(
    ("optimizer", "settings", "n", "size"),
    [
        # Each of its iterations takes hundreds of logarithms, for a Karcher mean.
        slow(optimizers.NelderMead, {"max_iterations": 5}, 1, 4),
        (optimizers.ParticleSwarm, {"max_iterations": 8, "population_size": 10}, 2, 10),
    ],
)
def test_gradient_free_methods_lower_the_cost(rng, optimizer, settings, n, size):
    np.random.seed(0)
    manifold = SymplecticStiefel(n, 1, seed=0)
    problem = distance_problem(manifold, generic_point(rng, n, 1))
    twin = copy.deepcopy(manifold)  # it draws the points that the optimizer starts from
    best = min(problem.cost(twin.random_point()) for _ in range(size))
    result = optimizer(verbosity=0, **settings).run(problem)
    assert problem.cost(result.point) < 0.9 * best
    assert infeasibility(result.point) < 1e-12


@pytest.mark.parametrize(
    ("optimizer", "settings", "search"),
    [(*method, "stock") for method in WITH_GRADIENTS]
    + [(*method, s) for method in WITH_LINE_SEARCH for s in ("directions", "gradients")],
    ids=str,
)
def test_product(rng, optimizer, settings, search):
    np.random.seed(0)
    manifold = Product([SymplecticStiefel(3, 2), Sphere(5), Euclidean(2, 3)])
    targets = generic_point(rng, 3, 2), np.eye(5)[0], rng.standard_normal((2, 3))

    @pymanopt.function.autograd(manifold)
    def cost(*point):
        U, x, Y = (part - target for part, target in zip(point, targets, strict=True))
        return anp.sum(U**2) + anp.sum(x**2) + anp.sum((Y - x[1] * U[:2, :3]) ** 2)

    problem = pymanopt.Problem(manifold, cost)
    if search != "stock":
        gradient = problem.riemannian_gradient if search == "gradients" else None
        settings = {
            "line_searcher": BarzilaiBorweinLineSearcher(gradient=gradient),
            **settings,
        }
    result = optimizer(verbosity=0, **settings).run(problem)
    assert result.gradient_norm < 1e-6
    for part, target in zip(result.point, targets, strict=True):
        assert_close(part, target, 1e-5)


@pytest.mark.parametrize(
    "optimizer",
    [optimizers.SteepestDescent, optimizers.ConjugateGradient, optimizers.TrustRegions],
)
def test_a_subspace_is_recovered_on_the_grassmann_manifold(rng, optimizer):
    manifold, S = SymplecticGrassmann(4, 1, seed=0), generic_point(rng, 4, 1)

    @pymanopt.function.autograd(manifold)
    def cost(U):
        return anp.sum((S - U @ (symplectic_inverse(U) @ S)) ** 2)

    U = optimizer(verbosity=0).run(pymanopt.Problem(manifold, cost)).point
    assert_close(U @ np.linalg.lstsq(U, S, rcond=None)[0], S, 1e-5)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # Pymanopt divides 0 by 0
@pytest.mark.parametrize(("optimizer", "settings"), WITH_GRADIENTS, ids=str)
def test_a_start_at_the_minimum_stays_there(optimizer, settings):
    U = np.eye(4)
    problem = distance_problem(SymplecticStiefel(2, 2), U)
    assert_close(optimizer(verbosity=0, **settings).run(problem, initial_point=U).point, U)
