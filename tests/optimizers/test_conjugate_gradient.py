import numpy as np
import pytest
from pymanopt.optimizers import ConjugateGradient
from pymanopt.optimizers.line_search import AdaptiveLineSearcher

from pymanopt_spst import RestartedConjugateGradient, SymplecticStiefel

from ..helpers import quartic_problem


@pytest.fixture
def problem(rng):
    return quartic_problem(SymplecticStiefel(5, 2, seed=0), rng)


@pytest.mark.parametrize("period", [1, 3, 5])
def test_it_restarts_on_time_in_every_run(problem, period):
    is_steepest = []

    class Spy(AdaptiveLineSearcher):
        def search(self, objective, manifold, x, d, f0, df0):
            is_steepest.append(np.allclose(d, -problem.riemannian_gradient(x), atol=1e-12))
            return super().search(objective, manifold, x, d, f0, df0)

    optimizer = RestartedConjugateGradient(
        restart_every=period, line_searcher=Spy(), max_iterations=13, verbosity=0
    )
    start = problem.manifold.random_point()
    for _ in range(2):
        optimizer.run(problem, initial_point=start)
    assert is_steepest == 2 * [step % period == 0 for step in range(12)]


def test_between_restarts_it_is_pymanopts(problem):
    start = problem.manifold.random_point()
    options = {"beta_rule": "PolakRibiere", "max_iterations": 9, "verbosity": 0}
    ours = RestartedConjugateGradient(restart_every=9, **options)
    points = [
        o.run(problem, initial_point=start).point
        for o in (ours, ConjugateGradient(**options))
    ]
    assert np.array_equal(*points)


@pytest.mark.parametrize("period", [0, 2.5, None])
def test_bad_period(period):
    with pytest.raises(ValueError, match="restart_every"):
        RestartedConjugateGradient(restart_every=period)
