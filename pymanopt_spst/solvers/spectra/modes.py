"""Modes with their measured residuals. All functions take stacks, too."""

from typing import NamedTuple

import numpy as np

from ...linalg import EPSILON, transpose
from ...validation import Array, LinearMap

_FEW_ENTRIES = 1000
_LARGEST_FLOOR = 1e-2  # no rounding excuses a residual above this


class Modes(NamedTuple):
    """Solutions of Ez = λFz. The last axis of each field runs over them."""

    values: Array
    vectors: Array
    free: Array
    residuals: Array
    floors: Array  # the residuals that rounding explains

    def pick(self, which: Array | slice | list[int]) -> "Modes":
        """Return some of the modes."""
        return Modes(*(field[..., which] for field in self))

    def join(self, other: "Modes") -> "Modes":
        """Return these modes and the others, by ascending value."""
        both = Modes(*map(np.hstack, zip(self, other, strict=True)))
        return both.pick(np.argsort(both.values, kind="stable"))

    def meet(self, tolerance: float) -> Array:
        """Tell whether all residuals are within the tolerance, or are rounding."""
        return np.asarray((self.residuals <= tolerance + self.floors).all(axis=-1))


def as_columns(Z: Array) -> Array:
    """Return the real and imaginary parts of each column in turn, or a real Z itself."""
    return np.ascontiguousarray(Z).view(np.float64)


def mapped(function: LinearMap, Z: Array) -> Array:
    """Apply a real linear map to columns that may be complex, in real arithmetic."""
    return np.ascontiguousarray(function(as_columns(Z))).view(Z.dtype)


def inner(X: Array, Y: Array) -> Array:
    """Return Re xᴴy for each column."""
    if X.size < _FEW_ENTRIES:  # then calls cost more than temporaries
        return np.add.reduce((X.conj() * Y).real, axis=-2)
    sums = np.einsum("...ij,...ij->...j", as_columns(X), as_columns(Y))
    return sums[..., ::2] + sums[..., 1::2] if X.dtype.kind == "c" else sums


def orthonormalised(Z: Array, FZ: Array, *, in_turn: bool = False) -> Array:
    """Return Z after a Newton-Schulz step, which squares its distance from SᵀJS = J.

    `in_turn` mixes no later mode into an earlier, whose residual it would swamp.
    """
    S = as_columns(Z)
    defect = transpose(as_columns(FZ)) @ S - np.eye(S.shape[-1])
    defect = np.triu(defect) + np.triu(defect, 1) if in_turn else defect
    return (S - S @ (0.5 * defect)).view(Z.dtype)


def measure(
    Z: Array, EZ: Array, FZ: Array, roots: Array, units: Array, rounding: float = EPSILON
) -> Modes:
    """Return the modes Z, with Rayleigh quotients and residuals that depend on no unit.

    Args:
        Z: The vectors.
        EZ: Their products with E.
        FZ: Those with F.
        roots: The square roots of the diagonal of E.
        units: The same, with a typical size in place of each zero.
        rounding: The relative error of E that a residual need not get below.
    """
    energies, weights = inner(Z, EZ), 1 / units[..., None]
    values = energies / inner(Z, FZ)
    forces, misses, scaled = weights * EZ, weights * FZ, roots[..., None] * Z
    misses *= values[..., None, :]
    misses -= forces
    force, length = inner(forces, forces), inner(scaled, scaled)
    # Rounding enters through Ez, and through zᴴEz, whose condition is length/energy.
    condition = np.abs(length / energies)
    mixed = condition * condition.max(axis=-1, keepdims=True, initial=0) / Z.shape[-2]
    floors = 80 * rounding * (np.sqrt(length / force) + np.sqrt(mixed))
    residuals = np.sqrt(inner(misses, misses) / force)
    free = np.zeros(values.shape, dtype=bool)
    return Modes(values, Z, free, residuals, np.minimum(floors, _LARGEST_FLOOR))


def phases(Z: Array, free: Array) -> Array:
    """Return the factor that makes the largest entry of each column real and positive.

    A free particle can only change its sign, which the real part decides.
    """
    if free.any():
        Z = np.where(free[..., None, :], Z.real, Z)
    sizes = np.abs(Z)
    first_large = (sizes >= 0.999 * sizes.max(axis=-2, keepdims=True)).argmax(axis=-2)
    is_pivot = np.arange(Z.shape[-2])[:, None] == first_large[..., None, :]
    pivots = np.add.reduce(Z, axis=-2, keepdims=True, where=is_pivot)
    return np.abs(pivots) / pivots
