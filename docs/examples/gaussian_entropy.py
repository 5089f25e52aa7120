"""The entanglement entropy of a two-mode squeezed state, before and after a lossy line.

With ħ = 2 the vacuum has the covariance I. The entropy can stand in a cost: the last part
finds the operation that leaves a mode with the least of it.
"""

import matplotlib.pyplot as plt
import numpy as np
import pymanopt

from pymanopt_spst import SymplecticGroup, gaussian_entropy, minimize


def entropy(covariance):
    return gaussian_entropy(covariance, ordering="xpxp") / np.log(2)


def squeezed_state(r, transmission=1.0):
    """Return the covariance of (x₁, p₁, x₂, p₂), with loss on the second mode."""
    local, shared = np.cosh(2 * r) * np.eye(2), np.sinh(2 * r) * np.diag([1, -1])
    shared *= np.sqrt(transmission)
    lossy = transmission * local + (1 - transmission) * np.eye(2)
    return np.block([[local, shared], [shared, lossy]])


squeezing = np.linspace(0, 2, 21)
one_mode = [entropy(squeezed_state(r)[:2, :2]) for r in squeezing]
both_modes = [entropy(squeezed_state(r)) for r in squeezing]
after_loss = [entropy(squeezed_state(r, 0.8)) for r in squeezing]
print(f"At r = 2: {one_mode[-1]:.4f} bits in one mode, {both_modes[-1]:.4f} in both")

group, lossy = SymplecticGroup(2, ordering="xpxp"), squeezed_state(1, 0.8)


@pymanopt.function.autograd(group)
def first_mode(S):
    return entropy(S[:2] @ lossy @ S[:2].T)


purest = minimize(pymanopt.Problem(group, first_mode), initial_point=np.eye(4))
print(f"A mode goes from {purest.history['cost'][0]:.4f} to {purest.cost:.4f} bits")

figure, axes = plt.subplots(figsize=(5.5, 3.4), layout="constrained")
axes.plot(squeezing, one_mode, label="one mode")
axes.plot(squeezing, after_loss, label="both modes, after 20% loss")
axes.plot(squeezing, both_modes, label="both modes")
axes.set(xlabel="squeezing r", ylabel="entropy in bits")
axes.legend()
figure.savefig("gaussian_entropy.png")
