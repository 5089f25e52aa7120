"""Linear algebra that knows of no manifold. The names that all layers use are here."""

from .inverse import symplectic_inverse
from .ordering import from_xxpp, to_xxpp, xxpp_order
from .products import (
    EPSILON,
    MAX_GROWTH,
    apply_j,
    canonical_point,
    combine,
    form,
    j_matrix,
    plus_product,
    power_of_two,
    require_symplectic,
    skew,
    sym,
    symplecticity_error,
    to_complex,
    to_real,
    transpose,
    unitary_point,
    with_j,
)

__all__ = [
    "EPSILON",
    "MAX_GROWTH",
    "apply_j",
    "canonical_point",
    "combine",
    "form",
    "from_xxpp",
    "j_matrix",
    "plus_product",
    "power_of_two",
    "require_symplectic",
    "skew",
    "sym",
    "symplectic_inverse",
    "symplecticity_error",
    "to_complex",
    "to_real",
    "to_xxpp",
    "transpose",
    "unitary_point",
    "with_j",
    "xxpp_order",
]
