import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

from benchmarks.suite import inputs
from pymanopt_spst import normal_modes, symplectic_eigenpairs

from ..helpers import assert_close, infeasibility, interleave, slow

# The roots of cos x cosh x = −1 and +1, for a cantilever and a free beam.
CLAMPED, FREE = (
    [1.8751040687, 4.6940911330, 7.8547574382],
    [0, 0, 4.7300407449, 7.8532046241],
)


def bending_frequencies(roots, length, height):
    return (np.array(roots) / length) ** 2 * np.sqrt(210e9 * height**2 / 12 / 7850)


def assert_moves(result, K, M, G=None):
    """Check the equation of motion, the masses of the shapes, and the basis."""
    omega, shapes = result.values, result.shapes
    forces = K @ shapes - omega**2 * (M @ shapes)
    if G is not None:
        forces = forces + 1j * omega * (G @ shapes)
    assert result.converged
    sizes = np.linalg.norm(abs(K) @ abs(shapes), axis=0)
    assert (np.linalg.norm(forces, axis=0) < 1e-8 * sizes).all()
    assert_close(np.sum(shapes.conj() * (M @ shapes), axis=0).real, np.ones(len(omega)))
    scales = np.sqrt(omega + result.free)
    assert infeasibility(result.vectors * np.r_[scales, 1 / scales]) < 1e-8


@pytest.mark.parametrize("length", [1e-4, 2.0, 300.0])
@pytest.mark.parametrize("roots", [CLAMPED, FREE], ids=["clamped", "free"])
@pytest.mark.parametrize("elements", [60, 400])
def test_beams_of_any_size(length, roots, elements):
    K, M = inputs.beam(elements, length, length / 10, length / 50, clamped=roots[0] > 0)
    result = normal_modes(K, M, len(roots))
    exact = bending_frequencies(roots, length, length / 50)
    np.testing.assert_allclose(result.values, exact, rtol=1e-5)
    assert list(result.free) == [root == 0 for root in roots]
    assert result.shapes.dtype == float
    assert_moves(result, K, M)


@pytest.mark.parametrize("k", [1, 10, 147])
def test_lund(lund, k):
    K, M = lund
    result = normal_modes(K, M, k)
    exact = np.sqrt(scipy.linalg.eigvalsh(K, M)[:k])
    np.testing.assert_allclose(result.values, exact, rtol=1e-9)
    assert_moves(result, K, M)
    S, A = result.vectors, scipy.linalg.block_diag(K, np.linalg.inv(M))
    assert_close(S.T @ A @ S, np.diag(np.tile(exact, 2)), 1e-9)


def test_a_point_without_mass():
    K, M = np.array([[2, -1], [-1, 2]]), np.diag([1.0, 0])
    assert_close(normal_modes(K, M, 1).values, [np.sqrt(1.5)])
    with pytest.raises(ValueError, match="leaves only 1 finite"):
        normal_modes(K, M, 2)


@pytest.mark.parametrize("spacing", [2, 40, 100])
@pytest.mark.parametrize("is_spinning", [False, True])
def test_few_masses_give_what_condensation_does(spacing, is_spinning):
    K, masses = inputs.second_difference(400), np.arange(400) % spacing == 1
    M = scipy.sparse.diags_array(1.0 * masses)
    flexibility = np.linalg.inv(K.toarray())[np.ix_(masses, masses)]
    exact = np.linalg.eigvalsh(flexibility)[::-1][:4] ** -0.5
    result = normal_modes(K, M, 4, gyroscopic=0 * K if is_spinning else None)
    np.testing.assert_allclose(result.values, exact, rtol=1e-10)
    assert_moves(result, K, M)


@pytest.mark.parametrize("k", [2, 6, 25])
def test_every_copy_of_a_multiple_frequency(k):
    A, exact = inputs.membrane(12)
    K, M = scipy.sparse.block_diag(3 * [A[:144, :144]]), scipy.sparse.identity(432)
    for G in None, 0 * K:
        result = normal_modes(K, aslinearoperator(M), k, gyroscopic=G)
        np.testing.assert_allclose(result.values, np.repeat(exact, 3)[:k], rtol=1e-12)


