"""The mean of Pennec and Arsigny: the M at which Σ wᵢ log(M⁻¹Mᵢ) vanishes.

The logarithm is the matrix's own. So the mean commutes with a common factor on either side,
and with every change of units.
"""

import numpy as np
import scipy.linalg

from ...linalg import EPSILON, plus_product, require_symplectic
from ...linalg.balance import balancing
from ...validation import Array
from ..feasibility import repair_start
from .paths import hamiltonian

_MAX_STEPS = 200
_HALF_TURN = np.pi - 1e-6  # at a larger angle, rounding picks the branch
_NEAR, _NODES = 0.5, 12  # ‖A − I‖ within which so many nodes give log A to rounding
_NOISE = 1e3 * EPSILON  # of a step, over the condition of the points


def group_mean(points: Array, weights: Array) -> Array:
    """Iterate M ← M exp(Σ wᵢ log(M⁻¹Mᵢ)) from the heaviest point, or raise LinAlgError."""
    units = np.outer(*balancing(np.abs(points).sum(axis=0)))
    points = points / units
    for index, point in enumerate(points):
        require_symplectic(point, f"points[{index}]")
    mean, last = repair_start(points[weights.argmax()], "points"), np.inf
    noise = _NOISE * max(np.vdot(point, point) for point in points)
    points, weights = points[weights > 0], weights[weights > 0]
    for _ in range(_MAX_STEPS):
        logs = [_logarithm(plus_product(mean, point)) for point in points]
        step = hamiltonian(np.tensordot(weights, logs, 1))
        mean = mean @ scipy.linalg.expm(step)
        if last <= 2 * (last := float(np.linalg.norm(step))) <= noise:
            return mean * units
        if not np.vdot(mean, mean) < 1 / EPSILON:
            break
    raise _too_far("the iteration does not settle")


def _logarithm(A: Array) -> Array:
    """Return the principal one, as ∫₀¹ (I + tD)⁻¹D dt for a root I + D of A.

    SciPy's `logm` draws from NumPy's global generator.
    """
    if np.abs(np.angle(np.linalg.eigvals(A))).max() > _HALF_TURN:
        raise _too_far("the map between two of them has no real logarithm")
    identity, power = np.eye(len(A)), 1
    while np.linalg.norm(A - identity, 2) > _NEAR:
        A, power = scipy.linalg.sqrtm(A).real, 2 * power
    nodes, shares = np.polynomial.legendre.leggauss(_NODES)
    D = (A - identity)[None]
    terms = np.linalg.solve(identity + (nodes[:, None, None] + 1) / 2 * D, D)
    return power / 2 * np.tensordot(shares, terms, 1)


def _too_far(reason: str) -> np.linalg.LinAlgError:
    return np.linalg.LinAlgError(
        f"The points are too far apart for a bi-invariant mean: {reason}. Average points "
        "that are closer, or take the Karcher mean, with bi_invariant=False"
    )
