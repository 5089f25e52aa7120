"""The trust-region step of a model: Steihaug's conjugate gradients, in Lanczos's form.

That form holds vectors of length 1 only, so nothing underflows, and it can keep them
orthogonal. Without that, a stiff cost takes many times as many products as it has unknowns.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..validation import Array
from .model import Model

_BASIS_ENTRIES = 2**18  # 2 MB, which stay in the processor's cache
_MAX_PRODUCTS = 2000  # of one solve. Past that, a new point is the better investment.
_CANCELLED = 1e-3  # what is left of a vector, below which it is orthogonalised again


class Step(NamedTuple):
    """A minimiser of ⟨g, x⟩ + ⟨x, (H + shift)x⟩/2, in the norm of the preconditioner."""

    vector: Array
    gain: float  # by the model
    length: float
    residual: float
    is_inside: bool  # then it is Newton's step, up to the residual


def trust_step(
    model: Model, g: Array, radius: float, residual: float, shift: float = 0.0
) -> Step:
    """Return the step, once it is on the edge or leaves the given share of g."""
    if not (scale := np.float64(model.dual_norm(g))):
        return Step(0 * g, 0.0, 0.0, 0.0, True)
    radius = float(radius / scale)
    # With T = LDLᵀ, x gains a multiple of one more column p of QL⁻ᵀ at each step.
    x, p, xx, xp, pp = np.zeros_like(g), np.zeros_like(g), 0.0, 0.0, 0.0
    ratio, beta, force, gain, is_out = 0.0, 0.0, -1.0, 0.0, False
    for q, alpha, next_beta in _lanczos(model, g / scale):
        p *= -ratio
        p += q
        pivot, beta = alpha + shift - ratio * beta, next_beta
        xp, pp = -ratio * xp, 1 + ratio * ratio * pp
        # The multiple of p that leads downhill to the edge.
        root = math.sqrt(xp * xp + pp * max(radius * radius - xx, 0))
        reach = (math.copysign(root, force) - xp) / pp
        is_out = not abs(force) < pivot * abs(reach)
        share = reach if is_out else force / pivot
        x += share * p
        gain += share * (force - 0.5 * share * pivot)
        xx, xp = xx + share * (2 * xp + share * pp), xp + share * pp
        force = -share * beta
        if is_out or abs(force) <= residual:
            break
        ratio = beta / pivot
    length = scale * math.sqrt(abs(xx))
    return Step(scale * x, scale * gain * scale, length, scale * abs(force), not is_out)


def _lanczos(model: Model, start: Array) -> Iterator[tuple[Array, float, float]]:
    """Yield each vector, with the diagonal entry of T and the one below it."""
    rows = min(model.entries, _BASIS_ENTRIES // model.entries) * model.is_plain
    basis = duals = np.empty((rows, model.entries))
    if any(model.units.preconditioning):
        duals = np.empty_like(basis)
    q, dual, before, beta = model.precondition(start), start, start, 0.0
    for count in range(min(4 * model.entries, _MAX_PRODUCTS)):
        w = model.hessian(q)
        w -= beta * before
        w -= (alpha := float(model.inner(q, w))) * dual
        if count < rows:
            basis[count], duals[count] = q, dual
        for _ in range(2):
            square = w.dot(w)
            if count < rows:
                w -= basis[: count + 1].dot(w).dot(duals[: count + 1])
            if (w := model.project(w)).dot(w) > _CANCELLED**2 * square:
                break
        z = model.precondition(w)
        yield q, alpha, (beta := math.sqrt(max(model.inner(w, z), 0)))
        before, dual = dual, w / beta
        q = dual if z is w else z / beta
