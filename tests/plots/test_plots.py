import numpy as np
import pytest
from PIL import Image
from support import pictures, spot

import mras_fem as mf


@pytest.fixture(scope="module")
def runs():
    return [mf.run_benchmark("allen-cahn", h=0.6, dt=0.1, t_end=0.5, noise=noise) for noise in (0, 0.2)]


def maps(figure, title):
    return [ax.collections[0] for ax in figure.axes if ax.get_title().startswith(title)]


def test_estimate_and_truth_share_a_scale(runs):
    figure = mf.plots.evolution(runs[0], [0.1, 0.5])
    assert len({artist.get_clim() for artist in maps(figure, ("estimate", "true coefficient"))}) == 1
    assert len({artist.get_clim() for artist in maps(figure, ("state", "true state"))}) == 1
    np.testing.assert_array_equal(maps(figure, "estimate, t = 0.5")[0].get_array(), runs[0].parameter.values)
    assert len(maps(figure, "state")[0].get_array()) > runs[0].state.space.size


def test_curves_are_named_by_what_differs(runs):
    texts = mf.plots.error_curves(runs).axes[0].get_legend().get_texts()
    assert [text.get_text() for text in texts] == ["0 % noise", "20 % noise", "best approximation"]


def test_times_outside_the_run_are_refused(runs):
    with pytest.raises(mf.InputError, match="0 to 0.5"):
        mf.plots.error_fields(runs[0], [3])


def test_an_animation_has_a_picture_for_each_snapshot(runs):
    with Image.open(mf.plots.animate(runs[1], "run.gif")) as gif:
        assert gif.n_frames == 6


def test_the_figure_of_a_recording_shows_the_evidence():
    result = mf.identify(pictures(loss=40), fit="loss", h=0.2)
    result.save("result.npz")
    figure = mf.plots.summary(mf.Result.load("result.npz"))
    assert [len(maps(figure, title)) for title in ("data,", "model,", "data - model", "its standard")] == [3, 3, 3, 1]
    (course,) = (ax for ax in figure.axes if ax.get_title().startswith("loss = "))
    assert course.lines[0].get_ydata()[-1] == result.estimates["loss"].value and course.collections


def test_pictures_keep_their_orientation_and_the_users_text():
    np.savez("spot.npz", **spot())
    result = mf.identify("spot.npz", h=10, unknown="uniform", suspects=False, length_unit=r"$\oops$", time_unit="s")
    figure = mf.plots.summary(result)
    assert figure.axes[0].yaxis_inverted() and figure.axes[0].get_xlabel() == r"x ($\oops$)"
    assert mf.plots.save(figure, "figure.png").stat().st_size > 10_000
