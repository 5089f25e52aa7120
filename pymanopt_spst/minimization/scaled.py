"""Factors of a manifold in other units, for our own loops. They check nothing.

A point keeps the user's units. A tangent vector Δ is held as Δ/scale, and the metric is the
plain one on that.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
from pymanopt.manifolds.manifold import Manifold

from ..cache import Recent
from ..geometry.euclidean import NormalSpace
from ..geometry.frame import Frame
from ..geometry.retractions import RETRACTIONS
from ..linalg import EPSILON, apply_j, j_matrix, plus_product, skew
from ..linalg.sr import symplectic_factor
from ..optimizers.points import dot, each, quiet_retraction
from ..optimizers.view import View
from ..validation import Array

_MAX_CORRECTIONS = 30


class Scaled(Manifold):
    """Euclidean space, with a scale for each entry."""

    is_flat = True

    def __init__(self, original: Manifold, scale: Any) -> None:
        super().__init__(f"Scaled {original}", int(original.dim))
        self.original, self.scale = original, scale

    def size(self, point: Array) -> float:
        """Return the length of a point."""
        return float(np.linalg.norm(point / self.scale))

    def lengths(self, point: Array) -> Any:
        """Return those of the parts of a point. A displacement may well pass through 0."""
        return max(self.size(point), 1.0)

    def moved(self, point: Array) -> Array:
        """Return the point that is to these units what `point` is to the user's."""
        return point

    def embedding(self, point: Array, tangent_vector: Array) -> Array:
        """Return the change of the point that a tangent vector stands for."""
        return self.scale * tangent_vector

    def from_user(self, point: Array, tangent_vector: Array) -> Array:
        """Return a tangent vector of the original manifold as one of this."""
        return self.projection(point, tangent_vector / self.scale)

    def to_user_gradient(self, point: Array, gradient: Array) -> Array:
        """Return the original manifold's gradient of the function that has this one."""
        E = self._pushed_forward(point, gradient)
        return self.original.euclidean_to_riemannian_gradient(point, E)

    def _pushed_forward(self, point: Array, F: Array) -> Array:
        return F / self.scale

    def inner_product(self, point: Array, a: Array, b: Array) -> float:
        """Return ⟨a, b⟩."""
        return float(np.vdot(a, b))

    def norm(self, point: Array, tangent_vector: Array) -> float:
        """Return the length."""
        return math.sqrt(self.inner_product(point, tangent_vector, tangent_vector))

    def projection(self, point: Array, vector: Array) -> Array:
        """Return the nearest tangent vector."""
        return vector

    def to_tangent_space(self, point: Array, vector: Array) -> Array:
        """Return the same."""
        return self.projection(point, vector)

    def euclidean_to_riemannian_gradient(self, point: Array, E: Array) -> Array:
        """Return the gradient, given the Euclidean one in the user's units."""
        return self.scale * E

    def euclidean_to_riemannian_hessian(
        self, point: Array, E: Array, H: Array, tangent_vector: Array
    ) -> Array:
        """Return the Hessian's product, given the Euclidean one in the user's units."""
        return self.scale * H

    def retraction(self, point: Array, tangent_vector: Array) -> Array:
        """Return the end of a step, or raise LinAlgError."""
        return point + self.scale * tangent_vector

    def first_order(self) -> Any:
        """Return this manifold for L-BFGS, with each vector as its own linear form."""
        return View(
            self,
            to_covector=lambda point, vector: vector,
            euclidean_to_riemannian_gradient=self.projection,
            retraction=self._quick_retraction,
        )

    def _quick_retraction(self, point: Array, tangent_vector: Array) -> Array:
        return self.retraction(point, tangent_vector)

    def zero_vector(self, point: Array) -> Array:
        """Return zero."""
        return np.zeros_like(point)

    def random_point(self) -> Array:
        """Return one of the original manifold."""
        return self.original.random_point()

    def random_tangent_vector(self, point: Array) -> Array:
        """Return one of the original manifold."""
        return self.from_user(point, self.original.random_tangent_vector(point))


