"""The pairs of value 0 of a semidefinite energy, in Hörmander's normal form."""

import numpy as np

from ...linalg import EPSILON, skew
from ...linalg.columns import as_columns, inner, mapped
from ...linalg.symmetric import by_rows
from ...validation import Array
from ..ritz import whitener
from .modes import Modes
from .pencils import Pencil


def zero_modes(pencil: Pencil) -> Modes:
    """Return those that `pencil.null` gives. Their residuals are relative to z."""
    Z, free = pencil.null.astype(complex), np.zeros(0, dtype=bool)
    if Z.size:
        Z, free = _zero_pairs(pencil)
    misses = mapped(pencil.energy, Z) + 1j * free * pencil.form(Z.real.copy())
    misses, scaled = by_rows(1 / pencil.units, misses), by_rows(pencil.units, Z)
    residuals = np.sqrt(inner(misses, misses) / inner(scaled, scaled))
    # The rank decision has answered for the energy of a null vector.
    floors = np.full(len(free), np.sqrt(pencil.rounding))
    return Modes(np.zeros(len(free)), Z, free, residuals, floors)


def _zero_pairs(pencil: Pencil) -> tuple[Array, Array]:
    """Return the pairs with the block diag(0, 0), then those with diag(0, 1), and which.

    Null vectors that have a symplectic product with each other make the first kind. Each
    other one, z, is the position of a free particle, whose momentum y solves Ey = −Ωz.
    """
    pairs, Z = _split(pencil)
    S, dual = as_columns(pairs), as_columns(pencil.dual(pairs))
    Z = Z - S @ (dual.T @ Z)
    Y = -pencil.advance(Z)
    Y -= S @ (dual.T @ Y)
    W = whitener(Z.T @ pencil.form(Y))  # ZᵀΩY = YᵀEY
    Z, Y = Z @ W, Y @ W
    Y += 0.5 * Z @ skew(Y.T @ pencil.form(Y))  # now YᵀΩY = 0
    free = np.arange(pairs.shape[1] + Z.shape[1]) >= pairs.shape[1]
    return np.hstack([pairs, Z + 1j * Y]), free


def _split(pencil: Pencil) -> tuple[Array, Array]:
    """Return the null space as symplectic pairs, and a rest that has no partners in it."""
    # The products zᵀΩz′ are compared in the units that make x as large as p.
    N, units = pencil.null, pencil.units
    lengths = np.linalg.norm(by_rows(units, N), axis=0)
    reach = np.linalg.norm(by_rows(1 / units, pencil.form(N)), axis=0)
    N = N / np.sqrt(lengths * np.where(reach > 0, reach, lengths))
    formed = pencil.form(N)
    values, V = np.linalg.eigh(1j * skew(N.T @ formed))
    # An error δE moves zᵀΩz′ by yᵀδEz′, where Ey = Ωz.
    sizes = np.abs(N @ V)
    noise = np.sum(np.abs(pencil.advance(N) @ V) * by_rows(3 * units**2, sizes), axis=0)
    noise += np.sum((np.abs(N) @ np.abs(V)) * (np.abs(formed) @ np.abs(V)), axis=0)
    noise += 1 + np.abs(values).max()
    # For a true pair y is as large as 1/δ, which says nothing of the noise.
    error = 32 * max(EPSILON, pencil.matrix.precision / 8)
    is_pair = values < -np.minimum(error * noise, np.sqrt(error))
    V = V[:, is_pair]
    rest = np.linalg.qr(as_columns(V), mode="complete")[0][:, 2 * V.shape[1] :]
    return N @ (V * np.sqrt(-2 / values[is_pair])), N @ rest
