"""Noise that has been cut off from below is named. Counts of a few photons only look like it."""

import numpy as np
import pytest
from support import spot

from mras_fem.io.faults import survey_of

DYE, RANDOM = 1 - spot()["frames"], np.random.default_rng(0)
CASES = {
    "clipped": (RANDOM.normal(DYE, 0.02).clip(0), True),
    "clipped counts": (RANDOM.normal(3000 * DYE, 15).clip(0).round(), True),
    "whole": (RANDOM.normal(DYE, 0.02), False),
    "photons": (RANDOM.poisson(0.3 + 50 * DYE).astype(float), False),
}


@pytest.mark.parametrize("name", CASES)
def test_a_floor_under_the_noise(name):
    frames, is_clipped = CASES[name]
    assert any("cut off at 0" in fault for fault in survey_of(frames, False, 0).faults()) == is_clipped
