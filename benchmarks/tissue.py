"""A spreading tissue, beside the script that a biologist would write: Fisher-KPP on the pixels, explicit steps, SciPy.

python benchmarks/tissue.py xy2_data.mat      from github.com/liuyue002/woundhealing
"""

import sys
import time

import numpy as np
from common import row
from scipy.io import loadmat
from scipy.ndimage import laplace
from scipy.optimize import least_squares

import mras_fem as mf

DT, PIXEL, SUBSTEPS = 1 / 3, 29.2, 4


def theirs(path):
    """The diffusivity, the growth rate and the capacity, from a fair guess."""
    frames = np.nan_to_num(loadmat(path)["density"]).transpose(2, 0, 1)

    def residual(logarithms):
        diffusivity, growth, capacity = np.exp(logarithms)
        u, differences = frames[0], []
        for frame in frames[1:]:
            for _ in range(SUBSTEPS):
                rate = diffusivity * laplace(u, mode="nearest") / PIXEL**2 + growth * u * (1 - u / capacity)
                u = u + DT / SUBSTEPS * rate
            differences.append(u - frame)
        return np.ravel(differences) / 1e3

    return np.exp(least_squares(residual, np.log([1000, 0.3, 2500]), ftol=1e-4).x).round(3)


def ours(path, suspects):
    recording = mf.read_recording(path, variable="density", dt=DT, pixel_size=PIXEL, fill=0)
    return ", ".join(
        str(mf.identify(recording, unknown="uniform", fit="growth,capacity", suspects=suspects).estimates).split("\n")
    )


if __name__ == "__main__":
    seconds = []
    row("", "s", "over SciPy's", "answer")
    for name, run, more in ("SciPy", theirs, ()), ("the fit", ours, [False]), ("with the search", ours, [True]):
        start = time.perf_counter()
        answer = run(sys.argv[1], *more)
        seconds.append(time.perf_counter() - start)
        row(name, seconds[-1], seconds[-1] / seconds[0], answer)
