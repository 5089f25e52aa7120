"""Symplectic eigenvalues and the entropy in each backend, against 50-digit differences."""

import warnings
from functools import cache
from types import SimpleNamespace

import autograd
import autograd.numpy as anp
import mpmath
import numpy as np
import pymanopt
import pytest

import pymanopt_spst as spst
import pymanopt_spst.problems
from benchmarks.suite import entropies
from benchmarks.suite.tasks import random_symplectic
from pymanopt_spst import gaussian_entropy, symplectic_eigenvalues

from ..helpers import slow
from ..reference import J

VALUES = {
    "apart": (1.5, 2.5, 4),
    "tied": (3, 3, 3),
    "close": (2, 2 + 1e-8, 5),
    "graded": (2, 3e4, 1e9),
    "nearly pure": (1 + 1e-12, 1 + 3e-12, 2),
}


@pytest.fixture(params=["autograd", "jax", "pytorch"])
def backend(request):
    """`jet(f, V, X)` gives the value, the gradient and the Hessian's product with X."""
    if request.param == "autograd":

        def jet(f, V, X):
            return f(V), autograd.grad(f)(V), autograd.make_hvp(f)(V)[0](X)

        return SimpleNamespace(name="autograd", xp=anp, jet=jet)
    if request.param == "jax":
        jax = pytest.importorskip("jax")
        jax.config.update("jax_enable_x64", True)

        def jet(f, V, X):
            both = jax.jit(lambda V, X: jax.jvp(jax.value_and_grad(f), (V,), (X,)))(V, X)
            return *both[0], both[1][1]

        return SimpleNamespace(name="jax", xp=jax.numpy, jet=jet)
    torch = pytest.importorskip("torch")

    def jet(f, V, X):
        value = f(V := torch.tensor(V, requires_grad=True))
        (gradient,) = torch.autograd.grad(value, V, create_graph=True)
        (product,) = torch.autograd.grad(gradient, V, torch.tensor(X))
        return [x.detach().numpy() for x in (value, gradient, product)]

    return SimpleNamespace(name="pytorch", xp=torch, jet=jet)


def state(name):
    """Return a covariance and a change of it. Near purity only a diagonal one is exact."""
    S = np.eye(6) if name in ("graded", "nearly pure") else random_symplectic(3, 0)
    roots, X = (
        np.sqrt(np.tile(VALUES[name], 2)),
        np.random.default_rng(0).normal(size=(6, 6)),
    )
    V = S * np.tile(VALUES[name], 2) @ S.T
    return (V + V.T) / 2, (X + X.T) * np.outer(roots, roots)


def entropy_of(nu):
    return (nu + 1) / 2 * mpmath.log((nu + 1) / 2) - (nu - 1) / 2 * mpmath.log((nu - 1) / 2)


@cache
def exact(name, f):
    """Return Σf(ν), and its two derivatives along the change."""
    with mpmath.workdps(70):
        V, X = map(mpmath.matrix, state(name))
        h, sums = mpmath.mpf(10) ** -20, []
        for t in -h, 0, h:
            L = mpmath.cholesky(V + t * X)
            squares = mpmath.eigsy(
                -((L.T * mpmath.matrix(J(6)) * L) ** 2), eigvals_only=True
            )
            sums.append(sum(f(mpmath.sqrt(square)) for square in squares) / 2)
        low, middle, high = sums
        return [
            float(x)
            for x in (middle, (high - low) / 2 / h, (high - 2 * middle + low) / h**2)
        ]


def along(backend, f, V, X):
    value, gradient, product = backend.jet(f, V, X)
    return [value, np.sum(gradient * X), np.sum(product * X)]


@pytest.mark.parametrize("name", VALUES)
def test_the_entropy(backend, name):
    found = along(backend, gaussian_entropy, *state(name))
    # A rounding of ν is 2e-4 of its distance from a nearly pure state.
    np.testing.assert_allclose(
        found, exact(name, entropy_of), 1e-3 if "pure" in name else 1e-9
    )


@pytest.mark.filterwarnings("ignore:.*encountered in")
@pytest.mark.parametrize("name", VALUES)
def test_a_symmetric_function_of_the_values(backend, name):
    def f(V):
        return backend.xp.log(symplectic_eigenvalues(V, differentiable=True)).sum()

    found, expected = along(backend, f, *state(name)), exact(name, mpmath.log)
    np.testing.assert_allclose(found[:2], expected[:2], 1e-11)
    if name in ("tied", "nearly pure"):
        assert np.isnan(found[2])
    else:
        assert found[2] == pytest.approx(expected[2], 1e-7)


@pytest.mark.filterwarnings("ignore:.*encountered in")
def test_closed_forms_at_ties(backend):
    def total(V):
        return symplectic_eigenvalues(V, differentiable=True).sum()

    for f, V, slope in (
        (total, [2.0, 3, 2, 3], 0.5),
        (gaussian_entropy, [3.0] * 4, np.log(2) / 4),
    ):
        gradient = backend.jet(f, np.diag(V), np.eye(4))[1]
        np.testing.assert_allclose(gradient, slope * np.eye(4), atol=1e-15)


def test_stacks_in_the_other_ordering_and_in_si_units(backend):
    hbar, order = 1.054571817e-34, np.arange(6).reshape(2, 3).T.ravel()
    units = np.repeat([1e-9, hbar / 2 / 1e-9], 3) ** 0.5 * np.repeat([1e-4, 1e4], 3)
    units *= (hbar / 2) ** 0.25
    V, X = (
        (np.array(part) * np.outer(units, units))[:, order][:, :, order]
        for part in zip(state("apart"), state("tied"), strict=True)
    )
    found = along(
        backend, lambda V: gaussian_entropy(V, hbar=hbar, ordering="xpxp").sum(), V, X
    )
    expected = np.add(exact("apart", entropy_of), exact("tied", entropy_of))
    np.testing.assert_allclose(found, expected, 1e-9)


