import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import tifffile
from support import distance, frames_of, heated, interrupt_at, pictures, spot, two_materials

import mras_fem as mf


@pytest.mark.parametrize("guess", [None, 0.1, 10])
def test_a_spreading_spot_gives_its_diffusivity(guess):
    np.savez("spot.npz", **spot())
    summary = mf.identify("spot.npz", unknown="uniform", initial_guess=guess).summary
    assert summary["parameter"] == pytest.approx(1.5, rel=0.01)
    assert summary["method"] == "batch" and summary["explained"] > 0.999 and not summary["warnings"]


def test_the_map_is_grey_far_from_a_noisy_spot():
    data = spot(times=(0, 1, 2, 4, 6), shape=(56, 56))
    noisy = data["frames"] + 0.003 * np.random.default_rng(0).standard_normal(data["frames"].shape)
    q = mf.identify(mf.Recording(noisy, data["times"], mf.PixelGrid.regular((56, 56))), h=4).parameter
    radius = np.hypot(*(q.mesh.centres - 28).T)
    assert distance(q.values[radius < 8], 1.5) < 0.1
    assert (q.determinacy[radius < 6] > 0.5).all() and np.mean(q.determinacy[radius > 22] > 0.5) < 0.05


@pytest.mark.parametrize("law", ["published", "robust"])
def test_an_independent_solvers_movie_comes_out_the_right_way_round(law):
    """Finite differences on a 2 x 1 plate, with a conductive patch at the upper left and a decreasing y axis."""
    x, y = np.meshgrid(np.linspace(0, 2, 41), np.linspace(1, 0, 21))
    a, u, frames = np.where((x < 0.93) & (y > 0.48), 1.0, 0.5), np.zeros(x.shape), []
    for step in range(12_000):
        inner = np.diff((a[1:] + a[:-1]) * np.diff(u, axis=0), axis=0)[:, 1:-1]
        inner += np.diff((a[:, 1:] + a[:, :-1]) * np.diff(u, axis=1), axis=1)[1:-1]
        inner, t = u[1:-1, 1:-1] + 5e-4 / 2 / 0.05**2 * inner, 5e-4 * step
        u = 2 * ((x - 1) * np.sin(5 * t) + 2 * (y - 0.5) * np.sin(7 * t))
        u[1:-1, 1:-1] = inner
        frames += [u] * (step % 25 == 0)
    np.savez("plate.npz", frames=frames, times=0.0125 * np.arange(len(frames)), x=x[0], y=y[:, 0])
    result = mf.identify("plate.npz", law=law, initial_guess=0.7)
    assert result.parameter([0.4, 0.4, 1.5], [0.8, 0.2, 0.8]) == pytest.approx([1, 0.5, 0.5], rel=0.1)
    assert result.summary["method"] == "online" and not result.summary["warnings"]


@pytest.fixture(scope="module")
def on_mesh():
    problem = heated(order=1, h=0.1)
    regions = np.where(problem.mesh.centres[:, 0] < 0.5, "copper", "steel")
    frames, truth = frames_of(problem, np.where(regions == "copper", 1, 0.4), 12, dt=0.1)
    layout = {"points": problem.mesh.points, "triangles": problem.mesh.triangles, "regions": regions}
    return layout | {"values": [z for _, z in frames], "times": [t for t, _ in frames]}, truth


@pytest.mark.parametrize("source", ["number", "by vertex", "by frame", "code"])
def test_regions_on_a_mesh_with_a_known_source(on_mesh, source):
    np.savez("series.npz", **on_mesh[0])
    np.save("by vertex.npy", np.full(len(on_mesh[0]["points"]), 3.0))
    np.save("by frame.npy", np.full(np.shape(on_mesh[0]["values"]), 3.0))
    Path("mine.py").write_text("def g(x, y, t):\n    return 3\n")
    given = {"number": 3, "code": "mine.py:g"}.get(source, f"{source}.npy")
    summary = mf.identify("series.npz", source=given, unknown="regions", substeps=1).summary
    assert summary["regions"] == pytest.approx({"copper": 1, "steel": 0.4}, rel=1e-4)


def test_a_wrong_model_is_warned_of(on_mesh):
    np.savez("series.npz", **on_mesh[0])
    summary = mf.identify("series.npz", source=-30, unknown="uniform", suspects=False).summary
    assert "does not explain" in " ".join(summary["warnings"]) and not summary["advice"]


def test_first_guesses_from_files(on_mesh):
    np.savez("series.npz", **on_mesh[0])
    np.savetxt("guess.txt", on_mesh[1])
    options = {"source": 3, "law": "published"}
    assert (
        distance(mf.identify("series.npz", initial_guess="guess.txt", out="a", **options).parameter, on_mesh[1]) < 1e-6
    )
    assert distance(mf.identify("series.npz", initial_guess="a/result.npz", **options).parameter, on_mesh[1]) < 1e-6


