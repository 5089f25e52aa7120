"""Repair a measured transfer matrix, and average several, so that tracking is stable.

Noise makes a one-turn map gain or lose phase-space area, and the error compounds with
every turn. A symplectic map keeps a stable orbit bounded. The mean for maps is the
bi-invariant one: the default depends on the units, and at this β it gives a wrong tune.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.linalg

from pymanopt_spst import SymplecticGroup, nearest_symplectic, symplecticity_error


def one_turn(tune, beta):
    cosine, sine = np.cos(2 * np.pi * tune), np.sin(2 * np.pi * tune)
    return [[cosine, beta * sine], [-sine / beta, cosine]]


# Accelerator codes order their coordinates (x, x′, y, y′).
true = scipy.linalg.block_diag(one_turn(0.31, 400.0), one_turn(0.18, 150.0))
# Errors follow the beam's own sizes, and the repair is nearest in those.
sizes = np.sqrt([400, 1 / 400, 150, 1 / 150])
units = sizes[:, None] / sizes
measured = true + 2e-3 * units * np.random.default_rng(1).standard_normal((20, 4, 4))
repaired = [nearest_symplectic(M / units, ordering="xpxp").point * units for M in measured]
mean = SymplecticGroup(2, ordering="xpxp").mean(repaired, bi_invariant=True)

maps = {"measured": measured[0], "repaired": repaired[0], "mean of 20": mean}
figure, axes = plt.subplots(figsize=(5.5, 3.4), layout="constrained")
for name, matrix in maps.items():
    error = np.linalg.norm((matrix - true) / units)
    defect = symplecticity_error(matrix / units, ordering="xpxp")
    print(f"{name:>10}: error {error:.1e}, ‖M⁺M − I‖ = {defect:.1e}")
    orbit = [sizes]
    for _ in range(1500):
        orbit.append(matrix @ orbit[-1])
    axes.plot(np.square(orbit) @ [1 / 400, 400, 0, 0], label=name, linewidth=1)
axes.set(xlabel="turn", ylabel="horizontal invariant")
axes.legend()
figure.savefig("transfer_matrices.png")
