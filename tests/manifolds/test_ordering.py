"""Under ordering="xpxp", everything is the default's result with its entries reordered."""

import pickle

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from pymanopt.manifolds import Euclidean, Product
from pymanopt.optimizers import ConjugateGradient, TrustRegions

import pymanopt_spst as spst
from pymanopt_spst import SymplecticGrassmann, SymplecticGroup, SymplecticStiefel, problems

from ..helpers import assert_close, generic_point, interleave, metric_options

WEIGHT = metric_options("weighted", 4)["weight"]
OPTIONS = [
    (SymplecticGrassmann, {}),
    (SymplecticStiefel, {}),
    (SymplecticStiefel, {"retraction": "lifted_cayley", "transport": "differentiated"}),
    (SymplecticStiefel, {"metric": "canonical"}),
    (SymplecticStiefel, {"metric": "euclidean", "retraction": "sr"}),
    (SymplecticStiefel, {"metric": "euclidean", "weight": WEIGHT}),
]


def twins(kind, options):
    other = options | ({"weight": interleave(WEIGHT)} if "weight" in options else {})
    return kind(4, 3, seed=0, **options), kind(4, 3, seed=0, ordering="xpxp", **other)


@pytest.mark.parametrize(("kind", "options"), OPTIONS)
def test_every_method(rng, kind, options):
    plain, other = twins(kind, options)
    other = pickle.loads(pickle.dumps(other))
    assert_close(other.random_point(), interleave(U := plain.random_point()))
    X = plain.random_tangent_vector(U)
    assert_close(other.random_tangent_vector(interleave(U)), interleave(X))
    V, (E, H) = plain.retraction(U, X), rng.standard_normal((2, 8, 6))
    calls = {
        "inner_product": (U, X, plain.projection(U, E)),
        "norm": (U, X),
        "projection": (U, E),
        "to_covector": (U, X),
        "euclidean_to_riemannian_gradient": (U, E),
        "euclidean_to_riemannian_hessian": (U, E, H, X),
        "transport": (U, V, X),
        "retraction": (U, X),
        "inverse_retraction": (U, V),
    }
    if "metric" not in options:
        calls |= {"exp": (U, X), "log": (U, V), "dist": (U, -V), "pair_mean": (U, V)}
        assert_close(other.mean(map(interleave, [U, V])), interleave(plain.mean([U, V])))
    for name, arguments in calls.items():
        expected = getattr(plain, name)(*arguments)
        found = getattr(other, name)(*map(interleave, arguments))
        assert_close(found, interleave(expected) if np.ndim(expected) else expected, 1e-9)
    other.check_tangent_vector(interleave(U), interleave(X))


@pytest.mark.parametrize(
    "optimizer",
    [
        None,
        TrustRegions(verbosity=0, max_iterations=4),
        ConjugateGradient(verbosity=0, max_iterations=4),
        spst.LimitedMemoryBFGS(verbosity=0, max_iterations=4),
    ],
    ids=lambda optimizer: type(optimizer).__name__,
)
@pytest.mark.parametrize("preconditioner", [False, True])
@pytest.mark.parametrize(("kind", "options"), [OPTIONS[i] for i in (0, 2, 3, 5)])
def test_the_builders_under_minimize(rng, kind, options, preconditioner, optimizer):
    (plain, other), S = twins(kind, options), rng.standard_normal((8, 20))
    rows = np.arange(8).reshape(2, -1).T.ravel()
    A, start = rng.standard_normal((8, 6)), generic_point(rng, 4, 3)
    builds = [
        (
            lambda M, S, W, **o: problems.decomposition_problem(M, S, weight=W, **o),
            (S, WEIGHT),
            (S[rows], interleave(WEIGHT)),
        ),
        (problems.eigenvalue_problem, [WEIGHT], [interleave(WEIGHT)]),
        (problems.nearest_problem, [A], [interleave(A)]),
    ]
    for build, data, reordered in builds[: 1 if kind is SymplecticGrassmann else 3]:
        problem = build(plain, *data, preconditioner=preconditioner)
        expected = spst.minimize(problem, optimizer, initial_point=start)
        problem, seen = build(other, *reordered, preconditioner=preconditioner), []
        assert spst.check_derivatives(problem)
        found = spst.minimize(
            problem, optimizer, initial_point=interleave(start), callback=seen.append
        )
        assert_close(found.point, interleave(expected.point), 1e-7)
        assert np.array_equal(seen[-1].point, found.point)


@pytest.mark.parametrize("factor", [1, 1e-24])
def test_a_ground_state_beside_a_displacement(factor):
    H = np.diag([1.0, 1, 9, 1])
    H[0, 2] = H[2, 0] = 1
    manifold = Product([SymplecticGroup(2, ordering="xpxp"), Euclidean(4)])

    @pymanopt.function.autograd(manifold)
    def energy(S, d):
        return factor * (anp.sum(S * (H @ S)) / 4 + (d - 3) @ H @ (d - 3))

    result = spst.minimize(pymanopt.Problem(manifold, energy))
    assert result.cost == pytest.approx(1.97843715 * factor, rel=1e-8, abs=0)
    assert spst.symplecticity_error(result.point[0], ordering="xpxp") < 1e-13


def test_a_riemannian_gradient(rng):
    manifold = SymplecticStiefel(3, 2, ordering="xpxp")
    A, function = interleave(generic_point(rng, 3, 2)), pymanopt.function.numpy(manifold)
    problem = pymanopt.Problem(
        manifold,
        function(lambda U: np.sum((U - A) ** 2)),
        riemannian_gradient=function(lambda U: manifold.egrad2rgrad(U, 2 * (U - A))),
    )
    start = manifold.retraction(A, 0.5 * manifold.random_tangent_vector(A))
    assert_close(spst.minimize(problem, initial_point=start).point, A, 1e-9)


def test_the_inverse_and_the_error(rng):
    A = rng.standard_normal((8, 6))
    found = spst.symplectic_inverse(interleave(A), ordering="xpxp")
    assert np.array_equal(found, interleave(spst.symplectic_inverse(A)))
    error = spst.symplecticity_error(interleave(A), ordering="xpxp")
    assert error == spst.symplecticity_error(A)
    for function in spst.symplectic_inverse, spst.symplecticity_error:
        with pytest.raises(ValueError, match="Unknown ordering"):
            function(A, ordering="xp")


@pytest.mark.parametrize("units", [1, 1e6])
@pytest.mark.parametrize("ordering", ["xxpp", "xpxp"])
def test_a_start_in_the_other_ordering(rng, ordering, units):
    manifold = SymplecticStiefel(4, 3, ordering=ordering)
    U = generic_point(rng, 4, 3) * np.repeat([units, 1 / units], 4)[:, None]
    U = interleave(U) if ordering == "xxpp" else U
    problem = problems.nearest_problem(manifold, U)
    with pytest.raises(ValueError, match="other ordering"):
        spst.minimize(problem, initial_point=U)
    if units == 1:
        with pytest.raises(ValueError, match="other ordering"):
            TrustRegions(verbosity=0).run(problem, initial_point=U)
        with pytest.raises(ValueError, match="other ordering"):
            manifold.check_point(U)
