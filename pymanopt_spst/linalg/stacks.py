"""Stacks (..., 2n, 2n) of dense matrices, whose errors name the member at fault."""

from typing import Any

import numpy as np
import scipy.sparse

from ..validation import Array, as_real_array, from_tensor, require_finite, require_real
from .intake import allowed_asymmetry, as_symmetric, precision_of, require_square
from .ordering import to_xxpp
from .products import transpose
from .symmetric import Dense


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
    """Symmetric ones, with asymmetry from rounding averaged out."""

    def __init__(self, value: Any, name: str, ordering: str) -> None:
        value = from_tensor(value)
        self._precision, allowed = precision_of(value), allowed_asymmetry(value)
        if hasattr(value, "matvec") or scipy.sparse.issparse(value):
            value = as_symmetric(value, name).dense()
        super().__init__(value, name, ordering)
        A = self.entries
        difference = transpose(A) - A
        if difference.any():
            roots = np.sqrt(np.abs(np.einsum("mii->mi", A)))
            is_off = np.abs(difference) > (allowed * roots)[:, None] * roots[..., None]
            for index in np.flatnonzero(is_off.any(axis=(1, 2))):
                as_symmetric(A[index], self.name(int(index)))  # it has the last word
            self.entries = 0.5 * A + 0.5 * transpose(A)

    def member(self, index: int) -> Dense:
        """Return one of the matrices."""
        return Dense(self.entries[index], self.name(index), self._precision)