class Stretched(Scaled):
    """Any manifold, with its own metric and one scale for all of it."""

    is_flat = False

    def size(self, point: Array) -> float:
        """Return the length of a point, as the metric counts lengths there."""
        return natural_size(self.original, point) / self.scale

    def embedding(self, point: Array, tangent_vector: Array) -> Array:
        """Return the change of the point that a tangent vector stands for."""
        return self.original.embedding(point, self.scale * tangent_vector)

    def to_user_gradient(self, point: Array, gradient: Array) -> Array:
        """Return the original manifold's gradient of the function that has this one."""
        return gradient / self.scale

    def inner_product(self, point: Array, a: Array, b: Array) -> float:
        """Return the original's."""
        return self.original.inner_product(point, a, b)

    def projection(self, point: Array, vector: Array) -> Array:
        """Return the original's."""
        return self.original.to_tangent_space(point, vector)

    def euclidean_to_riemannian_gradient(self, point: Array, E: Array) -> Array:
        """Return the gradient, given the Euclidean one in the user's units."""
        return self.scale * self.original.euclidean_to_riemannian_gradient(point, E)

    def euclidean_to_riemannian_hessian(
        self, point: Array, E: Array, H: Array, tangent_vector: Array
    ) -> Array:
        """Return the Hessian's product, given the Euclidean one in the user's units."""
        convert = self.original.euclidean_to_riemannian_hessian
        return self.scale * convert(point, E, H, self.scale * tangent_vector)

    def retraction(self, point: Array, tangent_vector: Array) -> Array:
        """Return the original's."""
        return quiet_retraction(self.original)(point, self.scale * tangent_vector)


