"""What a fit of a field needs beside its cost. Each test fails without the heuristic that it names."""

import drawn
import numpy as np
from support import frames_of, heated, pictures, two_materials
from trials import TRIALS

import mras_fem as mf


def obstacle(x, y):
    return np.where(np.hypot(x - 0.55, y - 0.5) < 0.2, 0.02, 1.0)


def conductor(x, y):
    return np.where(np.hypot(x - 0.6, y - 0.55) < 0.22, 3.0, 1.0)


def slope(x, y):
    return 0.6 + x + y * y / 2


def scores(k, recording, **options):
    """The error over the best possible, and each triangle's error over its standard deviation."""
    result = mf.identify(recording, **{"h": 0.1, "boundary": "zero-flux"} | options)
    truth, (value, sd) = mf.Truth(result.mesh, k), result.estimates["diffusivity"]
    return truth.error(value) / truth.best_error, abs(value.values - truth.means) / sd.values


def test_the_equations_residual_starts_clean_frames_at_the_answer():
    problem = heated(h=0.1, order=1)
    frames, truth = frames_of(problem, two_materials, 10, dt=0.05)
    fit = mf.BatchFit(problem, frames, substeps=1)
    while not fit.point.parameters.is_whole:
        fit.step()
    assert np.mean(abs(fit.checkpoint()["values"][0] - truth) < 1e-4) > 0.9  # nothing shows a corner without free nodes


def test_cut_triangles_are_corrected_and_doubted():
    error, offs = scores(obstacle, pictures(0.001, k=obstacle), suspects=False)
    assert error < 1.42 and offs.max() < 4


def test_the_discrepancy_keeps_cut_triangles_from_growing_spikes():
    arrays, _, k = drawn.inclusions(np.random.default_rng(0))
    np.savez("inclusions.npz", **arrays)
    assert scores(k, "inclusions.npz", h=0.06, boundary="dirichlet", suspects=False)[0] < 1.4


def test_a_strong_penalty_does_not_run_away_at_an_obstacle():
    np.savez("obstacle.npz", **(trial := TRIALS["obstacle"]).arrays())
    result = mf.identify("obstacle.npz")
    assert mf.Truth(result.mesh, trial.diffusivity).error(result.parameter) < 0.09 and not result.summary["warnings"]


def test_the_trend_keeps_a_slope_from_becoming_stairs():
    assert scores(slope, pictures(k=slope))[0] < 1.65


def test_few_waves_keep_the_noise_of_the_rim_out_of_the_map():
    assert scores(conductor, pictures(0.1, k=conductor, count=60, t_end=0.15), boundary="dirichlet")[0] < 2.1


def test_a_map_may_hide_anything_where_nothing_happens():
    def unseen(x, y):
        return np.where(x > 0.75, 2.0, 1.0)

    axis, t = np.linspace(0, 1, 32), np.linspace(0, 0.004, 12)[:, None, None]
    width = 0.01 + 4 * t
    spot = 0.01 / width * np.exp(-((axis - 0.3) ** 2 + (axis[:, None] - 0.5) ** 2) / width)
    recording = mf.Recording(np.random.default_rng(0).normal(spot, 0.003), t.ravel(), mf.PixelGrid(axis, axis))
    assert np.mean(scores(unseen, recording, boundary="dirichlet")[1] < 2) > 0.95


def test_a_mesh_that_adapts_to_a_field_has_quadratic_elements_unless_others_are_asked_for():
    """They are cheaper, and the field loses little by them."""
    recording, errors = pictures(0.005, k=conductor), {}
    for order in None, 3:
        result = mf.identify(recording, boundary="zero-flux", order=order, suspects=False)
        errors[result.state.space.order] = mf.Truth(result.mesh, conductor).error(result.parameter)
    assert errors[2] < 1.1 * errors[3]
