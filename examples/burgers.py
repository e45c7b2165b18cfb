"""Burgers' equation, u_t + u u_x = ν u_xx. Three probes watch a shock go by, and the viscosity ν is found live."""

import numpy as np

import mras_fem as mf


def shock(x, t):
    """An exact solution, for ν = 0.03."""
    return 0.5 - 0.5 * np.tanh((x - 0.2 - 0.5 * t) / (4 * 0.03))


model = mf.Model(diffusivity=lambda nu: nu, velocity=lambda u: u, unknowns={"nu": mf.Number(positive=True)})
problem = mf.Problem(mf.Mesh.interval(0, 1, h=0.025), model, boundary_values=shock)
probes, generator = np.array([0.3, 0.5, 0.7]), np.random.default_rng(0)

estimator = mf.Estimator(problem, sensors=mf.Sensors(probes), initial_state=lambda x: shock(x, 0))
for t in np.linspace(0, 1.2, 121):
    estimator.update(t, shock(probes, t) + 0.005 * generator.standard_normal(3))
    if estimator.frames % 30 == 1:
        value, sd = estimator.estimates["nu"]
        print(f"t = {t:.1f}   viscosity {value:.4f} ± {sd:.4f}")
