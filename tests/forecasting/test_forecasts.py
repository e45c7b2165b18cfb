"""Forecasts against closed forms, and their spread against their errors."""

import pickle
from pathlib import Path

import apparatus
import drawn
import forecasts
import numpy as np
import pytest
from scipy.special import erfc
from storms import storm
from support import command, frames_of, heated, pictures, two_materials

import mras_fem as mf

pytestmark = pytest.mark.usefixtures("unrendered_results")

DEPTHS, TIMES = np.array([0, 0.2, 0.5, 1]), np.arange(0, 3, 0.02)


def wave(x, t, D=0.8):
    return (np.exp(2j * np.pi * t - x * np.sqrt(2j * np.pi / D))).real


def log(noise=0.01, seed=0):
    return mf.Recording(np.random.default_rng(seed).normal(wave(DEPTHS, TIMES[:, None]), noise), TIMES, sensors=DEPTHS)


def size(values):
    return np.sqrt(np.nanmean(np.square(values)))


@pytest.fixture(scope="module")
def fitted():
    return mf.identify(log(), unknown="uniform")


def test_given_boundary_values_carry_a_log_on(fitted):
    later = np.linspace(3, 4, 30)
    value, sd = fitted.forecast(later, boundary_values=lambda x, t: wave(x, t))
    assert value == pytest.approx(wave(DEPTHS, later[:, None]), abs=0.012)
    assert 0.008 < sd.min() < sd.max() < 0.015


def test_boundary_values_that_are_held_are_named_and_widen_the_spread(fitted):
    later = np.linspace(3, 4, 30)
    forecast = fitted.forecast(later)
    assert forecast.assumed == ["the boundary values stay as they were last"]
    assert 0.5 < size(forecast.sd) / size(forecast.value - wave(DEPTHS, later[:, None])) < 2
    assert forecast.sd[0, 2] < forecast.sd[-1, 2] / 5


def test_one_time_gives_one_frame_and_an_earlier_one_is_refused(fitted):
    assert fitted.forecast(3.5).value.shape == DEPTHS.shape
    with pytest.raises(mf.InputError, match="last frame is at t = 2.98"):
        fitted.forecast([0.5, 1])


def test_the_doubt_in_a_number_reaches_the_spread():
    """Early readings of a step say little of D, and so of the time at which the far sensor will feel it."""
    t, x = np.linspace(0, 0.01, 30)[:, None] + 1e-9, np.array([0.3, 1])
    readings = np.random.default_rng(0).normal(erfc(x / np.sqrt(4 * t)), 0.01)[:20]
    settings = {"domain": (0, np.inf), "boundary_values": 1.0, "initial_state": 0.0, "unknown": "uniform"}
    result = mf.identify(mf.Recording(readings, t[:20, 0], sensors=x), **settings)
    expected, spread = result.derived(lambda diffusivity: erfc(1 / np.sqrt(4 * diffusivity * 0.5)))
    value, sd = result.forecast(0.5)
    assert spread > 0.012 and value[1] == pytest.approx(expected, abs=0.003)
    assert sd[1] == pytest.approx(np.hypot(spread, 0.01), rel=0.2)


def test_a_sensor_that_lags_goes_on_lagging():
    lag, later = 0.1, np.linspace(3, 3.3, 4)

    def shown(t):
        slow = (np.exp(2j * np.pi * t - DEPTHS * np.sqrt(2j * np.pi / 0.8)) / (1 + 2j * np.pi * lag)).real
        return np.where([0, 1, 0, 0], slow, wave(DEPTHS, t))

    recording = mf.Recording(np.random.default_rng(0).normal(shown(TIMES[:, None]), 0.005), TIMES, sensors=DEPTHS)
    result = mf.identify(recording, unknown="uniform", set={"lag_1": lag}, suspects=False)
    value = result.forecast(later, boundary_values=lambda x, t: wave(x, t)).value
    assert value == pytest.approx(shown(later[:, None]), abs=0.015)


