"""Square symplectic matrices g, of modest size, that carry one point to another."""

import contextlib
from collections.abc import Iterator

import numpy as np

from ...linalg import form, to_complex, unitary_point
from ...linalg.functions import Dense
from ...validation import Array
from ..frame import Frame
from ..lift import Lift, lift_factor


def carriers(Q: Array, W: Array) -> Iterator[Array]:
    """Yield g with gQ = W, for an orthonormal Q and a W on which the form is the same.

    Each is cay(X/2)O. The rotation O brings Q near W, and X is the least Hamiltonian
    matrix with X(OQ + W)/2 = W − OQ. This needs no inverse of QᵀJQ, which may be tiny.
    """
    if len(Q) == Q.shape[1]:
        yield W @ Q.T
        return
    q, w = to_complex(Q), to_complex(W)
    for bias in 1e-3, 1:  # towards I, which also settles O where Q leaves it free
        u, _, vH = np.linalg.svd(w @ q.conj().T + bias * np.eye(len(q)))
        turn = unitary_point(u @ vH)
        with contextlib.suppress(np.linalg.LinAlgError):
            middle = Frame(0.5 * (turn @ Q + W))
            X = Lift(middle.Q, lift_factor(middle, W - turn @ Q)).matrix
            yield Dense(X).cayley(turn)


def partners(Q: Array, target: Array) -> Iterator[Array]:
    """Yield bases W of the range of the orthonormal `target` with WᵀJW = QᵀJQ.

    The first is near Q, and the others are turned from it by quarters.
    """
    (A, areas), (B, new_areas) = _planes(Q), _planes(target)
    # A plane of small area is costly to map to one of large area.
    ratios = np.sqrt(areas / new_areas[:, None])
    u, _, vH = np.linalg.svd(B.conj().T @ A / (ratios + 1 / ratios))
    for phase in 1, 1j, -1, -1j:
        yield 2 * (B @ (phase * (u @ vH) * ratios) @ (A.conj().T @ Q)).real


def _planes(Q: Array) -> tuple[Array, Array]:
    """Return orthonormal a + ib that span a range, and the areas 2aᵀJb of their planes."""
    values, vectors = np.linalg.eigh(-1j * form(Q, Q))
    half = len(values) // 2
    return Q @ vectors[:, half:], values[half:]
