import numpy as np
import pytest
from support import heated

import mras_fem as mf


@pytest.mark.parametrize("model", ["white", "smooth"])
def test_noise_has_its_level_and_follows_its_seed(model):
    problem = heated()
    u = problem.field(lambda x, y: 1 + x).values
    noise = mf.Noise(problem, 0.2, model, seed=3)
    first, second = noise(u), noise(u)
    assert problem.forms.norm(first - u) == pytest.approx(0.2 * np.sqrt(7 / 3))
    assert abs(np.corrcoef(first - u, second - u)[0, 1]) < 0.25
    np.testing.assert_array_equal(mf.Noise(problem, 0.2, model, seed=3)(u), first)


@pytest.mark.parametrize(("level", "cause"), [(5, "write 0.05"), (-0.1, "positive"), (np.nan, "finite")])
def test_senseless_noise_levels(level, cause):
    with pytest.raises(mf.InputError, match=cause):
        mf.Noise(heated(), level)


@pytest.mark.parametrize("y", [np.linspace(0, 1, 15), np.linspace(1, 0, 15), np.linspace(0, 1, 15) ** 1.2])
def test_a_cubic_image_becomes_that_cubic(y):
    problem, x = heated(), np.linspace(0, 1, 21)
    field = mf.ImageProjector(mf.PixelGrid(x, y), problem)(x**3 - 2 * x * y[:, None])
    np.testing.assert_allclose(field.values, problem.field(lambda x, y: x**3 - 2 * x * y).values, atol=1e-9)


def test_fine_pixels_are_averaged_rather_than_sampled():
    problem, axis = heated(h=0.3), np.linspace(0, 1, 400)
    field = mf.ImageProjector(mf.PixelGrid(axis, axis), problem)(np.random.default_rng(0).standard_normal((400, 400)))
    # The projection of white noise keeps one pixel's variance for each unknown.
    assert problem.forms.norm(field.values) == pytest.approx(np.sqrt(problem.space.size) / 400, rel=0.3)


def test_missing_pixels_stay_local():
    problem, axis = heated(), np.linspace(0, 1, 60)
    image = np.where(axis < 0.3, np.nan, 1 + 0 * axis[:, None])
    values, x = mf.ImageProjector(mf.PixelGrid(axis, axis), problem)(image).values, problem.space.nodes[:, 0]
    assert np.isnan(values[x < 0.27]).all()
    np.testing.assert_allclose(values[x > 0.33], 1)


def test_the_span_holds_a_short_rise_and_no_glitch():
    times = np.arange(200.0)
    readings = np.random.default_rng(0).normal(1 - np.exp(-times / 8), 0.002)[:, None]
    readings[100] = 85
    assert mf.Recording(readings, times, sensors=[1.0]).span == pytest.approx((0, 1), abs=0.01)
