"""Ill-conditioned points, and steps from none to enormous."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pymanopt_spst import SymplecticStiefel

from ..helpers import assert_close, conditioned_point, relative_infeasibility, slow

conditions = st.sampled_from([1.0, 1e2, 1e4, 1e6, 1e8])
lengths = st.sampled_from([0.0, 1e-200, 1e-8, 0.1, 1.0])


@st.composite
def cases(draw, conditions=conditions, **options):
    """Draw a manifold, a point and a unit tangent vector."""
    n = draw(st.integers(1, 20))
    k = draw(st.integers(1, min(n, 6)))
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    manifold = SymplecticStiefel(n, k, seed=rng, **options)
    U = conditioned_point(rng, n, k, draw(conditions))
    return manifold, U, manifold.random_tangent_vector(U)


@pytest.mark.parametrize("name", ["geodesic_cayley", "lifted_cayley", "sr"])
@given(data=st.data(), length=lengths)
def test_a_step_stays_on_the_manifold(name, data, length):
    manifold, U, X = data.draw(cases(retraction=name))
    assert relative_infeasibility(manifold.retraction(U, length * X)) < 1e-14


@given(cases(st.sampled_from([1.0, 10.0]), retraction="cayley"), lengths)
def test_cayley_stays_on_the_manifold_at_well_conditioned_points(case, length):
    manifold, U, X = case
    assert relative_infeasibility(manifold.retraction(U, length * X)) < 1e-14


@pytest.mark.filterwarnings("ignore:The retraction shortened a step")
@pytest.mark.parametrize(
    ("name", "bound"),
    [
        ("geodesic_cayley", 1e-14),
        ("lifted_cayley", 1e-14),
        ("sr", 1e-14),
        ("cayley", 1e-12),
    ],
)
@given(data=st.data(), length=st.sampled_from([10, 1e3, 1e6, 1e200]))
def test_a_long_step_ends_on_the_manifold(name, bound, data, length):
    manifold, U, X = data.draw(cases(retraction=name))
    assert relative_infeasibility(manifold.retraction(U, length * X)) < bound


@pytest.mark.parametrize("name", ["geodesic_cayley", "lifted_cayley", "cayley"])
@given(data=st.data(), length=st.sampled_from([0.0, 1e-200]))
def test_a_negligible_step_goes_nowhere(name, data, length):
    manifold, U, X = data.draw(cases(retraction=name))
    assert_close(manifold.retraction(U, length * X), U, 1e-15)


@pytest.mark.parametrize("metric", ["right_invariant", "euclidean"])
@given(data=st.data(), length=st.sampled_from([1e-200, 1.0, 1e6, 1e200]))
def test_norms_are_positive_and_homogeneous(metric, data, length):
    manifold, U, X = data.draw(cases(metric=metric))
    assert manifold.inner_product(U, X, X.copy()) > 0
    assert manifold.norm(U, length * X) / length == pytest.approx(1, rel=1e-7)


@pytest.mark.parametrize("condition", [slow(1.0), 1e8])
def test_ten_thousand_steps_do_not_drift(rng, condition):
    manifold, U = SymplecticStiefel(12, 2, seed=0), conditioned_point(rng, 12, 2, condition)
    for _ in range(10_000):
        U = manifold.retraction(U, 0.01 * manifold.random_tangent_vector(U))
    assert relative_infeasibility(U) < 1e-12


def test_sr_wipes_out_drift(rng):
    U = conditioned_point(rng, 10, 4, 10) + 1e-7 * rng.standard_normal((20, 8))
    V = SymplecticStiefel(10, 4, retraction="sr").retraction(U, 0 * U)
    assert relative_infeasibility(V) < 1e-15
    assert_close(V, U, 1e-5)
