"""A logger's table: the coarse line, and the verdict that needs no pass through the rows."""

import numpy as np
import pytest
import table
from support import interrupt_at

import mras_fem as mf

DEPTHS, HOURS = table.DEPTHS, np.arange(200) / 4


def waves(D=0.002, v=0.0, loss=0.0, depths=DEPTHS, periods=(24, 7)):
    s = 2j * np.pi / np.array(periods)[:, None, None]
    clean = 3 * np.exp(s * HOURS[:, None] + (v - np.sqrt(v**2 + 4 * D * (s + loss))) / (2 * D) * depths).real.sum(
        axis=0
    )
    return mf.Recording(np.random.default_rng(0).normal(clean, 0.02), HOURS, sensors=depths)


def test_ten_intervals_give_the_answer_of_a_hundred():
    coarse, fine = (mf.identify(waves(v=0.004), unknown="uniform", fit="velocity", h=h) for h in (None, 0.003))
    assert (coarse.summary["triangles"], fine.summary["triangles"]) == (10, 100)
    for (value, sd), (other, its_sd) in zip(coarse.estimates.values(), fine.estimates.values(), strict=True):
        assert value == pytest.approx(other, abs=0.2 * sd) and sd == pytest.approx(its_sd, rel=0.05)


def thin_layer():
    """The waves die out within the first of ten intervals."""
    return waves(depths=np.array([0, 0.03, 0.07, 4]))


def test_a_thin_layer_gets_a_finer_mesh():
    value, sd = mf.identify(thin_layer(), unknown="uniform").estimates["q"]
    assert abs(value - 0.002) < 3 * sd < 1e-4


def test_so_do_layers_whose_interface_ten_intervals_would_move():
    model = mf.Model(lambda D, x: D * (1 + 4 * (x > 0.072)), unknowns={"D": mf.Number(positive=True)})
    coarse, fine = (mf.identify(waves(), model, suspects=False, h=h).estimates["D"] for h in (None, 0.003))
    assert coarse.value == pytest.approx(fine.value, abs=0.3 * fine.sd)


def test_a_run_resumes_before_and_after_its_mesh_is_refined():
    whole, are_refined = mf.identify(thin_layer(), unknown="uniform", out="whole"), set()
    for number in 1, len(whole.history["step"]) - 1:
        with interrupt_at(number):
            mf.identify(thin_layer(), unknown="uniform", out="out", overwrite=True)
        are_refined.add("run/job/grid/points" in np.load("out/checkpoint.npz"))
        resumed = mf.identify(thin_layer(), unknown="uniform", out="out", resume=True)
        assert resumed.estimates["q"] == pytest.approx(whole.estimates["q"], rel=1e-6)
    assert True in are_refined


@pytest.mark.parametrize(
    ("terms", "name"), [({}, None), ({"v": 0.002, "periods": (100, 24, 5)}, "velocity"), ({"loss": 0.02}, "loss")]
)
def test_the_missing_term_is_named(terms, name):
    assert mf.identify(waves(**terms), unknown="uniform", suspects=False).summary["missing_term"] == name


@pytest.mark.parametrize("suspects", [True, False])
def test_a_probe_that_drifts_in_a_long_log_is_warned_of(suspects, monkeypatch):
    monkeypatch.setattr("mras_fem.inverse.coarse.MOST_ROWS", 200)
    arrays = table.log(1000)
    arrays["readings"][:, 2] += np.linspace(0, 0.6, 1000)
    recording = mf.Recording(arrays["readings"], arrays["times"], sensors=DEPTHS)
    assert (
        "noise" in mf.identify(recording, unknown="uniform", fit="velocity", suspects=suspects).summary["warnings"][0]
    )
