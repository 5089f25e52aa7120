"""Paths in the symplectic group that start at the identity, and how to straighten them.

A path is a stack of legs Lᵢ near I, whose product Lₘ … L₁ is its end. However far that is,
no leg is ill-conditioned. By right invariance its energy is about m Σ‖Lᵢ − I‖²/2.
"""

import functools
import math
from collections.abc import Iterator

import numpy as np
import scipy.linalg
import scipy.optimize

from ...linalg import j_matrix, sym, to_complex, transpose, unitary_point
from ...validation import Array, LinearMap
from .polar import polar

_LEG = 0.3  # the 2-norm of a leg's generator
_STAGES, _STAGE = 12, 25  # L-BFGS gets a new chart after so many iterations
_NUDGE = 0.02  # takes a symmetric path off its saddle


def hamiltonian(X: Array) -> Array:
    """Return the nearest Hamiltonian matrix, or that of each in a stack."""
    J = j_matrix(X.shape[-1] // 2)
    return J.T @ sym(J @ X)


def polar_paths(g: Array) -> Iterator[Array]:
    """Yield paths t ↦ OᵗPᵗ to g = OP: with the least angles, then on other branches.

    Those turn the mode whose angle is nearest to π, or to −π, the other way round.
    """
    n, (rotation, squeeze) = len(g) // 2, polar(g)
    triangle, modes = scipy.linalg.schur(to_complex(rotation[:, :n]), "complex")
    angles, (stretches, axes) = np.angle(triangle.diagonal()), np.linalg.eigh(squeeze)
    for mode, turn in (0, 0), (angles.argmax(), -1), (angles.argmin(), 1):
        branch = angles + 2 * np.pi * turn * (np.arange(n) == mode)
        count = max(4, math.ceil(math.hypot(np.abs(branch).max(), stretches[-1]) / _LEG))
        times = np.arange(count + 1) / count
        turns = (modes * np.exp(1j * np.outer(times, branch))[:, None]) @ modes.conj().T
        Os = np.array([unitary_point(unitary) for unitary in turns])
        yield Os[1:] @ ((axes * np.exp(stretches / count)) @ axes.T) @ transpose(Os[:-1])


def length(legs: Array) -> float:
    """Return about the length of a path of even speed."""
    return math.sqrt(0.5 * len(legs) * np.sum(hamiltonian(_logs(legs)) ** 2))


def end(legs: Array) -> Array:
    """Return the product of the legs."""
    return functools.reduce(lambda product, leg: leg @ product, legs)


def velocity(legs: Array) -> Array:
    """Return about the Ω with which a straight path sets out."""
    A = hamiltonian(_logs(legs[0]))
    back = scipy.linalg.expm(0.5 * (A.T - A))  # Ω turns by Ω − Ωᵀ along a geodesic
    return len(legs) * back @ A @ back.T


def halved(legs: Array) -> Array:
    """Return the same path in twice as many legs."""
    first = scipy.linalg.expm(0.5 * hamiltonian(_logs(legs)))
    return np.stack([first, legs @ _adjoint(first)], axis=1).reshape(-1, *legs.shape[1:])


def _logs(legs: Array) -> Array:
    """Return the series of log L = arsinh((L − L⁻¹)/2), to fourth order."""
    sinh = hamiltonian(legs)
    return sinh - sinh @ sinh @ sinh / 6


def straightened(legs: Array, verticals: tuple[LinearMap, LinearMap]) -> Array:
    """Return a path nearby of least energy, whose end g may have become h₁gh₀.

    The h lie in the subgroups onto whose Lie algebras the `verticals` project.
    """
    given, generator = legs, np.random.default_rng(0)
    moves = generator.standard_normal(legs.size + legs[0].size)
    moves *= _NUDGE / math.sqrt(legs.size)
    # The last iteration gains less of the energy than the legs' own error could hide.
    settled = 1e-3 * (np.linalg.norm(legs[0] - np.eye(len(legs[0])), 2)) ** 4
    for _ in range(_STAGES):
        chart = _Chart(legs, verticals)
        options = {"maxiter": _STAGE, "ftol": settled, "gtol": 0}
        found = scipy.optimize.minimize(
            chart.energy, moves, jac=True, method="L-BFGS-B", options=options
        )
        legs, moves = chart.moved(found.x)[0], np.zeros_like(moves)
        if found.nit < _STAGE:
            break
    return legs if length(legs) < (1 - 10 * settled) * length(given) else given


class _Chart:
    """Moves joint i by Cᵢ = cay(Xᵢ), so that Lᵢ becomes CᵢLᵢCᵢ₋₁⁻¹.

    The unknowns are the amplitudes of two ramps, which move the ends, and of sine waves.
    They are scaled to give the energy a Hessian near I.
    """

    def __init__(self, legs: Array, verticals: tuple[LinearMap, LinearMap]) -> None:
        self._legs, self._verticals = legs, verticals
        m, self._identity = len(legs), np.eye(legs.shape[-1])
        times = np.arange(m + 1) / m
        shapes = np.sin(np.pi * np.outer(times, np.arange(m + 1)))
        shapes[:, 0], shapes[:, -1] = 1 - times, times
        bending = 4 * np.mean((legs - self._identity) ** 2) * legs.shape[-1]
        curvatures = (np.diff(shapes, axis=0) ** 2).sum(0) + bending * (shapes**2).sum(0)
        self._shapes = 0.5 * shapes / np.sqrt(m * curvatures)

    def _allowed(self, amplitudes: Array) -> Array:
        Y = hamiltonian(amplitudes.reshape(-1, *self._identity.shape))
        Y[0], Y[-1] = self._verticals[0](Y[0]), self._verticals[1](Y[-1])
        return Y.reshape(len(Y), -1)

    def moved(self, amplitudes: Array) -> tuple[Array, Array]:
        """Return the legs, and (I − Xᵢ)⁻¹."""
        X = (self._shapes @ self._allowed(amplitudes)).reshape(-1, *self._identity.shape)
        resolvents = np.linalg.inv(self._identity - X)
        C = 2 * resolvents - self._identity
        return C[1:] @ self._legs @ _adjoint(C[:-1]), resolvents

    def energy(self, amplitudes: Array) -> tuple[float, Array]:
        """Return m Σ‖Lᵢ − I‖²/2, and its gradient."""
        legs, resolvents = self.moved(amplitudes)
        m, chords, pulls = len(legs), legs - self._identity, np.zeros_like(resolvents)
        # The pull on dC C⁻¹, which is 2(I − X)⁻¹ dX (I + X)⁻¹.
        pulls[1:] += chords @ transpose(legs)
        pulls[:-1] -= transpose(legs) @ chords
        pulls = transpose(resolvents) @ pulls @ transpose(_adjoint(resolvents))
        gradient = self._allowed(2 * m * self._shapes.T @ pulls.reshape(m + 1, -1))
        return 0.5 * m * float(np.vdot(chords, chords)), gradient.ravel()


def _adjoint(X: Array) -> Array:
    """Return X⁺, which inverts a symplectic X and negates a Hamiltonian one."""
    J = j_matrix(X.shape[-1] // 2)
    return J.T @ transpose(X) @ J
