"""Hydraulic tomography: steady heads under one well after another.

python benchmarks/steady.py FIRST:END     random aquifers with these seeds, by finite volumes, with noise
python benchmarks/steady.py FOLDER        with heads.npz, wells.npz and conductivity.npy
"""

import sys
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from common import identify, row, scores
from scipy.sparse.linalg import splu

import mras_fem as mf

WELLS = [(x, y) for x in (0.25, 0.5, 0.75) for y in (0.25, 0.5, 0.75)]


def wells(x, y, t):
    """The time counts the tests."""
    a, b = WELLS[round(t)]
    return -100 * np.exp(-((x - a) ** 2 + (y - b) ** 2) / 0.06**2)


def heads(conductivity, pixels=32, finer=4):
    """(tests, pixels, pixels) in the unit square, on whose sides the head is 0."""
    n = pixels * finer
    x, y = np.meshgrid(*2 * [(np.arange(n) + 0.5) / n])
    jumps, resistance = sp.diags([1.0, -1.0], [0, -1], (n + 1, n)), (1 / (conductivity(x, y) + 0 * x)).ravel()
    A = 0
    for across in sp.kron(sp.eye(n), jumps), sp.kron(jumps, sp.eye(n)):
        A += n**2 * across.T @ sp.diags(2 / (abs(across) @ resistance)) @ across
    solve = splu(A.tocsc()).solve
    states = np.array([solve(wells(x, y, t).ravel()) for t in range(len(WELLS))])
    return states.reshape(len(WELLS), pixels, finer, pixels, finer).mean(axis=(2, 4))


def fitted(conductivity, random, noise=0.002, **options):
    axis, frames = (np.arange(32) + 0.5) / 32, random.normal(heads(conductivity), noise)
    recording = mf.Recording(frames, range(len(WELLS)), mf.PixelGrid(axis, axis))
    return mf.identify(recording, source=wells, steady=True, **options)


def aquifer(random):
    numbers, phases = random.uniform(-7, 7, (2, 5)), random.uniform(0, 7, 5)
    return lambda x, y: np.exp(0.3 * sum(np.cos(a * x + b * y + c) for a, b, c in zip(*numbers, phases, strict=True)))


if __name__ == "__main__":
    if (folder := Path(sys.argv[1])).is_dir():
        result, seconds, _ = identify(folder / "heads.npz", f"--steady --source {folder / 'wells.npz'}")
        axis = np.load(folder / "heads.npz")["x"]
        truth = mf.PixelGrid(axis, axis).function(np.load(folder / "conductivity.npy"), degree=0)
        row("error", "best approximation", "covered", "median sd", "s", "warnings")
        row(*scores(result, truth), seconds, result.summary["warnings"])
        sys.exit()
    row("seed", "error", "best approximation", "covered", "median sd", "warnings", "error / sd of a uniform one")
    for seed in range(*map(int, sys.argv[1].split(":"))):
        truth = aquifer(random := np.random.default_rng(seed))
        result, (value, sd) = (
            fitted(truth, random),
            fitted(lambda *_: 2.0, random, 0.01, unknown="uniform").estimates["q"],
        )
        row(seed, *scores(result, truth), len(result.summary["warnings"]), (value - 2) / sd)
