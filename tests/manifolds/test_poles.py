"""A step onto a pole is an error for a user, and a rejected step for an optimizer."""

import numpy as np
import pymanopt
import pytest
from pymanopt.optimizers import ConjugateGradient, SteepestDescent, TrustRegions
from pymanopt.optimizers.line_search import AdaptiveLineSearcher, BackTrackingLineSearcher

from pymanopt_spst import BarzilaiBorweinLineSearcher, SymplecticStiefel
from pymanopt_spst.problems import nearest_problem

from ..helpers import assert_close

# From the canonical point, t·diag(1, −1) has length t, and is singular at these t.
POLES = {"geodesic_cayley": 2.0, "lifted_cayley": 2.0, "cayley": 2.0, "sr": 1.0}
SQUEEZE = np.diag([1.0, -1.0])
STOP = {"min_gradient_norm": 1e-7, "min_step_size": 0, "verbosity": 0}


class Watched(SymplecticStiefel):
    """Counts the steps that fail."""

    failures = 0

    def _retract(self, frame, step):
        self.failures += 1
        end = super()._retract(frame, step)
        self.failures -= 1
        return end


@pytest.fixture(params=[(name, n) for name in POLES for n in (1, 8)], ids=str)
def case(request):
    """A problem whose steepest descent from U leads straight to a pole."""
    name, n = request.param
    U = np.eye(2 * n)[:, [0, n]]
    target = U @ np.diag([2, 0.5])
    return nearest_problem(Watched(n, 1, retraction=name), target), U, target, POLES[name]


@pytest.mark.parametrize("nearness", [1, 1 - 1e-15])
def test_a_direct_call_raises(case, nearness):
    problem, U, _, pole = case
    with pytest.raises(np.linalg.LinAlgError, match=r"pole|broke down"):
        problem.manifold.retraction(U, nearness * pole * U @ SQUEEZE)


@pytest.mark.parametrize(
    "optimizer",
    [
        lambda t: SteepestDescent(BackTrackingLineSearcher(initial_step_size=t), **STOP),
        lambda t: SteepestDescent(AdaptiveLineSearcher(initial_step_size=t), **STOP),
        lambda t: ConjugateGradient(
            line_searcher=AdaptiveLineSearcher(initial_step_size=t), **STOP
        ),
        # The gradient has length 3/2.
        lambda t: SteepestDescent(
            BarzilaiBorweinLineSearcher(initial_step=t / 1.5), **STOP
        ),
    ],
)
def test_a_line_search_backtracks(case, optimizer):
    problem, U, target, pole = case
    assert_close(optimizer(pole).run(problem, initial_point=U).point, target, 1e-6)
    assert problem.manifold.failures > 0


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # Pymanopt divides 0 by 0
def test_trust_regions_shrinks_its_radius(case):
    problem, U, _, pole = case
    target = U @ np.diag([8, 1 / 8])  # far enough for the first step to reach the radius
    problem = nearest_problem(problem.manifold, target)
    result = TrustRegions(**STOP).run(problem, initial_point=U, Delta0=pole, Delta_bar=10)
    assert_close(result.point, target, 1e-6)
    assert problem.manifold.failures > 0


def test_a_call_from_inside_a_cost_is_direct(case):
    problem, U, _, pole = case
    manifold = problem.manifold

    @pymanopt.function.numpy(manifold)
    def cost(V):
        return np.sum(manifold.retraction(U, pole * U @ SQUEEZE))

    problem = pymanopt.Problem(manifold, cost, euclidean_gradient=cost)
    with pytest.raises(np.linalg.LinAlgError):
        SteepestDescent(verbosity=0).run(problem, initial_point=U)
