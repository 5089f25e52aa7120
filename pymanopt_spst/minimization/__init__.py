"""`minimize`, and the method that it runs by default.

That method is Pymanopt's trust regions, in stages. Each stage works on a `Model` of the
user's `Objective`, in `Units` that make the Hessian and the point of size 1. A `Judge` ends
the stage, and `look_around` has the last word on whether its end is a minimum.
"""

from .entry import minimize

__all__ = ["minimize"]
