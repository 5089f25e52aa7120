"""The most entangled pair of modes that a number of photons can buy.

Without a limit the variance of x₁ − x₂ and p₁ + p₂ falls for ever. The multiplier says what
one more photon would gain.
"""

import autograd.numpy as anp
import numpy as np
import pymanopt
from scipy.optimize import NonlinearConstraint

from pymanopt_spst import SymplecticGroup, minimize

group = SymplecticGroup(2)


@pymanopt.function.autograd(group)
def variance(S):
    return anp.sum((S[0] - S[1]) ** 2) + anp.sum((S[2] + S[3]) ** 2)


def photons(S):
    return anp.sum(S**2) / 4 - 1


limit = NonlinearConstraint(photons, -np.inf, 1)
best = minimize(
    pymanopt.Problem(group, variance), initial_point=np.eye(4), constraints=limit
)
print(f"variance {best.cost:.4f}, changing by {best.multipliers[0]:.4f} a photon")