class ScaledStiefel(Scaled):
    """The symplectic Stiefel manifold in the coordinates V = U/(rcᵀ).

    There J is J̃ = rJr, and the formulas are those of the Euclidean metric.
    """

    is_flat = False

    def __init__(self, original: Manifold, rows: Array, columns: Array) -> None:
        super().__init__(original, scale := np.outer(rows, columns))
        self._columns, areas = columns, rows.reshape(2, -1).prod(axis=0)
        self._twist = twist = np.stack([areas, -areas])[..., None]
        self._rows = rows
        self._form = j_matrix(len(columns) // 2) / np.outer(columns, columns)  # VᵀJ̃V
        roots = np.sqrt(np.abs(self._form).max(axis=0))
        self._least_form = np.outer(roots, roots)
        self._normals = Recent(lambda U: NormalSpace(_apply_j(twist, U / scale)))
        self._multiplier: tuple[Any, Any] = (None, None)  # E, and its ω

    @cached_property
    def _balance(self) -> Array:
        """The part of the scale that is a symplectic change of units."""
        return np.outer(_symplectic_part(self._rows), _symplectic_part(self._columns))

    def lengths(self, point: Array) -> Any:
        """Return those of the columns."""
        V = point / self.scale
        return np.sqrt(np.einsum("ij,ij->j", V, V))

    def moved(self, point: Array) -> Array:
        """Return the point that is to these units what `point` is to the user's."""
        return point * self._balance

    def _find_multiplier(self, point: Array, E: Array) -> Array:
        return self._normals(point).multiplier(self.scale * E)

    def projection(self, point: Array, vector: Array) -> Array:
        """Return X − J̃Vω(X)."""
        return self._normals(point).project(vector)

    def euclidean_to_riemannian_gradient(self, point: Array, E: Array) -> Array:
        """Return P(E). Near a minimum nearly all of E is normal, so it projects twice."""
        return self.projection(point, self.projection(point, self.scale * E))

    def euclidean_to_riemannian_hessian(
        self, point: Array, E: Array, H: Array, tangent_vector: Array
    ) -> Array:
        """Return P(H − J̃Δω(E))."""
        if self._multiplier[0] is not E:
            self._multiplier = E, self._find_multiplier(point, E)
        bend = _apply_j(self._twist, tangent_vector) @ self._multiplier[1]
        return self.projection(point, self.scale * H - bend)

    def retraction(self, point: Array, tangent_vector: Array) -> Array:
        """Bring U + Δ back along normals, by Newton's method.

        That agrees with the geodesic to second order, as the Hessian assumes. At an
        ill-conditioned point, the SR and Cayley retractions leave it by far.
        """
        V = point / self.scale + tangent_vector
        for _ in range(_MAX_CORRECTIONS):
            N = _apply_j(self._twist, V)
            defect = skew(V.T @ N) - self._form
            # Each entry is held to its own rounding, which no change of units alters.
            rounding = np.abs(V).T @ np.abs(N) + self._least_form
            if (np.abs(defect) <= 4 * EPSILON * rounding).all():
                return V * self.scale
            V += NormalSpace(N).correction(defect)
        raise np.linalg.LinAlgError("Newton's method found no symplectic matrix")

    def _quick_retraction(self, point: Array, tangent_vector: Array) -> Array:
        """Return the Cayley retraction, which commutes with the change of units."""
        U, Delta = point / self._balance, tangent_vector * self.scale / self._balance
        return RETRACTIONS["cayley"].take(Frame(U), Delta)[0] * self._balance


class ScaledGrassmann(ScaledStiefel):
    """The same for subspaces. A step has U⁺Δ = 0, so that all of it changes the range."""

    def projection(self, point: Array, vector: Array) -> Array:
        """Return the part of X that is orthogonal to J̃V."""
        normals = self._normals(point)
        return vector - (normals.NW / normals.squares).dot(normals.NW.T.dot(vector))

    def _find_multiplier(self, point: Array, E: Array) -> Array:
        # For f(UN) = f(U), the second derivative of f(R(tΔ)) has the ω with UᵀE = Jω.
        c = self._columns
        return c[:, None] * skew(-apply_j(point.T @ E)) * c

    def from_user(self, point: Array, tangent_vector: Array) -> Array:
        """Return the step that changes the range as the original's vector does."""
        along = point @ plus_product(point, tangent_vector)
        return super().from_user(point, tangent_vector - along)

    def retraction(self, point: Array, tangent_vector: Array) -> Array:
        """Return a basis of the range of U + Δ, found where x is as large as p."""
        end = point + self.embedding(point, tangent_vector)
        return symplectic_factor(end / self._balance)[0] * self._balance

    def _pushed_forward(self, point: Array, F: Array) -> Array:
        E = super()._pushed_forward(point, F)  # it is made to vanish on changes of basis
        return E + apply_j(point) @ apply_j(point.T @ E)


def _apply_j(twist: Array, X: Array) -> Array:
    """Return J̃X, given the entries of J̃ as a stack of its two halves."""
    return (twist * X.reshape(2, -1, X.shape[1])[::-1]).reshape(X.shape)


def _symplectic_part(scales: Array) -> Array:
    """Return (t, 1/t), which has the same ratio of each x to its p."""
    x, p = np.sqrt(scales).reshape(2, -1)
    return np.concatenate([x / p, p / x])


def natural_size(manifold: Manifold, point: Any) -> float:
    """Return the length of a tangent vector whose entries are as large as the point's."""
    vector = noise_on(manifold, point, np.random.default_rng(0))
    entries = dot(vector, vector)
    ratio = manifold.norm(point, vector) / math.sqrt(entries) if entries else 1.0
    return float(ratio * math.sqrt(dot(point, point)))


def noise_on(manifold: Manifold, point: Any, generator: np.random.Generator) -> Any:
    """Return a random tangent vector, without a draw from the user's random state."""

    def gaussian(array: Array) -> Array:
        noise = generator.standard_normal((2, *np.shape(array)))
        return noise[0] + 1j * noise[1] if np.iscomplexobj(array) else noise[0]

    return manifold.euclidean_to_riemannian_gradient(point, each(gaussian, point))
