"""Noise that is learnt, and outliers, on the experiments of benchmarks/faulty.py."""

import faulty
import numpy as np
import pytest

import mras_fem as mf


def fitted(arrays, truth, **options):
    np.savez("drawn.npz", **arrays)
    result = mf.identify("drawn.npz", unknown="uniform", **options)
    value, sd = result.estimates["diffusivity"]
    assert abs(value - truth) < 3.5 * sd < 0.04 * truth and not result.summary["warnings"]
    return result


@pytest.mark.parametrize("sensor", [0, 2], ids=["a supplier", "inside"])
def test_each_sensor_has_its_own_level(sensor):
    arrays, truth = faulty.log([], generator := np.random.default_rng(0))
    arrays["readings"][:, sensor] += generator.normal(0, 0.4, len(faulty.HOURS))
    levels = list(fitted(arrays, truth).summary["noise"]["levels"].values())
    assert levels == pytest.approx(np.where(np.arange(5) == sensor, 0.4, 0.02), rel=0.3)


def test_glitches_are_listed_and_marked():
    arrays, truth = faulty.log([], np.random.default_rng(0))
    arrays["readings"][[30, 100, 200], [0, 2, 4]] += [70, -1, 2]
    result = fitted(arrays, truth)
    listed = [(outlier["time"], outlier["sensor"]) for outlier in result.summary["outliers"]]
    assert listed == [(10, "0"), (100 / 3, "2"), (200 / 3, "4")]
    marks = [line for ax in mf.plots.summary(result).axes for line in ax.lines if line.get_label() == "set aside"]
    assert [line.get_xdata()[0] for line in marks] == [time for time, _ in listed]


def test_specks_are_set_aside():
    assert len(fitted(*faulty.film(["specks"], np.random.default_rng(0))).summary["outliers"]) == 4


def test_photons_grow_with_the_signal():
    assert fitted(*faulty.film(["photons"], np.random.default_rng(1))).summary["noise"]["grows"]


def test_flicker_is_measured_and_stays_out_of_the_boundary_values():
    arrays, truth = faulty.film([], generator := np.random.default_rng(0))
    arrays["frames"] *= generator.normal(1, 0.03, (faulty.FRAMES, 1, 1))
    assert fitted(arrays, truth).summary["noise"]["flicker"] == pytest.approx(0.03, rel=0.4)


def test_plain_noise_is_left_as_it_is():
    summary = fitted(*faulty.film([], np.random.default_rng(0))).summary
    assert summary["noise"] == {"grows": False, "flicker": 0} and not summary["outliers"] and not summary["suspects"]


def test_a_good_fit_of_very_noisy_data_explains_the_signal():
    arrays, truth = faulty.film([], generator := np.random.default_rng(0))
    np.savez("noisy.npz", **arrays | {"frames": generator.normal(arrays["frames"], 0.25)})
    result = mf.identify("noisy.npz", unknown="uniform")
    assert result.summary["parameter"] == pytest.approx(truth, rel=0.15) and not result.summary["warnings"]
    assert result.summary["explained"] > 0.9 and result.summary["noise_share"] > 0.8
    assert "determined" not in dict(result.description())
