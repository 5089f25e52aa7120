import numpy as np
import pytest
import scipy.optimize

from benchmarks.suite import inputs
from pymanopt_spst import nearest_symplectic

from .. import reference
from ..helpers import (
    assert_close,
    conditioned_point,
    generic_point,
    infeasibility,
    random_unitary_point,
    relative_infeasibility,
    slow,
)


def best_of_slsqp(A, rng, starts=12):
    """Return the least distance that a general constrained optimizer finds."""
    m = A.shape[1]

    def constraint(u):
        U = u.reshape(A.shape)
        return (U.T @ reference.J(len(A)) @ U - reference.J(m))[np.triu_indices(m, 1)]

    results = [
        scipy.optimize.minimize(
            lambda u: (np.sum((u - A.ravel()) ** 2), 2 * (u - A.ravel())),
            generic_point(rng, len(A) // 2, m // 2).ravel(),
            jac=True,
            constraints={"type": "eq", "fun": constraint},
            method="SLSQP",
            options={"ftol": 1e-13, "maxiter": 300},
        )
        for _ in range(starts)
    ]
    return np.sqrt(min(result.fun for result in results if result.success))


@pytest.mark.parametrize(
    ("k", "cost"), [(10, 8.05352617202), (50, 46.03380000696), (100, 94.60371167441)]
)
def test_the_papers_targets(k, cost):
    A = inputs.nearest_target(1000, k)
    result = nearest_symplectic(A)
    assert result.certified and result.converged
    assert result.distance**2 / 2 == pytest.approx(cost, abs=1e-8)
    assert result.distance == pytest.approx(np.linalg.norm(A - result.point), rel=1e-13)
    assert infeasibility(result.point) < 1e-12


@pytest.mark.parametrize("scale", [0.1, 1, 5])
@pytest.mark.parametrize("shape", [(2, 2), slow((4, 4)), (6, 2), slow((12, 4))], ids=str)
def test_no_peer_finds_a_nearer_point(rng, shape, scale):
    A = scale * rng.standard_normal(shape)
    result = nearest_symplectic(A)
    assert result.converged
    assert relative_infeasibility(result.point) < 1e-14
    assert result.distance <= best_of_slsqp(A, rng) + 1e-8


def test_a_target_that_cannot_be_certified(rng):
    A = np.diag([3.0, 3.0, 3.0, -3.0]) + rng.standard_normal((4, 4))
    A[0, 1] += 6
    result = nearest_symplectic(A)
    omega = reference.multiplier(result.point, result.point - A)
    assert result.converged and not result.certified
    assert np.linalg.norm(omega, 2) > 1
    assert result.distance <= best_of_slsqp(A, rng) + 1e-8


@pytest.mark.parametrize("shape", [(4, 4), (8, 4), slow((40, 4))], ids=str)
@pytest.mark.parametrize("rank", [0, 1, 3])
def test_rank_deficient_targets(rng, shape, rank):
    A = rng.standard_normal((shape[0], rank)) @ rng.standard_normal((rank, shape[1])) / 4
    result = nearest_symplectic(A)
    assert result.converged
    assert infeasibility(result.point) < 1e-13
    assert result.distance <= best_of_slsqp(A, rng, starts=2) + 1e-8


@pytest.mark.parametrize("c", [3, 10])
@pytest.mark.parametrize("n", [1, 3])
def test_a_symmetric_saddle_is_left(n, c):
    # Each pair becomes diag(a, 1/a) with a + 1/a = c.
    result = nearest_symplectic(c * np.eye(2 * n))
    assert result.distance**2 == pytest.approx(n * (c**2 - 2), rel=1e-12)
    assert result.certified


def test_a_shrunken_unitary_point_is_scaled_back(rng):
    U = random_unitary_point(rng, 9, 3)
    assert_close(nearest_symplectic(0.3 * U).point, U)


@pytest.mark.parametrize("noise", [0, 1e-12, 1e-6])
@pytest.mark.parametrize("condition", [1, 1e4, 1e8])
def test_a_transfer_matrix_is_repaired(rng, condition, noise):
    U, error = conditioned_point(rng, 3, 3, condition), noise * rng.standard_normal((6, 6))
    result = nearest_symplectic(U + error)
    assert result.certified
    assert relative_infeasibility(result.point) < 2e-15
    assert result.distance <= np.linalg.norm(error) + 1e-15 * condition


def test_a_start_at_the_answer_needs_no_iteration(rng):
    A = rng.standard_normal((30, 4)) / 10
    first = nearest_symplectic(A, tolerance=0)
    again = nearest_symplectic(A, initial_point=first.point)
    assert again.iterations == 0 < first.iterations
    assert_close(again.point, first.point)


@pytest.mark.parametrize(
    ("A", "cause"), [(np.ones((2, 4)), "k must not exceed n"), (1e200 * np.eye(2), "large")]
)
def test_a_wide_or_huge_target_is_refused(A, cause):
    with pytest.raises(ValueError, match=cause):
        nearest_symplectic(A)