@pytest.mark.parametrize("size", [3, 20])
def test_a_moving_membrane(size):
    K, G = inputs.moving_membrane(size)
    M, A = scipy.sparse.identity(size**2), inputs.energy_matrix(K, G)
    companion = scipy.sparse.bmat([[None, M], [-K, -G]]).toarray()
    exact = np.sort(np.linalg.eigvals(companion).imag)[size**2 :][:6]
    result = normal_modes(K, M, 6, gyroscopic=G)
    np.testing.assert_allclose(result.values, exact, rtol=1e-11)
    np.testing.assert_allclose(symplectic_eigenpairs(A, 6).values, exact, rtol=1e-11)
    assert_moves(result, K, M, G)
    assert_close(result.vectors.T @ A @ result.vectors, np.diag(np.tile(exact, 2)))
    paired = normal_modes(K, M, 6, gyroscopic=G, ordering="xpxp")
    assert_close(paired.vectors, interleave(result.vectors))


@pytest.mark.parametrize("length", [1e-4, 2.0])
def test_a_round_shaft_seen_from_its_rotating_frame(length):
    bending, masses = inputs.beam(50, length, length / 50, length / 50)
    at_rest = normal_modes(bending, masses, 2).values
    speed = 0.6 * at_rest[0]
    K = scipy.sparse.kron(np.eye(2), bending - speed**2 * masses)
    M = scipy.sparse.kron(np.eye(2), masses)
    G = scipy.sparse.kron([[0, -2 * speed], [2 * speed, 0]], masses)
    result = normal_modes(K, M, 4, gyroscopic=G)
    exact = np.add.outer(at_rest, [-speed, speed]).ravel()
    np.testing.assert_allclose(result.values, exact, rtol=1e-8)
    assert_moves(result, K, M, G)


def test_a_free_charge_in_a_magnetic_field():
    G = np.array([[0, 3.0, 0], [-3, 0, 0], [0, 0, 0]])
    result = normal_modes(np.zeros((3, 3)), 2 * np.eye(3), 3, gyroscopic=G)
    assert_close(result.values, [0, 0, 1.5])
    assert result.free.sum() == 1 and infeasibility(result.vectors) < 1e-13


def test_a_mass_tied_to_all_others():
    n = 3000
    ties = np.full((n, 1), -1e-3)
    chain = inputs.second_difference(n) + 1e-3 * scipy.sparse.identity(n)
    K = scipy.sparse.bmat([[chain, ties], [ties.T, [[1e-3 * n]]]])
    M = scipy.sparse.identity(n + 1)
    assert_moves(normal_modes(K, M, 2), K, M)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"stiffness": -np.eye(3)}, "stiffness is not positive"),
        ({"mass": np.diag([1, -1, 1])}, "mass is not positive"),
        ({"mass": np.eye(4)}, "mass has shape"),
        ({"gyroscopic": np.eye(3)}, "gyroscopic is not skew"),
        ({"stiffness": aslinearoperator(np.eye(3))}, "cannot be a LinearOperator"),
        (dict.fromkeys(["stiffness", "mass"], np.ones((3, 3))), "share a null vector"),
        ({"k": 4}, "k must not exceed"),
        ({"ordering": "ppxx"}, "ordering"),
    ],
)
def test_bad_input(changes, cause):
    with pytest.raises(ValueError, match=cause):
        normal_modes(**{"stiffness": np.eye(3), "mass": np.eye(3), "k": 1} | changes)


@pytest.mark.parametrize(("k", "seed"), [(17, 0), (18, 1), slow(35, 0), slow(35, 1)])
def test_the_sixfold_frequencies_of_a_cube(k, seed):
    line, M = inputs.second_difference(14), scipy.sparse.identity(14**3)
    K = scipy.sparse.kronsum(scipy.sparse.kronsum(line, line), line)
    squares = np.linalg.eigvalsh(line.toarray())
    exact = np.sqrt(np.sort(sum(np.meshgrid(squares, squares, squares)), axis=None))
    assert_close(normal_modes(K, M, k, seed=seed).values, exact[:k])
    A = scipy.sparse.block_diag([K, M])
    assert_close(symplectic_eigenpairs(A, k, seed=seed).values, exact[:k])
    assert_close(symplectic_eigenpairs(A, k, seed=seed, which="largest").values, exact[-k:])


def test_ten_loose_beams():
    K, M = (scipy.sparse.block_diag(10 * [X]) for X in inputs.beam(100, clamped=False))
    result = normal_modes(K, M, 33)
    exact = np.repeat(bending_frequencies(FREE, 2.0, 0.01), 10)[:33]
    np.testing.assert_allclose(result.values, exact, rtol=1e-6)
    assert_moves(result, K, M)
