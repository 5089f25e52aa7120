"""The logarithm under the right-invariant metric, for any two points.

A near point is shot at. For a far one the search moves to the group: among the g with
gU = V it seeks the one nearest to I. Paths to one such g are straightened, which leaves
each close to a geodesic, and Newton's method then puts it on one.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
import scipy.linalg

from ...linalg import EPSILON, form, skew
from ...linalg.functions import Dense
from ...linalg.qr import Compression
from ...validation import Array
from .. import flows
from ..frame import Frame
from ..lift import Lift, lift_factor
from ..right_invariant import RightInvariantMetric
from . import paths
from .carriers import carriers, partners
from .hookstep import find_zero
from .polar import polar
from .shooting import Shooter

# A geodesic is taken for the shortest if it is this short, or moves no vector by more.
_NEAR, _NEAR_SUBSPACE = (2.0, 1.5), (1.5, 1.0)
_DETOUR = 1.4  # a path so much longer than the best geodesic is not straightened
_CLOSE = 1.01  # a straight one within this may yet be shorter
_REFINEMENTS = 4  # of a path from which Newton's method has failed
_MOST_BLUR = 1e-3  # the most by which rounding may leave the end of a geodesic in doubt


def logarithm(metric: RightInvariantMetric, start: Frame, V: Array) -> Array:
    """Return Δ with exp(U, Δ) = V, the shortest that is found, or raise LinAlgError."""
    length, stretch = _NEAR_SUBSPACE if metric.is_quotient else _NEAR
    with np.errstate(all="ignore"):
        Delta = Shooter(flows.exp, metric).aim(start, V, longest=2 * stretch)
        if Delta is not None and (
            metric.inner(start, Delta, Delta) <= length**2
            or np.linalg.norm(Delta @ start.R_inv, 2) <= stretch
        ):
            return Delta
        try:
            end = Frame(V).factored()
        except np.linalg.LinAlgError:
            raise _out_of_reach("point_b is singular to working precision") from None
        return _far_logarithm(metric, start, end)


def _far_logarithm(metric: RightInvariantMetric, start: Frame, end: Frame) -> Array:
    is_quotient = metric.is_quotient
    # Both directions run one search, which sets out from the end that has more digits.
    ends = sorted([start, end], key=lambda frame: _condition(frame, is_quotient))
    allowed = 1e-9 + 100 * _blur(*ends, is_quotient=is_quotient)
    for a, b in ends, ends[::-1]:
        compression = Compression(np.hstack([a.Q, b.Q if is_quotient else b.U @ a.R_inv]))
        Omega = _Search(metric, *np.hsplit(compression.coordinates, 2)).shortest(allowed)
        if Omega is None:
            continue
        if a is not start:
            rotation = scipy.linalg.expm(Omega - Omega.T)
            Omega = -rotation @ Omega @ rotation.T
        D = compression.expand(Omega @ compression.reduce(start.Q))
        return metric.project(start, D @ start.R)
    raise _out_of_reach("Newton's method did not settle on a geodesic")


def _condition(frame: Frame, is_quotient: bool) -> float:
    """Return that of the form on the range, times that of a point that is not a basis."""
    return (1 if is_quotient else frame.condition) / frame.svd_of_K[1][-1]


def _blur(a: Frame, b: Frame, *, is_quotient: bool) -> float:
    """Return by how much rounding the points' entries changes the form on the second."""
    growth = 1 / b.svd_of_K[1][-1]
    if not is_quotient:
        bound = np.abs(b.U) @ np.abs(a.R_inv)
        growth = max(growth, np.linalg.norm(b.U @ a.R_inv) * np.linalg.norm(bound))
    if not EPSILON * growth < _MOST_BLUR:
        raise _out_of_reach(f"the map between them has a condition number of {growth:.0e}")
    return EPSILON * growth


