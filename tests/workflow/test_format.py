"""Files that format 1 wrote must open, and resume, in every later release. Never write them again."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from support import distance

import mras_fem as mf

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


@pytest.mark.parametrize("name", RUNS)
def test_checkpoints_resume(name):
    Path("run").mkdir()
    shutil.copy(STORED / f"{name}-checkpoint.npz", "run/checkpoint.npz")
    resumed, expected = RUNS[name](out="run", resume=True), mf.Result.load(STORED / f"{name}-result.npz")
    np.testing.assert_array_equal(resumed.snapshots["parameter"][:3], expected.snapshots["parameter"][:3])
    assert distance(resumed.parameter, expected.parameter.values) < 1e-4
