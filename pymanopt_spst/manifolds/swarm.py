"""A speed limit for Pymanopt's `ParticleSwarm`. Nothing else asks who is calling.

That optimizer was written for compact manifolds and takes no option that would help. Its
particles would fly off to singular matrices. So its own loop, and nothing that it calls in
turn, has its steps cut to length 1, and gains no speed from a transport.
"""

import sys
from types import FrameType
from typing import Any

import numpy as np
from pymanopt.manifolds.manifold import Manifold


def step(manifold: Manifold, point: Any, velocity: Any) -> Any:
    """Return the step that a retraction is to take."""
    if not _is_calling():
        return velocity
    return np.divide(velocity, max(1, manifold.norm(point, velocity)))


def carried(manifold: Manifold, before: tuple[Any, Any], point: Any, velocity: Any) -> Any:
    """Return what a transport has made of the point and velocity `before`."""
    if _is_calling() and (speed := manifold.norm(point, velocity)):
        return velocity * (manifold.norm(*before) / speed)
    return velocity


def _is_calling() -> bool:
    frame: FrameType | None = sys._getframe(3)
    # Pass over the same method of a subclass, and of a Product.
    while frame and (
        frame.f_code.co_name in ("retraction", "transport")
        or _module(frame) == "pymanopt.manifolds.product"
    ):
        frame = frame.f_back
    return frame is not None and _module(frame) == "pymanopt.optimizers.particle_swarm"


def _module(frame: FrameType) -> str:
    return frame.f_globals.get("__name__", "")
