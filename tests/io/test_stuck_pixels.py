"""Pixels that never change."""

import numpy as np
import pytest
from support import spot

import mras_fem as mf


def faults(frames, **corrections):
    np.savez("a.npz", frames=frames, times=np.arange(len(frames)))
    return [fault for fault in mf.read_recording("a.npz", **corrections).survey()[1] if "stuck" in fault]


def noisy(sd=0.01):
    frames = spot()["frames"]
    return frames + np.random.default_rng(0).normal(0, sd, frames.shape)


@pytest.mark.parametrize("value", [0, 2])
@pytest.mark.parametrize(
    ("where", "words"),
    [
        (np.s_[7, 9], "row 7, column 9 (from 0, within any crop) seems stuck:"),
        (np.s_[0, 9], "row 0, column 9"),
        (np.s_[:, 5], "like 31 more"),
    ],
)
def test_they_are_named_until_they_are_masked(value, where, words):
    frames, mask = noisy(), np.ones((32, 40))
    mask[where] = 0
    frames[:, mask == 0] = value
    assert words in faults(frames)[0]
    assert not faults(frames, mask=mask)


def test_a_quiet_background_a_fixed_rim_and_a_nodal_line_are_not_stuck():
    fixed_rim = np.pad(noisy(), ((0, 0), (1, 1), (1, 1)))
    nodal_line = np.linspace(1, 0.5, 6)[:, None, None] * (np.arange(9) - 4) * np.ones((8, 1))
    photons = np.random.default_rng(0).poisson(0.3, (6, 100, 100))
    for frames in np.round(100 * noisy(0.003)), fixed_rim, nodal_line, photons:
        assert not faults(frames)


def test_a_pixel_that_is_seen_once_is_not_stuck():
    frames = noisy()
    frames[:, 7, 9] = [0] + [np.nan] * 5
    assert not faults(frames)
