"""Random points, the cache and memory."""

import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from benchmarks.suite.measure import peak_bytes
from pymanopt_spst import SymplecticGrassmann, SymplecticGroup, SymplecticStiefel
from pymanopt_spst.geometry import frame

from .. import reference
from ..helpers import assert_close, generic_point


@pytest.mark.parametrize("options", [{}, {"scale": 0.1}, {"scale": 2}])
def test_scale_is_the_distance_from_the_canonical_point(options):
    manifold = SymplecticStiefel(8, 2, seed=0)
    distance = manifold.dist(np.eye(16)[:, [0, 1, 8, 9]], manifold.random_point(**options))
    assert distance == pytest.approx(options.get("scale", 1))


def test_no_seed_follows_numpy():
    points = []
    for seed in 1, 1, 2:
        np.random.seed(seed)
        points.append(SymplecticStiefel(3, 2).random_point())
    assert np.array_equal(points[0], points[1])
    assert not np.allclose(points[0], points[2])


def test_the_metric_of_the_group(rng):
    group, U = SymplecticGroup(3, seed=0), generic_point(rng, 3, 3)
    X, Y = group.random_tangent_vector(U), group.random_tangent_vector(U)
    inverse = np.linalg.inv(U)
    assert_close(group.inner_product(U, X, Y), np.vdot(X @ inverse, Y @ inverse) / 2)


def test_arrays_changed_in_place_are_noticed(rng):
    manifold, U = SymplecticStiefel(6, 2, seed=0), generic_point(rng, 6, 2)
    E, H = rng.standard_normal((2, 12, 4))
    for _ in range(2):
        X = manifold.random_tangent_vector(U)
        for _ in range(2):
            assert_close(manifold.ehess2rhess(U, E, H, X), reference.hessian(U, E, H, X))
            E[-1, -1] += 1
        U[5] *= 2  # a symplectic scaling that leaves the first entries alone
        U[11] /= 2


def test_a_point_is_factored_once_and_few_are_kept(rng, monkeypatch):
    calls, thin_qr = [], frame.thin_qr
    monkeypatch.setattr(frame, "thin_qr", lambda A: calls.append(A) or thin_qr(A))
    manifold = SymplecticStiefel(6, 2, seed=0)
    for count in range(1, 11):
        U = generic_point(rng, 6, 2)
        X = manifold.random_tangent_vector(U)
        manifold.ehess2rhess(U.copy(), X, X, X)
        manifold.retraction(U, 0.1 * X)
        assert len(calls) == count
    assert len(manifold._frames._entries) == 4


def test_threads_can_share_a_manifold(rng):
    def work(manifold, U, E):
        X = 0.02 * manifold.egrad2rgrad(U, E)
        V = manifold.retraction(U, X)
        return manifold.transport(U, V, manifold.ehess2rhess(U, E, X, X))

    def make():
        return SymplecticStiefel(6, 2, transport="differentiated")

    points = [generic_point(rng, 6, 2) for _ in range(5)]
    tasks = [(U, rng.standard_normal(U.shape)) for U in points for _ in range(2)]
    expected, shared = [work(make(), *task) for task in tasks], make()
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(2) as pool:
            results = list(pool.map(lambda task: work(shared, *task), 10 * tasks))
    finally:
        sys.setswitchinterval(interval)
    for result, value in zip(results, 10 * expected, strict=True):
        assert_close(result, value)


@pytest.mark.parametrize(
    ("space", "options"),
    [
        (SymplecticStiefel, {"transport": "differentiated"}),
        (SymplecticStiefel, {"retraction": "lifted_cayley", "transport": "differentiated"}),
        (SymplecticStiefel, {"retraction": "sr", "transport": "differentiated"}),
        (SymplecticStiefel, {"metric": "euclidean", "transport": "differentiated"}),
        (SymplecticStiefel, {"hessian": "projected"}),
        (SymplecticGrassmann, {}),
    ],
)
def test_no_operation_forms_a_square_array(space, options):
    n, manifold = 3000, space(3000, 2, seed=0, **options)

    def everything():
        U = manifold.random_point()
        X = 0.5 * manifold.random_tangent_vector(U)
        V = manifold.retraction(U, X)
        manifold.transport(U, V, manifold.ehess2rhess(U, X, X, X))
        manifold.check_tangent_vector(U, manifold.inverse_retraction(U, V))
        if "metric" not in options:
            manifold.pair_mean(U, V)

    assert peak_bytes(everything) < 8 * n * n / 4
