"""Structures as programs export them: free, rounded, in triangles and with supports."""

import numpy as np
import pytest
import scipy.io
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

from benchmarks.suite import inputs
from pymanopt_spst import (
    normal_modes,
    symplectic_eigenpairs,
    symplectic_eigenvalues,
    williamson,
)

from ..helpers import assert_close, infeasibility, read_only, slow

pytestmark = pytest.mark.filterwarnings("error")
forms = pytest.mark.parametrize("form", [read_only, scipy.sparse.coo_matrix])
FREQUENCIES = [44.5041868, 124.697960, 180.193774]


def printed(matrix, digits):
    matrix = scipy.sparse.csr_array(matrix, copy=True)
    values, places = np.unique(matrix.data, return_inverse=True)
    matrix.data = np.array([float(f"{x:.{digits - 1}e}") for x in values])[places]
    return matrix


def lattice(sizes, is_periodic):
    K = scipy.sparse.csr_array((1, 1))
    for n in sizes:
        D = np.eye(n) - np.roll(np.eye(n), 1, axis=1)
        D = D if is_periodic else D[:-1]
        K = scipy.sparse.kronsum(K, D.T @ D)
    return K, scipy.sparse.identity(K.shape[0])


def dense_frequencies(K, M, rigid):
    squares = scipy.linalg.eigvalsh(K.toarray(), M.toarray())
    return np.r_[np.zeros(rigid), np.sqrt(squares[rigid:])]


@pytest.fixture(scope="module")
def block():
    K, M = inputs.solid((6, 4, 4), edge=0.0137)
    return K, M, dense_frequencies(K, M, 6)


@pytest.mark.parametrize("is_periodic", [False, True])
@pytest.mark.parametrize(
    "sizes", [(8, 8), (150,), slow((15, 15)), slow((7, 7, 7))], ids=str
)
def test_free_lattices_over_a_sweep_of_k(sizes, is_periodic):
    K, M = lattice(sizes, is_periodic)
    exact, A = dense_frequencies(K, M, 1), scipy.sparse.block_diag([K, M])
    for k in [*range(1, 16), 21, 27, 34]:
        results = [normal_modes(K, M, k)]
        if k % 3 == 2:
            results += [
                normal_modes(K, aslinearoperator(M), k),
                symplectic_eigenpairs(A, k),
            ]
        for result in results:
            np.testing.assert_allclose(result.values, exact[:k], rtol=1e-10)
            assert result.free.sum() == 1 and infeasibility(result.vectors) < 1e-9


@pytest.mark.parametrize(("force", "mass"), [(1, 1), (1e-3, 1e-3), (1e-30, 1e20)])
@pytest.mark.parametrize("k", [1, 6, 7, 12, 40, 75, 140])
def test_a_free_solid(block, k, force, mass):
    K, M, exact = block
    result = normal_modes(force * K, mass * M, k)
    np.testing.assert_allclose(result.values, exact[:k] * (force / mass) ** 0.5, rtol=1e-10)
    assert result.free.sum() == min(k, 6)
    assert_close(mass * result.shapes.T @ M @ result.shapes, np.eye(k), 1e-10)


@pytest.mark.parametrize("k", [3, 20])
@pytest.mark.parametrize("digits", [*range(6, 15), "float32", "cast"])
def test_a_free_solid_at_any_digits(block, digits, k):
    *matrices, exact = block
    if isinstance(digits, int):
        K, M = (scipy.sparse.triu(printed(X, digits)) for X in matrices)
    else:
        kind, digits = np.float32 if digits == "float32" else float, 7
        K, M = (X.astype(np.float32).astype(kind) for X in matrices)
    result = normal_modes(K, M, k)
    np.testing.assert_allclose(result.values, exact[:k], rtol=1e-11 + 10.0 ** (3 - digits))
    assert result.free.sum() == min(k, 6)


@pytest.mark.parametrize("digits", [7, 10])
def test_the_eigensolvers_follow_the_same_rule(digits):
    D = np.diff(np.eye(60), axis=0)
    K = D.T * np.sqrt(np.arange(2.0, 61)) @ D
    exact = np.r_[0, np.sqrt(np.linalg.eigvalsh(K)[1:4])]
    for sign in 1, 1 / 3, 0.7:
        A = printed(scipy.linalg.block_diag(sign * K, np.eye(60) / sign), digits)
        spinning = normal_modes(
            A[:60, :60],
            np.full(60, sign),
            4,
            gyroscopic=1e-9 * (np.eye(60, k=1) - np.eye(60, k=-1)),
        )
        for result in (
            williamson(A),
            symplectic_eigenpairs(A, 4),
            symplectic_eigenpairs(A.toarray(), 4),
            spinning,
        ):
            np.testing.assert_allclose(result.values[:4], exact, rtol=1e-4)
            assert result.free.sum() == 1
        np.testing.assert_allclose(symplectic_eigenvalues(A)[:4], exact, rtol=1e-4)


