"""The model in units of its own, for a problem with Euclidean derivatives."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from pymanopt.manifolds import Product

from ..geometry.weighted import WeightedMetric
from ..manifolds.base import SymplecticManifold
from ..optimizers.derivatives import is_given
from ..optimizers.points import QuickProduct, dot, each
from ..optimizers.view import View
from .model import Model
from .objective import Objective
from .scaled import Scaled, ScaledStiefel, Stretched, noise_on
from .units import Units, first_units

_MAX_SWEEPS = 8
_SMALL = 2**12  # entries. Beyond, the memory of L-BFGS would count.
_ZONE, _FINE_ZONE = math.log(3), math.log(1.5)  # before and after a first change of units


def can_equilibrate(objective: Objective, point: Any) -> bool:
    """Tell whether all derivatives are Euclidean, and each factor converts them."""
    if not objective.is_ambient or is_given(objective.problem, "riemannian_hessian"):
        return False
    for factor, x in zip(objective.factors, objective.split(point), strict=True):
        if factor.point_layout != 1:
            return False
        if not isinstance(factor, SymplecticManifold):
            try:
                zero = factor.zero_vector(x)
                factor.euclidean_to_riemannian_hessian(x, 0 * x, 0 * x, zero)
            except NotImplementedError:
                return False
    return True


class EquilibratedModel(Model):
    """Works under a Euclidean metric whose scales it takes from the Hessian and the point.

    A user's preconditioner is applied on top of that, and so is the weight of a metric if
    it fits the Hessian better than the scales do.
    """

    def __init__(
        self,
        objective: Objective,
        point: Any,
        generator: np.random.Generator,
        units: list[Units] | None = None,
    ) -> None:
        self.objective, self._generator = objective, generator
        xs, Es = objective.split(point), objective.split(objective.gradient(point))
        units = units or list(map(first_units, objective.factors, xs))
        self._units = self._equilibrate(point, units)
        cost = objective.cost(point)
        units = [
            u.completed(x, E, cost) for u, x, E in zip(self._units, xs, Es, strict=True)
        ]
        parts = [u.manifold() for u in units]
        # Newton's step in a Euclidean factor is about as long as its gradient, here.
        pulls = zip(parts, Es, strict=True)
        stride = math.hypot(*(np.linalg.norm(p.scale * E) for p, E in pulls if p.is_flat))
        size = _sizes(parts, xs)[0]
        size = (max(size, stride) if all(p.is_flat for p in parts) else size) or 1.0
        self.stride, self._stretch = stride / size, size
        self._parts = parts = [u.manifold(size) for u in units]

        super().__init__(objective, point, self._product(parts), generator)
        self._is_given = is_given(objective.problem, "preconditioner")
        self._is_weighted = [
            not self._is_given and self._weight_helps(point, i) for i in range(len(parts))
        ]
        self._calibrate(1.0, size**2, self._is_given or any(self._is_weighted))

    def _product(self, parts: list[Any]) -> Any:
        manifold = self.objective.problem.manifold
        return QuickProduct(manifold, parts) if isinstance(manifold, Product) else parts[0]

    def first_order(self) -> Any:
        """Return this problem for L-BFGS, if it is small and has no preconditioner."""
        entries = sum(x.size for x in self.objective.split(self.point))
        if self._gain or entries > _SMALL or any(type(p) is Stretched for p in self._parts):
            return None
        manifold = self._product([part.first_order() for part in self._parts])
        return View(self, manifold=manifold)

    def _equilibrate(self, point: Any, units: list[Units]) -> list[Units]:
        """Return the units that the Hessian asks for."""
        objective, xs = self.objective, self.objective.split(point)
        for sweep in range(_MAX_SWEEPS):
            self._parts, responses = [u.manifold() for u in units], []
            for _ in range(2):
                probes = [
                    u.probe(x, self._generator) for u, x in zip(units, xs, strict=True)
                ]
                entries = math.sqrt(sum(probe.size for probe in probes))
                product = self._euclidean_hessian(point, objective.join(probes), entries)
                responses.append(objective.split(product))
            zone = _FINE_ZONE if sweep else _ZONE
            found, commons, changes = zip(
                *(
                    u.equilibrated(np.array(pair), zone)
                    for u, *pair in zip(units, *responses, strict=True)
                ),
                strict=True,
            )
            units = list(found)
            if not any(changes) and max(commons) - min(commons) < zone:
                break
        return units

    def _euclidean_hessian(self, point: Any, direction: Any, length: float) -> Any:
        """Return the product with a direction of the ambient space, of this length here."""
        objective = self.objective
        product = objective.exact_hessian(
            lambda: objective.problem.euclidean_hessian(point, direction)
        )
        if product is None:
            least, most = _sizes(self._parts, objective.split(point))
            scale = math.sqrt(least) * math.sqrt(most) or 1.0
            return objective.difference(point, direction, scale / (length or 1))
        return product

    def _each(self, method: str, *arguments: Any) -> list[Any]:
        """Call a method of each part, on its share of the arguments."""
        shares = zip(self._parts, *map(self.objective.split, arguments), strict=True)
        return [getattr(part, method)(*share) for part, *share in shares]

    def _gradient(self, point: Any) -> Any:
        E = self.objective.gradient(point)
        return self._geometry.euclidean_to_riemannian_gradient(point, E)

    def _hessian(self, point: Any, vector: Any) -> Any:
        direction = self.objective.join(self._each("embedding", point, vector))
        H = self._euclidean_hessian(point, direction, math.sqrt(dot(vector, vector)))
        E = self.objective.gradient(point)
        return self._geometry.euclidean_to_riemannian_hessian(point, E, H, vector)

    def _precondition(self, point: Any, vector: Any) -> Any:
        objective, xs = self.objective, self.objective.split(point)
        if self._is_given:
            theirs = objective.problem.manifold.zero_vector(point)
            theirs = theirs + objective.join(self._each("to_user_gradient", point, vector))
            steps = self._each(
                "from_user", point, objective.problem.preconditioner(point, theirs)
            )
        else:
            steps = [
                gain * part.from_user(x, part.to_user_gradient(x, v)) if gain else v
                for part, gain, x, v in zip(
                    self._parts, self._is_weighted, xs, objective.split(vector), strict=True
                )
            ]
        return self._geometry.to_tangent_space(point, objective.join(steps))

    def _weight_helps(self, point: Any, index: int) -> float:
        """Return the factor on W⁻¹ that gives it the size of the scales, or 0 to ignore W.

        If W fits the Hessian, z and W⁻¹Hz are nearly parallel under W. That is tried on a
        rough z and on a smooth one, and likewise for the scales.
        """
        part = self._parts[index]
        metric = getattr(part.original, "riemannian_metric", None)
        if not isinstance(metric, WeightedMetric) or metric.is_diagonal:
            return 0.0
        W, scale, odds = metric.weight, part.scale, 1.0
        noise = self._generator.standard_normal(scale.shape)
        for z in W.solve(noise / scale), scale * noise:
            direction = self.objective.split(each(np.zeros_like, point))
            direction[index], length = z, float(np.linalg.norm(z / scale))
            product = self._euclidean_hessian(point, self.objective.join(direction), length)
            Hz = self.objective.split(product)[index]
            under_W = np.vdot(z, W.multiply(z)) * np.vdot(Hz, W.solve(Hz))
            odds *= (length * np.linalg.norm(scale * Hz)) ** 2 / (under_W or math.inf)
        return float(np.vdot(z, W.multiply(z)) / length**2) if odds > 1 else 0.0

    def _noise(self, point: Any) -> Any:
        generator, pairs = (
            self._generator,
            zip(self._parts, self.objective.split(point), strict=True),
        )
        noise = [
            generator.standard_normal(x.shape)
            if isinstance(part, ScaledStiefel) or part.is_flat
            else noise_on(part.original, x, generator)
            for part, x in pairs
        ]
        return self._geometry.to_tangent_space(point, self.objective.join(noise))

    def lengths(self, point: Any) -> Any:
        """Return those of each column, and of each other factor."""
        return np.concatenate(self._each("lengths", point), axis=None)

    def yardstick(self) -> Callable[[Any], float]:
        """Return the length of the entries in these units."""
        scales, split = [part.scale for part in self._parts], self.objective.split

        def length(point: Any) -> float:
            scaled = list(map(np.divide, split(point), scales))
            return math.sqrt(sum(map(dot, scaled, scaled))) or 1.0

        return length

    def moved(self, point: Any) -> Any:
        """Return the point that is to these units what `point` is to the user's."""
        pairs = zip(self._units, self.objective.split(point), strict=True)
        return self.objective.join([units.manifold().moved(x) for units, x in pairs])

    def renewed(self, point: Any) -> "EquilibratedModel":
        """Return a model for another point, in place of this one."""
        arguments = self.objective, point, self._generator, self._units
        before = [part.scale / self._stretch for part in self._parts]
        self.release()
        model = EquilibratedModel(*arguments)
        changes = (p.scale / old for p, old in zip(model._parts, before, strict=True))
        model.is_as_before = all(
            np.min(c) > model._stretch / 4 and np.max(c) < 4 * model._stretch
            for c in changes
        )
        return model


def _sizes(parts: list[Scaled], point: list[Any]) -> tuple[float, float]:
    """Return the least size of a factor and the largest. A displacement may well be 0."""
    sizes = [part.size(x) for part, x in zip(parts, point, strict=True)]
    curved = [s for s, part in zip(sizes, parts, strict=True) if s and not part.is_flat]
    return min(curved, default=max(sizes)), max(sizes)
