"""From a folder of pictures to a diffusivity. A bleached spot recovers at 1.7 µm²/s, and seven frames show it.

The command line does the same:

    mras-fem identify bleached --times names --pixel-size 0.5 --bin 2 --uniform --length-unit µm --time-unit s
"""

from pathlib import Path

import numpy as np
from PIL import Image

import mras_fem as mf

# Make the recording. With one of your own, skip this part.
Path("bleached").mkdir(exist_ok=True)
y, x = 0.5 * (np.indices((96, 96)) - 48)
for t in 0, 1, 2, 4, 7, 11, 16:
    variance = 12 + 2 * 1.7 * t
    counts = np.random.default_rng(t).poisson(4000 * (1 - 8 / variance * np.exp(-(x**2 + y**2) / 2 / variance)))
    Image.fromarray(counts.astype(np.uint16)).save(f"bleached/after_{t}s.png")

recording = mf.read_recording("bleached", times="names", pixel_size=0.5, binning=2)
result = mf.identify(recording, unknown="uniform", length_unit="µm", time_unit="s", out="recovery", overwrite=True)
print(result.summary["description"])
print("diffusivity {parameter:.2f}; the model explains {explained:.1%} of the variation".format(**result.summary))
