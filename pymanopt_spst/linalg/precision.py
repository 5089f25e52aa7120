"""How accurate the entries of a matrix are, as their type and their digits show."""

import math
from typing import Any

import numpy as np
import scipy.sparse

from ..validation import Array, is_single_precision
from .products import EPSILON

SINGLE_EPSILON = float(np.finfo(np.float32).eps)
_SAMPLE = 400
_PRINTED = range(6, 15)  # digits. Fewer were typed, and more are as good as all.
_TYPED, _TYPED_BITS = 3, 12  # a number as short as this says nothing of rounding
_NEARLY_ALL = 0.8


class Stated(float):
    """A precision that the user gave. Errors may then add up as badly as they can."""


class Suspected(float):
    """A precision that only the longest entries show. It casts doubt, but zeroes none."""


def precision_of_type(value: Any) -> float:
    """Return the rounding unit of the type in which `value` came."""
    return SINGLE_EPSILON if is_single_precision(value) else EPSILON


def inferred_precision(entries: Any, of_type: float) -> float:
    """Return the largest relative error of the entries of a float64 array, or a CSR one."""
    values = entries.data if scipy.sparse.issparse(entries) else entries.ravel()
    sizes = _sample(values)
    if len(values) > _SAMPLE and (fits_single(sizes) or all(map(_digits, sizes.tolist()))):
        sizes = _sample(np.unique(values[values != 0]))  # the longest may be rare
    found = max(_from_bits(sizes, of_type), _from_digits(sizes), key=_weight)
    return EPSILON if found > EPSILON and _rows_cancel(entries, found) else found


def _weight(precision: float) -> tuple[bool, float]:
    return precision > EPSILON and not isinstance(precision, Suspected), precision


def _sample(values: Array) -> Array:
    """Return some distinct sizes, in order."""
    if len(values) > _SAMPLE:
        values = values[values != 0] if not values[:_SAMPLE].all() else values
        places = np.random.default_rng(0).integers(len(values) or 1, size=_SAMPLE)
        values = values[places] if len(values) > _SAMPLE else values
    return np.unique(np.abs(values[values != 0]))


def fits_single(values: Array) -> bool:
    """Tell whether single precision holds all the values, as if they had come from it."""
    return not (np.ldexp(np.frexp(values)[0], 24) % 1).any()


def _digits(value: float) -> str:
    """Return those of a value that has 14 at most, or else none."""
    # A change of units after printing leaves a few roundings in the last place.
    texts = ((f"{value:.11e}", 4 * EPSILON), (f"{value:.13e}", 0))
    text = next((t for t, slack in texts if abs(float(t) - value) <= slack * value), "")
    return text.partition("e")[0].replace(".", "").rstrip("0")


def _from_digits(values: Array) -> float:
    counts, mantissas = [], []
    for value in values.tolist():
        if not (digits := _digits(value)):
            return EPSILON
        mantissas.append(int(digits))
        # Such as 2.000001 were made by adding a small number, and not by rounding.
        if len(digits) > _TYPED and "0000" not in digits and "9999" not in digits:
            counts.append(len(digits))
    most = max(counts, default=0)
    are_small_integers = not (values % 1).any() and values.max(initial=0) < 10.0**most
    if most not in _PRINTED or are_small_integers or _are_products(mantissas):
        return EPSILON
    is_used_up = np.mean(np.array(counts) >= most - 1) >= _NEARLY_ALL
    return (float if is_used_up else Suspected)(5 * 10.0**-most)


def _are_products(mantissas: list[int]) -> bool:
    """Tell whether they have only small factors, or a large one in common."""
    if all(210**50 % m == 0 for m in mantissas):
        return True
    odd_parts = {m // math.gcd(m, 10**50) for m in mantissas}
    if len(odd_parts) == 1:
        return len(mantissas) > 1
    return math.gcd(*odd_parts) ** (len(odd_parts) - 1) > 200


def _from_bits(values: Array, of_type: float) -> float:
    """Notice single precision, also after a cast, unless it holds the entries exactly."""
    fractions = np.frexp(values)[0]
    long = fractions[np.ldexp(fractions, _TYPED_BITS) % 1 > 0]
    if not len(long) or not fits_single(long):
        return EPSILON
    if not (values % 1).any() and values[-1] < 2**23:  # small integers
        return EPSILON
    uses_all = np.ldexp(long, 20) % 1 > 0
    if of_type > EPSILON or (len(long) > 2 and uses_all.mean() >= _NEARLY_ALL):
        return SINGLE_EPSILON
    is_exact = not uses_all.any() or _are_products(np.ldexp(long, 24).astype(int).tolist())
    return EPSILON if is_exact else Suspected(SINGLE_EPSILON)


def _rows_cancel(entries: Any, precision: float) -> bool:
    """Tell whether it is a net of springs whose rows add up to 0, as if not rounded."""
    if entries.ndim != 2 or (entries > 0).sum() > entries.shape[0]:
        return False
    ones = np.ones(entries.shape[1])
    sums, sizes = np.abs(entries @ ones), abs(entries) @ ones
    cancels = sums <= 16 * EPSILON * sizes
    is_blurred = ~cancels & (sums <= 4 * precision * sizes)
    return bool(np.mean(cancels & (sizes > 0)) > 1 / 3 and not is_blurred.any())
