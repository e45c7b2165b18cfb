"""The least-squares law, on frames from formulas and from finite volumes."""

from functools import partial

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from support import distance, finite_volumes, frames_of, heated, pictures, square

import mras_fem as mf
from mras_fem.inverse import parameters
from mras_fem.inverse.fit import Iterate
from mras_fem.inverse.sensitivity import coarse_information
from mras_fem.mesh.partition import partition
from mras_fem.solvers.columns import SingleFactor


def fit(recording, model="darcy", **options):
    return mf.identify(recording, model, **{"h": 0.12, "boundary": "zero-flux", "unknown": "uniform"} | options)


def values(result):
    return {name: value for name, (value, _) in result.estimates.items()}


def inclusion(x, y):
    return np.where(np.hypot(x - 0.6, y - 0.55) < 0.22, 2.0, 1.0)


def test_many_columns_are_solved_at_once():
    problem = heated(order=1)
    flow = np.ones((2, *problem.forms.points[0].shape))
    matrix = 100 * (problem.forms.combination(1, 0.01) + 0.1 * problem.gradients.advection_matrix(flow))
    X = np.random.default_rng(0).standard_normal((matrix.shape[0], 300))
    assert distance(SingleFactor(matrix).solve((matrix @ X).astype("f4")), X) < 1e-5


def test_the_information_is_the_curvature_of_the_misfit():
    """For u = exp(-π² D t) cos πx and a free run, the standard deviation of D has a closed form."""
    problem, times = mf.Problem(square(0.3), mf.Darcy(), boundary="zero-flux"), np.linspace(0, 0.2, 9)
    frames = [(t, lambda x, y, t=t: np.exp(-(np.pi**2) * t) * np.cos(np.pi * x)) for t in times]
    fit = mf.BatchFit(problem, frames, law=mf.LeastSquaresLaw(free_run=True), unknown="uniform").run()
    point, shape = fit.point, np.cos(np.pi * problem.space.nodes[:, 0])
    expected = ((np.pi**2 * times * np.exp(-(np.pi**2) * times)) ** 2).sum() * (shape @ shape)
    changes = point.parameters.changes(point.x, point.parameters.dense)
    coarse = coarse_information(point.run, point.cost.weights, point.residual.white, changes, 1).H
    for H in point.information, coarse:
        assert H[0, 0] * point.cost.weights.sigma**2 == pytest.approx(expected, rel=0.05)
    assert fit.estimates["q"].value == pytest.approx(1, rel=2e-3)


@pytest.mark.parametrize("method", ["batch", "online"])
@pytest.mark.parametrize(
    ("terms", "names"),
    [
        ({"loss": 40}, "loss"),
        ({"growth": 150, "capacity": 1.5}, "growth,capacity"),
        ({"velocity": (8, -5)}, "velocity"),
    ],
)
def test_numbers_without_a_first_guess(terms, names, method):
    result = fit(pictures(**terms), fit=names, method=method)
    truth = [1, *np.hstack(list(terms.values()))]
    assert list(values(result).values()) == pytest.approx(truth, rel=0.02) and not result.summary["warnings"]


def test_an_ambient_level_far_from_zero():
    result = fit(pictures(loss=40, change=lambda z: 293 + 30 * z), fit="loss,ambient")
    assert values(result) == pytest.approx({"diffusivity": 1, "loss": 40, "ambient": 293}, rel=0.02)
    assert values(result)["ambient"] == pytest.approx(293, abs=0.2)


@pytest.mark.parametrize(("length", "time", "amplitude"), [(1e-6, 1e-5, 1e-9), (1e4, 1e9, 1e12)])
def test_units_rescale_the_estimates_and_their_error_bars(length, time, amplitude):
    def run(length, time, amplitude):
        frames, grid = [amplitude * z for _, z in data], mf.PixelGrid(length * data.grid.x, length * data.grid.y)
        found = fit(mf.Recording(frames, time * data.times, grid), fit="loss,velocity", h=0.2 * length).estimates
        return np.array(list(found.values())) * time / np.array([[length**2], [1], [length], [length]])

    data = pictures(loss=40, velocity=(8, -5))
    np.testing.assert_allclose(run(length, time, amplitude), run(1, 1, 1), rtol=2e-3)


