"""A camera watches a plate whose diffusivity halves. Frames come at uneven times, and some pixels are dead."""

import numpy as np

import mras_fem as mf

grid = mf.PixelGrid(x=np.linspace(0, 1, 40), y=np.linspace(0, 1, 40))


def camera():
    """Stands in for the real thing: a temperature wave that solves u_t = a Δu, with a = 0.2 and later 0.1."""
    generator, (x, y) = np.random.default_rng(0), np.meshgrid(grid.x, grid.y)
    dead, t, phase = generator.random(grid.shape) < 0.02, 0.0, 0.0
    while t < 12:
        dt = generator.uniform(0.005, 0.015)
        t, phase = t + dt, phase + 2 * 3**2 * (0.2 if t < 6 else 0.1) * dt
        image = np.exp(-3 * x) * np.cos(phase - 3 * x) + np.exp(-3 * y) * np.sin(phase - 3 * y)
        yield t, np.where(dead, np.nan, image + 0.005 * generator.standard_normal(grid.shape))


problem = mf.Problem(grid.mesh(h=0.15), mf.Darcy())
to_field = mf.ImageProjector(grid, problem)
estimator = mf.Estimator(problem, law=mf.RobustLaw(forgetting_time=1.5), unknown="uniform")
for t, image in camera():
    estimator.update(t, to_field(image))
    if estimator.frames % 100 == 0:
        print(f"t = {t:5.2f}   diffusivity {estimator.parameter(0.5, 0.5):.3f}")
