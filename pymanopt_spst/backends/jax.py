"""JAX. One program gives the value, the gradient and a Hessian product.

On small costs the compiler takes longer than the whole run. So there is one program and
not three, and it is built without the optimisations that take most of that time.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from . import Arrays, Expansion, Way

concatenate, transpose, reshape, total = (
    jnp.concatenate,
    jnp.transpose,
    jnp.reshape,
    jnp.sum,
)
from_numpy = jnp.asarray

_QUICKLY = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_parallel_codegen_split_count": 1,
    "xla_cpu_use_fusion_emitters": False,
}


def owns(array: Any) -> bool:
    """Tell whether it is one of JAX's."""
    return isinstance(array, jax.Array)


def ways(function: Callable[..., Any]) -> list[Way]:
    """Return compiled ways, and then ways for a function that cannot be traced.

    Each call compiles anew, so that a later run sees the data as it is then.
    """
    first = jax.value_and_grad(lambda arrays: function(*arrays))

    def second(arrays: Arrays, vectors: Arrays) -> Any:
        return jax.jvp(first, (arrays,), (vectors,))

    # Another release of JAX may not know the options, and says so at the first call.
    quickly = cache(partial(jax.jit, second, compiler_options=_QUICKLY))
    return [
        Way(partial(_by_one_program, lambda *pair: quickly()(*pair)), is_compiled=True),
        Way(partial(_by_one_program, jax.jit(second)), is_compiled=True),
        Way(partial(_first_order, jax.jit(first)), is_compiled=True),
        Way(partial(_by_linearising, first)),
        Way(partial(_first_order, first)),
    ]


def _by_one_program(program: Callable[..., Any], arrays: Arrays) -> Expansion:
    (value, gradients), _ = program(arrays, arrays)
    return value, _conjugates(gradients), lambda v: _conjugates(program(arrays, v)[1][1])


def _by_linearising(first: Callable[..., Any], arrays: Arrays) -> Expansion:
    (value, gradients), push = jax.linearize(first, arrays)
    return value, _conjugates(gradients), lambda vectors: _conjugates(push(vectors)[1])


def _first_order(first: Callable[..., Any], arrays: Arrays) -> Expansion:
    value, gradients = first(arrays)
    return value, _conjugates(gradients), None


def _conjugates(arrays: Arrays) -> Arrays:
    return [np.asarray(array).conj() for array in arrays]
