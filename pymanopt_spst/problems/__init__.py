"""The paper's three costs, as plain `pymanopt.Problem` objects with exact derivatives."""

from .decomposition import decomposition_problem
from .eigenvalue import eigenvalue_problem
from .nearest import nearest_problem

__all__ = ["decomposition_problem", "eigenvalue_problem", "nearest_problem"]
