"""Under default settings, a gradient law is right or says that it is not."""

import movies
import numpy as np
import pytest
from support import command, square

import mras_fem as mf


def disk(x, y):
    return 1 + (np.hypot(x - 0.4, y - 0.55) < 0.25)


def turning(x, y, t):
    return 3 * (x * np.cos(3 * t) + y * np.sin(3 * t))


@pytest.fixture(scope="module")
def plate():
    """The README's example, with frames from a finer mesh."""
    problem, finer = (mf.Problem(square(h), mf.Darcy(), source=10, boundary_values=turning) for h in (0.1, 0.08))
    to_nodes = finer.space.evaluation_matrix(problem.space.nodes)
    return problem, [(t, to_nodes @ u.values) for t, u in mf.simulate(finer, disk, 0, np.arange(0, 10, 0.01))]


@pytest.mark.parametrize("noise", [0.001, 0.01, 0.03])
def test_noise_is_smoothed_without_being_asked(plate, noise):
    problem, frames = plate
    add, truth = mf.Noise(problem, noise, seed=1), mf.Truth(problem.mesh, disk)
    noisy = [(t, add(z)) for t, z in frames]
    default, bare = (mf.Estimator(problem, 1.5, mf.PublishedLaw(smoothing_time=time)).run(noisy) for time in (None, 0))
    assert truth.error(default.parameter) < 1.3 * truth.best_error
    assert noise < 0.01 or truth.error(bare.parameter) > 3 * truth.best_error


def test_clean_frames_are_not_smoothed_at_all(plate):
    problem, frames = plate
    default, bare = (mf.Estimator(problem, 1.5, mf.PublishedLaw(smoothing_time=time)).run(frames) for time in (None, 0))
    np.testing.assert_array_equal(default.parameter.values, bare.parameter.values)


@pytest.mark.parametrize(("name", "h"), [("allen-cahn", 0.25), ("darcy", 0.15)])
def test_the_effect_of_noise_vanishes_with_it(name, h):
    rows = mf.study({"problem": name, "h": h, "dt": 0.01, "t_end": 2, "noise": [0, 1e-6, 1e-4]})
    assert [row["parameter_error"] for row in rows] == pytest.approx(3 * [rows[0]["parameter_error"]], rel=0.02)


def test_smoothing_the_frames_in_space_lowers_the_bias_of_noise(plate):
    problem, frames = plate
    add, truth = mf.Noise(problem, 0.01, seed=1), mf.Truth(problem.mesh, disk)
    laws = (mf.PublishedLaw(smoothing_time=0, data_smoothing_length=length) for length in (0, 0.03))
    bare, smoothed = (
        truth.error(mf.Estimator(problem, 1.5, law).run((t, add(z)) for t, z in frames).parameter) for law in laws
    )
    assert smoothed < bare / 2


@pytest.mark.parametrize("family", movies.FAMILIES)
@pytest.mark.parametrize("law", ["published", "robust"])
def test_a_movie_in_any_units_needs_no_guess(family, law):
    recording, keywords, coefficient = movies.FAMILIES[family](np.random.default_rng(1), noise=0.01)
    result = mf.identify(recording, law=law, **keywords)
    truth = mf.Truth(result.mesh, coefficient)
    assert truth.error(result.parameter) < 1.5 * truth.best_error and result.summary["determined"] > 0.8


@pytest.mark.parametrize("model", ["darcy", "reaction"])
def test_units_only_rescale_the_published_laws_answer(model):
    times, edge = np.linspace(0, 1, 60), movies.turning(np.random.default_rng(0))
    frames = movies.solve(lambda x, y: 0.3 * disk(x, y), lambda x, y: 1, lambda x, y, t: 0, edge, lambda x, y: 0, times)

    def estimate(length, time, size, offset):
        axis = length * np.linspace(0, 1, movies.PIXELS)
        recording = mf.Recording(offset + size * frames, time * times, mf.PixelGrid(axis, axis))
        equation = mf.Model(0.3 * length**2 / time, lambda q, u: q * (u - offset)) if model == "reaction" else model
        q = mf.identify(recording, equation, law="published", h=0.2 * length).parameter.values
        return q * time / (length**2 if model == "darcy" else 1)

    np.testing.assert_allclose(estimate(0.03, 120.0, 8.0, 293.0), estimate(1.0, 1.0, 1.0, 0.0), atol=1e-3)


