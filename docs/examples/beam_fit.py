"""Fit a symplectic transfer matrix to the particles of a beam, in SI units.

The coordinates are (x, pₓ, y, pᵧ), in metres and kg m/s, and so some twenty orders apart.
`minimize` needs no advice on that. Plain least squares gives a map that is not symplectic.
The map is that of one cell of a ring, and `uncertainty` gives the errors of its tunes.
"""

import autograd.numpy as anp
import matplotlib.pyplot as plt
import numpy as np
import pymanopt
import scipy.linalg

from pymanopt_spst import SymplecticGroup, minimize, symplecticity_error, uncertainty

momentum = 1.6e-18  # of an electron at 3 GeV
sizes = np.array([[2e-4], [3e-5 * momentum], [5e-5], [1e-5 * momentum]])
drift = np.kron(np.eye(2), [[1, 3.0 / momentum], [0, 1]])
focusing, defocusing = (
    scipy.linalg.block_diag(*([[1, 0], [momentum * k, 1]] for k in (-strength, strength)))
    for strength in (0.42, -0.36)
)
skew = np.eye(4) + 0.01 * momentum * np.fliplr(np.diag([0, 1, 0, 1]))
true = drift @ skew @ defocusing @ drift @ focusing

rng = np.random.default_rng(0)
before = sizes * rng.standard_normal((4, 200))
noise = 0.02 * sizes
after = true @ before + noise * rng.standard_normal((4, 200))

group = SymplecticGroup(2, ordering="xpxp")


@pymanopt.function.autograd(group)
def chi_squared(M):
    return anp.sum(((M @ before - after) / noise) ** 2)


problem = pymanopt.Problem(group, chi_squared)
fit = minimize(problem, initial_point=np.eye(4))
print(f"χ² = {fit.cost:.1f} for 790 degrees of freedom: {fit.stopping_reason}")

plain = sizes * np.linalg.lstsq((before / sizes).T, (after / sizes).T)[0].T / sizes.T
units = np.array([1, momentum, 1, momentum])  # which turn the momenta into angles
for name, M in {"symplectic fit": fit.point, "least squares": plain}.items():
    error = np.linalg.norm((M - true) * sizes.T / sizes)
    defect = symplecticity_error(M * units / units[:, None], ordering="xpxp")
    print(f"{name}: error {error:.1e}, ‖M⁺M − I‖ = {defect:.0e}")


def tunes(M):
    """The traces of M and M² give the cosines of the two phase advances."""
    total, squares = anp.trace(M) / 2, anp.trace(M @ M) / 4 + 1
    split = anp.sqrt(2 * squares - total**2)
    return anp.arccos((total + np.array([-1, 1]) * split) / 2) / (2 * np.pi)


found = uncertainty(problem, fit.point, of=tunes)
for tune, std, truth in zip(found.value, found.std, tunes(true), strict=True):
    print(f"tune {tune:.5f} ± {std:.5f}, and in truth {truth:.5f}")

figure, axes = plt.subplots(figsize=(4.5, 3.4), layout="constrained")
axes.errorbar(*found.value, *found.std[::-1], "o", capsize=3, label="fit, with 1σ")
axes.plot(*tunes(true), "x", label="truth")
axes.set(xlabel="first tune", ylabel="second tune")
axes.locator_params(nbins=4)
axes.legend()
figure.savefig("beam_fit.png")
