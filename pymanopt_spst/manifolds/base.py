"""What the three manifolds share: validation, the cache of frames, and dispatch."""

import abc
import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pymanopt.manifolds.manifold import Manifold

from ..cache import SMALL_ENTRIES, PointCache, retain_memory
from ..geometry.feasibility import require_near
from ..geometry.frame import Frame
from ..geometry.metric import Metric
from ..geometry.retractions import RETRACTIONS
from ..geometry.right_invariant import RightInvariantMetric
from ..geometry.shooting import Shooter
from ..geometry.unchecked import unchecked
from ..linalg import canonical_point, require_symplectic
from ..validation import (
    Array,
    Seed,
    as_finite,
    as_number,
    as_shaped,
    is_single_precision,
    require_finite,
    require_option,
)
from . import storage
from .callers import SWARM, calling_loop

_CRITICAL_NORM = 1e-6  # below it, Pymanopt's optimizers report success


class SymplecticManifold(Manifold):
    """A manifold whose points and tangent vectors are float64 arrays of shape (2n, 2k).

    Every method raises ValueError for an argument that has another shape, is complex or
    is not finite, and for a rank-deficient point. Those that move along the manifold
    also raise it for a point that is not symplectic to about five digits.

    Attributes:
        point_shape: (2n, 2k).
        riemannian_metric: The metric, which works on the frames that `frame_at` gives.
    """

    # It draws the random points, and measures how far shooting has missed.
    _invariant_metric = RightInvariantMetric()

    @abc.abstractmethod
    def _configure(self, seed: Seed, arguments: dict[str, Any]) -> None:
        """Build the manifold from its constructor's arguments, with a call to `_build`."""

    def _build(
        self,
        name: str,
        dimension: int,
        metric: Metric,
        seed: Seed,
        arguments: dict[str, Any],
    ) -> None:
        Manifold.__init__(self, name, dimension)
        hessian, retraction = arguments["hessian"], arguments["retraction"]
        require_option(hessian, ("exact", "projected"), "hessian")
        require_option(retraction, RETRACTIONS, "retraction")
        self._arguments, self._n, self._k = arguments, arguments["n"], arguments["k"]
        self.point_shape, self.riemannian_metric = (2 * self._n, 2 * self._k), metric
        self._hessian = metric.hessian if hessian == "exact" else metric.projected_hessian
        self._retraction = RETRACTIONS[retraction]
        self._generator = None if seed is None else np.random.default_rng(seed)
        # A large frame holds up to seven times the point's size. An optimizer needs two.
        is_small = math.prod(self.point_shape) <= SMALL_ENTRIES
        self._frames: PointCache[Frame] = PointCache(4 if is_small else 2)
        retain_memory(math.prod(self.point_shape))

    def __getstate__(self) -> dict[str, Any]:
        return storage.store(self.__dict__)

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = storage.migrate(state)
        self._configure(state["generator"], state["arguments"])
        self.__dict__.update(state["attributes"])

    def frame_at(self, point: ArrayLike, name: str = "point") -> Frame:
        """Return the factors of a point. Errors call it `name`."""
        U = as_shaped(point, self.point_shape, name)
        return self._frames.get(U, lambda U: _checked_frame(U, name))

    def unchecked(self) -> Any:
        """Return the geometry for a first-order loop of our own."""
        return unchecked(self.riemannian_metric, self._retraction)

    def _array(self, value: ArrayLike, name: str = "tangent_vector") -> Array:
        return as_finite(value, self.point_shape, name)

    @property
    def typical_dist(self) -> float:
        """√dim, the largest trust-region radius of the paper."""
        return math.sqrt(self.dim)

    def inner_product(
        self, point: ArrayLike, tangent_vector_a: ArrayLike, tangent_vector_b: ArrayLike
    ) -> float:
        """Return g(a, b) at `point`. It is NaN for the NaN step: see `retraction`."""
        frame, shape = self.frame_at(point), self.point_shape
        a = b = as_shaped(tangent_vector_a, shape, "tangent_vector_a")
        if tangent_vector_b is not tangent_vector_a:
            b = as_shaped(tangent_vector_b, shape, "tangent_vector_b")
        with np.errstate(invalid="ignore"):
            product = self.riemannian_metric.inner(frame, a, b)
        # A non-finite entry always shows in the result, so this look is seldom needed.
        if not math.isfinite(product):
            _is_nan_step(a, "tangent_vector_a")
            _is_nan_step(b, "tangent_vector_b")
        elif product == 0 and a is b:  # as in `norm`, for a Product
            require_near(frame)
        return product

    def norm(self, point: ArrayLike, tangent_vector: ArrayLike) -> float:
        """Return √g(Δ, Δ), also where the square would overflow or underflow."""
        frame, vector = self.frame_at(point), self._array(tangent_vector)
        norm = _norm(self.riemannian_metric, frame, vector)
        if norm < _CRITICAL_NORM:  # a run would end here, before any retraction
            require_near(frame)
        return norm

    def to_covector(self, point: ArrayLike, tangent_vector: ArrayLike) -> Array:
        """Return a matrix F with ⟨F, ·⟩ = g(tangent_vector, ·)."""
        return self.riemannian_metric.lower(
            self.frame_at(point), self._array(tangent_vector)
        )

    def projection(self, point: ArrayLike, vector: ArrayLike) -> Array:
        """Return the tangent vector nearest to `vector` in the manifold's metric."""
        return self.riemannian_metric.project(
            self.frame_at(point), self._array(vector, "vector")
        )

    to_tangent_space = projection

    def zero_vector(self, point: ArrayLike) -> Array:
        """Return the zero tangent vector."""
        return np.zeros_like(self._array(point, "point"))

    def random_point(self, scale: float = 1.0) -> Array:
        """Return the end of a random geodesic from the canonical point.

        Args:
            scale: The geodesic's length, under the right-invariant metric.

        Raises:
            ValueError: If `scale` is negative, or so large that the point is singular
                to working precision.
        """
        scale = as_number(scale, "scale", closed=True)
        frame = Frame(canonical_point(self._n, self._k))
        metric = self._invariant_metric
        return metric.exp(frame, scale * self._random_direction(frame, metric))

    def random_tangent_vector(self, point: ArrayLike) -> Array:
        """Return a tangent vector of norm 1, drawn from the whole tangent space."""
        return self._random_direction(self.frame_at(point), self.riemannian_metric)

    def _random_direction(self, frame: Frame, metric: Metric) -> Array:
        if self.dim == 0:
            return np.zeros(self.point_shape)
        source: Any = self._generator or np.random
        vector = metric.isotropic(frame, source.standard_normal(self.point_shape))
        vector /= np.sqrt(metric.inner(frame, vector, vector))
        return vector

    def euclidean_to_riemannian_gradient(
        self, point: ArrayLike, euclidean_gradient: ArrayLike
    ) -> Array:
        """Return the tangent vector with g(grad, ·) = ⟨E, ·⟩.

        Under the right-invariant metric that is E UᵀU + JU EᵀJU.
        """
        gradient = self._array(euclidean_gradient, "euclidean_gradient")
        return self.riemannian_metric.gradient(self.frame_at(point), gradient)

    def euclidean_to_riemannian_hessian(
        self,
        point: ArrayLike,
        euclidean_gradient: ArrayLike,
        euclidean_hessian: ArrayLike,
        tangent_vector: ArrayLike,
    ) -> Array:
        """Return D grad[Δ] + Γ(grad, Δ), or P(D grad[Δ]) with `hessian="projected"`.

        `euclidean_hessian` is the Euclidean Hessian applied to Δ = `tangent_vector`.
        """
        return self._hessian(
            self.frame_at(point),
            self._array(euclidean_gradient, "euclidean_gradient"),
            self._array(euclidean_hessian, "euclidean_hessian"),
            self._array(tangent_vector),
        )

    egrad2rgrad = euclidean_to_riemannian_gradient
    ehess2rhess = euclidean_to_riemannian_hessian

    def retraction(self, point: ArrayLike, tangent_vector: ArrayLike) -> Array:
        """Return the point of the manifold that the retraction reaches with this step.

        Every finite step has one, tangent or not. The step that is NaN throughout, which
        `TrustRegions` makes of an exactly zero gradient, stays at `point`.

        Warns:
            RuntimeWarning: If the step had to be shortened, as it meets a pole of a
                Cayley map, or the SR decomposition breaks down.
        """
        if calling_loop() == SWARM:
            tangent_vector = np.divide(
                tangent_vector, max(1, self.norm(point, tangent_vector))
            )
        end, obstacle = self.retract_quietly(point, tangent_vector)
        if obstacle:
            message = f"The retraction shortened a step. {obstacle}"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        return end

    def retract_quietly(
        self, point: ArrayLike, tangent_vector: ArrayLike
    ) -> tuple[Array, str | None]:
        """Return the retraction, and why the step was shortened if it was."""
        frame = self.frame_at(point)
        step = as_shaped(tangent_vector, self.point_shape, "tangent_vector")
        if _is_nan_step(step, "tangent_vector"):
            require_near(frame)
            return frame.U.copy(), None
        end, step, obstacle = self._retraction.take(frame, step)
        self._record(point, frame, step, end)
        return end, obstacle

    def _record(self, point: ArrayLike, frame: Frame, step: Array, end: Array) -> None:
        """Note a step that was taken, for a transport that needs it."""

    def transport(
        self, point_a: ArrayLike, point_b: ArrayLike, tangent_vector_a: ArrayLike
    ) -> Array:
        """Carry a tangent vector ξ at U = `point_a` to V = `point_b`.

        "projection" returns P(ξ) at V. "differentiated" returns DR(Δ)[ξ], scaled to the
        norm of ξ, where Δ is the step from U to V. It recycles the step of the retraction
        that joined them, and otherwise inverts the retraction. `SymplecticGrassmann`
        returns the horizontal part of Ω(ξ)V.

        Raises:
            numpy.linalg.LinAlgError: If it has to invert, and `point_b` is beyond reach.
        """
        vector = self._array(tangent_vector_a, "tangent_vector_a")
        start, end = self.frame_at(point_a, "point_a"), self.frame_at(point_b, "point_b")
        if start is end:  # a line search has found no way off this point
            require_near(start)
        moved = self._transport(start, end, vector, point_b)
        return (
            self._keep_norm(start, end, vector, moved) if calling_loop() == SWARM else moved
        )

    @abc.abstractmethod
    def _transport(
        self, start: Frame, end: Frame, vector: Array, point_b: ArrayLike
    ) -> Array:
        """Return the transported vector."""

    def _keep_norm(self, start: Frame, end: Frame, vector: Array, moved: Array) -> Array:
        if length := _norm(self.riemannian_metric, end, moved):
            moved *= _norm(self.riemannian_metric, start, vector) / length
        return moved

    def exp(self, point: ArrayLike, tangent_vector: ArrayLike) -> Array:
        """Return exp(Ω − Ωᵀ) exp(Ωᵀ) U, where Ω is the horizontal lift of the step.

        Raises:
            NotImplementedError: Under any metric but the right-invariant one.
            numpy.linalg.LinAlgError: If the end is singular to working precision.
        """
        self._require_geodesics()
        require_near(frame := self.frame_at(point))
        return self._invariant_metric.exp(frame, self._array(tangent_vector))

    def log(self, point_a: ArrayLike, point_b: ArrayLike) -> Array:
        """Return a tangent vector Δ at `point_a` with exp(point_a, Δ) = point_b.

        It is found by shooting. Its geodesic connects the points, but is not provably
        the shortest one that does.

        Raises:
            NotImplementedError: Under any metric but the right-invariant one.
            numpy.linalg.LinAlgError: If `point_b` is beyond the reach of the search.
        """
        self._require_geodesics()
        shooter = Shooter(self._invariant_metric.exp, self._invariant_metric)
        start, end = self._endpoints(point_a, point_b)
        needs_direction_only = calling_loop() is not None
        step = shooter.solve(start, end, persist=not needs_direction_only)
        if step is not None:
            return step
        if needs_direction_only:
            return shooter.heading(start, end)
        raise _beyond_reach("logarithm")

    def dist(self, point_a: ArrayLike, point_b: ArrayLike) -> float:
        """Return ‖log(a, b)‖, an upper bound on the distance. It raises as `log` does."""
        return self.norm(point_a, self.log(point_a, point_b))

    def pair_mean(self, point_a: ArrayLike, point_b: ArrayLike) -> Array:
        """Return exp(a, log(a, b)/2), the geodesic's midpoint. It raises as `log` does."""
        return self.exp(point_a, 0.5 * self.log(point_a, point_b))

    def _require_geodesics(self) -> None:
        if not isinstance(self.riemannian_metric, RightInvariantMetric):
            raise NotImplementedError(
                "exp, log, dist and pair_mean need geodesics, which have no closed form "
                f"under the {self.riemannian_metric.name} metric; use "
                "metric='right_invariant'"
            )

    def inverse_retraction(self, point_a: ArrayLike, point_b: ArrayLike) -> Array:
        """Return a tangent vector Δ with retraction(point_a, Δ) = point_b.

        It is a closed form for "cayley", and found by shooting otherwise.

        Raises:
            numpy.linalg.LinAlgError: If `point_b` is beyond reach.
        """
        return self._invert(*self._endpoints(point_a, point_b))

    def _invert(self, start: Frame, end: Array) -> Array:
        step = Shooter(self._retraction.apply, self._invariant_metric).solve(start, end)
        if step is None:
            raise _beyond_reach("inverse retraction")
        return step

    def _endpoints(self, point_a: ArrayLike, point_b: ArrayLike) -> tuple[Frame, Array]:
        start, end = self.frame_at(point_a, "point_a"), self._array(point_b, "point_b")
        require_near(start, "point_a")
        require_symplectic(end, "point_b")
        return start, end

    def check_point(self, point: ArrayLike) -> None:
        """Check that ‖U⁺U − I‖_F ≤ 1e-10 ‖U‖₂² (1e-5 for a float32 array).

        Raises:
            ValueError: If not. The message gives the residual.
        """
        frame = self.frame_at(point)
        require_symplectic(frame.U, "point", _tolerance(point) * frame.svd_of_R[1][0] ** 2)

    def check_tangent_vector(self, point: ArrayLike, vector: ArrayLike) -> None:
        """Check `point`, and that UᵀJΔ is symmetric to 1e-10 ‖U‖₂ ‖Δ‖_F (float32: 1e-5).

        On `SymplecticGrassmann` the vector must also be horizontal.

        Raises:
            ValueError: If not. The message gives the residual.
        """
        self.check_point(point)
        frame, array = self.frame_at(point), self._array(vector, "vector")
        allowed = _tolerance(point, vector) * np.linalg.norm(array)
        for condition, error in self.riemannian_metric.tangency_errors(
            frame, array
        ).items():
            if not error <= allowed:
                raise ValueError(f"vector is not {condition}: the residual is {error:.3e}")


def _checked_frame(U: Array, name: str) -> Frame:
    require_finite(U, name)
    return Frame(U).factored()


def _norm(metric: Metric, frame: Frame, vector: Array) -> float:
    with np.errstate(all="ignore"):
        square = metric.inner(frame, vector, vector)
    if 1e-280 < square < 1e280:
        return np.sqrt(square)
    scale = np.abs(vector).max() or 1.0
    vector = vector / scale
    return scale * np.sqrt(metric.inner(frame, vector, vector))


def _is_nan_step(vector: Array, name: str) -> bool:
    """Tell whether `vector` is NaN throughout. Raise if it is otherwise not finite."""
    if math.isnan(vector.item(0)) and np.isnan(vector).all():
        return True
    require_finite(vector, name)
    return False


def _tolerance(*arrays: ArrayLike) -> float:
    return 1e-5 if any(map(is_single_precision, arrays)) else 1e-10


def _beyond_reach(name: str) -> np.linalg.LinAlgError:
    return np.linalg.LinAlgError(
        f"point_b is beyond the reach of the {name} from point_a: shooting did not "
        "converge; it is reliable up to a distance of about 2"
    )
