"""Functions of the symplectic eigenvalues that a backend can differentiate twice.

NumPy finds SᵀVS = diag(ν, ν). The backend is given the Taylor polynomial there, in a
variable X = V − V₀ that is zero. With SᵀXS = [[A, B], [Bᵀ, C]], that needs only
P = (A + C + i(B − Bᵀ))/2 and Q = (A − C + i(B + Bᵀ))/2. No eigenvector is differentiated.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...linalg import from_xxpp, transpose
from ...linalg.intake.matrices import require_square
from ...linalg.intake.stacks import SymmetricStack
from ...linalg.precision import precision_of_type
from ...linalg.symmetric import NotDefiniteError
from ...validation import Array
from .direct import COPIES, all_modes, plain_modes

_SPAN = 1e3  # of the values, up to which the plain method is accurate in all of them
# Values this many digits apart are tied: a divided difference would keep less than half.
_TIED_DIGITS = 0.55


class Terms(NamedTuple):
    """For each i: value + slope·Pᵢᵢ + Σⱼ (on_P |Pᵢⱼ|² + on_Q |Qᵢⱼ|²)."""

    value: Array
    slope: Array
    on_P: Array  # NaN where there is no second derivative
    on_Q: Array


class NormalForm(NamedTuple):
    """Of a stack of shape (m, 2n, 2n): its values, and its vectors z = x + ip in xxpp."""

    stack: SymmetricStack
    values: Array
    vectors: Array
    precision: float  # of the type in which it came


def normal_form(matrix: Any, ordering: str, name: str) -> NormalForm:
    """Return it, or raise ValueError unless each member is positive definite."""
    stack = SymmetricStack(matrix, ordering, None, (name, COPIES))
    values, Z, is_plain = plain_modes(stack.entries)
    if not (is_plain.all() and (values[:, -1] < _SPAN * values[:, 0]).all()):
        values, Z = all_modes(stack.entries, stack.member)[0][:2]
    for index in np.flatnonzero(~(values[:, 0] > 0)):
        raise NotDefiniteError(
            stack.name(int(index)), "it has a symplectic eigenvalue of 0"
        )
    return NormalForm(stack, values, Z, precision_of_type(matrix))


def terms_of_values(form: NormalForm) -> Terms:
    """Return those of the values themselves."""
    rows, columns = form.values[:, :, None], form.values[:, None]
    gaps = rows - columns
    is_tied = np.abs(gaps) <= form.precision**_TIED_DIGITS * (rows + columns) / 2
    on_P = 1 / np.where(is_tied, np.nan, gaps)
    np.einsum("mii->mi", on_P)[:] = 0
    return Terms(form.values, np.ones_like(form.values), on_P, -1 / (rows + columns))


def expanded(
    backend: Any, V: Any, ordering: str, terms_at: Callable[[Any], tuple[NormalForm, Terms]]
) -> Any:
    """Return the n terms of a traced matrix, or of each in a stack, in its own backend."""
    require_square(tuple(V.shape[-2:]), "matrix")
    n = V.shape[-1] // 2

    def constants(V: Array) -> list[Array]:
        form, (value, slope, on_P, on_Q) = terms_at(V)
        x, p = (
            from_xxpp(part, ordering, [1])
            for part in (form.vectors.real, form.vectors.imag)
        )
        # |t|^2.5 has no third derivative at 0, and |t|^1.5 no second. So one that the
        # polynomial would get wrong is NaN.
        powers = np.where(np.isnan(on_P), 1.5, 2.5)
        on_P = np.where(np.isnan(on_P), 0, on_P)
        halves = [
            (x, p),
            (p, -x),
            (slope[..., None] * np.eye(n), np.zeros_like(on_P)),
            *((part, part) for part in (on_P, on_Q, powers)),
        ]
        found = [value, transpose(x) / 4, transpose(p) / 4]
        return [
            form.stack.shaped(a) for a in found + [np.concatenate(h, -1) for h in halves]
        ]

    shapes = [
        (n,),
        (n, 2 * n),
        (n, 2 * n),
        (2 * n, 2 * n),
        (2 * n, 2 * n),
        *[(n, 2 * n)] * 4,
    ]
    X, (value, xT, pT, S, turned, slope, on_P, on_Q, powers) = backend.frozen(
        V, constants, shapes
    )
    X = X + X.swapaxes(-1, -2)
    # These are [A, B]/2 and [C, −Bᵀ]/2, so P and Q come with their two parts side by side.
    upper, lower = xT @ X @ S, pT @ X @ turned
    P, Q = upper + lower, upper - lower
    return value + (P * (slope + on_P * P) + on_Q * Q * Q + abs(P) ** powers).sum(-1)
