"""What every manifold must do, under every metric, retraction and transport."""

import copy
import itertools
import pickle
from functools import partial

import numpy as np
import pytest
from pymanopt.manifolds.manifold import Manifold

from pymanopt_spst import SymplecticGrassmann, SymplecticGroup, SymplecticStiefel

from ..helpers import (
    assert_close,
    generic_point,
    infeasibility,
    metric_options,
    read_only,
    slope,
)

CAYLEYS = ["geodesic_cayley", "lifted_cayley", "cayley"]
OPTIONS = itertools.product(
    ["right_invariant", "euclidean", "canonical", "weighted"],
    [*CAYLEYS, "sr"],
    ["projection", "differentiated"],
)
MANIFOLDS = [
    partial(
        *space,
        **metric_options(metric, space[1]),
        retraction=retraction,
        transport=transport,
    )
    for metric, retraction, transport in OPTIONS
    for space in [(SymplecticStiefel, 9, 2), (SymplecticGroup, 2), (SymplecticGroup, 1)]
] + [
    partial(SymplecticGrassmann, n, k, retraction=retraction)
    for n, k in [(9, 2), (3, 2)]
    for retraction in CAYLEYS
]


def label(make):
    options = [x if isinstance(x, str) else key for key, x in make.keywords.items()]
    return "-".join(map(str, [make.func.__name__, *make.args, *options]))


@pytest.fixture(params=MANIFOLDS, ids=label)
def make(request):
    return request.param


@pytest.fixture
def case(make, rng):
    """A manifold, a point and two unit tangent vectors, none of which may be written to."""
    manifold = make(seed=0)
    U = generic_point(rng, make.args[0], make.args[-1])
    arrays = U, manifold.random_tangent_vector(U), manifold.random_tangent_vector(U)
    return manifold, *map(read_only, arrays)


def test_random_points_are_symplectic_and_seeded(make):
    manifold = make(seed=3)
    U = manifold.random_point()
    assert isinstance(manifold, Manifold)
    assert infeasibility(U) < 1e-14
    assert np.array_equal(U, make(seed=np.random.default_rng(3)).random_point())
    assert not np.allclose(U, manifold.random_point())


def test_random_vectors_are_unit_and_span_the_tangent_space(case):
    M, U, X, _ = case
    vectors = [M.random_tangent_vector(U).ravel() for _ in range(M.dim + 5)]
    M.check_tangent_vector(U, X)
    assert M.norm(U, X) == pytest.approx(1, rel=1e-13)
    assert np.linalg.matrix_rank(vectors, tol=1e-9) == M.dim
    assert M.typical_dist == pytest.approx(np.sqrt(M.dim))
    assert np.array_equal(M.zero_vector(U), 0 * U)


def test_projection_is_orthogonal(case, rng):
    M, U, X, _ = case
    V = rng.standard_normal(U.shape)
    P = M.projection(U, V)
    M.check_tangent_vector(U, P)
    assert_close(M.projection(U, X), X)
    assert abs(M.inner_product(U, V - P, X)) < 1e-13
    with pytest.raises(ValueError, match="not tangent"):
        M.check_tangent_vector(U, V)


def test_gradient_represents_the_derivative(case, rng):
    M, U, X, _ = case
    E = read_only(rng.standard_normal(U.shape))
    gradient = M.euclidean_to_riemannian_gradient(U, E)
    M.check_tangent_vector(U, gradient)
    assert_close(M.inner_product(U, gradient, X), np.vdot(E, X))


def test_hessian_is_tangent_linear_and_self_adjoint(case, rng):
    M, U, X, Y = case
    E, weights = rng.standard_normal((2, *U.shape))

    def hessian(V):
        return M.euclidean_to_riemannian_hessian(U, E, weights * V, V)

    M.check_tangent_vector(U, hessian(X))
    assert_close(hessian(2 * X - 3 * Y), 2 * hessian(X) - 3 * hessian(Y))
    assert_close(M.inner_product(U, hessian(X), Y), M.inner_product(U, X, hessian(Y)))
    assert not hessian(0 * X).any()


def test_retraction_is_the_identity_to_first_order(case):
    M, U, X, _ = case
    assert infeasibility(M.retraction(U, 0.5 * X)) < 1e-13
    assert_close(M.retraction(U, 0 * X), U, 1e-14)
    assert slope(lambda t: np.linalg.norm(M.retraction(U, t * X) - U - t * X)) > 1.95


def test_inverse_retraction(case):
    M, U, X, _ = case
    assert_close(M.inverse_retraction(U, M.retraction(U, 0.5 * X)), 0.5 * X)


def test_transport_is_tangent_and_ignores_what_ran_before(case, make):
    M, U, X, Y = case
    V = M.retraction(U, 0.5 * X)
    moved = M.transport(U, V, Y)
    M.check_tangent_vector(V, moved)
    M.retraction(U, 0.2 * Y)
    assert_close(M.transport(U, V, Y), moved)
    assert_close(M.transport(U, V, -2 * Y), -2 * moved)
    assert_close(M.transport(U, U, Y), Y)
    assert not M.transport(U, V, 0 * Y).any()
    if make.keywords.get("transport") == "differentiated":
        assert M.norm(V, moved) == pytest.approx(1, rel=1e-12)


def test_geodesics(case, make):
    M, U, X, _ = case
    if make.keywords.get("metric", "right_invariant") != "right_invariant":
        for method, other in (M.exp, X), (M.log, U), (M.dist, U), (M.pair_mean, U):
            with pytest.raises(NotImplementedError, match=r"(Euclidean|canonical) metric"):
                method(U, other)
        return
    V = M.exp(U, X)
    assert_close(M.log(U, V), X)
    assert_close([M.dist(U, V), M.dist(V, U)], [1, 1])
    assert M.dist(U, U) < 1e-13
    assert_close(M.pair_mean(U, V), M.exp(U, 0.5 * X))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda M: pickle.loads(pickle.dumps(M))])
def test_copies_work_and_leave_the_cache_behind(case, clone):
    M, U, X, Y = case
    V = M.retraction(U, 0.5 * X)
    assert U.tobytes() not in pickle.dumps(M)
    twin = clone(M)
    assert not twin._frames._entries
    assert_close(twin.transport(U, V, Y), M.transport(U, V, Y))
    assert np.array_equal(twin.random_point(), M.random_point())


def test_results_belong_to_the_caller(case):
    M, U, X, Y = case
    for operation in (
        lambda: M.projection(U, X),
        lambda: M.egrad2rgrad(U, X),
        lambda: M.ehess2rhess(U, X, Y, Y),
        lambda: M.retraction(U, 0 * X),
        lambda: M.transport(U, U, Y),
    ):
        expected = operation().copy()
        operation().fill(7)
        assert np.array_equal(operation(), expected)


def test_single_precision_and_other_layouts(case):
    M, U, X, _ = case
    expected, step = M.retraction(U, 0.5 * X), 0.5 * X
    assert_close(M.retraction(np.asfortranarray(U), step.tolist()), expected, 1e-15)
    U, step = U.astype(np.float32), step.astype(np.float32)
    M.check_tangent_vector(U, step)
    assert M.retraction(U, step).dtype == np.float64
    assert_close(M.retraction(U, step), expected, 1e-6)
