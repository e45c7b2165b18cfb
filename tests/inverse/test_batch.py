import numpy as np
import pytest
from support import distance, frames_of, heated, replayed, square, two_materials

import mras_fem as mf


@pytest.mark.parametrize("model", [mf.Darcy(), mf.NonlinearPotential()])
@pytest.mark.parametrize("guess", [None, 20.0])
def test_eight_frames_are_enough(model, guess):
    problem = heated(model, h=0.2)
    frames, truth = frames_of(problem, two_materials, 141, dt=0.005)
    assert distance(mf.BatchFit(problem, frames[::20], guess).run().parameter, truth) < 0.06


def test_a_noisy_first_frame_adds_no_bias():
    problem = heated(h=0.2)
    frames = frames_of(problem, 0.3, 10, dt=0.05, noise=0.02)[0]
    assert distance(mf.BatchFit(problem, frames, unknown="uniform", substeps=1).run().parameter, 0.3) < 0.02


@pytest.mark.parametrize(("length", "time", "amplitude"), [(1e-6, 1e3, 1e6), (1e5, 1e-6, 1e-4)])
def test_units_rescale_the_fit(length, time, amplitude):
    def fit(length, time, amplitude):
        problem = mf.Problem(mf.Mesh(length * mesh.points, mesh.triangles), mf.Darcy(), 3 * amplitude / time)
        scaled = [(time * t, amplitude * z) for t, z in frames]
        return mf.BatchFit(problem, scaled, substeps=1).run().parameter.values * time / length**2

    mesh, frames = square(0.3), frames_of(heated(h=0.3), two_materials, 6, dt=0.1, noise=0.005)[0]
    np.testing.assert_allclose(fit(length, time, amplitude), fit(1, 1, 1), rtol=1e-3)


@pytest.mark.parametrize("block", [10_000, 10**6])
def test_a_replay_tells_noise_from_a_wrong_coefficient_in_blocks_of_any_size(block, monkeypatch):
    monkeypatch.setattr("mras_fem.inverse.replay.BLOCK", block)
    problem = heated()
    frames, truth = frames_of(problem, 0.3, 100, noise=0.03)
    right, wrong = (replayed(problem, q, frames) for q in (truth, truth / 5))
    assert right.misfit == pytest.approx(0.03, rel=0.2) and right.lagged < 0.01 * right.variation
    assert wrong.lagged > 0.05 * wrong.variation and not wrong.is_noise


def test_an_experiment_takes_the_place_of_the_arguments():
    places, times = np.array([0.2, 0.7]), np.linspace(0, 1, 30)
    readings = np.exp(-0.1 * np.pi**2 * times[:, None]) * np.cos(np.pi * places)
    frames = list(zip(times, np.random.default_rng(0).normal(readings, 0.01), strict=True))
    problem = mf.Problem(mf.Mesh.interval(0, 1, 0.1), mf.Darcy(), boundary="zero-flux")
    said = {"unknown": "uniform", "sensors": places, "initial_state": lambda x: np.cos(np.pi * x)}
    experiment = mf.Experiment(problem, 0.1, **said)
    value, sd = mf.BatchFit(experiment, frames).run().estimates["q"]
    assert (value, sd) == mf.BatchFit(problem, frames, 0.1, **said).run().estimates["q"] and abs(value - 0.1) < 3 * sd
    assert mf.Estimator(experiment).run(frames).estimates["q"] == pytest.approx((value, sd), rel=0.01)
    assert mf.expected_errors(experiment, times=times, noise=0.01)["q"].sd == pytest.approx(sd, rel=0.25)


def test_nothing_is_computed_until_it_is_asked_for(monkeypatch):
    problem = heated(h=0.3)
    frames = frames_of(problem, 0.3, 6, dt=0.05, noise=0.01)[0]
    monkeypatch.setattr("mras_fem.batch.Uncertainty", None)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("mras_fem.batch.start", None)
        fit = mf.BatchFit(problem, frames, unknown="uniform")
        assert (fit.steps, fit.finished) == (0, False)
    assert fit.run().converged
