"""What the cost does around a point: its noise, and whether there is a way down."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..optimizers.trust_regions import SLACK, negative_curvature
from .model import Model

_SPACING = 1e-6  # of the point's size: single precision sees it, and it hides no curve
_LONGEST = 0.25  # of the point's size
_RESIDUAL = 1e-8  # of the search for negative curvature, for each dimension's root


class Surroundings(NamedTuple):
    """What was found around a stationary point."""

    lower: Any  # a point of less cost, or None
    is_concave: bool  # whether the Hessian has a large negative value
    is_flat: bool  # whether the longest steps left the cost as it was


def max_inner(model: Model) -> int:
    """Return the most Hessian products of one solve. Rounding makes it exceed dim."""
    return int(min(4 * model.manifold.dim + 20, 2000))


def measure_noise(model: Model, point: Any, direction: Any) -> float:
    """Return the rounding error of the cost, from its fourth differences along a line."""
    length = model.manifold.norm(point, direction)
    if not 0 < length < math.inf:
        return 0.0
    spacing = min(1 / 8, _SPACING * model.size / length)
    for _ in range(5):
        costs = np.array([_cost(model, point, direction * (spacing * i)) for i in range(9)])
        differences = np.diff(costs, 4)
        if len(set(costs)) < 5:  # the steps are lost in rounding
            spacing = min(30 * spacing, 1e-3 * model.size / length)
        elif np.isfinite(costs).all() and np.abs(np.diff(np.sign(differences))).sum() >= 4:
            return float(np.median(np.abs(differences))) / 3
        else:  # noise would change sign more often, so this is the cost's own curve
            spacing /= 30
    return 0.0


def look_around(model: Model, point: Any, noise: float) -> Surroundings:
    """Look for a way down from a stationary point.

    Conjugate gradients, a form of Lanczos's method, solves Hx = −Hz for a random z.
    It meets negative curvature if there is any. If not, z + x is where the Hessian is flat,
    and higher terms may lead down. The cost itself decides in both cases.
    """
    manifold, z = model.manifold, model.random(point)
    direction, is_negative, Hz = z, False, model.riemannian_hessian(point, z)
    if manifold.norm(point, Hz) > 0:
        objective = model.objective
        accuracy = objective.precision ** (1 if objective.trusts_hessian else 0.5)
        residual = max(_RESIDUAL * math.sqrt(manifold.dim), 30 * accuracy)
        x, is_negative = negative_curvature(model, point, Hz, residual, max_inner(model))
        direction = x if is_negative else z + x
    length = manifold.norm(point, direction)
    direction = direction * (1 / length) if length > 1e-3 else z
    is_concave = is_negative and (
        manifold.inner_product(point, direction, model.riemannian_hessian(point, direction))
        < -0.1 * model.curvature
    )

    cost, lowest, best, change = model.cost(point), math.inf, None, 0.0
    for t in _LONGEST * model.size * 0.25 ** np.arange(12 if is_negative else 3):
        for step in direction * t, direction * -t:
            end = manifold.retraction(point, step)
            value = model.cost(end)
            change = max(change, abs(value - cost))
            if value < lowest:
                lowest, best = value, end
        if cost - lowest > SLACK * noise:
            noise = max(noise, measure_noise(model, point, direction * t))
            if cost - lowest > SLACK * noise:
                return Surroundings(best, is_concave, False)
    is_curved = manifold.norm(point, Hz) > 0 and not is_negative
    return Surroundings(None, is_concave, not is_curved and change <= SLACK * noise)


def _cost(model: Model, point: Any, step: Any) -> float:
    return model.objective.trial(model.manifold.retraction(point, step)) / model.unit
