"""Tell a call by one of Pymanopt's optimizers from a direct one.

A step onto a pole should raise an error. But Pymanopt's optimizers call the same
`retraction` as users do, catch nothing, and in their line searches accept a NaN cost. The
one answer that all of them reject is the point they started from. So the manifold
looks at the call stack to choose between the two. It does the same for a logarithm that
is beyond reach, which would otherwise end a run of `NelderMead` or `ParticleSwarm`.
"""

import inspect


def called_by_pymanopt_optimizer() -> bool:
    """Tell whether the nearest optimizer on the stack is Pymanopt's own.

    A call from inside a cost function counts as direct, and so does one from our line
    searcher, which handles the error itself.
    """
    frame = inspect.currentframe()
    while frame is not None:
        module = frame.f_globals.get("__name__", "")
        if module.startswith("pymanopt.optimizers"):
            return True
        if module.startswith(("pymanopt.core", "pymanopt_spst.optimizers")):
            return False
        frame = frame.f_back
    return False
