"""Faults that the data do not rule out, and the drift of a zero."""

import apparatus
import faulty
import numpy as np
import pytest
import unseen
from support import command

import mras_fem as mf

pytestmark = pytest.mark.usefixtures("no_figures")


def summary_of(capsys, arrays, flags, *more):
    np.savez("drawn.npz", **arrays)
    return command(capsys, "identify", "drawn.npz", "--uniform", "--json", "--no-suspects", *flags.split(), *more)


def listed(summary, names):
    return next(fault for fault in summary["not_ruled_out"] if fault["flags"] == ["--fit", names])


@pytest.mark.parametrize("names", ["drift", "fading", "response_1", "loss,ambient"])
def test_what_is_foretold_is_what_a_fit_of_the_fault_gives(capsys, names):
    arrays, flags, _ = unseen.EXPERIMENTS["permeation, drifting"](np.random.default_rng(0))
    foretold = listed(summary_of(capsys, arrays, flags), names)["estimates"]["diffusivity"]
    found = summary_of(capsys, arrays, flags, "--fit", names)["estimates"]["diffusivity"]
    assert foretold["value"] == pytest.approx(found["value"], abs=found["sd"] / 2)
    assert foretold["sd"] == pytest.approx(found["sd"], rel=0.4)


@pytest.mark.parametrize("name", ["gain_0", "clock_0", "gain_1"])
def test_the_fault_of_a_sensor_that_supplies_the_boundary_runs_through_the_model(name):
    readings = faulty.log([], np.random.default_rng(0))[0]["readings"][:, :3]
    recording = mf.Recording(readings, faulty.HOURS, sensors=faulty.DEPTHS[:3])
    problem = mf.Problem(mf.Mesh.interval(0, faulty.DEPTHS[2], 0.01), mf.Darcy())
    fit = mf.BatchFit(problem, recording.fields(problem), unknown="uniform", sensors=recording.sensors).run()
    (foretold,) = next(numbers for suspect, numbers in fit.blind_spots if suspect.names == (name,)).values()
    found = mf.identify(recording, unknown="uniform", fit=name, suspects=False).estimates["diffusivity"]
    assert foretold.value == pytest.approx(found.value, abs=found.sd)
    assert foretold.sd == pytest.approx(found.sd, rel=0.3)


@pytest.mark.parametrize(("case", "names"), [("a dead volume", "lag"), ("a sampled bath", "loss,ambient")])
def test_a_fault_that_leaves_no_trace_is_listed_and_reaches_the_truth(capsys, case, names):
    arrays, flags, truth = unseen.EXPERIMENTS[case](np.random.default_rng(0))
    summary = summary_of(capsys, arrays, flags)
    found = summary["estimates"]["diffusivity"]
    error = abs(truth["diffusivity"] - found["value"])
    assert error > 5 * found["sd"] and not summary["warnings"]
    assert error < listed(summary, names)["estimates"]["diffusivity"]["reach"] * found["value"] < 4 * error
    assert f"(--fit {names}) could move diffusivity by" in str(mf.Result.load(summary["result"]))


@pytest.mark.parametrize("seed", range(4))
def test_a_fitted_fault_widens_the_error_bar(capsys, seed):
    """A bent response imitates a membrane's diffusivity, also if the rise is a short part of the record."""
    arrays, flags, _ = apparatus.permeation(np.random.default_rng(seed))
    plain, bent = (summary_of(capsys, arrays, flags, *more) for more in ([], ["--fit", "response_1"]))
    assert bent["estimates"]["diffusivity"]["sd"] > 3 * plain["estimates"]["diffusivity"]["sd"]


def test_dye_that_comes_back_is_listed_and_makes_the_fading_negative(capsys):
    summary = summary_of(capsys, *unseen.reversible_bleach(np.random.default_rng(0))[:2])
    assert listed(summary, "loss,ambient")["estimates"]["diffusivity"]["reach"] > 0.15
    assert any(warning.startswith("fading comes out below zero") for warning in summary["warnings"])


def test_what_the_user_has_spoken_of_is_not_listed(capsys):
    arrays, flags, _ = apparatus.permeation(np.random.default_rng(0))
    summary = summary_of(capsys, arrays, flags, "--set", "lag=0,loss=0", "--fit", "drift")
    assert {"lag", "drift", "loss", "ambient"}.isdisjoint(
        name for fault in summary["not_ruled_out"] for name in fault["flags"][1].split(",")
    )
    assert listed(summary, "response_1")


def test_five_probes_rule_out_every_such_fault(capsys):
    assert summary_of(capsys, faulty.log([], np.random.default_rng(0))[0], "")["not_ruled_out"] == []


def test_a_room_that_warms_is_a_drift(capsys):
    """u less the room's rise obeys the equation of a steady room."""
    arrays, flags, _ = unseen.warming_room(np.random.default_rng(0))
    rng = np.random.default_rng(0)
    truth = {"diffusivity": 1, "loss": rng.uniform(1, 3), "drift": rng.uniform(1, 2)}
    found = summary_of(capsys, arrays, flags, "--fit", "drift")["estimates"]
    for name, true in truth.items():
        assert abs(found[name]["value"] - true) < 3 * found[name]["sd"] < 0.1 * true


@pytest.mark.parametrize("method", ["batch", "online"])
@pytest.mark.parametrize("sensor", [0, 2])
def test_the_drift_of_one_sensor(method, sensor):
    arrays, truth = faulty.log([], np.random.default_rng(0))
    arrays["readings"][:, sensor] += 0.01 * faulty.HOURS
    recording = mf.Recording(arrays["readings"], faulty.HOURS, sensors=faulty.DEPTHS)
    found = mf.identify(recording, unknown="uniform", fit=f"drift_{sensor}", method=method).estimates
    assert found["diffusivity"].value == pytest.approx(truth, rel=0.02)
    assert found[f"drift_{sensor}"].value == pytest.approx(0.01, rel=0.05)


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"fit": "common,flicker"}, "neither flicker"), ({"fit": "common", "method": "online"}, "batch")],
)
def test_where_a_common_error_is_refused(options, cause):
    recording = mf.Recording(
        faulty.log([], np.random.default_rng(0))[0]["readings"], faulty.HOURS, sensors=faulty.DEPTHS
    )
    with pytest.raises(mf.InputError, match=cause):
        mf.identify(recording, unknown="uniform", **options)
