"""Frames of a drifting shower arrive one by one. After each, the forecast three frames ahead is brought up to date."""

import numpy as np
from scipy import ndimage

import mras_fem as mf

grid, ahead = mf.PixelGrid.regular((40, 40)), 3


def radar():
    """Stands in for the real thing: a texture that moves by (1, 0.5) pixels a frame, and changes on its way."""
    generator, rain = np.random.default_rng(0), np.zeros((80, 80))
    for t in range(-40, 16):
        fresh = ndimage.gaussian_filter(generator.standard_normal((80, 80)), 3, mode="wrap")
        rain = 0.98 * ndimage.shift(rain, (0.5, 1), mode="grid-wrap") + 20 * fresh
        if t >= 0:
            yield t, rain[:40, :40]


model = mf.Model(
    lambda D: D,
    velocity=lambda velocity_x, velocity_y: (velocity_x, velocity_y),
    unknowns={"D": mf.Number(positive=True), "velocity_x": mf.Map(by="smooth"), "velocity_y": mf.Map(by="smooth")},
)
problem = mf.Problem(grid.mesh(h=5), model)
to_field = mf.ImageProjector(grid, problem)
estimator = mf.Estimator(problem, law=mf.LeastSquaresLaw(inexact=True, forgetting_time=20))
forecasts, images = {}, {}
for t, image in radar():
    estimator.update(t, to_field(image))
    images[t] = image
    if t >= 4:
        forecasts[t + ahead] = estimator.forecast(t + ahead, grid=grid)
    if t in forecasts:
        value, sd = forecasts.pop(t)
        error, claimed, unchanged = (
            np.sqrt(np.mean(one**2)) for one in (value - image, sd, images.pop(t - ahead) - image)
        )
        print(f"t = {t:2}   error {error:.2f}   claimed {claimed:.2f}   'nothing changes' {unchanged:.2f}")
