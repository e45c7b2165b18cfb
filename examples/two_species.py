"""A dye is either free, and diffuses, or bound. Only the free dye can be seen. How fast does it bind, and come off?"""

import numpy as np

import mras_fem as mf

model = mf.Model(
    species=("free", "bound"),
    diffusivity=lambda D: (D, 0),
    reaction=lambda free, bound, on, off: (on * free - off * bound, off * bound - on * free),
    unknowns={name: mf.Number(positive=True) for name in ("D", "on", "off")},
)
problem = mf.Problem(mf.Mesh.interval(0, 1, h=0.05), model, boundary="zero-flux")

# Make the readings, on a finer mesh and in short steps. NaN stands for the species that nobody sees.
start = {"free": lambda x: np.exp(-((x - 0.3) ** 2) / 0.02), "bound": 0}
fine, x = mf.Problem(mf.Mesh.interval(0, 1, h=0.02), model, boundary="zero-flux"), np.linspace(0, 1, 25)
states = list(mf.simulate(fine, {"D": 0.05, "on": 2.0, "off": 0.7}, start, np.linspace(0, 2, 2001)))[::80]
generator = np.random.default_rng(0)
readings = [(t, u(x) + [1, np.nan] * generator.normal(0, 0.003, (25, 2))) for t, u in states]

fit = mf.BatchFit(problem, readings, sensors=mf.Sensors(x), initial_state={"bound": 0}).run()
for name, (value, sd) in fit.estimates.items():
    print(f"{name} = {value:.4f} ± {sd:.4f}")
