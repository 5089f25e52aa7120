"""The problem that one stage hands to Pymanopt: the user's, at a size of about 1."""

import abc
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from ..cache import Recent
from ..linalg import power_of_two
from ..optimizers.derivatives import Derivatives, is_given
from ..optimizers.points import arrays, dot, quiet_retraction
from ..optimizers.view import View
from .objective import Objective, is_numerical
from .scaled import natural_size, noise_on


class Model(abc.ABC):
    """A Pymanopt problem on the user's points, which lasts while those stay near `point`.

    Attributes:
        unit: The cost here is the user's over this power of two.
        size: The length of the point.
        bound: A trial point with a cost below this must have a gradient too.
        stride: A length that the first step may have, however small the point is.
        is_as_before: Whether the model that this one renews had the same scales.
    """

    stride, is_as_before = 0.0, False

    def __init__(
        self,
        objective: Objective,
        point: Any,
        manifold: Manifold,
        generator: np.random.Generator,
    ) -> None:
        self.objective, self.point, self._generator = objective, point, generator
        self._geometry, self.bound, self.unit = manifold, math.inf, 1.0
        self.manifold: Any = View(manifold, retraction=self._retraction)
        self._retract = quiet_retraction(manifold)
        self._gradient_at = Recent(self._gradient)
        self.riemannian_gradient = Recent(lambda x: self._gradient_at(x) * (1 / self.unit))
        self._gain = 0.0  # on the preconditioner, if there is one

    def _length(self, vector: Any) -> float:
        """Return the norm of a vector at `point`, also where its square is out of range."""
        scale = max(float(np.abs(array).max()) for array in arrays(vector)) or 1.0
        return scale * self.manifold.norm(self.point, vector * (1 / scale))

    @cached_property
    def curvature(self) -> float:
        """The size of the Hessian."""
        return self._length(self.riemannian_hessian(self.point, self.random(self.point)))

    def _calibrate(self, size: float, curvature: float, is_preconditioned: bool) -> None:
        """Set the unit of the cost, given about the Hessian's size in the user's unit."""
        point, norm = self.point, self.manifold.norm
        slope = self._length(gradient := self._gradient_at(point))
        self.size, change = size, size * (slope + size * curvature)
        self.unit = float(power_of_two(change)) if 0 < change < math.inf else 1.0
        if is_preconditioned:
            # Then the radius is a length along the first step, as it is without one.
            vector = gradient * (1 / slope) if slope else self.random(point)
            step = self._precondition(point, vector)
            if not (product := self.manifold.inner_product(point, vector, step)) > 0:
                raise ValueError("preconditioner is not positive definite")
            self._gain = product / norm(point, step) ** 2

    @abc.abstractmethod
    def _gradient(self, point: Any) -> Any:
        """Return the gradient, in the user's unit of the cost."""

    @abc.abstractmethod
    def _hessian(self, point: Any, vector: Any) -> Any:
        """Return the Hessian's product, likewise."""

    @abc.abstractmethod
    def _precondition(self, point: Any, vector: Any) -> Any:
        """Return the preconditioner's product, at any scale."""

    @abc.abstractmethod
    def lengths(self, point: Any) -> Any:
        """Return those of the parts of a point. If they drift, the units are stale."""

    @abc.abstractmethod
    def yardstick(self) -> Callable[[Any], float]:
        """Return a function for the length of any point, which outlasts the model."""

    @abc.abstractmethod
    def renewed(self, point: Any) -> "Model":
        """Return a model for another point, in place of this one."""

    def release(self) -> None:
        """Free the arrays now. They refer back to the model, so they would outlast it."""
        vars(self).clear()

    def first_order(self) -> Any:
        """Return this problem for L-BFGS, or None where that would not pay."""
        return None

    def _retraction(self, point: Any, vector: Any) -> Any:
        try:
            return self._retract(point, vector)
        except Exception as error:
            if not is_numerical(error):
                raise
        return None  # which costs infinity

    def cost(self, point: Any) -> float:
        """Return the cost, or infinity where the user's fails."""
        return self.objective.trial(point, self.bound * self.unit) / self.unit

    def riemannian_hessian(self, point: Any, vector: Any) -> Any:
        """Return the Hessian's product."""
        return self._hessian(point, vector) * (1 / self.unit)

    def preconditioner(self, point: Any, vector: Any) -> Any:
        """Return the preconditioner's product."""
        return self._precondition(point, vector) * self._gain if self._gain else vector

    def random(self, point: Any) -> Any:
        """Return a random tangent vector of length 1."""
        vector = self._noise(point)
        return vector * (1 / (self.manifold.norm(point, vector) or 1))

    def _noise(self, point: Any) -> Any:
        return noise_on(self._geometry, point, self._generator)


class NativeModel(Model):
    """Works in the geometry that the user built, for which the derivatives were written."""

    def __init__(
        self, objective: Objective, point: Any, generator: np.random.Generator
    ) -> None:
        problem = objective.problem
        name = "euclidean_gradient" if objective.is_ambient else "riemannian_gradient"
        self._derivatives = Derivatives(View(problem, **{name: objective.gradient}))
        super().__init__(objective, point, problem.manifold, generator)
        curvature = self._length(self._hessian(point, self.random(point)))
        slope = self._length(self._gradient_at(point))
        size = natural_size(problem.manifold, point) or (curvature and slope / curvature)
        self._calibrate(size or 1.0, curvature, is_given(problem, "preconditioner"))
        self.curvature = curvature / self.unit

    def _gradient(self, point: Any) -> Any:
        return self._derivatives.gradient(point)

    def _hessian(self, point: Any, vector: Any) -> Any:
        objective, derivatives = self.objective, self._derivatives
        product = objective.exact_hessian(lambda: derivatives.exact(point, vector))
        if product is None:
            product = objective.attempt(
                lambda x: derivatives.difference(x, vector), point, "gradient"
            )
        return vector * 0 if product is None else product

    def _precondition(self, point: Any, vector: Any) -> Any:
        return self.objective.problem.preconditioner(point, vector)

    def lengths(self, point: Any) -> Any:
        """Return that of the whole."""
        return np.array([self.yardstick()(point)])

    def yardstick(self) -> Callable[[Any], float]:
        """Return the length of the entries, but at least that of this model's point."""
        least = math.sqrt(dot(self.point, self.point)) or self.size
        return lambda point: max(math.sqrt(dot(point, point)), least)

    def renewed(self, point: Any) -> Model:
        """Return a model for another point, in place of this one."""
        objective, generator, before = (
            self.objective,
            self._generator,
            self.curvature * self.unit,
        )
        self.release()
        model = NativeModel(objective, point, generator)
        model.is_as_before = before <= 10 * model.curvature * model.unit
        return model
