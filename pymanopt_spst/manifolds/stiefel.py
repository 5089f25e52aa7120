"""The symplectic Stiefel manifold, and the symplectic group as its square case."""

from typing import Any

import numpy as np

from ..cache import ArrayCache
from ..geometry.euclidean import EuclideanMetric
from ..geometry.frame import Frame
from ..geometry.metric import Metric
from ..geometry.right_invariant import RightInvariantMetric
from ..validation import Array, Seed, as_half_sizes, require_option
from .base import SymplecticManifold


class SymplecticStiefel(SymplecticManifold):
    """The real 2n x 2k matrices with UᵀJU = J, of dimension (4n − 2k + 1)k.

    Points and tangent vectors are float64 arrays of shape (2n, 2k), with rows and columns
    ordered (x₁ … xₙ, p₁ … pₙ). Every operation costs O(nk²). The formulas follow Jensen
    and Zimmermann, arXiv:2404.08463.

    Args:
        n: Half the number of rows.
        k: Half the number of columns, 1 ≤ k ≤ n.
        metric: "right_invariant" or "euclidean". The second has no `exp`, `log`, `dist`
            or `pair_mean`.
        hessian: "exact", or "projected" for the paper's approximation P(D grad[Δ]), which
            is self-adjoint at critical points only. They agree under "euclidean".
        retraction: "geodesic_cayley", "lifted_cayley", "cayley" or "sr". None means
            "geodesic_cayley", or "cayley" under the Euclidean metric.
        transport: "projection", or "differentiated" for the derivative of the
            retraction, rescaled to keep the norm.
        seed: An int or a NumPy Generator for random points and vectors. None follows
            `numpy.random.seed`.

    Raises:
        ValueError: If a size or an option is invalid.
    """

    def __init__(
        self,
        n: int,
        k: int,
        *,
        metric: str = "right_invariant",
        hessian: str = "exact",
        retraction: str | None = None,
        transport: str = "projection",
        seed: Seed = None,
    ) -> None:
        n, k = as_half_sizes(n, k)
        require_option(metric, ("right_invariant", "euclidean"), "metric")
        require_option(transport, ("projection", "differentiated"), "transport")
        self._right_invariant = RightInvariantMetric()
        is_euclidean = metric == "euclidean"
        if retraction is None:
            retraction = "cayley" if is_euclidean else "geodesic_cayley"
        super().__init__(
            f"Symplectic Stiefel manifold SpSt({2 * n}, {2 * k})",
            (4 * n - 2 * k + 1) * k,
            (n, k),
            EuclideanMetric() if is_euclidean else self._right_invariant,
            hessian,
            retraction,
            seed,
        )
        self._differentiates = transport == "differentiated"
        self._steps: ArrayCache[Array] = ArrayCache(1)  # [U; V] ↦ the step from U to V

    @property
    def _geodesic_metric(self) -> Metric:
        return self._right_invariant

    def _retract(self, frame: Frame, step: Array) -> Array:
        end = super()._retract(frame, step)
        if self._differentiates:
            self._steps.get(np.vstack([frame.U, end]), lambda _: step.copy())
        return end

    def _transport(self, start: Frame, end: Frame, vector: Array) -> Array:
        if not self._differentiates:
            return self._metric.project(end, vector)
        step = self._steps.get(
            np.vstack([start.U, end.U]), lambda _: self.inverse_retraction(start.U, end.U)
        )
        return self._retraction.derivative(start, step, vector)


class SymplecticGroup(SymplecticStiefel):
    """The group Sp(2n) of real 2n x 2n matrices with UᵀJU = J, of dimension (2n + 1)n.

    It is `SymplecticStiefel(n, n)`. Its right-invariant metric is therefore
    g(X, Y) = ½⟨XU⁻¹, YU⁻¹⟩.

    Args:
        n: Half the number of rows and columns.
        **options: Those of `SymplecticStiefel`.

    Raises:
        ValueError: If the size or an option is invalid.
    """

    def __init__(self, n: int, **options: Any) -> None:
        super().__init__(n, n, **options)
        self._name = f"Symplectic group Sp({2 * n})"
