"""Your own equation: oxygen diffuses through tissue, which takes it up at an unknown, saturating rate.

    u_t - 0.05 Δu + q u / (0.5 + u) = g

The command line takes the same model as --model custom_model.py:uptake.
"""

import matplotlib.pyplot as plt
import numpy as np

import mras_fem as mf

uptake = mf.Model(diffusivity=0.05, reaction=lambda q, u: q * u / (0.5 + u))


def rate(x, y):
    return 2 + np.exp(-8 * ((x - 0.3) ** 2 + y**2))


if __name__ == "__main__":
    mesh = mf.Mesh.disk((0, 0), radius=1, h=0.12)
    problem = mf.Problem(mesh, uptake, source=lambda x, y, t: 1.6 + 0.3 * np.sin(3 * t), boundary="zero-flux")
    add_noise = mf.Noise(problem, 0.02)
    frames = [(t, add_noise(u)) for t, u in mf.simulate(problem, rate, 1.5, np.linspace(0, 4, 401))]
    print(mf.check(problem, frames, coefficient_range=(1, 4)))

    estimator = mf.Estimator(problem).run(frames)
    print(f"error {mf.Truth(mesh, rate).error(estimator.parameter):.3f}")
    estimator.parameter.plot(title="uptake rate")
    plt.savefig("custom_model.png")
