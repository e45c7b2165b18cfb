import csv
import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import tifffile
from distributed import LocalCluster
from support import command, spot

import mras_fem as mf
from mras_fem.parallel import each, workers
from mras_fem.parallel.request import Request

TRUTHS = {"runs/=2+$x^$.npz": 0.8, "runs/run2.npz": 1.0, "runs/run10.npz": 2.0}
SETTINGS = {"unknown": "uniform", "h": 6, "suspects": False}
FLAGS = "--each runs/*.npz --uniform --h 6 --no-suspects".split()


@pytest.fixture(autouse=True)
def runs(in_scratch_folder):
    Path("runs").mkdir()
    for name, diffusivity in TRUTHS.items():
        np.savez(name, **spot(diffusivity=diffusivity))
    Path("runs/run3.npz").write_bytes(Path("runs/run2.npz").read_bytes()[:5000])


@pytest.fixture
def fitted(monkeypatch, no_figures):
    """The files that get fitted in this process."""
    files, fit = [], workers.fit
    monkeypatch.setattr(
        each, "fit", lambda one, with_files: files.append(one.arguments["path"]) or fit(one, with_files)
    )
    return files


def table(folder):
    with open(f"{folder}/table.csv", encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_the_table_holds_each_truth_and_the_reason_for_the_damaged_file(capsys):
    printed = command(capsys, "identify", *FLAGS, "--jobs", 2)
    rows = table("results/runs-each")
    assert [row["file"] for row in rows] == ["runs/=2+$x^$.npz", "runs/run2.npz", "runs/run3.npz", "runs/run10.npz"]
    bad = rows.pop(2)
    assert bad["status"] == "failed" and "runs/run3.npz is truncated" in bad["error"] and not bad["diffusivity"]
    assert "1 failed" in printed and Path("results/runs-each/table.png").stat().st_size
    for row in rows:
        value, sd = mf.Result.load(Path("results/runs-each", row["result"])).estimates["diffusivity"]
        assert (float(row["diffusivity"]), float(row["diffusivity_sd"])) == (value, sd)
        assert value == pytest.approx(TRUTHS[row["file"]], rel=0.02)
    command(capsys, "identify", *FLAGS, "--out", "one")
    assert table("one") == table("results/runs-each")


def test_a_repeat_fits_only_what_is_new_changed_lost_or_failed(fitted):
    first = mf.identify_each("runs/*.npz", **SETTINGS, out="out")
    fitted.clear()
    assert mf.identify_each("runs/*.npz", **SETTINGS, out="out") == first and fitted == ["runs/run3.npz"]
    np.savez("runs/run2.npz", **spot(diffusivity=1.5))
    shutil.copy("runs/run10.npz", "runs/run3.npz")
    Path("out/run10/result.npz").unlink()
    Path("more").mkdir()
    shutil.copy("runs/run10.npz", "more/run2.npz")
    fitted.clear()
    rows = mf.identify_each(["more/*", "runs/*.npz", "./runs/run2.npz"], **SETTINGS, out="out")
    assert fitted == ["more/run2.npz", "runs/run2.npz", "runs/run3.npz", "runs/run10.npz"]
    assert [row["diffusivity"] for row in rows] == pytest.approx([2, 0.8, 1.5, 2, 2], rel=0.02)
    assert [rows[n]["result"] for n in (0, 2)] == ["run2-2/result.npz", "run2/result.npz"]


def test_an_edited_model_is_fitted_again_and_other_settings_are_refused(fitted):
    for factor in 1, 2:
        Path("my.py").write_text(f"import mras_fem as mf\nmodel = mf.Model(diffusivity=lambda q: {factor} * q)")
        (row,) = mf.identify_each("runs/run10.npz", "my.py:model", **SETTINGS, out="out")
        assert row["q"] == pytest.approx(2 / factor, rel=0.02)
    with pytest.raises(mf.InputError, match="h was 6, not 5"):
        mf.identify_each("runs/run10.npz", "my.py:model", unknown="uniform", h=5, out="out")
    mf.identify_each("runs/run10.npz", "my.py:model", unknown="uniform", h=5, out="out", overwrite=True)
    assert len(fitted) == 3


def test_names_stay_text(fitted):
    names = ["=cmd.npz", os.fsdecode(b"caf\xe9.npz"), 'a,"b" [1].npz', "007"]
    for name in names[:3]:
        shutil.copy("runs/run2.npz", name)
    Path("007").mkdir()
    mf.identify_each(names, **SETTINGS, out="out")
    assert [row["file"] for row in table("out")] == ["'=cmd.npz", "caf\\xe9.npz", 'a,"b" [1].npz', "007/"]
    assert [bool(row["error"]) for row in table("out")] == [False, False, False, True]


def test_the_plot_keeps_units_apart():
    for name, unit in ("a.tif", "um"), ("b.tif", "nm"):
        frames = spot(times=(0, 2, 4, 6))["frames"].astype("f4")
        metadata = {"axes": "TYX", "unit": unit, "finterval": 2}
        tifffile.imwrite(name, frames, imagej=True, resolution=(1, 1), metadata=metadata)
    rows = mf.identify_each("*.tif", **SETTINGS)
    labels = [ax.get_xlabel() for ax in mf.plots.table_plot(rows).axes]
    assert labels == [f"diffusivity ({row['diffusivity_unit']})" for row in rows] and len(set(labels)) == 2


def test_a_file_that_kills_its_process_is_a_row():
    Path("my.py").write_text(
        "import os\nimport mras_fem as mf\nmodel = mf.Darcy()\n"
        "def source(x, y, t):\n    return os._exit(1) if t > 50 else 0 * x"
    )
    np.savez("runs/run1.npz", **spot(times=(0, 1, 2, 100)))
    rows = mf.identify_each(["runs/run1.npz", "runs/run2.npz"], source="my.py:source", **SETTINGS, jobs=2)
    assert "died" in rows[0]["error"] and rows[1]["diffusivity"] == pytest.approx(1, rel=0.02)


def test_a_worker_without_our_disk_gets_the_files():
    np.save("mask.npy", np.ones((32, 40)))
    requests = [Request.of({"path": f"runs/run{n}.npz", "mask": "mask.npy"} | SETTINGS) for n in (2, 3)]
    here, packed = [workers.fit(request, False) for request in requests], [request.packed() for request in requests]
    shutil.rmtree("runs")
    Path("mask.npy").unlink()
    assert not requests[0].is_at_hand()
    assert [workers.fit(request, False) for request in packed] == here and here[0].summary and here[1].error


def test_dask_loses_a_worker_and_no_row():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, ThreadPoolExecutor(1) as background:
        rows = background.submit(mf.identify_each, "runs/*.npz", **SETTINGS, scheduler=cluster.scheduler_address)
        while not (busy := [worker for worker in list(cluster.scheduler.workers.values()) if worker.processing]):
            assert not rows.done(), rows.result()
            time.sleep(0.005)
        os.kill(busy[0].pid, 9)
        assert not rows.done()
        assert rows.result(timeout=300) == mf.identify_each("runs/*.npz", **SETTINGS)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--each none/*.tif", "no file matches"),
        ("runs/run2.npz --each runs/*", "one recording as DATA, or many"),
        ("", "one recording as DATA, or many"),
        ("runs/run2.npz --jobs 2", "--each"),
        ("--each runs/* --jobs 0", "jobs"),
        ("--each runs/run3.npz", "no recording could be fitted"),
    ],
)
def test_a_bad_command_is_refused(capsys, words, cause):
    assert cause in command(capsys, "identify", *words.split(), status=2)


@pytest.mark.parametrize(("setting", "cause"), [({"sorce": 1}, "sorce"), ({"model": mf.Darcy()}, "file.py:name")])
def test_bad_settings_are_refused_before_any_work(setting, cause):
    with pytest.raises(mf.InputError, match=cause):
        mf.identify_each("runs/*", **setting, out="out")
    assert not Path("out").exists()


def test_a_change_in_a_file_that_the_model_imports_is_fitted_anew(fitted):
    Path("code/tables").mkdir(parents=True)
    Path("code/factors.py").write_text("from tables.water import FACTOR")
    Path("code/model.py").write_text(
        "import mras_fem as mf\nfrom factors import FACTOR\nmodel = mf.Model(lambda q: FACTOR * q)"
    )
    for factor in 1, 0.25:
        Path("code/tables/water.py").write_text(f"FACTOR = {factor}")
        (row,) = mf.identify_each("runs/run2.npz", "code/model.py:model", **SETTINGS, out="out")
        assert row.get("q") == pytest.approx(1 / factor, rel=0.02), row["error"]
    sent = Request.of({"path": "runs/run2.npz", "model": "code/model.py:model"}).packed()
    shutil.rmtree("code")
    assert workers.fit(sent, with_files=False).error is None


def test_a_worker_that_is_stopped_leaves_no_semaphore():
    script = """
from mras_fem.parallel.executors import local_processes
from tqdm import tqdm
if __name__ == "__main__":
    try:
        with local_processes(1) as pool:
            pool.submit(tqdm.write, "a bar takes its lock").result()
            raise KeyboardInterrupt
    except KeyboardInterrupt:
        pass
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stderr == ""


def test_an_import_that_fails_inside_a_function_is_named(capsys):
    Path("late.py").write_text("import mras_fem as mf\ndef k(q):\n    import not_there\nmodel = mf.Model(k)")
    assert "at the top of the file" in command(
        capsys, "identify", "runs/run2.npz", "--model", "late.py:model", status=2
    )
