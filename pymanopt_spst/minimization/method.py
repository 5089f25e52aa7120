"""The default method: stages of trust regions, until a second-order verdict."""

from typing import Any

import numpy as np

from ..optimizers.points import as_start
from ..optimizers.quasi_newton import descend
from ..optimizers.trust_regions import SLACK, trust_regions
from ..optimizers.verdict import OUT_OF_ITERATIONS, STALLED, Iterate, Verdict
from .equilibrated import EquilibratedModel, can_equilibrate
from .growth import Growth
from .history import STOPPED, History
from .invariance import BASIS_DEPENDENT, depends_on_basis
from .judge import AT_ROUNDING, FLAT, STALE, Judge, has_drifted
from .model import Model, NativeModel
from .objective import Objective
from .probes import look_around, max_inner
from .reordered import inward, reordered

_FIRST_RADIUS = 0.25  # of the size of the point
_MEMORY, _OPENING = 20, 50  # of L-BFGS, and its most iterations
_HANDOVER = 1e-6  # the gradient, in a model's units, at which trust regions takes over
_RADIUS_GROWTH = 1e4  # within one stage


class Method:
    """One run."""

    _growth: Growth

    def __init__(
        self, problem: Any, history: History, tolerance: float, max_iterations: int
    ) -> None:
        self._manifold = problem.manifold
        self._objective, self._history = Objective(reordered(problem)), history
        self._tolerance, self._max_iterations = tolerance, max_iterations
        self._generator = np.random.default_rng(0)

    def run(self, initial_point: Any) -> Verdict:
        """Minimise, and return why the run ended. The history has its iterates, in xxpp."""
        manifold = self._manifold
        start = manifold.random_point() if initial_point is None else initial_point
        start = inward(manifold, as_start(manifold, start, in_own_units=True))
        with np.errstate(all="ignore"):
            self._objective.begin(start)
            model = self._first_model(start, is_drawn=initial_point is None)
            self._growth = Growth(model.yardstick())
            if reason := self._enter(model.point):
                return Verdict(reason)
            if self._depends_on_basis():
                return Verdict(BASIS_DEPENDENT)
            verdict = self._minimize(model) if manifold.dim else Verdict(AT_ROUNDING, True)
            if verdict.reason != STOPPED and self._depends_on_basis():
                return Verdict(BASIS_DEPENDENT)
        return verdict

    def _first_model(self, start: Any, is_drawn: bool) -> Model:
        objective = self._objective
        if not can_equilibrate(objective, start):
            return NativeModel(objective, start, self._generator)
        model = EquilibratedModel(objective, start, self._generator)
        if is_drawn:  # then it should have been drawn in the model's units
            for _ in range(3):
                cost, moved = objective.cost(model.point), model.moved(start)
                if not objective.trial(moved, cost) < cost - objective.rounding(
                    model.point
                ):
                    break
                model = model.renewed(moved)
        return model

    def _depends_on_basis(self) -> bool:
        objective, point = self._objective, self._history.last.point
        return depends_on_basis(objective.problem.manifold, objective.trial, point)

    def _enter(self, point: Any) -> str | None:
        """Record an iterate, and return any reason to stop that no model can change."""
        objective, history = self._objective, self._history
        self._growth.enter(point, cost := objective.cost(point))
        if history.enter(point, cost, objective.gradient_norm(point)):
            return STOPPED
        return self._growth.reason() if self._growth.is_endless() else None

    def _minimize(self, model: Model) -> Verdict:
        """Open with L-BFGS, whose steps are cheaper, for as long as the units fit."""
        if (problem := model.first_order()) is None:
            return self._stages(model)
        history, lengths, point = self._history, model.lengths(model.point), model.point
        enough = max(self._tolerance, _HANDOVER, 3 * self._objective.precision**0.5)
        for count, (iterate, _) in enumerate(
            descend(problem, point, _MEMORY, model.yardstick())
        ):
            if count and (reason := self._enter(point := iterate.point)):
                return Verdict(reason)
            if (
                iterate.gradient_norm < enough
                or len(history) > min(_OPENING, self._max_iterations)
                or has_drifted(model.lengths(point) / lengths)
            ):
                break
        return self._stages(model if point is model.point else model.renewed(point))

    def _stages(self, model: Model) -> Verdict:
        """Descend under one model after another, until two in a row give one answer."""
        history, objective, before = self._history, self._objective, Verdict()
        while True:
            count, verdict = len(history), self._descend(model)
            point, noise = history.last.point, verdict.noise * model.unit
            if not (verdict.converged or verdict.reason in (STALE, STALLED, FLAT)):
                return verdict
            is_fresh = len(history) == count
            trifle = SLACK * noise + (verdict.reason == STALLED) * 1e-6 * model.unit
            has_gained = objective.cost(model.point) - history.last.cost > trifle
            is_repeated = not has_gained and before.reason not in (None, STALE)
            model, before = model if is_fresh else model.renewed(point), verdict
            if verdict.reason == STALE:
                continue
            if verdict.converged and (is_fresh or is_repeated or model.is_as_before):
                lower, is_concave, is_flat = look_around(model, point, noise / model.unit)
                if lower is not None:
                    if len(history) > self._max_iterations:
                        return Verdict(OUT_OF_ITERATIONS)
                    if reason := self._enter(lower):
                        return Verdict(reason)
                    model, before = model.renewed(lower), Verdict()
                    continue
                if is_flat or is_concave:
                    verdict = Verdict(FLAT if is_flat else STALLED)
            elif not is_repeated:
                continue
            if verdict.reason == STALLED and objective.trusts_hessian:
                objective.trusts_hessian = False  # it may be finite, and yet wrong
                model = model.renewed(point)
                continue
            return self._explained(verdict, noise, model.unit)

    def _descend(self, model: Model) -> Verdict:
        """Run one stage."""
        judge = Judge(model, self._growth, self._tolerance)

        def rule(iterate: Iterate) -> Verdict:
            if iterate.step is not None and (reason := self._enter(iterate.point)):
                return Verdict(reason)
            verdict = judge(iterate)
            if len(self._history) > self._max_iterations and not verdict.converged:
                return Verdict(OUT_OF_ITERATIONS)
            return verdict

        radius = max(_FIRST_RADIUS * model.size, model.stride)
        radii = radius, _RADIUS_GROWTH * radius
        return trust_regions(
            model, model.point, rule, radii, max_inner(model), forcing=judge.forcing
        )[1]

    def _explained(self, verdict: Verdict, noise: float, unit: float) -> Verdict:
        """Return the last verdict, unless the point's growth tells another story."""
        growth, failure = self._growth, self._objective.failure
        is_running_off = not verdict.converged and growth.is_running_off()
        precision = self._objective.precision
        trifle = (noise + 0.1 * precision * unit) * precision**-0.25
        if growth.has_gained(SLACK * noise) and (
            is_running_off or growth.is_creeping(trifle)
        ):
            return Verdict(growth.reason())
        if verdict.reason != STALLED:
            return verdict
        if failure is not None:
            return Verdict(f"{STALLED}: at the points beyond, {failure}")
        return Verdict(
            f"{STALLED}, though this is no minimum: the cost is not smooth here, or the "
            "gradient is wrong (see check_derivatives)"
        )
