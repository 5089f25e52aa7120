"""When a stage of trust regions has done what it can. No test here has a unit."""

import math
from typing import Any

from ..optimizers.trust_regions import SLACK
from ..optimizers.verdict import STALLED, Iterate, Step, Verdict
from .growth import Growth
from .model import Model
from .probes import measure_noise

AT_ROUNDING = "it is a local minimum, to rounding"
WITHIN_TOLERANCE = "it is a local minimum, within the tolerance"
FLAT = (
    "the cost is flat to rounding here; start nearer to the answer, or take its logarithm"
)
STALE = "the units no longer fit"

_STAGE = 25  # iterations, after which the units are looked at again
_DRIFT = 8  # by which a part of the point may grow or shrink before that
_PATIENCE = 40  # iterations without progress
_CRAWL = 1e-7  # a radius, over the size of the point, at which a gain is no progress
_SPENT = 1e-4  # of the cost's rounding: a gain so small leaves the point ten digits
_QUIET = 3  # iterations at the level of noise


def has_drifted(change: Any) -> bool:
    """Tell whether parts of the point that changed by these factors need new units."""
    factors = change.tolist()
    return not 1 / _DRIFT < min(factors) <= max(factors) < _DRIFT


class Judge:
    """The stopping rule of one stage. A verdict of convergence is a first-order one.

    Attributes:
        noise: The rounding error of the cost at the last iterate, in the model's unit.
    """

    def __init__(self, model: Model, growth: Growth, tolerance: float) -> None:
        self._model, self._growth, self._tolerance = model, growth, tolerance
        self._lengths = model.lengths(model.point)
        self._last: Iterate | None = None
        self._least_slope = self._least_cost = math.inf
        self._count = self._idle = self._quiet = 0
        self._newton_length = math.inf  # of the last step, if it was Newton's and taken
        self._softness = 0.0  # the longest step so far, for a gradient of length 1
        self._enough = 0.0  # the gradient at which, by that, nothing is left to gain
        self._measured, self._measured_along = 0.0, math.inf
        self.noise = 0.0

    def forcing(self, slope: float) -> float:
        """Return the relative residual to which Newton's equation is solved.

        The root gives convergence of order 1.5, and stops short of the directions in which
        the cost is flat. No residual is asked for that the verdict does not need.
        """
        least = max(self._floor(), self._enough) / (4 * slope)
        return min(0.1, max(math.sqrt(slope * self._model.size), least))

    def __call__(self, iterate: Iterate) -> Verdict:
        """Judge the next iterate."""
        model, step = self._model, iterate.step
        is_taken = self._last is None or self._last.point is not iterate.point
        self._slope_before = math.inf if self._last is None else self._last.gradient_norm
        self._last, self._count = iterate, self._count + 1
        length = 0.0 if step is None else model.manifold.norm(iterate.point, step.vector)
        self._update_noise(iterate, length / model.size, is_taken)
        self._update_progress(iterate, length / model.size, is_taken)
        model.bound = iterate.cost + SLACK * self.noise
        reason = self._reason(iterate, length / model.size, is_taken)
        return Verdict(reason, reason in (AT_ROUNDING, WITHIN_TOLERANCE), self.noise)

    def _reason(self, iterate: Iterate, length: float, is_taken: bool) -> str | None:
        model, step, slope = self._model, iterate.step, iterate.gradient_norm
        if slope <= self._floor():
            return AT_ROUNDING
        if step is None:
            return None
        if reason := self._newton_reason(iterate, step, length, is_taken):
            return reason
        is_flat = model.size * (slope + model.size * model.curvature) <= 100 * self.noise
        # A step down the gradient would gain no more than noise.
        is_stationary = not is_flat and slope**2 <= 100 * self.noise * model.curvature
        if self._quiet >= _QUIET and is_stationary:
            return AT_ROUNDING
        if self._idle >= _PATIENCE or step.radius < 1e-15 * model.size:
            is_blocked = model.objective.failure is not None and length < 1e-6
            return (
                FLAT
                if is_flat
                else STALLED
                if is_blocked or not is_stationary
                else AT_ROUNDING
            )
        return STALE if is_taken and self._is_stale(iterate) else None

    def _floor(self) -> float:
        """Return the rounding error of the gradient."""
        model = self._model
        return 4 * model.objective.precision * model.curvature * model.size

    def _newton_reason(
        self, iterate: Iterate, step: Step, length: float, is_taken: bool
    ) -> str | None:
        """Return why Newton's method has converged, if it has."""
        model, slope, tolerance = self._model, iterate.gradient_norm, self._tolerance
        before = self._newton_length
        self._newton_length = length if step.is_newton and is_taken else math.inf
        if is_taken:
            self._softness = max(self._softness, length * model.size / self._slope_before)
        if self._newton_length > max(tolerance, 1e-2):
            return None
        rounding = model.objective.rounding(iterate.point) / model.unit
        self._enough = math.sqrt(_SPENT * rounding / (self._softness or math.inf))
        reason = None
        if slope <= min(self._enough, 0.5 * self._slope_before) and length < 1e-4:
            reason = AT_ROUNDING
        elif length <= 0.9 * before and before <= tolerance:
            # Two small steps may yet gain much against a steep wall, or miss a soft mode.
            is_spent = length <= 0.1 * before or step.gain <= tolerance * abs(iterate.cost)
            is_level = slope <= tolerance**2 * model.curvature * model.size
            reason = WITHIN_TOLERANCE if is_spent and is_level else None
        return None if reason and self._growth.is_creeping(1e-8 * model.unit) else reason

    def _is_stale(self, iterate: Iterate) -> bool:
        change = self._model.lengths(iterate.point) / self._lengths
        return (
            (self._count > _STAGE and not self._idle)
            or iterate.gradient_norm * self._model.size > _DRIFT
            or has_drifted(change)
        )

    def _update_noise(self, iterate: Iterate, length: float, is_taken: bool) -> None:
        """Estimate it, and measure it if a step fails that was too short to."""
        model, point, step = self._model, iterate.point, iterate.step
        objective = model.objective
        if is_taken:
            self._measured_along = math.inf
            objective.failure = objective.failure if self._idle else None
        elif step and length < 1e-2 * min(1, self._measured_along):
            self._measured_along = length
            self._measured = measure_noise(model, point, step.vector)
            objective.allow_for(self._measured / (1 + abs(iterate.cost)))
        least = (objective.precision * model.size) ** 2 * model.curvature
        self.noise = max(objective.rounding(point) / model.unit + least, self._measured)

    def _update_progress(self, iterate: Iterate, length: float, is_taken: bool) -> None:
        step: Any = iterate.step
        has_gained = iterate.cost < self._least_cost - SLACK * self.noise
        if step and not step.is_newton and length < _CRAWL:
            has_gained = False
        is_flatter = iterate.gradient_norm < self._least_slope / 2
        if has_gained:
            self._least_cost, self._least_slope = iterate.cost, iterate.gradient_norm
        elif is_flatter:
            self._least_slope = iterate.gradient_norm
        self._idle = 0 if has_gained or is_flatter else self._idle + 1
        # A step that its radius cut short, and that was taken, says nothing of the next.
        is_telling = step and (
            step.is_newton or not is_taken or step.radius > 1e-2 * self._model.size
        )
        if not (step and self._idle) or step.gain > SLACK * self.noise:
            self._quiet = 0
        elif is_telling:
            self._quiet += 1
