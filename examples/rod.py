"""Thermistors on a rod that is heated periodically at one end. Each reads a little too high or too low.

The command line does the same:

    mras-fem identify rod.csv --sensors T1=0,T2=10,T3=20,T4=30,T5=40 --uniform --fit offsets --length-unit mm
"""

import numpy as np

import mras_fem as mf

# Write the logger's table, from Ångström's thermal wave with D = 60 mm²/s. With one of your own, skip this part.
places, times, frequency = {"T1": 0, "T2": 10, "T3": 20, "T4": 30, "T5": 40}, np.arange(0, 120, 0.5), 2 * np.pi / 40
depth = np.array(list(places.values())) * np.sqrt(frequency / 2 / 60)
waves = 25 + 3 * np.exp(-depth) * np.cos(frequency * times[:, None] - depth) + [0, 0.2, -0.1, 0.3, 0]
waves += 0.01 * np.random.default_rng(0).standard_normal(waves.shape)
header = "Rod, 40 s period\ntime (s)," + ",".join(f"{name} (C)" for name in places)
np.savetxt("rod.csv", np.column_stack([times, waves]), "%.3f", ",", header=header, comments="")

# The outer two sensors supply the boundary values, and the state at the start is fitted.
recording = mf.read_recording("rod.csv", sensors=places)
result = mf.identify(recording, unknown="uniform", fit="offsets", length_unit="mm")
for name, (value, sd) in result.estimates.items():
    print(f"{name} = {value:.3f} ± {sd:.3f}")
mf.plots.save(mf.plots.summary(result), "rod.png")
