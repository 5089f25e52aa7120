"""Tell a call by one of Pymanopt's optimizers from a direct one.

The optimizers call the same methods as users do, catch nothing, and were written for
compact manifolds. So in four places a manifold asks who is calling:

- A step onto a pole raises an error, but an optimizer gets its point back. That is the
  one answer that all of them reject: the stock line searches accept a NaN cost.
- A NaN in a vector raises an error, but `TrustRegions` makes such a step itself when a
  residual is exactly zero. It gets the NaN inner product by which it rejects that step.
- A logarithm beyond reach raises an error, but `NelderMead` and `ParticleSwarm`, which
  only need a direction to try, get one.
- `ParticleSwarm` has no speed limit, and its particles would fly off to singular
  matrices. Its steps are cut to length 1, and its transports keep the norm.
"""

import inspect

SWARM = "pymanopt.optimizers.particle_swarm"


def calling_optimizer() -> str | None:
    """Return the module of the Pymanopt optimizer that is calling, if one is.

    A call from inside a cost function counts as direct, and so does one from our line
    searcher, which handles errors itself.
    """
    frame = inspect.currentframe()
    while frame is not None:
        module = frame.f_globals.get("__name__", "")
        if module.startswith("pymanopt.optimizers"):
            return module
        if module.startswith(("pymanopt.core", "pymanopt_spst.optimizers")):
            return None
        frame = frame.f_back
    return None
