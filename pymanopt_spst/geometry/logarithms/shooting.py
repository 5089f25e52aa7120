"""Find the step that leads from U to V, for a map that has no closed-form inverse."""

import math
from collections.abc import Callable

import numpy as np

from ...linalg import EPSILON, plus_product
from ...linalg.qr import Compression
from ...validation import Array
from .. import flows
from ..frame import Frame
from ..lift import Lift, lift_factor
from ..retractions import PointMap
from ..right_invariant import RightInvariantMetric

_MAX_SHOTS = 80
_MEMORY = 12  # of Anderson acceleration
_MAX_WAYPOINTS = 60
_LONGEST_STRIDE, _SHORTEST_STRIDE = 0.5, 0.02
_WAYPOINT_TOLERANCE = 1e-3
_RANDOM_GUESSES = 12


class Shooter:
    """Solves reach(U, Δ) = V for Δ, where `reach` is the exponential or a retraction.

    Args:
        reach: The map to invert.
        metric: It says which Δ are allowed, and what counts as hitting V.
    """

    def __init__(self, reach: PointMap, metric: RightInvariantMetric) -> None:
        self._reach, self._metric = reach, metric

    def aim(self, frame: Frame, V: Array, longest: float) -> Array | None:
        """Return Δ if one shot finds it, with ‖ΔR⁻¹‖₂ ≤ `longest` all the way."""
        compression, frame, V = _compressed(frame, V)
        with np.errstate(all="ignore"):
            Delta = self._shoot(frame, V, np.zeros_like(V), longest=longest)
        return None if Delta is None else compression.expand(Delta)

    def solve(self, frame: Frame, V: Array) -> Array | None:
        """Return Δ, or None if V is beyond the reach of all tries."""
        compression, frame, V = _compressed(frame, V)
        with np.errstate(all="ignore"):
            Delta = self._shoot(frame, V, np.zeros_like(V))
            if Delta is None:
                Delta = self._walk(frame, V)
            if Delta is None:
                Delta = self._scatter(frame, V)
        return None if Delta is None else compression.expand(Delta)

    def _miss(self, W: Array, V: Array) -> Array:
        """Return V − W. For subspaces, V is first given the basis that has W⁺V = I."""
        return (
            V @ np.linalg.inv(plus_product(W, V)) if self._metric.is_quotient else V
        ) - W

    def _heading(self, frame: Frame, V: Array) -> Array:
        """Return the unit vector along P(V − U), or zero if there is none."""
        vector = self._metric.project(frame, self._miss(frame.U, V))
        return np.nan_to_num(vector / self._metric.norm(frame, vector))

    def _shoot(
        self,
        frame: Frame,
        V: Array,
        guess: Array,
        tolerance: float = 0.0,
        longest: float = math.inf,
    ) -> Array | None:
        """Correct a guess until it hits V. The unknown is the well-scaled ΔR⁻¹."""
        R, R_inv = frame.R, frame.R_inv
        noise = min(1e-13 + EPSILON * math.sqrt(len(R)) * frame.condition, 1e-6)
        miss = V

        def correction(D: Array) -> Array:
            nonlocal miss
            if np.vdot(D, D) > longest**2 and np.linalg.norm(D, 2) > longest:
                raise np.linalg.LinAlgError
            Delta = D @ R
            miss = self._miss(self._reach(frame, Delta), V)
            # A change of Δ arrives turned by about half of the rotation Ω − Ωᵀ. Turning
            # the miss back by as much doubles the distance at which this converges.
            turn = Lift(frame.Q, -0.5 * lift_factor(frame, Delta)).rotation()
            return self._metric.project(frame, turn.cayley(miss)) @ R_inv

        # The size of a subspace's V depends on its basis.
        size = np.linalg.norm((frame.U if self._metric.is_quotient else V) @ R_inv)
        tolerance = max(tolerance, noise * size)
        D = _anderson(correction, guess @ R_inv, tolerance)
        # A miss that is normal to the manifold needs no correction, but is no hit.
        if D is None or np.linalg.norm(miss @ R_inv) > 100 * tolerance + 1e-5 * size:
            return None
        return D @ R

    def _walk(self, frame: Frame, V: Array) -> Array | None:
        """Shoot at waypoints that approach V, each from the solution for the last."""
        Delta, stride, here = np.zeros_like(V), _LONGEST_STRIDE, frame
        for _ in range(_MAX_WAYPOINTS):
            try:
                if np.linalg.norm(self._miss(here.U, V) @ here.R_inv) < stride:
                    if (found := self._shoot(frame, V, Delta)) is not None:
                        return found
                else:
                    waypoint = flows.exp(here, stride * self._heading(here, V))
                    found = self._shoot(frame, waypoint, Delta, _WAYPOINT_TOLERANCE)
                if found is not None:
                    Delta, here = found, Frame(self._reach(frame, found)).factored()
            except np.linalg.LinAlgError:
                break
            stride = stride / 2 if found is None else min(1.5 * stride, _LONGEST_STRIDE)
            if stride < _SHORTEST_STRIDE:
                break
        return None

    def _scatter(self, frame: Frame, V: Array) -> Array | None:
        """Shoot from random guesses, always the same ones, and keep the shortest hit."""
        generator, hits = np.random.default_rng(0), []
        for _ in range(_RANDOM_GUESSES):
            guess = self._metric.isotropic(frame, generator.standard_normal(V.shape))
            hit = self._shoot(frame, V, 2 * guess / self._metric.norm(frame, guess))
            if hit is not None:
                hits.append(hit)
        return min(hits, key=lambda hit: self._metric.norm(frame, hit), default=None)


def _compressed(frame: Frame, V: Array) -> tuple[Compression, Frame, Array]:
    compression = Compression(np.hstack([frame.U, V]))
    U, V = np.hsplit(compression.coordinates, 2)
    return compression, Frame(U) if len(U) < len(frame.U) else frame, V


def _anderson(
    correction: Callable[[Array], Array], x: Array, tolerance: float
) -> Array | None:
    """Iterate x ← x + correction(x), with Anderson acceleration and steps of at most 1."""
    images: list[Array] = []
    corrections: list[Array] = []
    for _ in range(_MAX_SHOTS):
        try:
            step = correction(x)
        except np.linalg.LinAlgError:
            return None
        length = np.linalg.norm(step)
        if not tolerance < length < np.inf:
            return x + step if length <= tolerance else None
        images = [*images[-_MEMORY:], (x + step).ravel()]
        corrections = [*corrections[-_MEMORY:], step.ravel()]
        if len(images) > 1:
            changes = np.diff(corrections, axis=0).T
            weights = np.linalg.lstsq(changes, corrections[-1], rcond=None)[0]
            step = step - (weights @ np.diff(images, axis=0)).reshape(x.shape)
        x = x + step / max(1.0, float(np.linalg.norm(step)))
    return None