@pytest.mark.parametrize(
    ("a", "b", "total", "values"),
    [
        (0.6666667, 1.666667, 2.333333, [0, 0.938279, 1.945842]),
        (0.3333333, 0.1428571, 0.4761905, [0, 0.431897, 0.875126]),
    ],
)
def test_printed_chains(a, b, total, values):
    result = normal_modes([[a, -a, 0], [-a, total, -b], [0, -b, b]], np.eye(3), 3)
    np.testing.assert_allclose(result.values, values, rtol=1e-6)
    assert result.free.tolist() == [True, False, False]


@pytest.mark.parametrize("elements", [13, 59])
def test_a_free_beam_printed_or_lumped(elements):
    K, M = inputs.beam(elements, 2.1, clamped=False)
    assert normal_modes(printed(K, 10), printed(M, 10), 3).free.sum() == 2
    lumped = scipy.sparse.block_diag([K, scipy.sparse.diags_array(1 / M.diagonal())])
    assert williamson(lumped).free.sum() == 2


def test_beams_whose_exact_entries_are_short():
    for elements in [*range(20, 130, 2), 25, 250]:
        assert normal_modes(*inputs.beam(elements, clamped=False), 3).free.sum() == 2


@pytest.mark.parametrize("corner", [0.4444444444, 0.4444444445])
def test_a_mass_on_an_arm(corner):
    M = [[1, 0.6666666667], [0.6666666667, corner]]
    assert_close(normal_modes(np.eye(2), M, 1).values, [0.832050294], 1e-9)
    with pytest.raises(ValueError, match="only 1 finite"):
        normal_modes(np.eye(2), M, 2)


@pytest.mark.parametrize("spring", [1234.56, 123456, np.float32(3), 2.0**-30 * 7])
def test_exact_entries_are_not_taken_for_rounded(spring):
    K = (inputs.second_difference(5000) * spring).astype(type(spring))
    exact = 2 * np.sqrt(float(spring)) * np.sin(np.pi / 10002)
    assert_close(normal_modes(K, np.ones(5000), 1).values, [exact], 1e-8)
    weak = normal_modes([[1.000001, -1], [-1, 1.000001]], [1, 1], 1)
    assert_close(weak.values, [1e-3], 1e-9)


@pytest.mark.parametrize("k", [1, 2, 6])
@pytest.mark.parametrize("length", [30, 60, 150])
def test_a_slender_solid_in_single_precision_warns(length, k):
    K, M = inputs.solid((length, 1, 1), clamped=True, edge=0.0137)
    assert normal_modes(K, M, k).converged
    with pytest.warns(RuntimeWarning, match="rounding of the entries decides"):
        assert not normal_modes(K.astype(np.float32), M.astype(np.float32), k).converged


