import numpy as np
import pytest

from pymanopt_spst import SymplecticGrassmann, SymplecticGroup, SymplecticStiefel

METHODS = {
    "inner_product": "UXX",
    "norm": "UX",
    "projection": "UX",
    "egrad2rgrad": "UX",
    "ehess2rhess": "UXXX",
    "retraction": "UX",
    "exp": "UX",
    "log": "UU",
    "inverse_retraction": "UU",
    "transport": "UUX",
    "random_tangent_vector": "U",
    "zero_vector": "U",
    "check_point": "U",
    "check_tangent_vector": "UX",
}


@pytest.mark.parametrize(
    ("sizes", "options", "cause"),
    [
        ((2, 3), {}, "half sizes"),
        ((2, 0), {}, "k must be at least 1"),
        ((2.0, 1), {}, "n must be an integer"),
        ((True, 1), {}, "n must be an integer"),
        ((2, 1), {"metric": "flat"}, "metric.*'flat'"),
        ((2, 1), {"hessian": None}, "hessian None"),
        ((2, 1), {"retraction": "qr"}, "retraction.*'qr'"),
        ((2, 1), {"transport": "parallel"}, "transport.*'parallel'"),
    ],
)
@pytest.mark.parametrize("space", [SymplecticStiefel, SymplecticGrassmann])
def test_bad_construction(space, sizes, options, cause):
    with pytest.raises(ValueError, match=cause):
        space(*sizes, **options)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda A: A[:3, :1], "half sizes"),
        (lambda A: A + 0j, "complex"),
        (lambda A: np.where(A.max() == A, np.nan, A), "non-finite"),
        (lambda A: A + np.inf, "non-finite"),
    ],
)
@pytest.mark.parametrize("method", METHODS)
def test_each_argument_is_checked(method, spoil, cause):
    manifold = SymplecticStiefel(3, 1, seed=0)
    U = manifold.random_point()
    good = [{"U": U, "X": manifold.random_tangent_vector(U)}[a] for a in METHODS[method]]
    for i, argument in enumerate(good):
        with pytest.raises(ValueError, match=cause):
            getattr(manifold, method)(*good[:i], spoil(argument), *good[i + 1 :])


@pytest.mark.parametrize("point", [np.zeros((6, 2)), np.ones((6, 2))])
def test_rank_deficient_point(point):
    with pytest.raises(ValueError, match="rank-deficient"):
        SymplecticStiefel(3, 1).projection(point, point)


def test_check_point_reports_the_residual():
    with pytest.raises(ValueError, match=r"not symplectic.*4\.243e\+00"):
        SymplecticGroup(1).check_point(2 * np.eye(2))


@pytest.mark.parametrize(
    ("scale", "cause"), [(-1, "scale"), (np.nan, "scale"), (500, "long")]
)
def test_bad_scale(scale, cause):
    with pytest.raises(ValueError, match=cause):
        SymplecticStiefel(3, 2, seed=0).random_point(scale=scale)
