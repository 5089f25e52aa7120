"""Reduce a steel rod in SI units, in which momenta dwarf displacements.

The rod is clamped at one end. A load at a third of its length is suddenly taken off.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.linalg

from pymanopt_spst import proper_symplectic_decomposition, symplectic_inverse

n, k, step, steps = 120, 8, 2e-5, 400
length, area, young, density = 6.0, 0.01, 210e9, 7850.0
K = young * area * n / length * (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1))
K[-1, -1] /= 2
H = scipy.linalg.block_diag(K, np.eye(n) / (density * area * length / n))
start = np.r_[np.linalg.solve(K, 1e6 * np.eye(n)[n // 3]), np.zeros(n)]


def integrate(H, x):
    """Return the states of ẋ = JHx as columns, by the implicit midpoint rule."""
    half = 0.5 * step * np.vstack([H[len(H) // 2 :], -H[: len(H) // 2]])
    advance = np.linalg.solve(np.eye(len(H)) - half, np.eye(len(H)) + half)
    return np.transpose([x] + [x := advance @ x for _ in range(steps)])


def energy_norm(X):
    return np.sqrt(np.vdot(X, H @ X))


snapshots, errors, bounds = integrate(H, start), {}, {}
milliseconds = 1e3 * step * np.arange(steps + 1)
figure, axes = plt.subplots(figsize=(7, 3.4), layout="constrained")
axes.plot(milliseconds, 1e3 * snapshots[n - 1], "0.8", lw=5, label="full model")
for name, weight in {"weight=H": H, "invariant": "invariant"}.items():
    result = proper_symplectic_decomposition(snapshots, k, weight=weight)
    U, bounds[name] = result.basis, result.lower_bound
    states = U @ integrate(U.T @ H @ U, symplectic_inverse(U) @ start)
    errors[name] = energy_norm(states - snapshots) / energy_norm(snapshots)
    print(f"{name}: the reduced model is off by {errors[name]:.3f} in energy")
    axes.plot(milliseconds, 1e3 * states[n - 1], lw=1, label=name)
print(f"No basis of {2 * k} vectors can beat {bounds['weight=H']:.3f}")
axes.set(xlabel="time in ms", ylabel="displacement of the tip in mm")
figure.legend(loc="outside right")
figure.savefig("model_reduction.png")
