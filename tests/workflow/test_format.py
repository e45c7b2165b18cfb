"""Files that an earlier format wrote must open, and resume, in every later release. Never write them again."""

import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from support import distance

import mras_fem as mf
from mras_fem.cli.printing import describe
from mras_fem.io.results.archive import read_archive
from mras_fem.mesh.storage import mesh_from_arrays

pytestmark = pytest.mark.usefixtures("unrendered_results")

STORED = Path(__file__).parent / "format-1"
BENCHMARK = {"h": 1.0, "dt": 0.05, "t_end": 0.4, "noise": 0.05}
RUNS = {
    "published": lambda **options: mf.run_benchmark("allen-cahn", **BENCHMARK, **options),
    "robust": lambda **options: mf.run_benchmark("fisher-kpp", law="robust", **BENCHMARK, **options),
    "online": lambda **options: mf.identify(STORED / "spot.npz", h=5, method="online", **options),
    "batch": lambda **options: mf.identify(STORED / "spot.npz", h=5, **options),
}


@pytest.mark.parametrize("name", RUNS)
def test_results_open_whole(name):
    mf.Result.load(STORED / f"{name}-result.npz").save("again.npz")
    with np.load(STORED / f"{name}-result.npz") as old, np.load("again.npz") as new:
        for key in set(old) - {"format_version"}:
            np.testing.assert_array_equal(new[key], old[key])


def test_an_estimate_without_error_bars_says_so():
    value, sd = mf.Result.load(STORED / "batch-result.npz").estimates["q"]
    assert distance(value, 1.5) < 0.02 and np.isnan(sd.values).all()


GRADIENT_LAWS = [(version, name) for version in (3, 4, 5) for name in ("published", "robust")]


@pytest.mark.parametrize(("version", "name"), [(1, name) for name in RUNS] + GRADIENT_LAWS)
def test_checkpoints_resume(version, name):
    """The laws may have changed since, so the run goes on from the same state to an answer as good, to 0.1 % of q."""
    folder = STORED.with_name(f"format-{version}")
    Path("run").mkdir()
    shutil.copy(folder / f"{name}-checkpoint.npz", "run/checkpoint.npz")
    resumed, expected = RUNS[name](out="run", resume=True), mf.Result.load(folder / f"{name}-result.npz")
    np.testing.assert_array_equal(resumed.snapshots["parameter"][:3], expected.snapshots["parameter"][:3])
    truth = 1.5 if expected.true_parameter is None else expected.true_parameter
    assert distance(resumed.parameter, truth) < distance(expected.parameter, truth) + 0.001
    assert expected.settings["law"].items() <= resumed.settings["law"].items()


@pytest.mark.parametrize(("name", "model"), [("published", mf.AllenCahn()), ("robust", mf.FisherKPP(-1))])
@pytest.mark.parametrize("version", [1, 3])
def test_an_estimator_restores_an_old_checkpoint(version, name, model):
    stored = read_archive(STORED.with_name(f"format-{version}") / f"{name}-checkpoint.npz", "a checkpoint", ())
    old = stored["run"]["job"]["estimator"]
    estimator = mf.Estimator(mf.Problem(mesh_from_arrays(stored), model), law=name)
    estimator.restore(old)
    np.testing.assert_array_equal(estimator.parameter.values, old["memory"]["q"])
    np.testing.assert_array_equal(estimator.state.values, old["memory"]["u"])
    assert (estimator.time, estimator.frames) == (old["memory"]["t"], old["frames"])


SECOND = STORED.with_name("format-2")
SECOND_RUNS = {
    f"{data}-{method}": partial(mf.identify, path, method=method, **settings)
    for data, path, settings in [
        ("pictures", STORED / "spot.npz", {"h": 8, "fit": "loss"}),
        ("sensors", SECOND / "rod.npz", {"h": 0.25, "unknown": "uniform", "fit": "offsets"}),
    ]
    for method in ("batch", "online")
}


@pytest.mark.parametrize("name", SECOND_RUNS)
@pytest.mark.parametrize("version", [2, 3, 4, 5])
def test_later_formats_open_whole_and_resume(version, name):
    folder = STORED.with_name(f"format-{version}")
    (expected := mf.Result.load(folder / f"{name}-result.npz")).save("again.npz")
    with np.load(folder / f"{name}-result.npz") as old, np.load("again.npz") as new:
        for key in set(old) - {"format_version"}:
            np.testing.assert_array_equal(new[key], old[key])
    Path("run").mkdir()
    shutil.copy(folder / f"{name}-checkpoint.npz", "run/checkpoint.npz")
    resumed = SECOND_RUNS[name](out="run", resume=True).parameter
    if name.startswith("pictures") and version < 5:  # today's cost is on the pixels, and theirs was on the nodes
        assert distance(resumed, 1.5) < distance(expected.parameter, 1.5)
        expected = SECOND_RUNS[name]()
    assert distance(resumed, expected.parameter.values) < 0.01


@pytest.mark.parametrize("name", RUNS)
def test_a_finished_run_is_still_reported_and_drawn(name):
    Path("run").mkdir()
    shutil.copy(STORED / f"{name}-result.npz", "run/result.npz")
    result = RUNS[name](out="run", resume=True)
    assert "triangles" in describe(result, {}) and mf.plots.summary(result).axes
