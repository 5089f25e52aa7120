"""A step onto a pole is shortened, with a warning, whoever takes it."""

import numpy as np
import pytest
from pymanopt.optimizers import ConjugateGradient, SteepestDescent, TrustRegions
from pymanopt.optimizers.line_search import AdaptiveLineSearcher, BackTrackingLineSearcher

from pymanopt_spst import BarzilaiBorweinLineSearcher, SymplecticStiefel
from pymanopt_spst.problems import nearest_problem

from ..helpers import assert_close, generic_point, infeasibility, relative_infeasibility

# From the canonical point, t·diag(1, −1) has length t, and is singular at these t.
POLES = {"geodesic_cayley": 2.0, "lifted_cayley": 2.0, "cayley": 2.0, "sr": 1.0}
SQUEEZE = np.diag([1.0, -1.0])
STOP = {"min_gradient_norm": 1e-7, "min_step_size": 0, "verbosity": 0}


@pytest.fixture(params=[(name, n) for name in POLES for n in (1, 8)], ids=str)
def case(request):
    """A problem whose steepest descent from U leads straight to a pole."""
    name, n = request.param
    U = np.eye(2 * n)[:, [0, n]]
    target = U @ np.diag([2, 0.5])
    return (
        nearest_problem(SymplecticStiefel(n, 1, retraction=name), target),
        U,
        target,
        POLES[name],
    )


@pytest.mark.parametrize("nearness", [1, 1 - 1e-15])
def test_the_step_is_shortened(case, nearness):
    problem, U, _, pole = case
    retract, step = problem.manifold.retraction, nearness * pole * U @ SQUEEZE
    with pytest.warns(RuntimeWarning, match=r"shortened.*(pole|broke down)"):
        V = retract(U, step)
    assert_close(V, retract(U, step / 2))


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
    with pytest.warns(RuntimeWarning, match="shortened"):
        assert_close(optimizer(pole).run(problem, initial_point=U).point, target, 1e-6)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # Pymanopt divides 0 by 0
def test_trust_regions_shrinks_its_radius(case):
    problem, U, _, pole = case
    target = U @ np.diag([8, 1 / 8])  # far enough for the first step to reach the radius
    problem = nearest_problem(problem.manifold, target)
    with pytest.warns(RuntimeWarning, match="shortened"):
        result = TrustRegions(**STOP).run(
            problem, initial_point=U, Delta0=pole, Delta_bar=10
        )
    assert_close(result.point, target, 1e-6)


@pytest.mark.filterwarnings("ignore:The retraction shortened")
@pytest.mark.parametrize("length", [0.5, 30, 1e4, 1e12, 1e160, 1e307])
@pytest.mark.parametrize("sizes", [(1, 1), (2, 2), (9, 2)])
@pytest.mark.parametrize("name", POLES)
def test_any_finite_step_ends_on_the_manifold(rng, name, sizes, length):
    manifold, U = SymplecticStiefel(*sizes, retraction=name), generic_point(rng, *sizes)
    for _ in range(3):
        noise = rng.uniform(-1, 1, U.shape)
        for step in noise, manifold.projection(U, noise):
            V = manifold.retraction(U, length * step)
            assert relative_infeasibility(V) < 1e-13
            assert length > 1e4 or not np.allclose(V, U)  # two half turns lead back


def test_the_transport_follows_the_shortened_step():
    manifold, U = SymplecticStiefel(1, 1, transport="differentiated"), np.eye(2)
    with pytest.warns(RuntimeWarning, match="shortened"):
        V = manifold.retraction(U, 2 * SQUEEZE)
    moved = manifold.transport(U, V, SQUEEZE)
    assert infeasibility(V) < 1e-14
    assert_close(moved, V @ SQUEEZE)


def test_the_nan_step_stays():
    manifold, U = SymplecticStiefel(1, 1), np.eye(2)
    assert np.array_equal(manifold.retraction(U, U * np.nan), U)
    assert np.isnan(manifold.inner_product(U, U * np.nan, U))
