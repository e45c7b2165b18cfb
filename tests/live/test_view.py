"""The live view shows what the run holds, changes nothing, and does without a display."""

import base64
import io
import os
import shutil
import subprocess
import sys

import nbclient
import nbformat
import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image as Picture
from support import COMMAND, command, frames_of, heated, pictures, spot, two_materials

import mras_fem as mf
from mras_fem.live import screen, view
from mras_fem.live.panels import Canvas, Curves, Image


@pytest.fixture
def scenes(monkeypatch):
    """Stands in for the painter: takes a scene at every step, and draws the first and the last when asked to wait."""
    shown = []

    class Painter:
        ended = False

        def __init__(self, medium):
            pass

        is_alive = is_free = staticmethod(lambda: True)

        def order(self, scene, deliver):
            shown.append(scene)

        def wait(self):
            canvas = Canvas(figure := Figure())
            for scene in shown[0], shown[-1]:
                canvas.draw(scene)
                figure.savefig(io.BytesIO())

    monkeypatch.setenv("DISPLAY", "pretended")
    for module, name, value in (
        (screen, "Painter", Painter),
        (screen, "_painters", {}),
        (screen, "_last_words", []),
        (view, "LOOKING", np.inf),
        (view, "COMPOSING", np.inf),
        (view, "DENSITY", np.inf),
    ):
        monkeypatch.setattr(module, name, value)
    return shown


def at_pixels(function, image):
    left, right, bottom, top = image.extent
    rows, columns = (np.indices(image.values.shape) + 0.5) / np.reshape(image.values.shape, (2, 1, 1))
    return function(left + columns * (right - left), bottom + rows * (top - bottom))


@pytest.mark.parametrize("law", ["published", "robust", "least-squares"])
def test_an_estimator_shows_its_frame_model_estimate_and_misfit_and_is_not_changed(scenes, law):
    problem = heated(h=0.25)
    frames = frames_of(problem, two_materials, count=25, noise=0.001)[0]
    plain, watched = (mf.Estimator(problem, 0.7, law, live=live).run(frames) for live in (False, True))
    np.testing.assert_array_equal(watched.parameter.values, plain.parameter.values)
    np.testing.assert_array_equal(watched.state.values, plain.state.values)
    if law != "least-squares":  # which leaves the frames as they are
        problem.impose_boundary_values(*frames[-1])
    frame, model, estimate, misfit = scenes[-1].panels
    assert len(scenes) == 26 and scenes[-1].title == "t = 0.24"
    for image, field in (frame, problem.field(frames[-1][1])), (model, plain.state), (estimate, plain.parameter):
        assert np.isclose(image.values, at_pixels(field, image)).mean() > 0.99  # a pixel may lie on an edge
    assert misfit.lines[0][1][-1] == plain.misfit


def test_a_fit_is_shown_across_changes_of_mesh_and_is_not_changed(scenes):
    recording = pictures(k=two_materials, count=6)
    plain, watched = (mf.identify(recording, length_unit="$µm$^", live=live) for live in (False, True))
    assert watched.summary == plain.summary and watched.settings == plain.settings and watched.summary["adapted"]
    np.testing.assert_array_equal(watched.parameter.values, plain.parameter.values)
    assert scenes[0].panels[2].grey.all() and not scenes[-1].panels[2].grey.all()
    assert np.isclose(scenes[-1].panels[2].values, at_pixels(plain.parameter, scenes[-1].panels[2])).mean() > 0.99


@pytest.mark.parametrize("unknown", ["uniform", "triangles"])
def test_sensors_on_a_line(scenes, unknown):
    problem, x = mf.Problem(mf.Mesh.interval(0, 1, 0.1), mf.Darcy(), boundary="zero-flux"), np.array([0.1, 0.4, 0.8])
    readings = [(t, np.exp(-0.2 * np.pi**2 * t) * np.cos(np.pi * x)) for t in np.linspace(0, 1, 20)]
    options = {"unknown": unknown, "sensors": mf.Sensors(x), "initial_state": lambda x: np.cos(np.pi * x)}
    plain, watched = (mf.BatchFit(problem, readings, **options, live=live).run() for live in (False, True))
    np.testing.assert_array_equal(watched.parameter.values, plain.parameter.values)
    assert all(isinstance(panel, Curves) for panel in scenes[-1].panels)
    for _, values, *_ in scenes[-1].panels[0].lines:
        np.testing.assert_allclose(values, readings[-1][1], atol=1e-3)
    assert (f"diffusivity = {plain.estimates['q']}" in scenes[-1].title) == (unknown == "uniform")


def test_what_is_outside_the_mesh_is_blank(scenes):
    mf.run_benchmark("potential", h=0.6, dt=0.01, t_end=0.03, live=True)
    for image in scenes[-1].panels[:3]:
        assert isinstance(image, Image) and np.isfinite(image.values).mean() == pytest.approx(np.pi / 4, abs=0.01)


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere there is always a display")
@pytest.mark.parametrize("display", [None, "with a backend that has no windows"])
def test_without_a_window_it_says_so_once_and_goes_on(display):
    environment = {name: value for name, value in os.environ.items() if "DISPLAY" not in name}
    environment |= {"DISPLAY": "none"} if display else {}  # the tests' backend is Agg, which never looks at it
    np.savez("spot.npz", **spot())
    words = [*COMMAND, "identify", "spot.npz", "--uniform", "--live"]
    done = subprocess.run(words, env=environment, capture_output=True, text=True)
    assert done.returncode == 0 and mf.Result.load("results/spot").estimates["q"].value == pytest.approx(1.5, 0.01)
    assert done.stderr.count("\n") == 1 and "no live view" in done.stderr and "display" in done.stderr


@pytest.mark.skipif(not shutil.which("xvfb-run"), reason="needs a virtual display")
def test_a_window_opens():
    pytest.importorskip("tkinter")
    words = [*COMMAND, *"run allen-cahn --h 0.5 --dt 0.05 --live".split()]
    done = subprocess.run(["xvfb-run", "-a", *words], env=os.environ | {"MPLBACKEND": "TkAgg"}, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")


def test_many_recordings_have_no_live_view(capsys):
    assert "--live shows one recording" in command(capsys, "identify", "--each", "*.npz", "--live", status=2)


def test_a_notebook_gets_one_picture_that_ends_with_the_last_frame():
    setup = "import mras_fem as mf\nproblem = mf.Problem(mf.Mesh.disk((0, 0), 1, 0.4), mf.Darcy(), 4.0)\n"
    setup += "frames = [(n / 50, lambda x, y: 1 - x**2 - y**2) for n in range(50)]"
    loop = "estimator = mf.Estimator(problem, 0.3, live=True)\nfor t, z in frames:\n    estimator.update(t, z)"
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code) for code in (setup, loop)])
    (output,) = nbclient.execute(notebook).cells[1].outputs
    colours = np.asarray(Picture.open(io.BytesIO(base64.b64decode(output.data["image/png"]))).convert("RGB"), int)
    misfit = colours[colours.shape[0] // 2 :, colours.shape[1] // 2 :]
    assert (abs(misfit - (214, 39, 40)).sum(axis=2) < 60).any()  # its red curve, which the first frame lacks