@pytest.mark.parametrize("level", [0.02, 1.5, 100])
def test_the_robust_law_finds_its_level_in_fifty_frames(level):
    def heater(x, y, t):
        return 200 * np.sin(np.pi * x) * np.sin(3 * np.pi * y) * np.sin(np.pi * t)

    times, axis = np.linspace(0, 5, 51), np.linspace(0, 1, movies.PIXELS)
    frames = movies.solve(lambda x, y: level + 0 * x, lambda x, y: 0, heater, lambda x, y, t: 0, lambda x, y: 0, times)
    recording = mf.Recording(frames, times, mf.PixelGrid(axis, axis))
    result = mf.identify(recording, source=heater, law="robust", method="online", h=0.15, substeps=4)
    assert np.median(result.parameter.values) == pytest.approx(level, rel=0.15)


@pytest.mark.parametrize("law", ["published", "robust"])
@pytest.mark.parametrize("count", [2, 5, 12, 40, 100])
@pytest.mark.parametrize("guess", [0.2, 5.0])
def test_an_estimate_that_has_not_settled_is_not_determined(plate, law, count, guess):
    problem, frames = plate
    estimator = mf.Estimator(problem, guess, law).run(frames[50 : 50 + count])
    is_wrong = abs(estimator.parameter.values / disk(*problem.mesh.centres.T) - 1) > 0.5
    assert np.mean(is_wrong & (estimator.determinacy.values > 0.5)) < 0.1


@pytest.mark.parametrize("law", ["published", "robust"])
def test_one_that_has_settled_is(plate, law):
    assert np.mean(mf.Estimator(plate[0], 5.0, law).run(plate[1]).determinacy.values > 0.5) > 0.95


def test_a_gain_that_is_too_low_to_move_the_guess_determines_nothing(plate):
    assert mf.Estimator(plate[0], 5.0, mf.PublishedLaw(gain=1e-6)).run(plate[1]).determinacy.values.max() < 0.5


def test_noise_alone_determines_nothing():
    problem = mf.Problem(square(), mf.Darcy())
    add = mf.Noise(problem, 0.02)
    estimator = mf.Estimator(problem, 0.7, "published").run((0.01 * n, add(1.0)) for n in range(300))
    assert np.mean(estimator.determinacy.values >= 0.5) < 0.05


def negative_state(x, y, t):
    return -2 - 0.5 * np.sin(x + t) * np.cos(y)


def test_a_runaway_is_an_error():
    """With a negative state (A2) fails, and q runs away while u still follows the data."""
    source = mf.manufactured_source(mf.AllenCahn(), lambda x, y: 1 + np.sin(2 * x) * y, negative_state)
    problem = mf.Problem(square(), mf.AllenCahn(), source, boundary_values=negative_state)
    frames = ((t, lambda x, y, t=t: negative_state(x, y, t)) for t in np.arange(0, 5, 0.01))
    with pytest.raises(mf.DivergenceError, match="run away"):
        mf.Estimator(problem, 0.0, "published").run(frames)


@pytest.mark.usefixtures("no_figures")
def test_a_runaway_does_not_exit_with_zero(capsys):
    times, axis = np.linspace(0, 5, 300), np.linspace(0, 1, 12)
    np.savez("cold.npz", frames=negative_state(axis, axis[:, None], times[:, None, None]), times=times, x=axis, y=axis)
    words = "identify cold.npz --law published --model allen-cahn --source -10".split()
    assert "diverged" in command(capsys, *words, status=1)


def test_steps_that_noise_has_spoilt_before_it_showed_are_taken_back():
    """At first the rough state changes by more than the noise. Those frames go unfiltered, and would leave a bias."""
    rows = mf.study({"problem": "darcy", "h": 0.06, "t_end": 2, "noise": [0, 0.05]})
    assert rows[1]["parameter_error"] < 1.05 * rows[0]["parameter_error"]


def test_an_estimate_that_still_creeps_is_not_determined_though_noise_hides_its_residual():
    problem = mf.Problem(square(0.2), mf.Model(0.1, lambda q, t: -q * (2 + np.sin(t))), boundary_values=4)
    add = mf.Noise(problem, 0.1, seed=1)
    frames = [(t, add(u)) for t, u in mf.simulate(problem, 1.6, 4, 0.01 * np.arange(50), order=2)]
    estimator = mf.Estimator(problem, 1.0, "published").run(frames)
    assert estimator.parameter.values.mean() < 1.2 and (estimator.determinacy.values < 0.5).all()


def test_the_state_does_not_lag_by_the_filters_time():
    summary = mf.run_benchmark("potential", h=0.8, dt=0.005, noise=0.05).summary
    assert summary["state_error"] < 0.05 / 2
