"""The time that a frame takes online: least squares beside the robust law, for a field on pictures of 128 x 128.

    python benchmarks/realtime.py [FRAMES]

The robust law's time includes taking each picture to the mesh. The first two frames are left out. Least squares make
their first fit with the third.
"""

import sys
import time
from dataclasses import replace

import numpy as np
from common import row
from scipy.ndimage import zoom
from trials import named

import mras_fem as mf


def pictures(count):
    """The trial of patches, at twice its resolution and at other times."""
    arrays = replace(named("patches"), noise=0.0).arrays()
    frames = zoom(arrays["frames"], (count / len(arrays["frames"]), 2, 2), order=2, mode="nearest")
    frames += np.random.default_rng(0).normal(0, 0.02, frames.shape)
    axis = np.linspace(arrays["x"][0], arrays["x"][-1], frames.shape[1])
    return mf.Recording(frames, np.linspace(0, arrays["times"][-1], count), mf.PixelGrid(axis, axis))


def seconds_by_frame(recording, law):
    problem = mf.Problem(recording.grid.mesh(0.039), mf.Darcy())
    if law == "robust":
        estimator, frames = mf.Estimator(problem, 1.0, law), recording.fields(problem)
    else:
        estimator, frames = mf.Estimator(problem, 1.0, law, sensors=recording.grid), recording.frames(problem)
    moments = [time.perf_counter()]
    for t, z in frames:
        estimator.update(t, z)
        moments.append(time.perf_counter())
    error = mf.Truth(problem.mesh, named("patches").diffusivity).error(estimator.parameter)
    return np.diff(moments)[2:], len(problem.mesh.triangles), error


def main(count=400):
    recording, laws = pictures(count), ("robust", "least-squares")
    for law in laws:  # to compile
        seconds_by_frame(recording.first(6), law)
    runs = {law: seconds_by_frame(recording, law) for law in laws}
    unit = runs["robust"][0].mean()
    row("law", "cells", "error", "mean, ms", "over the robust law's mean: the mean", "the third frame", "any later one")
    for law, (seconds, cells, error) in runs.items():
        row(law, cells, error, 1e3 * seconds.mean(), seconds.mean() / unit, seconds[0] / unit, seconds[1:].max() / unit)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
