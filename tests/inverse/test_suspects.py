"""Advice that has been tried, and what an answer rests on."""

import apparatus
import faulty
import numpy as np
import pytest
from support import command

import mras_fem as mf

pytestmark = pytest.mark.usefixtures("no_figures")


def followed(capsys, arrays, truth):
    """The first summary. Its advice must end all warnings, with the answer that it has foretold."""
    np.savez("drawn.npz", **arrays)
    first = command(capsys, "identify", "drawn.npz", "--uniform", "--json")
    then = command(capsys, "identify", "drawn.npz", "--uniform", "--json", *first["advice"])
    found, foretold = then["estimates"]["diffusivity"], first["suspects"][0]
    assert abs(found["value"] - truth) < 3.5 * found["sd"] < 0.04 * truth
    assert first["warnings"] and not then["warnings"] and not then["advice"]
    assert foretold["removed"] > 0.95
    assert foretold["estimates"]["diffusivity"]["value"] == pytest.approx(found["value"], abs=found["sd"])
    return first


@pytest.mark.parametrize(("fault", "name"), [("gamma", "response"), ("immobile", "immobile")])
def test_faults_of_pictures(capsys, fault, name):
    assert followed(capsys, *faulty.film([fault], np.random.default_rng(3)))["advice"] == ["--fit", name]


@pytest.mark.parametrize("faults", ["gain", "lag", "common", "place+clock"])
def test_faults_of_sensors(capsys, faults):
    _, names = followed(capsys, *faulty.log(faults.split("+"), np.random.default_rng(2)))["advice"]
    assert {name.split("_")[0] for name in names.split(",")} == set(faults.split("+"))


def test_fading_and_a_loss_are_alike_if_the_frames_are_evenly_spaced(capsys):
    arrays, truth = faulty.film([], np.random.default_rng(0))
    arrays["frames"] *= 0.995 ** np.arange(faulty.FRAMES)[:, None, None]
    summary = followed(capsys, arrays, truth)
    (remark,) = summary["remarks"]
    assert summary["advice"] == ["--fit", "loss"]
    assert "--fit fading" in remark and "--fit loss" in remark and "at another frame rate" in remark


def test_a_cause_that_is_no_suspect_gets_a_warning_and_no_advice():
    arrays, _ = faulty.log([], np.random.default_rng(0))
    arrays["readings"][150:, 2] += 0.8
    summary = mf.identify(
        mf.Recording(arrays["readings"], faulty.HOURS, sensors=faulty.DEPTHS), unknown="uniform"
    ).summary
    assert "no known cause" in summary["warnings"][0] and not summary["advice"]


@pytest.mark.parametrize("suspects", [True, False])
def test_a_faint_residual_is_told_with_or_without_a_search(suspects):
    """A middle probe's zero jumps by three times its noise."""
    arrays, _ = faulty.log([], np.random.default_rng(0))
    arrays["readings"][100:200, 2] += 0.06
    recording = mf.Recording(arrays["readings"], faulty.HOURS, sensors=faulty.DEPTHS)
    summary = mf.identify(recording, unknown="uniform", suspects=suspects).summary
    assert any("if it stays with a smaller --h" in remark for remark in summary["remarks"]) and not summary["warnings"]


def test_the_search_can_be_left_out(capsys):
    np.savez("drawn.npz", **faulty.log(["lag"], np.random.default_rng(0))[0])
    summary = command(capsys, "identify", "drawn.npz", "--uniform", "--json", "--no-suspects")
    assert summary["suspects"] == summary["advice"] == []


@pytest.mark.parametrize("cause", ["length", "clock", "place_0", "place_2"])
def test_what_the_answer_rests_on_against_a_second_fit(cause):
    """A known flow breaks the simple law that D goes with length² / time."""
    readings = faulty.log([], np.random.default_rng(0))[0]["readings"]

    def fit(off):
        places = faulty.DEPTHS * (1 + off * (cause == "length"))
        places += off * 0.25 * np.array([cause == f"place_{n}" for n in range(5)])
        recording = mf.Recording(readings, faulty.HOURS * (1 + off * (cause == "clock")), sensors=places)
        return mf.identify(recording, unknown="uniform", set={"velocity": 0.0003}, suspects=False).summary

    moved = fit(0.005)["parameter"] - fit(-0.005)["parameter"]
    assert fit(0)["rests_on"][cause] == pytest.approx(moved, rel=0.1)


def three_probes(late=0.0, depths=(0, 0.1, 0.2)):
    """A streambed with D = 0.0025 and v = 0.02, whose middle probe's clock may be ahead."""
    hours, s = np.arange(0, 120, 0.25)[:, None], 2j * np.pi / np.array([24, 12])[:, None, None]
    decay = (0.02 - np.sqrt(0.02**2 + 0.01 * s)) / 0.005
    waves = np.exp(s * np.maximum(hours - [0, late, 0], 0) + decay * np.array(depths)).real
    readings = np.random.default_rng(1).normal(15 + 3 * waves[0] + 0.8 * waves[1], 0.02)
    return mf.Recording(readings, hours[:, 0], sensors=[0, 0.1, 0.2])


def test_rivals_that_differ_only_in_the_second_number_get_no_wrong_advice():
    summary = mf.identify(three_probes(late=0.5), unknown="uniform", fit="velocity").summary
    assert summary["advice"] in ([], ["--fit", "clock_1"])
    assert "--fit clock_1" in summary["warnings"][0] and "and velocity_x" in summary["warnings"][0]


def test_what_the_second_number_rests_on():
    right, moved = (
        mf.identify(three_probes(depths=(0, middle, 0.2)), unknown="uniform", fit="velocity", suspects=False)
        for middle in (0.1, 0.098)
    )
    change = moved.estimates["velocity_x"].value - right.estimates["velocity_x"].value
    assert right.summary["others_rest_on"]["velocity_x"]["place_1"] == pytest.approx(change, rel=0.1)
    assert "velocity_x moves by" in str(right)


def test_what_an_answer_owes_to_a_film():
    """To first order, a film on each face of a membrane makes it so much thicker. D goes with the square of that."""
    arrays, _, _ = apparatus.permeation(np.random.default_rng(0))
    recording = mf.Recording(arrays["readings"], arrays["times"], sensors=[mf.Outflow("right")])
    result = mf.identify_setup("permeation", recording, set={"thickness": 1.0})
    assert result.summary["rests_on"]["film"] / result.summary["parameter"] == pytest.approx(0.04, rel=0.05)
    assert "if a film or an unstirred layer" in str(result)


def test_a_zero_that_all_probes_share_moves_nothing_and_a_fitted_place_is_no_answer():
    recording = three_probes()
    summary = mf.identify(recording, unknown="uniform", fit="velocity", set={"place_0": mf.Number(0, sd=0.001)}).summary
    assert abs(summary["rests_on"]["zero"]) < 0.0005 * summary["parameter"]
    assert "place_0" not in summary["rests_on"] and list(summary["others_rest_on"]) == ["velocity_x"]


def test_the_coarse_models_own_error_does_not_hide_a_cause():
    """With much that is immobile, the stand-in leaves more than noise, and a fixed pattern would take that up."""
    arrays, truth = faulty.film(["immobile"], np.random.default_rng(300))
    grid = mf.PixelGrid.regular(arrays["frames"].shape[1:], arrays["pixel_size"])
    summary = mf.identify(mf.Recording(arrays["frames"], arrays["times"], grid), unknown="uniform").summary
    found = summary["suspects"][0]["estimates"]["diffusivity"]
    assert summary["advice"] == ["--fit", "immobile"] and abs(found["value"] - truth) < 3 * found["sd"]
