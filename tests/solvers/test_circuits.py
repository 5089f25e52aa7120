import numpy as np
import pytest

from pymanopt_spst import bloch_messiah

from ..helpers import infeasibility, interleave, random_unitary_point

SQUEEZING = {
    "single": [0.7],
    "equal": [0.5] * 5,
    "none": [0] * 4,
    "some zero": [1, 0, 1, 0, 0.3],
    "nearly zero": [1e-15, 1e-12, 1e-9, 1e-7, 0, 1],
    "nearly equal": [1, 1 + 1e-14, 1 + 1e-10, 1 + 1e-7],
    "unsorted": [0.1, 0.9, -0.5],
    "large": [12, 12, 5, 1e-8, 0, 0],
    "huge": [25, 18, 1],
    "many": np.linspace(-2, 2, 41),
}


def stretch(r):
    return np.diag(np.exp(np.r_[r, -np.array(r)]))


@pytest.mark.parametrize("is_mixed", [False, True])
@pytest.mark.parametrize("r", SQUEEZING.values(), ids=SQUEEZING)
def test_the_factors(rng, r, is_mixed):
    n, S = len(r), stretch(r)
    if is_mixed:
        S = random_unitary_point(rng, n, n) @ S @ random_unitary_point(rng, n, n)
    result = bloch_messiah(S)
    for X in result.left, result.right:
        assert infeasibility(X) < 1e-13
        assert np.abs(X.T @ X - np.eye(2 * n)).max() < 1e-13
    product = result.left @ stretch(result.squeezing) @ result.right
    assert np.linalg.norm(product - S) < 1e-13 * np.linalg.norm(S)
    np.testing.assert_allclose(
        np.exp(result.squeezing), np.exp(np.sort(np.abs(r))[::-1]), atol=1e-14 * S.max()
    )
    assert result.squeezing.min() >= 0 and (np.diff(result.squeezing) <= 0).all()


def test_a_stack_in_the_other_ordering(rng):
    members = [
        interleave(random_unitary_point(rng, 3, 3) @ stretch(rng.random(3)))
        for _ in range(6)
    ]
    result = bloch_messiah(np.reshape(members, (2, 3, 6, 6)), ordering="xpxp")
    for S, index in zip(members, np.ndindex(2, 3), strict=True):
        middle = interleave(stretch(result.squeezing[index]))
        assert np.abs(result.left[index] @ middle @ result.right[index] - S).max() < 1e-13


@pytest.mark.parametrize("wrong", [2 * np.eye(4), np.zeros((4, 4)), np.diag([1, 1, 1, -1])])
def test_the_member_that_is_not_symplectic_is_named(wrong):
    with pytest.raises(ValueError, match=r"matrix\[1\] is not symplectic"):
        bloch_messiah([np.eye(4), wrong])
