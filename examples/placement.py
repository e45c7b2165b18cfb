"""Where should four thermometers go, to find a plate's diffusivity and its loss of heat? No data are needed."""

import numpy as np

import mras_fem as mf


def heater(x, y, t):
    return 40 * np.exp(-((x - 0.3) ** 2 + (y - 0.3) ** 2) / 0.02) * (1 + np.sin(10 * t))


unknowns = {"D": mf.Number(positive=True), "loss": mf.Number(positive=True)}
model = mf.Model(lambda D: D, lambda u, loss: loss * u, unknowns=unknowns)
problem = mf.Problem(mf.Mesh.rectangle((0, 0), (2, 1), h=0.15), model, heater, boundary="zero-flux")
plan = {"guess": {"D": 0.2, "loss": 1.0}, "initial_state": 0, "times": np.linspace(0, 2, 41), "noise": 0.05}

best = mf.place_sensors(problem, 4, **plan)
corners = mf.expected_errors(problem, [(0, 1), (2, 1), (2, 0), (1, 0.5)], **plan)
print("places:", *(np.round(point, 2) for point in best.sensors.points))
for name in unknowns:
    print(f"expect {name} ± {best.expected[name].sd:.4f}; with three corners and the middle, ± {corners[name].sd:.4f}")
