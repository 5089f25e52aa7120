"""A cost of your own, differentiated by autograd: the ground state of coupled oscillators.

A pure Gaussian state has the covariance matrix SSᵀ/2 for a symplectic S. Its energy under
H = ½zᵀAz + λ Σ xᵢ⁴ is an upper bound on that of the ground state, and exact at λ = 0. The
Bloch-Messiah decomposition of S gives the optical circuit that prepares the state.
"""

import autograd.numpy as np
import pymanopt

from pymanopt_spst import SymplecticGroup, bloch_messiah, check_derivatives, minimize

n = 6
stiffness = 2.5 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)
manifold = SymplecticGroup(n, seed=0)


def least_energy(anharmonicity):
    @pymanopt.function.autograd(manifold)
    def energy(S):
        xx, pp = S[:n] @ S[:n].T / 2, S[n:] @ S[n:].T / 2
        quadratic = (np.sum(stiffness * xx) + np.trace(pp)) / 2
        return quadratic + anharmonicity * 3 * np.sum(np.diag(xx) ** 2)  # ⟨x⁴⟩ = 3⟨x²⟩²

    problem = pymanopt.Problem(manifold, energy)
    print(f"λ = {anharmonicity}: {check_derivatives(problem).message}")
    return minimize(problem)


harmonic, anharmonic = least_energy(0.0), least_energy(0.5)
exact = np.sum(np.sqrt(np.linalg.eigvalsh(stiffness))) / 2
print(f"Harmonic chain:   {harmonic.cost:.12f} (exactly {exact:.12f})")
print(f"Anharmonic chain: {anharmonic.cost:.12f}")

# `right` leaves the vacuum as it is, so n squeezers and one interferometer are enough.
circuit = bloch_messiah(anharmonic.point)
decibels = 20 * np.log10(np.exp(circuit.squeezing))
interferometer = circuit.left[:n, :n] + 1j * circuit.left[n:, :n]  # a unitary matrix
print("Squeeze by", decibels.round(2), "dB, then mix with the transmissions")
print((np.abs(interferometer) ** 2).round(2))
