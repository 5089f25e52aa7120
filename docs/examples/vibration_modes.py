"""The lowest vibration modes of an L-shaped membrane, from a sparse matrix.

With stiffness K and mass M, the symplectic eigenvalues of diag(K, M⁻¹) are the natural
frequencies, and the upper half of each vector is a mode shape.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse

from pymanopt_spst import symplectic_eigenpairs

size, k = 79, 4
spacing = 2 / (size + 1)
line = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(size, size))
inside = np.ones((size, size), dtype=bool)
inside[size // 2 :, size // 2 :] = False
nodes = np.flatnonzero(inside)
stiffness = scipy.sparse.kronsum(line, line, "csr")[nodes][:, nodes]
inverse_mass = scipy.sparse.identity(len(nodes)) / spacing**2

modes = symplectic_eigenpairs(scipy.sparse.block_diag([stiffness, inverse_mass]), k)
print("Natural frequencies:", modes.values)

figure, panels = plt.subplots(1, k, figsize=(9, 2.6), layout="constrained")
for j, axes in enumerate(panels):
    # The two columns of a pair are a quarter of a period apart. Show the larger one.
    shape = np.full(inside.shape, np.nan)
    shape[inside] = max(modes.vectors[: len(nodes), [j, k + j]].T, key=np.linalg.norm)
    peak = np.nanmax(np.abs(shape))
    axes.imshow(shape, cmap="coolwarm", vmin=-peak, vmax=peak)
    axes.set_title(f"ω = {modes.values[j]:.4f}")
    axes.axis("off")
figure.savefig("vibration_modes.png")
