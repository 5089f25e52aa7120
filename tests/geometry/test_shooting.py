import numpy as np
import pytest

from pymanopt_spst import SymplecticGrassmann, SymplecticGroup, SymplecticStiefel

from .. import reference
from ..helpers import assert_close, conditioned_point


@pytest.mark.parametrize("length", [0.01, 1, 2])
@pytest.mark.parametrize("sizes", [(1, 1), (2, 1), (3, 3), (6, 2), (60, 4)], ids=str)
def test_log_inverts_the_dense_exponential(sizes, length):
    manifold = SymplecticStiefel(*sizes, seed=0)
    for _ in range(3):
        U = manifold.random_point()
        Delta = length * manifold.random_tangent_vector(U)
        assert_close(manifold.log(U, reference.exp(U, Delta)), Delta, 1e-9)


def test_log_at_an_ill_conditioned_point(rng):
    manifold, U = SymplecticStiefel(8, 2, seed=0), conditioned_point(rng, 8, 2, 1e5)
    Delta = manifold.random_tangent_vector(U)
    assert manifold.norm(U, manifold.log(U, manifold.exp(U, Delta)) - Delta) < 1e-8


def test_known_distances():
    squeeze = np.diag(np.exp([0.7, -0.7]))
    assert SymplecticGroup(1).dist(np.eye(2), squeeze) == pytest.approx(0.7, rel=1e-12)
    # Turning one oscillator's plane by an angle towards another's.
    plane = np.kron(np.eye(2), [[1.0], [0.0]])
    turned = np.kron(np.eye(2), [[np.cos(0.4)], [np.sin(0.4)]]) @ squeeze
    distance = SymplecticGrassmann(2, 1).dist(plane, turned)
    assert distance == pytest.approx(0.4 * np.sqrt(2), rel=1e-12)


def test_cayley_cannot_reach_the_opposite_point():
    with pytest.raises(np.linalg.LinAlgError, match="beyond the reach"):
        SymplecticGroup(2, retraction="cayley").inverse_retraction(np.eye(4), -np.eye(4))


@pytest.mark.parametrize("method", ["log", "dist", "pair_mean", "inverse_retraction"])
def test_the_end_must_be_symplectic(method):
    with pytest.raises(ValueError, match="point_b is not symplectic"):
        getattr(SymplecticGroup(2), method)(np.eye(4), 1.1 * np.eye(4))
