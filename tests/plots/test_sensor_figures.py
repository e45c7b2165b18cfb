"""The figure of a recording of sensors."""

import numpy as np
import pytest
from scipy.special import erfc

import mras_fem as mf


@pytest.mark.parametrize(
    ("times", "scale"), [(np.geomspace(0.01, 10, 30), "log"), (np.linspace(0.3, 10, 30), "linear")]
)
def test_the_residual_and_the_axis_of_time(times, scale):
    places, t = np.array([0.3, 1.0]), np.r_[0, times]
    readings = np.random.default_rng(0).normal(erfc(places / np.sqrt(0.4 * t[:, None] + 1e-30)), 0.003)
    known = {"domain": (0, 5), "boundary": {"right": "zero-flux"}, "boundary_values": 1, "initial_state": 0}
    result = mf.identify(mf.Recording(readings, t, sensors=places), unknown="uniform", **known)
    (ax,) = [ax for ax in mf.plots.summary(result).axes if ax.get_title() == "data - model"]
    assert ax.get_xscale() == scale
    assert ax.lines[1].get_ydata() == pytest.approx(readings[:, 1] - result.evidence["model"][:, 1])


def test_thousands_of_sensors_are_drawn_as_dots():
    generator, t = np.random.default_rng(0), np.linspace(0, 0.05, 8)
    places = generator.uniform(0, 1, (2500, 2))
    readings = generator.normal(np.outer(np.exp(-2 * np.pi**2 * t), np.cos(np.pi * places).prod(axis=1)), 0.01)
    options = {"domain": ((0, 1), (0, 1)), "boundary": "zero-flux", "h": 0.3, "out": "out"}
    result = mf.identify(mf.Recording(readings, t, sensors=places), unknown="uniform", **options)
    assert result.summary["parameter"] == pytest.approx(1, rel=0.02)
    dotted = [ax for ax in mf.plots.summary(result).axes if any(len(c.get_offsets()) == 2500 for c in ax.collections)]
    assert len(dotted) == 9