def _out_of_reach(reason: str) -> np.linalg.LinAlgError:
    return np.linalg.LinAlgError(
        f"Rounding puts point_b beyond the reach of the logarithm from point_a: {reason}. "
        "Units in which each x is about as large as its p may bring them closer"
    )


class _Search:
    """Looks for the Ω of a geodesic from the orthonormal Q to W, or to its range."""

    def __init__(self, metric: RightInvariantMetric, Q: Array, W: Array) -> None:
        self._metric, self._Q, self._W = metric, Q, W
        self._verticals = (
            partial(self._vertical, Frame(Q)),
            partial(self._vertical, Frame(Frame(W).Q)),
        )

    def shortest(self, allowed: float) -> Array | None:
        """Return the shortest that hits W, to the relative error `allowed`."""
        if not self._metric.is_quotient:  # points in single precision disagree on the form
            mismatch = np.linalg.norm(form(self._W, self._W) - form(self._Q, self._Q))
            allowed += min(10 * float(mismatch), _MOST_BLUR)
        best, least = None, math.inf
        for legs in sorted(self._paths(), key=paths.length):
            if paths.length(legs) > _DETOUR * least:
                break
            for _ in range(_REFINEMENTS):
                legs = paths.straightened(legs, self._verticals)
                if paths.length(legs) > _CLOSE * least:
                    break
                Omega = self._polished(paths.velocity(legs), paths.end(legs))
                if self._miss(Omega) <= allowed:
                    if (length := float(np.linalg.norm(Omega)) / math.sqrt(2)) < least:
                        best, least = Omega, length
                    break
                legs = paths.halved(legs)
        return best

    def _paths(self) -> Iterator[Array]:
        Q = self._Q
        for W in partners(Q, self._W) if self._metric.is_quotient else [self._W]:
            if found := [g for g in carriers(Q, W) if np.linalg.norm(g) < 1 / EPSILON]:
                yield from paths.polar_paths(min(found, key=lambda g: np.vdot(g, g)))

    def _vertical(self, frame: Frame, X: Array) -> Array:
        """Return the part of a Hamiltonian matrix that does not move a point."""
        D = X @ frame.U
        if self._metric.is_quotient:
            D = self._metric.project(frame, D)
        elif len(D) == D.shape[1]:
            return 0 * X
        return X - Lift(frame.Q, lift_factor(frame, D)).matrix

    def _miss(self, Omega: Array) -> float:
        reached, W = _flow(Omega) @ self._Q, self._W
        miss = reached - (W @ (W.T @ reached) if self._metric.is_quotient else W)
        return float(np.linalg.norm(miss) / np.linalg.norm(reached))

    def _polished(self, Omega: Array, g: Array) -> Array:
        """Solve exp(Ω − Ωᵀ) exp(Ωᵀ) cay(η/2) = g for a horizontal Ω and a vertical η.

        The entries of the left side bend sharply with X = Ω + η, but its polar factors do
        not. So those are compared, each turned to where its Jacobian is nearly symmetric.
        """
        (rotation, squeeze), vertical = polar(g), self._verticals[0]
        half, identity = scipy.linalg.expm(0.25 * (Omega - Omega.T)), np.eye(len(g))

        def miss(x: Array) -> Array:
            X = paths.hamiltonian(x.reshape(g.shape))
            eta = vertical(X)
            found = polar(_flow(X - eta) @ Dense(eta).cayley(identity))
            turn = half @ skew(rotation.T @ found.rotation) @ half.T
            return (turn + half.T @ (found.squeeze - squeeze) @ half).ravel()

        noise = 8 * EPSILON * float(np.linalg.norm(g)) * math.sqrt(len(g))
        x = find_zero(miss, (Omega - vertical(Omega)).ravel(), noise)
        X = paths.hamiltonian(x.reshape(g.shape))
        return X - vertical(X)


def _flow(Omega: Array) -> Array:
    """Return exp(Ω − Ωᵀ) exp(Ωᵀ)."""
    return np.matmul(*scipy.linalg.expm(np.array([Omega - Omega.T, Omega.T])))