@pytest.mark.filterwarnings("ignore:.*encountered in")
def test_a_third_derivative_is_not_finite():
    third = autograd.grad(
        autograd.grad(autograd.grad(lambda t: gaussian_entropy(t * np.eye(2))))
    )
    assert np.isnan(third(2.0))


def test_jax_maps_over_a_stack_and_gives_nan_where_it_cannot_raise():
    jax = pytest.importorskip("jax")
    jax.config.update("jax_enable_x64", True)
    stack = np.array([3, 0.5])[:, None, None] * np.eye(2)
    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(gaussian_entropy)))(stack)
    np.testing.assert_allclose(values, [np.log(4), np.nan])
    np.testing.assert_allclose(gradients[0], np.log(2) / 4 * np.eye(2))
    with pytest.raises(ValueError, match="hbar"):
        jax.grad(gaussian_entropy)(stack[1])
    assert type(symplectic_eigenvalues(jax.numpy.eye(2))) is np.ndarray


def test_pytorch_drops_no_gradient_silently():
    torch = pytest.importorskip("torch")
    V = torch.tensor(3 * np.eye(2), requires_grad=True)
    with pytest.warns(RuntimeWarning, match="differentiable=True") as caught:
        assert type(symplectic_eigenvalues(V)) is np.ndarray
    assert [warning.filename for warning in caught] == [__file__]
    with pytest.warns(RuntimeWarning, match="none flows"):
        spst.nearest_symplectic(V)
    with torch.no_grad(), warnings.catch_warnings():
        warnings.simplefilter("error")
        assert spst.williamson(V).values == pytest.approx(3)
        assert gaussian_entropy(V.float()).dtype == torch.float32
    gradient = torch.func.grad(gaussian_entropy)(V.detach())
    np.testing.assert_allclose(gradient, np.log(2) / 4 * np.eye(2))


GROUP = spst.SymplecticGroup(1)
IN_NUMPY = [
    spst.williamson,
    spst.bloch_messiah,
    spst.nearest_symplectic,
    spst.symplecticity_error,
    lambda V: spst.symplectic_eigenpairs(V, 1),
    lambda V: spst.normal_modes(V, np.eye(2), 1),
    lambda V: spst.normal_modes(np.eye(2), [V[0, 0], 1], 1),
    lambda V: spst.proper_symplectic_decomposition(V, 1),
    lambda V: spst.proper_symplectic_decomposition(np.eye(2), 1, weight=V),
    lambda V: spst.interpolate_bases([V, V], [0.5, 0.5]),
    lambda V: spst.interpolate_bases([np.eye(2)] * 2, V[0]),
    lambda V: spst.problems.nearest_problem(GROUP, V),
    lambda V: gaussian_entropy(np.eye(2), hbar=V[0, 0]),
    lambda V: GROUP.dist(V, np.eye(2)),
    lambda V: GROUP.mean([V, V]),
]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("function", IN_NUMPY)
def test_all_else_says_that_it_cannot(backend, function):
    with pytest.raises((ValueError, RuntimeWarning), match=r"cannot be diff|none flows"):
        backend.jet(function, np.eye(2), np.eye(2))


def test_what_is_no_state_is_refused():
    for V in np.eye(2) / 2, (1 - 1e-8) * np.eye(2), np.diag([1.0, 0]), -np.eye(2):
        with pytest.raises(ValueError, match="hbar"):
            gaussian_entropy(V)
    S = random_symplectic(2, 0, 6)
    assert gaussian_entropy(np.eye(2) / 2, hbar=1) == pytest.approx(0, abs=1e-13)
    assert gaussian_entropy((S @ S.T).astype(np.float32)) < 1e-2
    assert np.isfinite(autograd.grad(gaussian_entropy)(S @ S.T)).all()
    with pytest.raises(ValueError, match="not positive definite"):
        autograd.grad(lambda V: symplectic_eigenvalues(V)[0])(np.diag([1.0, 0]))


def least(backend, cost):
    group = spst.SymplecticGroup(2)
    problem = pymanopt.Problem(group, getattr(pymanopt.function, backend.name)(group)(cost))
    result = spst.minimize(problem, initial_point=np.eye(4))
    assert result.converged
    return result.cost


@pytest.mark.parametrize(("seed", "squeezing"), [(0, 1), slow(1, 2), slow(2, 4)])
def test_minimize_reaches_a_pure_state(backend, seed, squeezing):
    T = random_symplectic(2, seed, squeezing)
    V = backend.xp.asarray(T @ T.T)
    assert least(backend, lambda S: gaussian_entropy(S[::2] @ V @ S[::2].T)) < 1e-11


def test_minimize_leaves_a_saddle_at_a_pure_state(backend):
    found = least(
        backend, lambda S: 0.1 * ((S**2).sum() - 4) - gaussian_entropy(S[::2] @ S[::2].T)
    )
    assert found == pytest.approx(-0.59661768, abs=1e-8)


def test_minimize_at_a_tie_of_the_values(backend):
    def cost(S):
        V = S @ S.T + backend.xp.asarray(np.diag([2.0, 2, 0.5, 0.5]))
        return (symplectic_eigenvalues(V, differentiable=True) ** 2).sum()

    assert least(backend, cost) == pytest.approx(8, 1e-12)


@pytest.mark.parametrize("name", entropies.PROBLEMS)
def test_the_problems_of_the_benchmark(name):
    problem, minimum, start = entropies.PROBLEMS[name](gaussian_entropy)
    result = spst.minimize(problem, initial_point=start(0))
    assert result.converged and result.cost == pytest.approx(minimum, 1e-10)