@pytest.mark.parametrize("smoothing", [(0, 0, 0), (0, 2, 2), (3, 0, 0)], ids=["white", "in space", "in time"])
def test_error_bars_cover_the_truth_also_where_the_noise_is_correlated(smoothing):
    def noisy(seed):
        noise = gaussian_filter(np.random.default_rng(seed).standard_normal((12, 32, 32)), smoothing, mode="wrap")
        return pictures(0, change=lambda z: z + 0.02 * noise / noise.std(), loss=40)

    found = np.array(
        [list(fit(noisy(seed), fit="loss", h=0.2, suspects=False).estimates.values()) for seed in range(14)]
    )
    errors, sds = found[..., 0] - [1, 40], found[..., 1]
    assert np.mean(abs(errors) < 2 * sds) > 0.85
    if not smoothing[0]:  # noise that lasts is partly nudged away, which the error bars do not count on
        assert (np.median(sds, axis=0) < 2 * errors.std(axis=0)).all()


@pytest.mark.parametrize("method", ["batch", "online"])
def test_a_map_beside_a_number(method):
    result = fit(pictures(k=inclusion, loss=40, count=25), unknown="triangles", fit="loss", h=0.08, method=method)
    truth, (value, sd) = mf.Truth(result.mesh, inclusion), result.estimates["diffusivity"]
    assert truth.error(value) < 1.4 * truth.best_error and values(result)["loss"] == pytest.approx(40, rel=0.01)
    assert np.mean(abs(value.values - truth.means) < 2 * sd.values) > 0.9 and np.median(sd.values) < 0.2
    assert not result.summary["warnings"]


def test_a_diffusivity_that_depends_on_the_state_and_the_time():
    def state(x, y, t):
        return 1 + np.exp(-t) * np.cos(np.pi * x) * np.cos(np.pi * y) / 2

    unknowns = {"D": mf.Number(positive=True), "m": mf.Number(), "a": mf.Number()}
    model, truth = (
        mf.Model(lambda D, m, a, u, t: D * u**m * (1 + a * t), unknowns=unknowns),
        {"D": 0.1, "m": 1.5, "a": 0.8},
    )
    problem = mf.Problem(square(0.25), model, mf.manufactured_source(model, truth, state), boundary="zero-flux")
    frames = [(t, lambda x, y, t=t: state(x, y, t)) for t in np.linspace(0, 1, 11)]
    assert values(mf.BatchFit(problem, frames).run()) == pytest.approx(truth, rel=0.01)
    assert mf.Estimator(problem).law.name == "least-squares"


def test_regions_of_one_unknown_and_triangles_of_another():
    mesh = square(0.2)
    left = mesh.centres[:, 0] < 0.5
    model = mf.Model(lambda D: D, lambda c, u: c * u, unknowns={"D": mf.Map(by=left, positive=True), "c": mf.Map()})
    problem, truth = heated(model, h=0.2), {"D": np.where(left, 1, 0.4), "c": 1 + mesh.centres[:, 1]}
    found = mf.BatchFit(problem, mf.simulate(problem, truth, 2, 0.02 * np.arange(30)), substeps=1).run().estimates
    assert len(set(found["D"].value.values)) == 2
    assert distance(found["D"].value, truth["D"]) < 0.005 and distance(found["c"].value, truth["c"]) < 0.02


def test_a_window_stays_shorter_than_the_period():
    """A thermal wave, u = exp(-3 x) cos(18 D t - 3 x), over 40 periods. Its mean over a long window is nothing."""
    problem, generator = mf.Problem(square(0.35), mf.Darcy()), np.random.default_rng(0)
    x = problem.space.nodes[:, 0]
    estimator, sds = mf.Estimator(problem, law="least-squares", unknown="uniform"), []
    for t in np.arange(1600) * np.pi / 180 / 0.2 / 2:
        estimator.update(t, np.exp(-3 * x) * np.cos(3.6 * t - 3 * x) + 0.05 * generator.standard_normal(len(x)))
        sds += [estimator.estimates["q"].sd] * (estimator.frames in (400, 1600))
    assert estimator.estimates["q"].value == pytest.approx(0.2, rel=0.02) and sds[1] < 0.7 * sds[0]


