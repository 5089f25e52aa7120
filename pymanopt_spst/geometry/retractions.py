"""The retractions by name."""

from collections.abc import Callable
from typing import NamedTuple

from ..validation import Array
from . import cayley, flows, sr
from .frame import Frame

PointMap = Callable[[Frame, Array], Array]


class Retraction(NamedTuple):
    """A retraction R, with what the manifolds need to know of it."""

    apply: PointMap  # Δ ↦ R(Δ)
    derivative: Callable[[Frame, Array, Array], Array]  # (Δ, ξ) ↦ DR(Δ)[ξ]
    inverse: PointMap | None = None  # None: no closed form, so shoot


RETRACTIONS = {
    "geodesic_cayley": Retraction(flows.geodesic_cayley, flows.geodesic_cayley_derivative),
    "lifted_cayley": Retraction(flows.lifted_cayley, flows.lifted_cayley_derivative),
    "cayley": Retraction(cayley.cayley, cayley.cayley_derivative, cayley.inverse_cayley),
    "sr": Retraction(sr.sr, sr.sr_derivative),
}
