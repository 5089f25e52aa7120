"""What the three manifolds share: validation, the cache of frames, and dispatch."""

import abc
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pymanopt.manifolds.manifold import Manifold

from ..cache import ArrayCache, retain_memory
from ..geometry import flows
from ..geometry.frame import Frame
from ..geometry.metric import Metric
from ..geometry.retractions import RETRACTIONS
from ..geometry.shooting import Shooter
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
from .callers import SWARM, calling_optimizer

# A frame holds up to seven times the point's size. Optimizers need two frames; two
# more serve a manifold that appears several times in a Product, while they are small.
_SMALL_POINT_ENTRIES = 2**20
_HUGE_SQUARED_NORM = 1e12


class SymplecticManifold(Manifold):
    """A manifold whose points and tangent vectors are float64 arrays of shape (2n, 2k).

    Every method raises ValueError for an argument that has another shape, is complex or
    is not finite, and for a rank-deficient point.
    """

    _is_quotient = False
    _differentiates = False  # whether `transport` is the derivative of the retraction

    def __init__(
        self,
        name: str,
        dimension: int,
        half_sizes: tuple[int, int],
        metric: Metric,
        hessian: str,
        retraction: str,
        seed: Seed,
    ) -> None:
        super().__init__(name, dimension)
        require_option(hessian, ("exact", "projected"), "hessian")
        require_option(retraction, RETRACTIONS, "retraction")
        self._n, self._k = half_sizes
        self._shape = (2 * self._n, 2 * self._k)
        self._metric = metric
        self._hessian = metric.hessian if hessian == "exact" else metric.projected_hessian
        self._retraction = RETRACTIONS[retraction]
        self._generator = None if seed is None else np.random.default_rng(seed)
        is_small = math.prod(self._shape) <= _SMALL_POINT_ENTRIES
        self._frames: ArrayCache[Frame] = ArrayCache(4 if is_small else 2)
        retain_memory(math.prod(self._shape))

    def _frame(self, point: ArrayLike, name: str = "point") -> Frame:
        def factor(array: Array) -> Frame:
            require_finite(array, name)
            return Frame(array)

        return self._frames.get(as_shaped(point, self._shape, name), factor)

    def _array(self, value: ArrayLike, name: str = "tangent_vector") -> Array:
        return as_finite(value, self._shape, name)

    @property
    def typical_dist(self) -> float:
        """√dim, the largest trust-region radius of the paper."""
        return math.sqrt(self.dim)

    def inner_product(
        self, point: ArrayLike, tangent_vector_a: ArrayLike, tangent_vector_b: ArrayLike
    ) -> float:
        """Return g(a, b) at `point`, under the manifold's metric."""
        frame, is_square = self._frame(point), tangent_vector_b is tangent_vector_a
        a = as_shaped(tangent_vector_a, self._shape, "tangent_vector_a")
        b = a if is_square else as_shaped(tangent_vector_b, self._shape, "tangent_vector_b")
        with np.errstate(invalid="ignore"):
            product = self._metric.inner(frame, a, b)
        # A non-finite entry always shows in the result, so this look is seldom needed.
        if not math.isfinite(product) and calling_optimizer() is None:
            require_finite(a, "tangent_vector_a")
            require_finite(b, "tangent_vector_b")
        return product

    def norm(self, point: ArrayLike, tangent_vector: ArrayLike) -> float:
        """Return √g(Δ, Δ), also where the square would overflow or underflow."""
        frame, vector = self._frame(point), self._array(tangent_vector)
        with np.errstate(all="ignore"):
            square = self._metric.inner(frame, vector, vector)
        if 1e-280 < square < 1e280:
            return np.sqrt(square)
        scale = np.abs(vector).max() or 1.0
        vector = vector / scale
        return scale * np.sqrt(self._metric.inner(frame, vector, vector))

    def projection(self, point: ArrayLike, vector: ArrayLike) -> Array:
        """Return the tangent vector nearest to `vector` in the manifold's metric."""
        return self._metric.project(self._frame(point), self._array(vector, "vector"))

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
        return flows.exp(
            frame, scale * self._random_direction(frame, self._geodesic_metric)
        )

    @property
    def _geodesic_metric(self) -> Metric:
        """The metric whose geodesics `flows.exp` follows."""
        return self._metric

    def random_tangent_vector(self, point: ArrayLike) -> Array:
        """Return a tangent vector of norm 1, drawn from the whole tangent space."""
        return self._random_direction(self._frame(point), self._metric)

    def _random_direction(self, frame: Frame, metric: Metric) -> Array:
        if self.dim == 0:
            return np.zeros(self._shape)
        source: Any = self._generator or np.random
        vector = metric.isotropic(frame, source.standard_normal(self._shape))
        vector /= np.sqrt(metric.inner(frame, vector, vector))
        return vector

    def euclidean_to_riemannian_gradient(
        self, point: ArrayLike, euclidean_gradient: ArrayLike
    ) -> Array:
        """Return the tangent vector with g(grad, ·) = ⟨E, ·⟩.

        Under the right-invariant metric that is E UᵀU + JU EᵀJU.
        """
        gradient = self._array(euclidean_gradient, "euclidean_gradient")
        return self._metric.gradient(self._frame(point), gradient)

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
            self._frame(point),
            self._array(euclidean_gradient, "euclidean_gradient"),
            self._array(euclidean_hessian, "euclidean_hessian"),
            self._array(tangent_vector),
        )

    egrad2rgrad = euclidean_to_riemannian_gradient
    ehess2rhess = euclidean_to_riemannian_hessian

    def retraction(self, point: ArrayLike, tangent_vector: ArrayLike) -> Array:
        """Return the point that the manifold's retraction reaches with this step.

        Raises:
            numpy.linalg.LinAlgError: If the step meets a pole of a Cayley map, or the SR
                decomposition breaks down. Pymanopt's optimizers get `point` back
                instead, and so reject the step. The same goes for the NaN step that
                they take from an exactly zero gradient.
        """
        frame = self._frame(point)
        step = as_shaped(tangent_vector, self._shape, "tangent_vector")
        optimizer = calling_optimizer()
        try:
            require_finite(step, "tangent_vector")
            if optimizer == SWARM:
                step = step / max(1, self.norm(point, step))
            return self._retract(frame, step)
        except ValueError:
            if optimizer is not None:
                return frame.U.copy()
            raise

    def _retract(self, frame: Frame, step: Array) -> Array:
        end = self._retraction.apply(frame, step)
        # A symplectic matrix has cond(V) ≤ ‖V‖², so only a huge one can be singular.
        if not np.vdot(end, end) < _HUGE_SQUARED_NORM:
            try:
                self._frame(end)
            except ValueError:
                raise np.linalg.LinAlgError(flows.TOO_FAR) from None
        return end

    def transport(
        self, point_a: ArrayLike, point_b: ArrayLike, tangent_vector_a: ArrayLike
    ) -> Array:
        """Carry a tangent vector ξ at U = `point_a` to V = `point_b`.

        "projection" returns P(ξ) at V. "differentiated" returns DR(Δ)[ξ], scaled to the
        norm of ξ, where Δ is the step from U to V. It recycles the step of the last
        retraction if that joined them, and otherwise inverts the retraction.
        `SymplecticGrassmann` returns the horizontal part of Ω(ξ)V.

        Raises:
            numpy.linalg.LinAlgError: If it has to invert, and `point_b` is beyond reach.
        """
        vector = self._array(tangent_vector_a, "tangent_vector_a")
        start, end = self._frame(point_a, "point_a"), self._frame(point_b, "point_b")
        moved = self._transport(start, end, vector)
        keeps_norm = self._differentiates or calling_optimizer() == SWARM
        if keeps_norm and (length := self.norm(end.U, moved)):
            moved *= self.norm(start.U, vector) / length
        return moved

    @abc.abstractmethod
    def _transport(self, start: Frame, end: Frame, vector: Array) -> Array:
        """Return the transported vector, before any scaling."""

    def exp(self, point: ArrayLike, tangent_vector: ArrayLike) -> Array:
        """Return exp(Ω − Ωᵀ) exp(Ωᵀ) U, where Ω is the horizontal lift of the step.

        Raises:
            NotImplementedError: Under the Euclidean metric.
            numpy.linalg.LinAlgError: If the end is singular to working precision.
        """
        self._require_geodesics("exp")
        return flows.exp(self._frame(point), self._array(tangent_vector))

    def log(self, point_a: ArrayLike, point_b: ArrayLike) -> Array:
        """Return a tangent vector Δ at `point_a` with exp(point_a, Δ) = point_b.

        It is found by shooting. Its geodesic connects the points, but is not provably
        the shortest one that does.

        Raises:
            NotImplementedError: Under the Euclidean metric.
            numpy.linalg.LinAlgError: If `point_b` is beyond the reach of the search.
                `NelderMead` and `ParticleSwarm` stray that far but need a direction
                only, so they alone get a unit vector towards `point_b` instead.
        """
        self._require_geodesics("log")
        shooter = Shooter(flows.exp, self._is_quotient)
        start, end = self._endpoints(point_a, point_b)
        needs_direction_only = calling_optimizer() is not None
        step = shooter.solve(start, end, persist=not needs_direction_only)
        if step is not None:
            return step
        if needs_direction_only:
            return shooter.heading(start, end)
        raise _beyond_reach("logarithm")

    def dist(self, point_a: ArrayLike, point_b: ArrayLike) -> float:
        """Return ‖log(a, b)‖, an upper bound on the distance. It raises as `log` does."""
        self._require_geodesics("dist")
        return self.norm(point_a, self.log(point_a, point_b))

    def pair_mean(self, point_a: ArrayLike, point_b: ArrayLike) -> Array:
        """Return exp(a, log(a, b)/2), the geodesic's midpoint. It raises as `log` does."""
        self._require_geodesics("pair_mean")
        return self.exp(point_a, 0.5 * self.log(point_a, point_b))

    def _require_geodesics(self, method: str) -> None:
        if self._metric is not self._geodesic_metric:
            raise NotImplementedError(
                f"'{method}' needs geodesics, which have no closed form under the "
                "Euclidean metric; use metric='right_invariant'"
            )

    def inverse_retraction(self, point_a: ArrayLike, point_b: ArrayLike) -> Array:
        """Return a tangent vector Δ at `point_a` with retraction(point_a, Δ) = point_b.

        It is a closed form for "cayley", and found by shooting otherwise.

        Raises:
            numpy.linalg.LinAlgError: If `point_b` is beyond reach.
        """
        start, end = self._endpoints(point_a, point_b)
        if self._retraction.inverse is not None and not self._is_quotient:
            return self._retraction.inverse(start, end)
        step = Shooter(self._retraction.apply, self._is_quotient).solve(start, end)
        if step is None:
            raise _beyond_reach("inverse retraction")
        return step

    def _endpoints(self, point_a: ArrayLike, point_b: ArrayLike) -> tuple[Frame, Array]:
        start, end = self._frame(point_a, "point_a"), self._array(point_b, "point_b")
        require_symplectic(end, "point_b")
        return start, end

    def check_point(self, point: ArrayLike) -> None:
        """Check that ‖U⁺U − I‖_F ≤ 1e-10 ‖U‖₂² (1e-5 for a float32 array).

        Raises:
            ValueError: If not. The message gives the residual.
        """
        frame = self._frame(point)
        require_symplectic(frame.U, "point", _tolerance(point) * frame.svd_of_R[1][0] ** 2)

    def check_tangent_vector(self, point: ArrayLike, vector: ArrayLike) -> None:
        """Check `point`, and that UᵀJΔ is symmetric to 1e-10 ‖U‖₂ ‖Δ‖_F (float32: 1e-5).

        On `SymplecticGrassmann` the vector must also be horizontal.

        Raises:
            ValueError: If not. The message gives the residual.
        """
        self.check_point(point)
        frame, array = self._frame(point), self._array(vector, "vector")
        allowed = _tolerance(point, vector) * np.linalg.norm(array)
        for condition, error in self._metric.tangency_errors(frame, array).items():
            if not error <= allowed:
                raise ValueError(f"vector is not {condition}: the residual is {error:.3e}")


def _tolerance(*arrays: ArrayLike) -> float:
    return 1e-5 if any(map(is_single_precision, arrays)) else 1e-10


def _beyond_reach(name: str) -> np.linalg.LinAlgError:
    return np.linalg.LinAlgError(
        f"point_b is beyond the reach of the {name} from point_a: shooting did not "
        "converge; it is reliable up to a distance of about 2"
    )
