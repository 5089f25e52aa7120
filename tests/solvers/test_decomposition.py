import numpy as np
import pytest

from benchmarks.suite import inputs
from pymanopt_spst import proper_symplectic_decomposition

from .. import reference
from ..helpers import generic_point, infeasibility, relative_infeasibility, slow


def error_of(U, S):
    return np.linalg.norm(S - U @ (reference.plus(U) @ S)) / np.linalg.norm(S)


def complex_svd_error(S, k):
    sigma = np.linalg.svd(S[: len(S) // 2] + 1j * S[len(S) // 2 :], compute_uv=False)
    return np.linalg.norm(sigma[k:]) / np.linalg.norm(sigma)


@pytest.mark.parametrize("k", [1, 3])
@pytest.mark.parametrize("shape", [(8, 30), (12, 7), (200, 9)], ids=str)
def test_it_lies_between_the_complex_svd_and_the_plain_one(rng, shape, k):
    S = rng.standard_normal(shape) * 0.7 ** np.arange(shape[1])
    result, sigma = proper_symplectic_decomposition(S, k), np.linalg.svd(S)[1]
    assert result.converged
    assert relative_infeasibility(result.basis) < 1e-13
    assert result.relative_error == pytest.approx(error_of(result.basis, S), rel=1e-9)
    assert result.relative_error >= np.linalg.norm(sigma[2 * k :]) / np.linalg.norm(S)
    assert result.relative_error < complex_svd_error(S, k)


@pytest.mark.filterwarnings("ignore:.*did not converge")
@pytest.mark.parametrize("iterations", [0, 1, 500])
def test_it_is_never_worse_than_the_complex_svd(rng, iterations):
    S = rng.standard_normal((20, 40))
    for start in None, generic_point(rng, 10, 2):
        result = proper_symplectic_decomposition(
            S, 2, max_iterations=iterations, initial_point=start
        )
        assert error_of(result.basis, S) <= complex_svd_error(S, 2) * (1 + 1e-13)


@pytest.mark.parametrize("k", [3, 4, 7, 20])
@pytest.mark.parametrize("count", [6, 50])
def test_snapshots_in_a_symplectic_subspace_are_recovered(rng, k, count):
    S = generic_point(rng, 20, 3) @ rng.standard_normal((6, count))
    result = proper_symplectic_decomposition(S, k)
    assert result.converged
    assert result.basis.shape == (40, 2 * k)
    assert infeasibility(result.basis) < 1e-11
    assert error_of(result.basis, S) < 1e-11


@pytest.mark.parametrize("S", [np.zeros((10, 4)), np.ones((10, 1)), np.eye(10)[:, :3]])
def test_degenerate_snapshots(S):
    result = proper_symplectic_decomposition(S, 3)
    assert result.converged and result.relative_error < 1e-14
    assert infeasibility(result.basis) < 1e-14


def test_a_least_error_that_is_never_attained(rng):
    # Positions without momenta span no symplectic subspace, but ever worse bases near it.
    S = np.vstack([rng.standard_normal((6, 4)), np.zeros((6, 4))])
    result = proper_symplectic_decomposition(S, 2)
    assert relative_infeasibility(result.basis) < 1e-13
    assert error_of(result.basis, S) <= complex_svd_error(S, 2) * (1 + 1e-13)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_units_do_not_matter(rng, unit):
    S = rng.standard_normal((12, 7))
    errors = [proper_symplectic_decomposition(u * S, 2).relative_error for u in (1, unit)]
    assert errors[1] == pytest.approx(errors[0], rel=1e-6)


@pytest.mark.parametrize(
    ("k", "bound", "reason"),
    [(10, 4.70e-4, "critical point"), slow(20, 7.4e-5, "not worth having")],
)
def test_pymors_wave_equation(k, bound, reason):
    pytest.importorskip("pymor")
    from pymor.algorithms.symplectic import SymplecticBasis
    from pymor.reductors.symplectic import QuadraticHamiltonianRBReductor

    model, solution = inputs.wave_equation()
    S = solution.to_numpy()
    result = proper_symplectic_decomposition(S, k)
    assert error_of(result.basis, S) < bound
    assert result.converged and reason in result.stopping_reason
    basis = SymplecticBasis.from_array(solution.space.from_numpy(result.basis))
    reductor = QuadraticHamiltonianRBReductor(model, basis)
    reduced = reductor.reconstruct(reductor.reduce().solve()).to_numpy()
    assert np.linalg.norm(reduced - S) < 0.01 * np.linalg.norm(S)
