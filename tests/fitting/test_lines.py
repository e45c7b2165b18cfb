"""A logger's table: the coarse line, and the verdict that needs no pass through the rows."""

import numpy as np
import pytest
import table
from support import interrupt_at

import mras_fem as mf
from mras_fem.fitting.lines import information_with_candidates
from mras_fem.instruments.observation import SensorObservation
from mras_fem.least_squares.quality import judge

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


def test_a_thin_layer_gets_the_fine_mesh():
    result = mf.identify(thin_layer(), unknown="uniform")
    value, sd = result.estimates["q"]
    assert result.summary["triangles"] == 100 and abs(value - 0.002) < 3 * sd < 1e-4


def test_so_do_layers_whose_interface_ten_intervals_would_move():
    model = mf.Model(lambda D, x: D * (1 + 4 * (x > 0.072)), unknowns={"D": mf.Number(positive=True)})
    assert mf.identify(waves(), model, suspects=False).summary["triangles"] == 100


def test_a_run_resumes_on_either_mesh():
    whole, meshes = mf.identify(thin_layer(), unknown="uniform"), set()
    for number in range(1, 60, 3):
        with interrupt_at(number):
            mf.identify(thin_layer(), unknown="uniform", out="out", overwrite=True)
        if (count := len(np.load("out/checkpoint.npz")["triangles"])) in meshes:
            continue
        meshes.add(count)
        resumed = mf.identify(thin_layer(), unknown="uniform", out="out", resume=True)
        assert resumed.estimates["q"] == pytest.approx(whole.estimates["q"], rel=1e-9)
        if count == 100:
            break
    assert meshes == {10, 100}


@pytest.mark.parametrize(
    ("terms", "name"), [({}, None), ({"v": 0.002, "periods": (100, 24, 5)}, "velocity"), ({"loss": 0.02}, "loss")]
)
def test_the_missing_term_is_named(terms, name):
    assert mf.identify(waves(**terms), unknown="uniform", suspects=False).summary["missing_term"] == name


def test_the_candidates_columns_agree_with_those_of_the_rough_regressor():
    problem = mf.Problem(mf.Mesh.interval(0, 0.3, 0.03), mf.Darcy())
    fit = mf.BatchFit(problem, waves(periods=[24]).fields(problem), unknown="uniform", sensors=mf.Sensors(DEPTHS)).run()
    exact, rough = information_with_candidates(fit.minimum.run).H, fit.minimum.parabola.sweep.information.H
    assert exact.diagonal()[-7:] == pytest.approx(rough.diagonal()[-7:], rel=0.25)


def test_the_quality_does_not_depend_on_the_blocks(monkeypatch):
    random = np.random.default_rng(0)
    u = 1e6 + np.cumsum(random.normal(size=(len(HOURS), 5)), axis=0)
    z = np.where(random.random(u.shape) < 0.2, np.nan, random.normal(u + np.sin(HOURS)[:, None]))
    z[:30, 2] = np.nan
    problem = mf.Problem(mf.Mesh.interval(0, 0.3, 0.1), mf.Darcy(), boundary="zero-flux")
    for block in 1, 33, 10_000:
        monkeypatch.setattr("mras_fem.least_squares.quality.BLOCK", block)
        quality = judge(SensorObservation(problem, mf.Sensors(DEPTHS)), zip(HOURS, u, z, strict=True))
        variation, r = np.nansum((z - np.nanmean(z, axis=0)) ** 2), np.nan_to_num(u - z)
        assert quality.variation == pytest.approx(variation)
        assert quality.systematic == pytest.approx(np.vdot(r[1:], r[:-1]) / variation)


@pytest.mark.parametrize("suspects", [True, False])
def test_a_probe_that_drifts_in_a_long_log_is_warned_of(suspects, monkeypatch):
    monkeypatch.setattr("mras_fem.fitting.trial.ENOUGH_IN_A_ROW", 200)
    arrays = table.log(1000)
    arrays["readings"][:, 2] += np.linspace(0, 0.6, 1000)
    recording = mf.Recording(arrays["readings"], arrays["times"], sensors=DEPTHS)
    assert (
        "noise" in mf.identify(recording, unknown="uniform", fit="velocity", suspects=suspects).summary["warnings"][0]
    )
