"""Each low-rank formula against the dense one of tests/reference.py."""

import numpy as np
import pytest

from pymanopt_spst import SymplecticGrassmann, SymplecticStiefel

from .. import reference
from ..helpers import assert_close, generic_point, slope

RETRACTIONS = ["geodesic_cayley", "lifted_cayley", "cayley", "sr"]


class Case:
    def __init__(self, n, k):
        rng = np.random.default_rng(n + k)
        self.sizes, self.U = (n, k), generic_point(rng, n, k)
        self.E, self.H, X, Y = rng.standard_normal((4, 2 * n, 2 * k))
        self.X, self.Y = (self._unit_tangent(V) for V in (X, Y))

    def _unit_tangent(self, V):
        V = reference.projection(self.U, V)
        return V / np.sqrt(reference.inner(self.U, V, V))

    def manifold(self, **options):
        return SymplecticStiefel(*self.sizes, **options)


@pytest.fixture(params=[(1, 1), (2, 1), (5, 1), (4, 3), (4, 4), (13, 3), (60, 7)], ids=str)
def c(request):
    return Case(*request.param)


def test_inner_product_and_norm(c):
    assert_close(c.manifold().inner_product(c.U, c.X, c.Y), reference.inner(c.U, c.X, c.Y))
    assert_close(c.manifold().norm(c.U, 3 * c.X), 3.0)


@pytest.mark.parametrize("sizes", [(9, 2), (70, 32)])
def test_a_vector_that_recurs_may_have_changed_in_place(sizes):
    c = Case(*sizes)
    manifold, X = c.manifold(), c.X.copy()
    for change in 0, 0, c.Y:
        X += change
        assert_close(manifold.inner_product(c.U, X, X), reference.inner(c.U, X, X))
        assert_close(manifold.inner_product(c.U, X, c.Y), reference.inner(c.U, X, c.Y))


def test_projection(c):
    assert_close(c.manifold().projection(c.U, c.E), reference.projection(c.U, c.E))
    assert_close(c.manifold().to_tangent_space(c.U, c.E), reference.projection(c.U, c.E))


def test_gradient(c):
    assert_close(c.manifold().egrad2rgrad(c.U, c.E), reference.gradient(c.U, c.E))


@pytest.mark.parametrize(
    ("options", "dense"),
    [
        ({}, reference.hessian),
        ({"hessian": "projected"}, reference.projected_hessian),
        ({"metric": "euclidean"}, reference.euclidean_hessian),
        ({"metric": "euclidean", "hessian": "projected"}, reference.euclidean_hessian),
    ],
)
def test_hessian(c, options, dense):
    manifold = c.manifold(**options)
    for arguments in (c.U, c.E, c.H, c.X), (c.U, c.E, c.E, c.Y), (c.U, c.H, c.E, c.X):
        assert_close(manifold.ehess2rhess(*arguments), dense(*arguments))


def test_euclidean_metric(c):
    manifold = c.manifold(metric="euclidean")
    assert_close(manifold.inner_product(c.U, c.X, c.Y), np.trace(c.X.T @ c.Y))
    for operation in manifold.projection, manifold.egrad2rgrad:
        assert_close(operation(c.U, c.E), reference.euclidean_projection(c.U, c.E))


def test_horizontal_projection(c):
    ours = SymplecticGrassmann(*c.sizes).projection(c.U, c.E)
    assert np.linalg.norm(ours - reference.horizontal_projection(c.U, c.E)) < 1e-11


@pytest.mark.parametrize("length", [0.3, 3.0])
def test_exp(c, length):
    assert_close(c.manifold().exp(c.U, length * c.X), reference.exp(c.U, length * c.X))


@pytest.mark.parametrize("length", [0.3, 3.0])
@pytest.mark.parametrize("name", RETRACTIONS)
def test_retraction(c, name, length):
    ours = c.manifold(retraction=name).retraction(c.U, length * c.X)
    assert_close(ours, getattr(reference, name)(c.U, length * c.X))


@pytest.mark.parametrize("is_recycled", [True, False])
@pytest.mark.parametrize("name", RETRACTIONS)
def test_differentiated_transport(c, name, is_recycled):
    manifold, step = c.manifold(retraction=name, transport="differentiated"), 0.3 * c.X
    dense = getattr(reference, name)
    V = manifold.retraction(c.U, step) if is_recycled else dense(c.U, step)
    if name == "sr":  # by a five-point difference
        pairs = [
            dense(c.U, step + t * c.Y) - dense(c.U, step - t * c.Y) for t in (5e-4, 1e-3)
        ]
        expected = 8 * pairs[0] - pairs[1]
    else:
        expected = getattr(reference, f"{name}_derivative")(c.U, step, c.Y)
    expected /= np.sqrt(reference.inner(V, expected, expected))
    assert_close(manifold.transport(c.U, V, c.Y), expected)


def test_projection_transport(c):
    V = reference.exp(c.U, c.X)
    assert_close(c.manifold().transport(c.U, V, c.Y), reference.projection(V, c.Y))


@pytest.mark.parametrize(("name", "order"), [("geodesic_cayley", 3), ("lifted_cayley", 2)])
def test_distance_from_the_geodesic(name, order):
    c = Case(10, 3)
    manifold = c.manifold(retraction=name)

    def distance(t):
        return np.linalg.norm(
            manifold.retraction(c.U, t * c.X) - reference.exp(c.U, t * c.X)
        )

    assert slope(distance) == pytest.approx(order, abs=0.05)


@pytest.mark.parametrize(
    ("metric", "name"), [("right_invariant", "geodesic_cayley"), ("euclidean", "cayley")]
)
def test_default_retraction(metric, name):
    c = Case(5, 2)
    ours = c.manifold(metric=metric).retraction(c.U, c.X)
    assert_close(ours, getattr(reference, name)(c.U, c.X))
