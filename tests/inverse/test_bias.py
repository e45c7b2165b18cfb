"""A colony that grows into an empty dish, where the equation amplifies the noise."""

from functools import cache

import numpy as np
import pytest
from scipy.ndimage import laplace

import mras_fem as mf

TRUTH = {"diffusivity": 0.04, "growth": 1.5}
AXIS, TIMES = 0.2 * np.arange(40), 0.5 * np.arange(20)


@cache
def colony():
    """By explicit finite differences, on a grid three times as fine as the pixels, which show its means."""
    y, x = (np.indices((120, 120)) - 1) * 0.2 / 3
    u, frames = 1.0 * (np.hypot(x - 3.9, y - 3.9) < 1), []
    for _ in TIMES:
        frames.append(u.reshape(40, 3, 40, 3).mean(axis=(1, 3)))
        for _ in range(250):
            u = u + 0.002 * (TRUTH["diffusivity"] * laplace(u) * 15**2 + TRUTH["growth"] * u * (1 - u))
    return np.array(frames)


def fit(seed, **options):
    frames = colony() + 0.06 * np.random.default_rng(seed).standard_normal(colony().shape)
    recording = mf.Recording(frames, TIMES, mf.PixelGrid(AXIS, AXIS))
    return mf.identify(recording, "fisher-kpp", unknown="uniform", fit="growth", **options)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_batch_fit_has_no_bias(seed):
    result = fit(seed)
    assert not result.summary["warnings"]
    for name, true in TRUTH.items():
        value, sd = result.estimates[name]
        assert abs(value - true) < 3 * sd < 0.12 * true


def test_one_pass_warns_of_it():
    result = fit(0, method="online")
    value, sd = result.estimates["diffusivity"]
    assert value - TRUTH["diffusivity"] > 3 * sd
    assert any("amplifies the noise, which biases diffusivity" in warning for warning in result.summary["warnings"])
