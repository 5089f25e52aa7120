"""The frequencies of a band saw's blade against its speed, by finite elements.

A band that runs at the speed v obeys ρA(w_tt + 2v w_xt + v² w_xx) = T w_xx. The mixed
term is gyroscopic. All frequencies fall to zero as v nears the speed c of its waves.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse

from pymanopt_spst import normal_modes

n, length, tension, density = 2000, 0.8, 400.0, 0.06  # in m, N and kg/m
h, c = length / (n + 1), np.sqrt(tension / density)


def assembled(*stencil):
    return scipy.sparse.diags_array(stencil, offsets=[-1, 0, 1], shape=(n, n))


def frequencies(v):
    stiffness = (tension - density * v**2) / h * assembled(-1.0, 2.0, -1.0)
    mass = density * h / 6 * assembled(1.0, 4.0, 1.0)
    coriolis = density * v * assembled(-1.0, 0.0, 1.0)
    return normal_modes(stiffness, mass, 4, gyroscopic=coriolis).values / (2 * np.pi)


speeds = np.linspace(0, 0.95 * c, 20)
hertz = np.array([frequencies(v) for v in speeds])
print(f"The lowest falls from {hertz[0, 0]:.1f} Hz to {hertz[-1, 0]:.1f} Hz")

figure, axes = plt.subplots(figsize=(5.5, 3.4), layout="constrained")
axes.plot(speeds, hertz, ".-")
axes.axvline(c, color="0.5", ls=":")
axes.set(xlabel="speed in m/s", ylabel="frequency in Hz", ylim=(0, None))
figure.savefig("moving_band.png")