def test_a_stored_result_forecasts_as_the_fit_did(fitted):
    fitted.save("result.npz")
    for again in mf.Result.load("result.npz"), pickle.loads(pickle.dumps(fitted)):
        assert np.array(again.forecast([3.1, 3.2])) == pytest.approx(np.array(fitted.forecast([3.1, 3.2])))


def test_a_stored_result_asks_for_its_functions():
    model = mf.Model(lambda D: D, unknowns={"D": mf.Number(positive=True)})
    result = mf.identify(log(), model, boundary_values=lambda x, t: wave(x, t), out="out")
    stored = mf.Result.load("out")
    with pytest.raises(mf.InputError, match="cannot keep your model and boundary_values"):
        stored.forecast(3.5)
    with pytest.raises(mf.InputError, match="not the one that was fitted"):
        stored.forecast(3.5, model=mf.Model(lambda D: 2 * D, unknowns=model.unknowns), boundary_values=0.0)
    value, _ = stored.forecast(3.5, model=model, boundary_values=lambda x, t: wave(x, t))
    assert value == pytest.approx(result.forecast(3.5).value)


@pytest.mark.parametrize("name", apparatus.FAMILIES)
def test_the_result_of_a_setup_forecasts_from_its_file(name, capsys):
    arrays, flags, _ = apparatus.FAMILIES[name](np.random.default_rng(1))
    np.savez("data.npz", **arrays)
    lead = np.max(arrays.get("times", 1.0)) / 10
    command(capsys, "identify", "data.npz", *flags.split(), "--no-suspects", "--forecast", lead, "--out", "out")
    written = np.load("out/forecast.npz")
    value, sd = mf.Result.load("out").forecast(written["times"])
    assert value == pytest.approx(written["value"], nan_ok=True) and np.isfinite(size(sd))


def test_a_result_of_a_release_says_why_it_cannot_forecast():
    path = Path(__file__).parents[1] / "workflow/format-2/sensors-batch-result.npz"
    with pytest.raises(mf.InputError, match="earlier release"):
        mf.Result.load(path).forecast(1e9)


@pytest.mark.parametrize("name", ["streambed", "plume"])
def test_frames_that_are_held_out_lie_within_the_spread(name, capsys):
    arrays, flags, _ = drawn.FAMILIES[name](np.random.default_rng(3))
    np.savez("data.npz", **arrays)
    words = "identify", "data.npz", "--uniform", *flags.split(), "--hold-out", len(arrays["times"]) // 5
    held = command(capsys, *words, "--out", "out", "--json")["hold_out"]
    assert 0.88 < held["covered"] < 0.995 and held["error"] < held["unchanged"]
    assert np.load("out/forecast.npz")["times"] == pytest.approx(arrays["times"][-held["frames"] :])
    assert Path("out/forecast.png").exists()
    assert "'nothing changes' has an error" in command(capsys, *words, "--out", "out", "--resume")


def test_the_fit_never_sees_what_is_held_out():
    recording = log()
    spoilt = np.array([z for _, z in recording])
    spoilt[-20:, 1:3] += 0.5
    results = [
        mf.identify(one, unknown="uniform", hold_out=20)
        for one in (recording, mf.Recording(spoilt, TIMES, sensors=DEPTHS))
    ]
    assert results[0].estimates == results[1].estimates
    assert not results[0].summary["warnings"] and "held out are off" in results[1].summary["warnings"][0]


@pytest.mark.parametrize("count", [12, 150])
def test_a_running_estimator_forecasts_and_goes_on_unchanged(count):
    problem = mf.Problem(mf.Mesh.interval(0, 1, 0.1), mf.Darcy())
    asked, left = (mf.Estimator(problem, unknown="uniform", sensors=mf.Sensors(DEPTHS)) for _ in range(2))
    frames, later = list(log()), TIMES[count - 1] + np.linspace(0.05, 0.5, 10)
    asked.run(frames[:count])
    value, sd = asked.forecast(later, boundary_values=lambda x, t: wave(x, t))
    assert (abs(value - wave(DEPTHS, later[:, None])) < 3 * sd).all() and sd.max() < 0.1
    assert asked.run(frames[count:]).estimates == left.run(frames).estimates