def test_a_long_recording_is_streamed():
    peaks = []
    for count in 20, 600, 1800:
        np.savez("long.npz", **spot(times=tuple(np.linspace(0, 12, count))))
        tracemalloc.start()
        mf.identify("long.npz", h=10, law="published")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 0.05 * 1200 * 32 * 40 * 8


def test_a_drifting_coefficient_is_judged_on_the_last_frames():
    problem = heated(order=1, h=0.2)
    before = list(mf.simulate(problem, 0.05, 2.0, 0.01 * np.arange(301)))
    frames = before[:-1] + list(mf.simulate(problem, two_materials, before[-1][1], 3 + 0.01 * np.arange(300)))
    recording = mf.Recording([z.values for _, z in frames], [t for t, _ in frames], mesh=problem.mesh)
    assert mf.identify(recording, source=3, suspects=False).summary["warnings"]
    assert not mf.identify(recording, source=3, law=mf.RobustLaw(forgetting_time=0.5)).summary["warnings"]


def quick(frames, **options):
    recording = mf.Recording(frames, spot()["times"], mf.PixelGrid.regular((32, 40)))
    return mf.identify(recording, h=6, unknown="uniform", **options).summary


def test_warnings_name_the_cause():
    frames = spot()["frames"]
    assert "saturated at 255" in quick(np.minimum(600 * (1 - frames), 255), suspects=False)["warnings"][0]
    assert "mask is no boundary" in quick(np.where(frames[0] > 0.9999, np.nan, frames))["warnings"][0]
    assert "frame at t = 4" in quick(frames + (np.arange(6) == 3)[:, None, None] * (1 - frames))["warnings"][0]


def test_a_frame_before_the_bleach_can_be_skipped():
    data = spot()
    np.savez("spot.npz", frames=[np.ones((32, 40)), *data["frames"]], times=[-1, *data["times"]])
    summary = mf.identify(mf.read_recording("spot.npz", frames=(1, None)), unknown="uniform").summary
    assert summary["parameter"] == pytest.approx(1.5, rel=0.01) and summary["time_range"] == [0, 12]


def test_a_files_units_are_kept_and_never_contradicted():
    metadata = {"axes": "TYX", "finterval": 500, "tunit": "ms", "unit": "um"}
    tifffile.imwrite("spot.tif", spot()["frames"].astype("f4"), imagej=True, resolution=(2, 2), metadata=metadata)
    assert mf.identify("spot.tif", h=5, method="online").settings["units"]["parameter"] == "µm²/ms"
    with pytest.raises(mf.InputError, match="in ms, not in s"):
        mf.identify("spot.tif", length_unit="micron", time_unit="s")


@pytest.mark.parametrize("x", [np.linspace(0, 1, 24), (np.arange(24) + 0.5) / 24])
@pytest.mark.parametrize("binning", [1, 2])
def test_binning_does_not_move_a_wall(x, binning):
    """cos(b (x - ½)) meets a Robin wall whose transfer is k b tan(b / 2)."""
    times, shape = np.linspace(0, 1, 8), np.cos(2 * (x - 0.5))
    np.savez("a.npz", frames=np.exp(-0.8 * times)[:, None, None] * np.outer(shape, shape), times=times, x=x, y=x)
    recording, wall = mf.read_recording("a.npz", binning=binning), mf.Robin(mf.Number(positive=True), 0)
    estimates = mf.identify(recording, unknown="uniform", h=0.25, boundary=wall).estimates
    assert estimates["transfer"].value == pytest.approx(0.2 * np.tan(1), rel=0.003)


def test_the_robust_law_says_when_it_gives_way():
    summary = mf.identify(pictures(), law="robust", unknown="uniform", h=0.2).summary
    assert summary["method"] == "batch" and "--method online keeps the law" in summary["remarks"][-1]


def test_a_term_that_is_fitted_is_no_suspect():
    summary = mf.identify(pictures(loss=10, velocity=(8, -5)), unknown="uniform", fit="loss", h=0.12).summary
    assert summary["advice"] == ["--fit", "velocity"]
    assert ["--fit", "loss"] not in [suspect["flags"] for suspect in summary["suspects"]]


@pytest.mark.parametrize(("limits", "method"), [((0, 10**9), "online"), ((10**9, 0), "batch")])
def test_a_run_is_finished_by_the_method_that_began_it(monkeypatch, limits, method):
    """Another release may draw the line between the two elsewhere."""
    options = {"unknown": "uniform", "boundary": "zero-flux", "h": 0.25, "out": "run"}
    module = sys.modules[mf.identify.__module__]
    monkeypatch.setattr(module, "HELD", limits[0])
    with interrupt_at(1):
        mf.identify(pictures(), **options)
    monkeypatch.setattr(module, "HELD", limits[1])
    result = mf.identify(pictures(), resume=True, **options)
    assert result.summary["method"] == method and result.estimates["diffusivity"].value == pytest.approx(1, rel=0.03)
