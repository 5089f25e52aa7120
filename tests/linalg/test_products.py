import autograd
import autograd.numpy as anp
import numpy as np
import pytest

from pymanopt_spst import symplectic_inverse, symplecticity_error
from pymanopt_spst.linalg import combine

from .. import reference
from ..helpers import assert_close, infeasibility


@pytest.mark.parametrize("shape", [(2, 2), (8, 4), (4, 8)])
def test_inverse_and_error_equal_the_dense_formulas(rng, shape):
    A = rng.standard_normal(shape)
    assert np.array_equal(symplectic_inverse(A.tolist()), reference.plus(A))
    assert symplecticity_error(A) == pytest.approx(infeasibility(A), rel=1e-13)


def test_autograd_differentiates_the_inverse(rng):
    A, W = rng.standard_normal((6, 4)), rng.standard_normal((4, 6))
    gradient = autograd.grad(lambda U: anp.sum(W * symplectic_inverse(U)))(A)
    assert_close(gradient, reference.plus(W))


@pytest.mark.parametrize("function", [symplectic_inverse, symplecticity_error])
@pytest.mark.parametrize(
    ("matrix", "cause"),
    [
        (np.ones((3, 2)), "even"),
        (np.ones(4), "matrix of shape"),
        (1j * np.eye(2), "complex"),
        (np.full((2, 2), np.nan), "non-finite"),
        ([[1, 2], [3]], "rectangular"),
        ([["a", "b"], ["c", "d"]], "real numbers"),
        (np.ma.masked_equal(np.eye(2), 0), "masked"),
    ],
)
def test_bad_input_names_its_cause(function, matrix, cause):
    with pytest.raises(ValueError, match=cause):
        function(matrix)


def test_huge_entries_count_as_finite():
    assert symplectic_inverse(1e300 * np.eye(2))[0, 0] == 1e300


@pytest.mark.parametrize("n", [3, 40_000])
def test_combine_in_one_block_and_in_several(rng, n):
    X, Y, base = rng.standard_normal((3, 2 * n, 4))
    C, D = rng.standard_normal((2, 4, 4))
    expected = base + X @ C + np.vstack([Y[n:], -Y[:n]]) @ D
    assert_close(combine([(X, C)], [(np.asfortranarray(Y), D)], base), expected)
