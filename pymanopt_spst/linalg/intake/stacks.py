"""Stacks (..., 2n, 2n) of dense matrices, whose errors name the member at fault."""

from functools import cached_property
from typing import Any

import numpy as np

from ...validation import (
    Array,
    as_real_array,
    from_tensor,
    is_single_precision,
    require_finite,
    require_real,
)
from ..memory import require_memory
from ..ordering import to_xxpp
from ..precision import inferred_precision, precision_of_type
from ..products import transpose
from ..symmetric import Dense
from .matrices import allowed_asymmetry, as_precision, as_symmetric, require_square


class Stack:
    """Real, finite matrices of even size.

    Attributes:
        entries: They, in the order xxpp and of shape (m, 2n, 2n). Do not write to it.
    """

    def __init__(self, value: Any, name: str, ordering: str) -> None:
        value = from_tensor(value)
        if isinstance(value, np.ndarray) and value.dtype.kind == "c" and value.ndim > 2:
            first = np.argwhere(value.imag.any(axis=(-2, -1)))[0]
            require_real(value.dtype, f"{name}{first.tolist()}")
        array = as_real_array(value, name)
        if array.ndim <= 2:
            require_square(array.shape, name)
        else:
            require_square(array.shape[-2:], f"Each member of {name}")
        self._name, self._shape = name, array.shape[:-2]
        self.entries = to_xxpp(array.reshape(-1, *array.shape[-2:]), ordering)
        if not np.isfinite(array).all():
            index = int(np.isfinite(self.entries).all(axis=(1, 2)).argmin())
            require_finite(self.entries[index], self.name(index))

    def name(self, index: int) -> str:
        """Return what the user would call a member."""
        if not self._shape:
            return self._name
        return f"{self._name}[{', '.join(map(str, np.unravel_index(index, self._shape)))}]"

    def shaped(self, results: Array) -> Array:
        """Return one result for each member, with the user's leading axes."""
        return results.reshape(self._shape + results.shape[1:])


class SymmetricStack(Stack):
    """Symmetric ones, with asymmetry from rounding averaged out.

    Args:
        value: The user's matrix or stack.
        ordering: Its ordering.
        precision: The user's, or None.
        task: The caller's name, and how many matrices of the size it holds at once.
    """

    def __init__(
        self, value: Any, ordering: str, precision: float | None, task: tuple[str, int]
    ) -> None:
        value, name = from_tensor(value), "matrix"
        if shape := getattr(value, "shape", ()):
            instead = "use symplectic_eigenpairs(matrix, k) for a few values"
            require_memory((min(shape[-2:]),) * 2, task[1], task[0], instead)
        self._stated = None if precision is None else as_precision(precision)
        self._of_type, given = precision_of_type(value), value
        if hasattr(value, "matvec"):
            value = as_symmetric(value, name, precision=self._stated).dense()
        super().__init__(value, name, ordering)
        self._as_given = A = self.entries
        difference = transpose(A) - A
        if difference.any():
            roots, allowed = (
                np.sqrt(np.abs(np.einsum("mii->mi", A))),
                allowed_asymmetry(given),
            )
            is_off = np.abs(difference) > (allowed * roots)[:, None] * roots[..., None]
            for index in np.flatnonzero(is_off.any(axis=(1, 2))):
                member = A[index].astype(
                    np.float32 if is_single_precision(given) else float
                )
                # It has the last word.
                as_symmetric(member, self.name(int(index)), precision=self.precision)
            self.entries = 0.5 * A + 0.5 * transpose(A)

    @cached_property
    def precision(self) -> float:
        """The relative accuracy of the entries."""
        A = self._as_given
        return self._stated or inferred_precision(A[0] if len(A) == 1 else A, self._of_type)

    def member(self, index: int) -> Dense:
        """Return one of the matrices."""
        return Dense(self.entries[index], self.name(index), self.precision)