@pytest.mark.parametrize("is_planar", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_a_molecule(seed, is_planar):
    rng, count = np.random.default_rng(seed), 3 if is_planar else 5
    atoms = np.vstack([np.eye(3), [[0, 0, 0], [1, 1, 1.2]]])[:count] * [
        1,
        1.3,
        not is_planar,
    ]
    K, masses = np.zeros((3 * count, 3 * count)), np.repeat(rng.uniform(1, 16, count), 3)
    for i, j in zip(*np.triu_indices(count, 1), strict=True):
        bond = np.kron(np.eye(count)[i] - np.eye(count)[j], atoms[i] - atoms[j])
        K += np.outer(bond, bond)
    exact = np.sqrt(scipy.linalg.eigvalsh(K, np.diag(masses))[6:])
    K += 1e-5 * rng.standard_normal(K.shape)
    with pytest.raises(ValueError, match=r"asymmetry of \d.*precision"):
        normal_modes(K, masses, 8)
    with pytest.raises(ValueError, match=r"xᵀAx = -\d.*precision"):
        normal_modes((K + K.T) / 2, masses, 8)
    result = normal_modes(K, masses, 8, precision=1e-4)
    np.testing.assert_allclose(result.values, np.r_[np.zeros(6), exact[:2]], rtol=1e-3)


def chain():
    K = 1e4 * inputs.second_difference(4).toarray()
    K[3, 3] = 1e4
    return K, np.eye(4)


def held_by(style):
    K, M = chain()
    if style == "multiplier":
        row = np.eye(1, 4)
        return (
            np.block([[K, row.T], [row, np.zeros((1, 1))]]),
            np.diag([1, 1, 1, 1, 0]),
            None,
        )
    if style == "fixed":
        return K, M, [0]
    K[0], M[0] = np.eye(4)[0] * (style == "unit row"), 0
    if style == "empty":
        K[:, 0] = 0
    return K, M, None


@forms
@pytest.mark.parametrize(
    ("style", "store"),
    [("unit row", np.array)]
    + [
        (s, f)
        for s in ("fixed", "empty", "multiplier")
        for f in (np.array, np.triu, np.tril)
    ],
)
@pytest.mark.parametrize("lumping", [np.array, np.diag, lambda M: np.diag(M)[:, None]])
def test_supports_and_storage(form, style, store, lumping):
    K, M, fixed = held_by(style)
    result = normal_modes(form(store(K)), read_only(lumping(M)), 3, fixed=fixed)
    clean = normal_modes(*(X[1:, 1:] for X in chain()), 3)
    np.testing.assert_allclose(result.values, FREQUENCIES, rtol=1e-8)
    assert result.shapes.shape == (len(K), 3) and not result.shapes[0].any()
    assert_close(result.shapes[1:4], clean.shapes)
    assert infeasibility(result.vectors) < 1e-13


@forms
def test_a_unit_row_and_column_is_ambiguous(form):
    K, M = chain()
    K[0] = K[:, 0] = M[0]
    with pytest.warns(RuntimeWarning, match=r"unknowns \[0\].*fixed"):
        normal_modes(form(K), form(M), 3)
    assert normal_modes(form(K), form(M), 3, fixed=[]).values[0] == pytest.approx(1)
    for fixed in 0, {0}, [0, -4], np.arange(4) == 0:
        result = normal_modes(form(K), form(M), 3, fixed=fixed)
        np.testing.assert_allclose(result.values, FREQUENCIES, rtol=1e-8)


def test_scikit_fems_enforce_and_matrix_market(block, tmp_path):
    import skfem

    K, M = (scipy.sparse.csr_matrix(X) for X in block[:2])
    held, kept = np.arange(40), np.s_[40:, 40:]
    exact = dense_frequencies(K[kept], M[kept], 0)[:9]
    for name, matrix in zip("KM", skfem.enforce(K, M, D=held), strict=True):
        scipy.io.mmwrite(tmp_path / f"{name}.mtx", matrix, precision=10)
    result = normal_modes(*(scipy.io.mmread(tmp_path / f"{x}.mtx") for x in "KM"), 9)
    np.testing.assert_allclose(result.values, exact, rtol=1e-7)
    result = normal_modes(K, aslinearoperator(M), 9, fixed=held)
    np.testing.assert_allclose(result.values, exact, rtol=1e-10)


@pytest.mark.parametrize("scale", [1e-12, 1, 1e15])
def test_multipliers_that_tie_unknowns_together(rng, scale):
    K, M = (X.toarray() for X in inputs.beam(30, clamped=False))
    C, G = np.zeros((5, 62)), np.triu(M, 1) - np.tril(M, -1)
    C[0, [0, 60]], C[1, [1, 61]], C[2, 30], C[3, [30, 0, 11]] = (
        (1, -1),
        (1, -1),
        1,
        (2, 1, 0.3),
    )
    C[4] = C[0] - 2 * C[3]  # redundant
    N = scipy.linalg.null_space(C)
    saddle = np.block([[K, scale * C.T], [scale * C, np.zeros((5, 5))]])
    for spin in 0, 10:
        exact = normal_modes(N.T @ K @ N, N.T @ M @ N, 4, gyroscopic=spin * N.T @ G @ N)
        result = normal_modes(
            saddle, np.pad(M, (0, 5)), 4, gyroscopic=spin * np.pad(G, (0, 5))
        )
        np.testing.assert_allclose(result.values, exact.values, rtol=1e-8)
        assert np.abs(C @ result.shapes[:62]).max() < 1e-13
        assert infeasibility(result.vectors) < 1e-8


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"fixed": [4]}, "fixed holds 4"),
        ({"fixed": [0.5]}, "whole indices"),
        ({"fixed": [True]}, "mask of length 1"),
        ({"fixed": [1, 0, 0, 0]}, "pass booleans"),
        ({"fixed": range(4)}, "No unknown is left"),
        ({"fixed": [0, 1], "k": 3}, "the 2 degrees of freedom"),
        ({"precision": 7}, "precision must be"),
        ({"mass": np.ones(3)}, "mass must be square"),
        ({"mass": aslinearoperator(np.diag([1.0, 1, 1, -1]))}, "mass is indefinite"),
    ],
)
def test_bad_input(changes, cause):
    with pytest.raises(ValueError, match=cause):
        normal_modes(**{"stiffness": chain()[0], "mass": np.eye(4), "k": 1} | changes)


@pytest.mark.parametrize("unit", [1, 1e-9, 1e7])
@pytest.mark.parametrize("chain", [1, 2])
def test_a_multiplier_ties_a_reference_node(unit, chain):
    """The first reference node is the mean of two masses, and each other one its copy."""
    C = np.eye(chain, 3 + chain, 3) - np.eye(chain, 3 + chain, 2)
    C[0, :3] = -0.5, -0.5, 0
    K = scipy.linalg.block_diag(
        1e4 * inputs.second_difference(3).toarray(), np.zeros((chain,) * 2)
    )
    K = np.block([[K, unit * C.T], [unit * C, np.zeros((chain, chain))]])
    result = normal_modes(K, np.r_[np.ones(3), np.zeros(2 * chain)], 2)
    np.testing.assert_allclose(result.values, [76.536686, 141.421356])
    np.testing.assert_allclose(C @ result.shapes[: 3 + chain], 0, atol=1e-14)
    K[-1, -2] = K[-2, -1] = K[3, -1] = K[-1, 3] = K[-1, 0] = K[0, -1] = K[3, 0] = K[
        0, 3
    ] = 1
    with pytest.raises(ValueError, match="indefinite"):
        normal_modes(K, np.r_[np.ones(3), np.zeros(2 * chain)], 2)
