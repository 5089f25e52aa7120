"""The problem that one stage hands to Pymanopt: the user's, at a size of about 1."""

import abc
import math
from typing import Any

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from ..linalg import power_of_two
from ..optimizers.derivatives import Derivatives, Recent, is_given
from ..optimizers.points import arrays, dot, quiet_retraction
from ..optimizers.view import View
from .objective import Objective, is_numerical
from .scaled import natural_size, noise_on


class Model(abc.ABC):
    """A Pymanopt problem on the user's points, which lasts while those stay near `point`.

    Attributes:
        unit: The cost here is the user's over this power of two.
        size: The length of the point.
        curvature: The size of the Hessian.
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
        self._gain = 0.0  # on the preconditioner, if there is one

    def _length(self, vector: Any) -> float:
        """Return the norm of a vector at `point`, also where its square is out of range."""
        scale = max(float(np.abs(array).max()) for array in arrays(vector)) or 1.0
        return scale * self.manifold.norm(self.point, vector * (1 / scale))

    def _calibrate(self, size: float, curvature: float, is_preconditioned: bool) -> None:
        """Set the unit of the cost, given the Hessian's size in the user's unit."""
        point, norm = self.point, self.manifold.norm
        slope = self._length(gradient := self._gradient_at(point))
        self.size, change = size, size * (slope + size * curvature)
        self.unit = float(power_of_two(change)) if 0 < change < math.inf else 1.0
        self.curvature = curvature / self.unit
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
        """Return those of the parts of a point. If they change much, the units are stale."""

    @abc.abstractmethod
    def extent(self, point: Any) -> float:
        """Return the length of the whole of any point."""

    @abc.abstractmethod
    def renewed(self, point: Any) -> "Model":
        """Return a model for another point."""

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

    def riemannian_gradient(self, point: Any) -> Any:
        """Return the gradient."""
        return self._gradient_at(point) * (1 / self.unit)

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
        return np.array([self.extent(point)])

    def extent(self, point: Any) -> float:
        """Return that of its entries, or of the first point if that is more."""
        return math.sqrt(max(dot(point, point), dot(self.point, self.point))) or self.size

    def renewed(self, point: Any) -> Model:
        """Return a model for another point."""
        model = NativeModel(self.objective, point, self._generator)
        model.is_as_before = self.curvature * self.unit <= 10 * model.curvature * model.unit
        return model
