"""What `minimize` shows and returns. Stored pickles name this module."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from ..validation import Array


class State(NamedTuple):
    """What a callback sees: the start, as iteration 0, or the end of an iteration."""

    iteration: int
    point: Any
    cost: float
    gradient_norm: float


@dataclass(frozen=True, eq=False)
class MinimizeResult:
    """What `minimize` returns.

    Attributes:
        point: The last iterate. After Ctrl-C, or if the default method has not converged,
            the one of least cost, unless there are constraints.
        cost: The cost there.
        gradient_norm: The norm of the Riemannian gradient there, in the manifold's metric.
            With constraints it is the Lagrangian's.
        iterations: The steps that were tried. A rejected one counts, and repeats its point.
        converged: Whether `point` is a local minimum. With an optimizer, whether
            `gradient_norm` is below its `min_gradient_norm`.
        stopping_reason: Why it ended.
        history: Arrays "cost", "gradient_norm" and "seconds", of length iterations + 1,
            with the start first.
        violation: The most by which a constraint or a bound is broken, in its own unit.
        multipliers: An array for each constraint, and then one like the point for the
            bounds: the rate at which the least cost changes with the limit that holds,
            or 0.
    """

    point: Any
    cost: float
    gradient_norm: float
    iterations: int
    converged: bool
    stopping_reason: str
    history: dict[str, Array]
    violation: float = 0.0
    multipliers: tuple[Any, ...] = ()
