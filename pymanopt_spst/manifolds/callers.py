"""Recognise the loops of Pymanopt's `NelderMead` and `ParticleSwarm`.

Both were written for compact manifolds, catch no error and take no option that would
help. So those two loops, and nothing that they call in turn, get this:

- Where a logarithm is beyond reach, they get a unit vector towards the point. They need
  a direction to try, and no more.
- `ParticleSwarm` has no speed limit, and its particles would fly off to singular
  matrices. Its steps are cut to length 1, and its transports keep the norm.
"""

import sys
from types import FrameType

SWARM = "pymanopt.optimizers.particle_swarm"
_LOOPS = (SWARM, "pymanopt.optimizers.nelder_mead")
_METHODS = ("retraction", "transport", "log", "dist", "pair_mean")


def calling_loop() -> str | None:
    """Return the module of the loop that is itself calling a manifold's method, if any."""
    frame: FrameType | None = sys._getframe(2)
    # Pass over other methods of manifolds: ours, a subclass's and those of a Product.
    while frame and (
        frame.f_code.co_name in _METHODS or _module(frame) == "pymanopt.manifolds.product"
    ):
        frame = frame.f_back
    if frame is None or (loop := _module(frame)) not in _LOOPS:
        return None
    while frame and _module(frame).startswith("pymanopt."):
        if _module(frame) == loop and frame.f_code.co_name == "run":
            return loop
        frame = frame.f_back
    return None


def _module(frame: FrameType) -> str:
    return frame.f_globals.get("__name__", "")
