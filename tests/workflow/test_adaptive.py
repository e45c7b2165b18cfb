import shutil
from pathlib import Path

import numpy as np
import pytest
from support import distance, interrupt_at, pictures, square

import mras_fem as mf
from mras_fem.assembly.space import Space
from mras_fem.instruments.response import When
from mras_fem.inverse.adaptation import lengths_for_frames, slopes, wanted_lengths
from mras_fem.inverse.data import Data
from mras_fem.mesh.refinement import refine
from mras_fem.mras.estimates import Estimate

pytestmark = pytest.mark.usefixtures("unrendered_results")


def disc(x, y):
    return 1 + 1.5 * (np.hypot(x - 0.55, y - 0.45) < 0.22)


def slope(x, y):
    return np.exp(0.8 * x - 0.5 * y)


@pytest.fixture
def small_meshes(monkeypatch):
    monkeypatch.setattr("mras_fem.inverse.adaptation.COARSE", 60)
    monkeypatch.setattr("mras_fem.inverse.fit.SHARED", (80, 150))
    monkeypatch.setattr("mras_fem.inverse.adaptation.SHARED", (80, 150))


def test_refinement_gives_the_lengths_and_keeps_the_domain():
    coarse = square(0.25)
    mesh = refine(coarse, lambda points: np.where(points[:, 0] < 0.3, 0.03, 1.0))
    assert mesh.areas.sum() == pytest.approx(1) and np.array_equal(mesh.points[: len(coarse.points)], coarse.points)
    assert np.median(mesh.areas[mesh.centres[:, 0] < 0.25]) == pytest.approx(0.43 * 0.03**2, rel=0.3)
    assert mesh.areas[mesh.centres[:, 0] > 0.8].mean() > 0.5 * coarse.areas.mean()
    for name, edges in mesh.boundaries.items():
        assert mesh.edge_lengths(edges).sum() == pytest.approx(1), name


def test_triangles_go_where_a_map_changes_by_more_than_its_doubt():
    space = Space(mesh := square(0.04), 0)
    x, y = mesh.centres.T
    assert np.median(slopes(mf.Field(space, 3 * x + 4 * y))) == pytest.approx(5, rel=0.1)
    step = mf.Field(space, 1.0 + (x > 0.5))
    sure, vague = (wanted_lengths([Estimate(step, mf.Field(space, sd + 0 * x))], 500, 0.1) for sd in (0.01, 10))
    assert sure[abs(x - 0.5) > 0.05].min() > 1 and sure.min() < 0.02 and vague.min() > 0.1


def test_detail_in_the_pictures_asks_for_triangles_and_noise_does_not():
    axis, problem = (np.arange(64) + 0.5) / 64, mf.Problem(square(0.2), mf.Darcy())
    x, y = np.meshgrid(axis, axis)
    images = np.exp(-((x - 0.2) ** 2 + (y - 0.2) ** 2) / 0.002) + np.random.default_rng(0).normal(0, 0.02, (20, 64, 64))
    experiment = mf.Experiment(problem, sensors=mf.PixelGrid(axis, axis))
    lengths = lengths_for_frames(Data.of(experiment, When.all(np.arange(20.0)), images.reshape(20, -1)))
    away = np.hypot(*(problem.mesh.centres - 0.2).T)
    assert lengths[away.argmin()] < 0.15 and np.median(lengths[away > 0.5]) == np.inf


def test_a_median_counts_area_and_not_triangles():
    mesh = refine(square(0.2), lambda points: np.where(points[:, 0] < 0.2, 0.02, 1.0))
    assert mesh.quantile(mesh.centres[:, 0]) == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize(("truth", "gain"), [(disc, 0.85), (slope, 1.1)])
def test_the_adapted_mesh_beats_the_even_one_on_an_edge_and_keeps_up_on_a_slope(truth, gain):
    recording = pictures(k=truth, noise=0.002, count=20)
    adapted = mf.identify(recording)
    even = mf.identify(recording, h=1 / np.sqrt(0.43 * len(adapted.mesh.areas)))
    assert adapted.summary["adapted"] and "adapted" not in even.summary and not adapted.summary["warnings"]
    known, (value, sd) = mf.Truth(adapted.mesh, truth), adapted.estimates["diffusivity"]
    assert known.error(value) < gain * mf.Truth(even.mesh, truth).error(even.parameter)
    assert np.mean(abs(value.values - known.means) < 2 * sd.values) > 0.9


def test_a_run_resumes_on_either_side_of_a_change_of_mesh(small_meshes):
    recording = pictures(k=disc, count=6)
    unbroken, sizes = mf.identify(recording), set()
    for stop in 1, len(unbroken.history["step"]) // 2, len(unbroken.history["step"]) - 1:
        with interrupt_at(stop):
            mf.identify(recording, out=f"run{stop}")
        sizes.add(len(np.load(f"run{stop}/checkpoint.npz")["triangles"]))
        resumed = mf.identify(recording, out=f"run{stop}", resume=True)
        np.testing.assert_allclose(resumed.snapshots["parameter"], unbroken.snapshots["parameter"], rtol=1e-4)
    assert len(sizes) > 1 and mf.identify(recording, out="run1", resume=True).summary == mf.Result.load("run1").summary
    assert mf.plots.evolution(mf.Result.load("run1")).axes


def test_a_stored_checkpoint_of_an_adapting_run_resumes(small_meshes):
    Path("run").mkdir()
    shutil.copy(Path(__file__).parent / "format-2/adaptive-checkpoint.npz", "run/checkpoint.npz")
    result = mf.identify(Path(__file__).parent / "format-1/spot.npz", out="run", resume=True)
    assert result.summary["adapted"] and distance(result.parameter, 1.5) < 0.02


def test_a_guess_by_triangle_keeps_the_mesh_that_it_was_made_for():
    recording = pictures(count=4, cells=16)
    online = mf.identify(recording, method="online")
    again = mf.identify(recording, initial_guess=online.parameter.values)
    assert np.array_equal(again.mesh.points, online.mesh.points)


def test_masked_pixels_do_not_stop_the_adaptation(small_meshes):
    def hide(frames):
        frames[:, 3:8, 3:8] = np.nan
        return frames

    result = mf.identify(pictures(k=disc, change=hide))
    assert result.summary["adapted"] and mf.Truth(result.mesh, disc).error(result.parameter) < 0.2