def test_frames_far_apart_get_the_steps_that_they_need():
    problem = mf.Problem(square(0.25), mf.Darcy(), boundary="zero-flux")
    frames = [(t, lambda x, y, t=t: np.exp(-(np.pi**2) * t) * np.cos(np.pi * x)) for t in (0, 0.3)]
    assert mf.BatchFit(problem, frames, unknown="uniform").run().estimates["q"].value == pytest.approx(1, rel=0.005)


@pytest.mark.parametrize("unknown", ["uniform", "triangles"])
@pytest.mark.parametrize(
    ("terms", "flag"),
    [({"loss": 40}, "loss"), ({"growth": 20}, "growth"), ({"velocity": (8, -5)}, "velocity")],
)
def test_the_verdict_names_the_missing_term(terms, flag, unknown):
    summary = fit(pictures(**terms), unknown=unknown, boundary="dirichlet", h=0.17).summary
    assert summary["missing_term"] == flag and any(text.endswith(f"--fit {flag}") for text in summary["warnings"])


def test_a_diffusivity_that_is_given_wrongly_is_remarked_on():
    summary = fit(pictures(loss=40), set={"diffusivity": 1.3}, fit="loss").summary
    assert "another diffusivity" in summary["remarks"][0]


def test_unknowns_that_cannot_be_told_apart_are_named():
    result = fit(pictures(loss=40), fit="loss,growth")
    assert result.estimates["loss"].sd == np.inf and result.estimates["diffusivity"].sd < 0.01
    assert any("hardly tell loss from growth" in text for text in result.summary["warnings"])


def test_bounds_hold_and_are_reported():
    unknowns = {"D": mf.Number(positive=True), "c": mf.Number(bounds=(0, 30))}
    result = fit(pictures(loss=40), mf.Model(lambda D: D, lambda c, u: c * u, unknowns=unknowns), suspects=False)
    assert values(result)["c"] == pytest.approx(30) and "c lies on one of its bounds" in result.summary["warnings"][-1]


@pytest.mark.parametrize("boundary", ["dirichlet", "zero-flux"])
@pytest.mark.parametrize(
    ("law", "method"), [(None, "batch"), (None, "online"), ("robust", "online"), ("published", "online")]
)
def test_pure_noise_determines_nothing(law, method, boundary):
    summary = fit(
        pictures(0.01, change=lambda z: z - finite_volumes()["frames"] + 1), law=law, method=method, boundary=boundary
    ).summary
    assert (
        summary["determined"] == 0 and summary["missing_term"] is None and "do not determine" in summary["warnings"][-1]
    )


def test_a_fit_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr("mras_fem.inverse.fit.Iterate", partial(Iterate, rounds_left=3))
    summary = fit(pictures(k=inclusion), unknown="triangles", suspects=False).summary
    assert not summary["converged"] and "without having settled" in summary["warnings"][-1]


def test_a_large_mesh_keeps_its_full_detail(monkeypatch):
    """H has a column for each group of triangles, but it only guides the steps."""
    monkeypatch.setattr(parameters, "MOST_COLUMNS", 500)
    monkeypatch.setattr(parameters, "SHARED_COLUMNS", 300)
    problem = heated(h=0.045, order=1)
    frames, truth = frames_of(problem, inclusion(*problem.mesh.centres.T), 15, dt=0.05, noise=1e-5)
    fit = mf.BatchFit(problem, frames, substeps=1).run()
    assert len(fit.point.information) == 300 < len(truth) / 3
    assert distance(fit.parameter, truth) < 0.01


def test_parts_are_small_where_the_weights_are_large():
    mesh = square(0.04)
    left = mesh.centres[:, 0] < 0.5
    labels = partition(mesh.centres, np.where(left, 16.0, 1.0), 100)
    assert labels.max() == 99 and len(set(labels[left])) > 3 * len(set(labels[~left]))
