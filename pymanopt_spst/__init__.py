"""Riemannian optimization on the symplectic Stiefel manifold, for Pymanopt.

The public interface is the names below and those of `pymanopt_spst.problems`.
"""

from .linalg import symplectic_inverse, symplecticity_error
from .manifolds.grassmann import SymplecticGrassmann
from .manifolds.stiefel import SymplecticGroup, SymplecticStiefel
from .optimizers.barzilai_borwein import BarzilaiBorweinLineSearcher
from .optimizers.conjugate_gradient import RestartedConjugateGradient
from .plugin import register

__version__ = "0.1.0"

__all__ = [
    "BarzilaiBorweinLineSearcher",
    "RestartedConjugateGradient",
    "SymplecticGrassmann",
    "SymplecticGroup",
    "SymplecticStiefel",
    "register",
    "symplectic_inverse",
    "symplecticity_error",
]
