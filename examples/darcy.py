"""The Darcy benchmark from its parts: simulate on a fine mesh, add noise, and estimate on a coarser one."""

import matplotlib.pyplot as plt
import numpy as np

import mras_fem as mf

BLOBS = (0.45, 0.55, 0.12), (0.62, 0.38, 0.06), (0.3, 0.35, 0.04), (0.65, 0.7, 0.05), (0.35, 0.72, 0.03)


def permeability(x, y):
    return np.where(sum(np.exp(-((x - a) ** 2 + (y - b) ** 2) / s) for a, b, s in BLOBS) > 1.1, 1.0, 0.1)


def problem(h, order):
    # The benchmark draws its source at random, with this mean. `mras-fem run darcy` has it in full.
    return mf.Problem(mf.Mesh.rectangle((0, 0), (1, 1), h), mf.Darcy(), source=0.5, boundary_values=0, order=order)


coarse = problem(0.05, order=3)
estimator, add_noise = mf.Estimator(coarse, initial_guess=0.5, law="robust"), mf.Noise(coarse, 0.05)
for t, u in mf.simulate(problem(0.04, order=4), permeability, 0.0, np.linspace(0, 2, 201)):
    estimator.update(t, add_noise(u))

truth = mf.Truth(coarse.mesh, permeability)
print(f"error {truth.error(estimator.parameter):.3f}, best possible {truth.best_error:.3f}")
estimator.parameter.plot(title="permeability, from frames with 5 % noise")
plt.savefig("darcy.png")
