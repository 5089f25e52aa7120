"""Reduce pyMOR's wave equation with our basis, and with pyMOR's complex SVD.

Ours has the smaller projection error. Here that does not give the better reduced model.
"""

import matplotlib.pyplot as plt
import numpy as np
from pymor.algorithms.symplectic import SymplecticBasis, psd_complex_svd
from pymor.core.logger import set_log_levels
from pymor.reductors.symplectic import QuadraticHamiltonianRBReductor
from pymordemos.symplectic_wave_equation import discretize_fom

from pymanopt_spst import proper_symplectic_decomposition, symplectic_inverse

set_log_levels({"pymor": "ERROR"})
model, k = discretize_fom(T=10), 10
solution = model.solve()
snapshots = solution.to_numpy()  # one state a column

result = proper_symplectic_decomposition(snapshots, k)
print(f"Stopped after {result.iterations} iterations: {result.stopping_reason}")
bases = {
    "ours": SymplecticBasis.from_array(solution.space.from_numpy(result.basis)),
    "complex SVD": psd_complex_svd(solution, 2 * k),
}

errors = {}
figure, panels = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained", sharey=True)
for name, basis in bases.items():
    U = basis.to_array().to_numpy()
    reductor = QuadraticHamiltonianRBReductor(model, basis)
    approximations = {
        "projection": U @ (symplectic_inverse(U) @ snapshots),
        "reduced model": reductor.reconstruct(reductor.reduce().solve()).to_numpy(),
    }
    for axes, (kind, states) in zip(panels, approximations.items(), strict=True):
        misses = np.linalg.norm(states - snapshots, axis=0)
        errors[name, kind] = np.linalg.norm(misses) / np.linalg.norm(snapshots)
        print(f"{name}, {kind}: relative error {errors[name, kind]:.3e}")
        axes.plot(np.linspace(0, 10, len(misses)), misses, label=name, linewidth=1)
        axes.set(xlabel="time", title=f"{kind}, k = {k}")
panels[0].set(ylabel="error of the state", ylim=0)
panels[0].legend()
figure.savefig("model_reduction.png")
