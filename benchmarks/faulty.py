"""Drawn experiments with faults of known kinds and drawn sizes. None is solved by our mesh or our stepper.

Each of EXPERIMENTS takes a random generator, and returns the arrays of a file and the true diffusivity.
"""

from functools import partial

import numpy as np
from scipy.fft import dctn, idctn

SHEET, VIEW, PIXEL, FRAMES, DURATION = 96, 40, 0.1, 25, 0.25
DEPTHS = np.array([0.0, 0.05, 0.1, 0.16, 0.25])
HOURS = np.arange(300) / 3


def size(rng, faults, name, low, high):
    """That of a fault, or 0 without it."""
    return rng.uniform(low, high) * (name in faults)


def stain(rng):
    """A bar and a ring, which are far from a disk. Values from 0 to 1."""
    y, x = PIXEL * (np.indices((SHEET, SHEET)) - SHEET / 2)
    angle = rng.uniform(0, np.pi)
    along, across = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
    bar = np.exp(-((along / 1.0) ** 6) - ((across - 0.7) / 0.3) ** 4)
    ring = np.exp(-(((np.hypot(along, across + 0.5) - 0.5) / 0.22) ** 2))
    return np.maximum(bar, ring)


def spread(first, D, on, off, times):
    """Free plus bound dye on a closed sheet, by cosine modes. They start in balance."""
    waves = (np.pi * np.arange(SHEET) / (SHEET * PIXEL)) ** 2
    squares, back = np.unique(waves[:, None] + waves, return_inverse=True)
    rates = np.array([[[-D * square - on, off], [on, -off]] for square in squares])
    speeds, modes = np.linalg.eig(rates)
    shares = modes.sum(axis=1) * (np.linalg.inv(modes) @ [off, on]) / (on + off)
    factors = ((shares * np.exp(t * speeds)).sum(axis=1).real for t in times)
    return np.array([idctn(dctn(first) * factor[back].reshape(first.shape)) for factor in factors])


def film(faults, rng):
    """A bleached stain that fills in again."""
    D, first = rng.uniform(0.6, 1.2), stain(rng)
    times = DURATION * np.linspace(0, 1, FRAMES) ** (2 if "fading" in faults else 1)
    dye = spread(first, D, size(rng, faults, "binding", 4, 10), rng.uniform(8, 15), times)
    still = size(rng, faults, "immobile", 0.08, 0.4)
    view = slice((SHEET - VIEW) // 2, (SHEET + VIEW) // 2)
    light = 1 - 0.75 * (still * first + (1 - still) * dye)[:, view, view]
    light *= np.exp(-size(rng, faults, "fading", 0.002, 0.015) * np.arange(FRAMES))[:, None, None]
    light *= 1 + size(rng, faults, "flicker", 0.005, 0.05) * rng.standard_normal((FRAMES, 1, 1))
    if "gamma" in faults:
        light **= rng.choice([0.4, 0.6, 1.5])
    if "absorbing" in faults:
        light = np.exp(-rng.uniform(0.8, 2.5) * (1 - light))
    if "photons" in faults:
        photons = rng.uniform(300, 3000)
        light = rng.poisson(photons * light) / photons
    for frame in rng.choice(FRAMES, 4 * ("specks" in faults), replace=False):
        row, column = rng.integers(5, VIEW - 8, 2)
        light[frame, row : row + 3, column : column + 3] += rng.uniform(0.5, 4)
    return {"frames": rng.normal(light, 0.008), "times": times, "pixel_size": PIXEL}, D


def log(faults, rng):
    """Five probes in a half-space, under waves of four periods. One drawn probe of the upper three has each fault."""

    def of_one(name, low, high):
        return np.eye(len(DEPTHS))[rng.integers(3)] * rng.choice([-1, 1]) * size(rng, faults, name, low, high)

    D, depths = rng.uniform(0.001, 0.004), DEPTHS + of_one("place", 0.003, 0.012)
    times, lags = HOURS[:, None] - of_one("clock", 0.2, 1), size(rng, faults, "lag", 0.15, 0.8) * (DEPTHS > 0)
    u = np.zeros(times.shape)
    for period, height in (8, 0.7), (24, 4), (41, 1), (150, 3):
        s = 2j * np.pi / period
        u += (height * np.exp(s * (times + period * rng.random()) - np.sqrt(s / D) * depths) / (1 + s * lags)).real
    readings = rng.normal(10 + u * (1 + of_one("gain", 0.03, 0.12)), 0.02 * (1 + abs(of_one("noisy", 5, 40))))
    if "common" in faults:  # the logger's box warms by day
        readings += rng.uniform(0.1, 0.3) * np.cos(2 * np.pi * (HOURS[:, None] / 24 + rng.random())).clip(-0.3)
    readings.flat[rng.choice(u.size, 6 * ("glitches" in faults), replace=False)] = rng.choice([-127, 0, 85])
    return {"positions": DEPTHS, "times": HOURS, "readings": readings}, D


OF_FILMS = "plain photons flicker fading specks gamma absorbing immobile binding gamma+fading immobile+fading"
OF_LOGS = "plain noisy glitches place gain lag clock common place+clock gain+glitches"
EXPERIMENTS = {
    f"{make.__name__}:{faults}": partial(make, faults.split("+"))
    for make, kinds in ((film, OF_FILMS), (log, OF_LOGS))
    for faults in kinds.split()
}
