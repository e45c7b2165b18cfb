"""A hot spot spreads through a plate that also loses heat. Neither the diffusivity D nor the loss is known.

    u_t - div(D ∇u) + loss · u = 0

The command line does the same with --uniform --fit loss.
"""

import numpy as np

import mras_fem as mf

# The recording, from the heat kernel with D = 0.8 and a loss of 0.3. With one of your own, use mf.read_recording.
grid, times = mf.PixelGrid(np.linspace(-8, 8, 40), np.linspace(-8, 8, 40)), np.linspace(0, 3, 16)
(x, y), t = np.meshgrid(grid.x, grid.y), times[:, None, None]
variance = 2 + 2 * 0.8 * t
frames = 2 / variance * np.exp(-(x**2 + y**2) / 2 / variance - 0.3 * t)
recording = mf.Recording(frames + 0.01 * np.random.default_rng(0).standard_normal(frames.shape), times, grid)

# Plain diffusion gives a number, a wrong one, and says what it lacks.
plain = mf.identify(recording, unknown="uniform")
print(f"without the loss: D = {plain.estimates['diffusivity'].value:.3f}", *plain.summary["warnings"], sep="\n  ")

model = mf.Model(
    diffusivity=lambda D: D,
    reaction=lambda u, loss: loss * u,
    unknowns={"D": mf.Number(positive=True), "loss": mf.Number()},
)
result = mf.identify(recording, model)
for name, (value, sd) in result.estimates.items():
    print(f"{name} = {value:.3f} ± {sd:.3f}")
mf.plots.save(mf.plots.summary(result), "two_unknowns.png")