@pytest.mark.parametrize("law", ["published", "robust"])
def test_the_articles_laws_forecast_better_as_they_learn(law):
    problem = heated()
    frames, estimator, errors = frames_of(problem, two_materials, count=221)[0], mf.Estimator(problem, 2.0, law), []
    for end in 3, 200:
        estimator.run(frames[estimator.frames : end])
        value, sd = estimator.forecast(frames[end + 20][0])
        errors.append(size(value - problem.field(frames[end + 20][1]).values))
    assert errors[1] < errors[0] / 2 and np.isnan(sd).all()


def test_a_nowcast_finds_the_wind_and_knows_its_error():
    frames, wind = storm(2, size=56)
    recording = mf.Recording(frames, np.arange(12.0), mf.PixelGrid.regular(frames.shape[1:]))
    result = mf.identify_setup("nowcast", recording, hold_out=6, out="out")
    held, (found, _) = result.summary["hold_out"], result.estimates["velocity"]
    assert [part(28, 28) for part in found] == pytest.approx(wind[:, 28, 28], abs=0.2)
    assert held["error"] < 0.8 * held["unchanged"] and 1 / 1.4 < held["sd"] / held["error"] < 1.4
    assert "stay as they were last" in held["assumed"][0] and not result.summary["warnings"]


@pytest.mark.parametrize("method", ["batch", "online"])
def test_the_law_for_a_storm_serves_a_clean_plate(method):
    settings = {"unknown": "uniform", "boundary": "zero-flux", "h": 0.15, "method": method}
    result = mf.identify(pictures(0.02, count=30), law=mf.LeastSquaresLaw(inexact=True), **settings)
    value, sd = result.estimates["q"]
    assert abs(value - 1) < 3 * sd < 0.06 and "moves the state" not in result.summary["description"]


def test_a_flow_that_doubles_is_followed():
    times, readings, flow = forecasts.streambed(7)
    value, sd = forecasts.follow(times, readings, forgetting_time=6)
    assert np.mean((abs(value - flow) <= 2 * sd)[times >= 24]) > 0.88
    assert value[-1] == pytest.approx(flow[-1], rel=0.1) and np.median(sd / flow) < 0.1


def test_a_forgetting_time_runs_the_law_online():
    result = mf.identify(log(), unknown="uniform", law=mf.LeastSquaresLaw(forgetting_time=1))
    assert result.summary["method"] == "online" and result.estimates["q"].value == pytest.approx(0.8, rel=0.03)


def test_a_forgetting_time_brings_no_false_warning_unless_it_is_shorter_than_a_frame():
    long, short = (
        mf.identify(log(), unknown="uniform", law=mf.LeastSquaresLaw(forgetting_time=T)) for T in (0.3, 0.01)
    )
    assert not long.summary["warnings"] and long.summary["explained"] > 0.99
    assert "less than the 0.02 between two frames" in short.summary["warnings"][-1]


def test_the_spread_allows_for_a_spot_that_will_reach_the_rim():
    def frames(times):
        t, (y, x) = np.array(times)[:, None, None], np.indices((24, 32))
        return 6 / (6 + t) * np.exp(-((x - 8 - 0.8 * t) ** 2 + (y - 12) ** 2) / (12 + 2 * t))

    times = np.arange(12.0)
    recording = mf.Recording(
        np.random.default_rng(0).normal(frames(times), 0.005), times, mf.PixelGrid.regular((24, 32))
    )
    value, sd = mf.identify(recording, unknown="uniform", fit="velocity").forecast([14, 26])
    assert (abs(value - frames([14, 26])) < 4 * sd).all() and np.median(sd[0]) < 0.006
