"""Frames that are equilibria, from finite volumes."""

import numpy as np
import pytest
import steady
from support import command, square

import mras_fem as mf
from mras_fem.assembly.forms import Forms
from mras_fem.assembly.space import Space
from mras_fem.io.fields import read_source


def test_a_field_from_one_well_after_another():
    truth = steady.aquifer(random := np.random.default_rng(7))
    result = steady.fitted(truth, random)
    error, best, covered, _ = steady.scores(result, truth)
    assert error < 2 * best and covered > 0.9 and not result.summary["warnings"]


def test_the_error_bar_of_a_number_is_true():
    fits = [steady.fitted(lambda *_: 2.0, np.random.default_rng(n), 0.01, unknown="uniform", h=0.15) for n in range(5)]
    values, sds = np.transpose([fit.estimates["q"] for fit in fits])
    assert 0.5 < np.sqrt(np.mean(((values - 2) / sds) ** 2)) < 1.5 and sds.max() < 0.01


def test_a_nonlinear_equilibrium_between_sensors(capsys):
    """(D exp(m u) u')' = 0 makes exp(m u) a straight line."""
    x, right = np.linspace(0, 1, 7), np.array([1.0, 2.0, -1.0, 0.5])
    readings = np.random.default_rng(0).normal(np.log(1 + x * np.expm1(0.8 * right[:, None])) / 0.8, 1e-3)
    model = mf.Model(lambda m, u: np.exp(m * u), unknowns={"m": mf.Number()})
    value, sd = mf.identify(mf.Recording(readings, range(4), sensors=x), model=model, steady=True).estimates["m"]
    assert abs(value - 0.8) < 3 * sd < 0.02


def test_without_a_source_the_size_of_a_diffusivity_is_not_determined():
    axis = np.linspace(0, 1, 16)
    frames = np.random.default_rng(0).normal([axis + 0 * axis[:, None], axis[:, None] * axis], 1e-3)
    result = mf.identify(mf.Recording(frames, [0, 1], mf.PixelGrid(axis, axis)), steady=True, unknown="uniform")
    assert result.estimates["q"].sd > result.estimates["q"].value and result.summary["warnings"]


def test_a_well_of_one_pixel_keeps_its_rate():
    """The cells are six pixels wide."""
    integrate = mf.PixelGrid(*2 * [np.linspace(0, 1, 61)]).integration(Forms(Space(square(0.1), 2)))
    for row, column in np.random.default_rng(0).integers(5, 55, (10, 2)):
        image = np.zeros((61, 61))
        image[row, column] = 60**2
        assert integrate(image)[-1].sum() == pytest.approx(1, rel=0.02)


def test_a_smooth_source_in_coarse_pixels_keeps_its_shape():
    """The mean of cos 3πx over a pixel is its value at the centre times a sinc."""
    axis, forms = (np.arange(16) + 0.5) / 16, Forms(Space(square(0.1), 2))
    image = np.cos(3 * np.pi * axis) * np.sinc(3 / 32) + 0 * axis[:, None]
    load = forms.space.scatter(mf.PixelGrid(axis, axis).integration(forms)(image))
    assert load @ np.cos(3 * np.pi * forms.space.nodes[:, 0]) == pytest.approx(0.5, rel=0.005)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--method online", "--method has no"),
        ("--initial-state 0", "no initial"),
        ("--hold-out 2", "--hold-out has no"),
    ],
)
def test_what_needs_time_is_refused(capsys, flags, cause):
    np.savez("heads.npz", frames=steady.heads(lambda *_: 1.0, 16, 1), times=np.arange(9), pixel_size=1 / 16)
    assert cause in command(capsys, *f"identify heads.npz --steady --uniform {flags}".split(), status=2)


def test_a_source_by_vertex_serves_a_refined_grid_too():
    mesh = square(0.3)
    np.save("source.npy", 1 + mesh.points[:, 0])
    recording = mf.Recording(np.eye(2, len(mesh.points)), [0, 1], mesh=mesh)
    vectors = read_source("source.npy", recording, mesh).bind(Forms(Space(square(0.1), 2)))(0.0)
    assert vectors[-1].sum() == pytest.approx(1.5)
