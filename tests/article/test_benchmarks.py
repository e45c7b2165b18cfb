import numpy as np
import pytest

import mras_fem as mf
from mras_fem.article.benchmarks import BENCHMARKS


@pytest.mark.parametrize(
    ("name", "triangles", "best"),
    [("darcy", 1456, 0.15), ("fisher-kpp", 1448, 0.168), ("potential", 7552, 0.017), ("allen-cahn", 1858, 0.066)],
)
def test_set_ups_match_the_articles(name, triangles, best):
    benchmark = BENCHMARKS[name]()
    mesh = benchmark.domain(benchmark.h)
    assert len(mesh.triangles) == pytest.approx(triangles, rel=0.05)
    assert mf.Truth(mesh, benchmark.coefficient).best_error == pytest.approx(best, rel=0.07)


@pytest.mark.parametrize(
    ("name", "law", "noise", "most"),
    [
        ("darcy", "published", 0, 0.20),
        ("fisher-kpp", "published", 0, 0.34),
        ("allen-cahn", "published", 0, 1.05 * 0.069),
        ("darcy", "robust", 0.05, 0.18),
        ("fisher-kpp", "robust", 0.05, 0.185),
        ("allen-cahn", "robust", 0.05, 0.08),
    ],
)
def test_errors_on_the_full_mesh_with_longer_steps(name, law, noise, most):
    assert mf.run_benchmark(name, law=law, noise=noise, dt=0.01).summary["parameter_error"] <= most


def test_the_clean_potential_is_the_best_possible():
    summary = mf.run_benchmark("potential", h=0.3, dt=0.02).summary
    assert summary["parameter_error"] <= 1.05 * summary["best_parameter_error"]


@pytest.mark.parametrize("model", ["white", "smooth"])
def test_noise_switches_the_smoothing_on(model):
    options = {"noise": 0.05, "noise_model": model, "h": 0.3, "dt": 0.005}
    smoothed, bare = (
        mf.run_benchmark("potential", law=law, **options) for law in ("published", mf.PublishedLaw(smoothing_time=0))
    )
    assert smoothed.summary["parameter_error"] < bare.summary["parameter_error"] / 2


@pytest.mark.parametrize("name", BENCHMARKS)
def test_the_robust_law_survives_long_steps(name):
    summary = mf.run_benchmark(name, law="robust", noise=0.05, dt=0.1, h=2.5 * BENCHMARKS[name]().h).summary
    assert summary["parameter_error"] < 0.5


def test_another_truth_lies_the_right_way_round():
    result = mf.run_benchmark("darcy", coefficient=np.array([[True, False], [False, False]]), h=0.2, t_end=0.002)
    truth = mf.Field(result.parameter.space, result.true_parameter)
    assert truth([0.1, 0.9, 0.1], [0.1, 0.1, 0.9]) == pytest.approx([1, 0.1, 0.1])


def test_stopping_snapshots_and_a_short_last_step():
    options = {"h": 0.5, "dt": 0.03, "t_end": 1.0}
    result = mf.run_benchmark("allen-cahn", snapshot_times=[0.51], **options)
    assert result.summary["time"] == 1 and result.summary["steps"] == 34
    assert abs(result.snapshots["time"] - 0.51).min() < 1e-12
    assert 50 < mf.run_benchmark("allen-cahn", stop=0.01, h=0.5, dt=0.01).summary["steps"] < 400
