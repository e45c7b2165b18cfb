import os
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from distributed import LocalCluster

import mras_fem as mf
from mras_fem.article import benchmarks
from mras_fem.article import study as module
from mras_fem.parallel import executors

GRID = {"problem": ["allen-cahn", "fisher-kpp"], "law": ["published", "robust"], "h": 0.6, "dt": 0.02, "t_end": 0.4}
GRID |= {"noise": 0.1, "seed": range(2)}


def untimed(rows):
    return [{**row, "ms_per_step": None} for row in rows]


@pytest.fixture(scope="module")
def serial():
    return untimed(mf.study(GRID))


def test_a_cell_is_the_run_with_its_settings(serial):
    alone = mf.run_benchmark(**GRID | {"problem": "fisher-kpp", "law": "robust", "seed": 1}).summary
    assert len(serial) == 8 and len({row["parameter_error"] for row in serial}) == 8
    assert (serial[-1]["parameter_error"], serial[-1]["state_error"]) == (
        alone["parameter_error"],
        alone["state_error"],
    )


def test_threads_and_processes_give_the_serial_result(serial):
    with ThreadPoolExecutor(2) as pool:
        assert untimed(mf.study(GRID, pool)) == serial
    with executors.local_processes(2) as pool:
        assert untimed(mf.study(GRID, pool)) == serial
        assert pool.submit(os.getenv, "NUMBA_NUM_THREADS").result() == "1"


def test_dask_gives_the_serial_result_though_a_worker_is_killed(serial):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        executors.dask_cluster(cluster.scheduler_address) as executor,
        ThreadPoolExecutor(1) as background,
    ):
        rows = background.submit(mf.study, GRID, executor)
        while not (busy := [worker for worker in list(cluster.scheduler.workers.values()) if worker.processing]):
            assert not rows.done(), rows.result()
            time.sleep(0.005)
        os.kill(busy[0].pid, 9)
        assert not rows.done()
        assert untimed(rows.result(timeout=300)) == serial


def test_the_truth_is_simulated_once(monkeypatch):
    calls, simulate = [], benchmarks.simulate
    monkeypatch.setattr(benchmarks, "simulate", lambda *arguments: calls.append(1) or simulate(*arguments))
    assert len(mf.study(GRID | {"problem": "fisher-kpp", "h": [0.6, 0.9]})) == 8 and len(calls) == 1


def test_an_interrupted_study_runs_only_what_is_missing(serial, monkeypatch):
    done, run_group = [], module.run_group

    def three_then_interrupt(cells):
        done.append(len(cells))
        if len(done) == 3:
            raise KeyboardInterrupt
        return run_group(cells)

    monkeypatch.setattr(module, "run_group", three_then_interrupt)
    with pytest.raises(KeyboardInterrupt):
        mf.study(GRID, out="study")
    assert len(list(Path("study/cells").iterdir())) == sum(done[:2])
    assert untimed(mf.study(GRID, out="study")) == serial and sum(done) - done[2] == 8


def test_a_diverged_cell_is_recorded_and_the_rest_go_on():
    laws = [mf.PublishedLaw(smoothing_time=0), "robust"]
    lost, kept = mf.study({"problem": "fisher-kpp", "law": laws, "noise": 0.9, "dt": 0.2, "h": 0.3})
    assert lost["diverged"] and lost["parameter_error"] is None and "t = " in lost["failure"]
    assert not kept["diverged"] and kept["steps"] == 50


@pytest.mark.parametrize(
    ("axis", "cause"), [({"nois": 0.1}, "noise"), ({"dt": [0.1, -1]}, "dt"), ({"initial_guess": "one"}, "number")]
)
def test_a_bad_grid_is_refused_before_any_work(axis, cause):
    with pytest.raises(mf.InputError, match=cause):
        mf.study(GRID | axis, out="study")
    assert not Path("study").exists()
