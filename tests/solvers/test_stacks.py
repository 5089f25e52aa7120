"""Stacks of matrices, and the other forms in which a spectrum's input comes."""

import numpy as np
import pytest

from benchmarks.suite import inputs
from pymanopt_spst import (
    bloch_messiah,
    symplectic_eigenpairs,
    symplectic_eigenvalues,
    williamson,
)

from ..helpers import assert_close, matrix_with_values, read_only

VALUES = [
    symplectic_eigenvalues,
    lambda A: williamson(A).values,
    lambda A: symplectic_eigenpairs(A, np.shape(A)[0] // 2).values,
]


def test_each_member_gets_what_it_would_alone(rng):
    members = [matrix_with_values(rng, 1 + rng.random(2)) for _ in range(3)]
    members += [np.diag(d) for d in ([1.0, 0, 4, 0], [0.0, 1, 1, 1], [1e-30, 1, 1e-30, 1])]
    stack = read_only(np.reshape(members, (3, 2, 4, 4)))
    result, values = williamson(stack), symplectic_eigenvalues(stack)
    assert result.converged
    for index in np.ndindex(3, 2):
        alone = williamson(stack[index])
        np.testing.assert_allclose(result.values[index], alone.values, rtol=1e-14)
        np.testing.assert_allclose(values[index], alone.values, rtol=1e-14)
        assert_close(result.vectors[index], alone.vectors)
        assert np.array_equal(result.free[index], alone.free)


def test_an_empty_stack():
    empty = np.empty((0, 4, 4))
    assert williamson(empty).vectors.shape == bloch_messiah(empty).left.shape == (0, 4, 4)
    assert symplectic_eigenvalues(empty).shape == (0, 2)


@pytest.mark.parametrize("solve", [williamson, symplectic_eigenvalues])
@pytest.mark.parametrize(
    ("entry", "cause"),
    [(np.nan, "non-finite"), (0.5, "not symmetric"), (1j, "complex"), (None, "indefinite")],
)
def test_the_member_at_fault_is_named(solve, entry, cause):
    stack = np.tile(np.eye(2, dtype=complex), (2, 3, 1, 1))
    stack[1, 2] = [[1, 2], [2, 1]] if entry is None else [[1, entry], [0, 1]]
    with pytest.raises(ValueError, match=rf"matrix\[1, 2\].*{cause}"):
        solve(stack)


@pytest.mark.parametrize("solve", VALUES)
def test_rounded_asymmetry_is_averaged_out(solve):
    assert_close(solve([[3, 1], [1 + 2**-23, 2]]), [np.sqrt(6 - (1 + 2**-24) ** 2)])


def test_the_computed_inverse_of_a_fine_mesh():
    K = inputs.beam(200)[0].toarray()
    flexibility = np.linalg.inv(K)
    assert not np.array_equal(flexibility, flexibility.T)
    largest = symplectic_eigenpairs(flexibility, 1, which="largest")
    assert_close(largest.values * symplectic_eigenpairs(K, 1).values, [1], 1e-5)


@pytest.mark.parametrize("solve", VALUES)
def test_complex_input(solve):
    assert_close(solve(np.diag([1, 4]) + 0j), [2])
    with pytest.raises(ValueError, match="Ladder operators"):
        solve([[1, 0.6j], [-0.6j, 1]])


@pytest.mark.parametrize("solve", VALUES)
@pytest.mark.parametrize("library", ["jax.numpy", "torch", "tensorflow"])
def test_tensors(solve, library):
    module, entries = pytest.importorskip(library), [[1.0, 0], [0, 4]]
    if library == "torch":
        tensor = module.tensor(entries, requires_grad=True)
    else:
        tensor = (module.Variable if library == "tensorflow" else module.array)(entries)
    assert_close(solve(tensor), [2])
