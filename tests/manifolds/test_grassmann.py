import numpy as np
import pytest

from pymanopt_spst import SymplecticGrassmann

from .. import reference
from ..helpers import assert_close, generic_point


@pytest.mark.parametrize("hessian", ["exact", "projected"])
@pytest.mark.parametrize("retraction", ["geodesic_cayley", "lifted_cayley", "cayley"])
def test_results_do_not_depend_on_the_representative(rng, retraction, hessian):
    M = SymplecticGrassmann(9, 2, retraction=retraction, hessian=hessian, seed=0)
    U, N, P = generic_point(rng, 9, 2), generic_point(rng, 2, 2), generic_point(rng, 2, 2)
    X, Y = M.random_tangent_vector(U), M.random_tangent_vector(U)
    V, (E, H) = M.retraction(U, 0.5 * X), rng.standard_normal((2, 18, 4))
    dual = np.linalg.inv(N).T  # how gradients change with the basis
    assert_close(M.inner_product(U @ N, X @ N, Y @ N), M.inner_product(U, X, Y))
    assert_close(M.projection(U @ N, E @ N), M.projection(U, E) @ N)
    assert_close(M.egrad2rgrad(U @ N, E @ dual), M.egrad2rgrad(U, E) @ N)
    product = M.ehess2rhess(U @ N, E @ dual, H @ dual, X @ N)
    assert_close(product, M.ehess2rhess(U, E, H, X) @ N)
    assert_close(M.retraction(U @ N, 0.5 * X @ N), V @ N)
    assert_close(M.transport(U @ N, V @ P, Y @ N), M.transport(U, V, Y) @ P)
    assert_close(M.inverse_retraction(U @ N, V @ P), 0.5 * X @ N)
    assert_close(M.log(U @ N, V @ P), M.log(U, V) @ N)
    assert M.dist(U, U @ N) < 1e-12


@pytest.mark.parametrize(
    "options",
    [{"metric": "euclidean"}, {"retraction": "sr"}, {"transport": "differentiated"}],
)
def test_options_that_depend_on_the_representative_are_refused(options):
    with pytest.raises(ValueError, match="representative"):
        SymplecticGrassmann(4, 2, **options)


def test_a_vertical_vector_is_refused(rng):
    U = generic_point(rng, 4, 2)
    with pytest.raises(ValueError, match="not horizontal"):
        SymplecticGrassmann(4, 2).check_tangent_vector(U, U @ reference.J(4))


def test_dimension():
    assert SymplecticGrassmann(7, 2).dim == 40
    point = SymplecticGrassmann(2, 2)
    assert point.dim == 0
    assert not point.random_tangent_vector(point.random_point()).any()
