"""Modes with their measured residuals. All functions take stacks, too."""

from typing import NamedTuple

import numpy as np

from ...linalg import EPSILON, transpose
from ...linalg.columns import as_columns, inner
from ...validation import Array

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
