"""From a file on the command line to an answer, and what may go wrong on the way."""

import json
import signal
import sys
import warnings
from pathlib import Path

import exports
import laboratory
import numpy as np
import pytest
from support import command, spot

import mras_fem as mf
from mras_fem.cli import commands
from mras_fem.cli.main import main

pytestmark = pytest.mark.usefixtures("unrendered_results")


def test_a_guess_of_one_in_metres(capsys):
    exports.guess_of_one_in_metres(Path())
    words, truth = exports.CASES["guess_of_one_in_metres"]
    summary = command(capsys, "identify", *words.split(), "--json")
    assert summary["parameter"] == pytest.approx(truth, rel=0.03) and not summary["warnings"]


def test_a_stage_that_drifts(capsys):
    laboratory.stage_drift()
    summary = command(capsys, *"identify a.tif --uniform --fit velocity --json".split())
    assert summary["parameter"] == pytest.approx(2, rel=0.05) and not summary["warnings"]


def test_a_cameras_fault_reaches_the_summary(capsys):
    laboratory.frozen_frames()
    assert "repeat" in command(capsys, *"identify a.tif --uniform --no-suspects --json".split())["warnings"][0]


def test_the_error_of_linear_elements_is_blamed_on_no_suspect(capsys):
    laboratory.vtu_version_2()
    summary = command(capsys, "identify", "u.pvd", "--uniform", "--json")
    assert summary["parameter"] == pytest.approx(1.92, rel=0.05) and summary["suspects"] and not summary["warnings"]


def test_each_has_the_held_out_error_in_its_table():
    np.savez("a.npz", **spot())
    (row,) = mf.identify_each("a.npz", unknown="uniform", hold_out=1, suspects=False, out="table")
    assert row["hold_out_error"] < row["hold_out_unchanged"] / 5
    assert "hold_out_error" in Path("table/table.csv").read_text("utf-8")


def test_a_failed_write_names_its_path():
    figure = mf.plots.table_plot([{"file": "a", "status": "ok", "q": 1.0, "q_sd": 0.1}])
    with pytest.raises(OSError, match="cannot write nowhere.table.png: "):
        mf.plots.panels.save(figure, "nowhere/table.png")


def test_names_in_other_scripts_are_drawn_quietly():
    figure = mf.plots.table_plot([{"file": "温度 ताप", "status": "ok", "q": 1.0, "q_sd": 0.1}])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure.savefig("table.png")
    assert not caught


@pytest.mark.parametrize("depth", [200, 100_000])
def test_a_deeply_nested_summary_is_refused(depth, capsys):
    with np.load(Path(__file__).with_name("format-3") / "robust-result.npz") as stored:
        summary = json.dumps(json.loads(stored["summary"].item()) | {"more": None})
        np.savez(
            "deep.npz", **{**stored, "summary": summary.replace('"more": null', f'"more": {"[" * depth + "]" * depth}')}
        )
    assert "deep.npz" in command(capsys, "plot", "deep.npz", status=2)


def test_ctrl_c_that_a_library_turns_into_another_error(monkeypatch, capsys):
    def load(options):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            raise ImportError("initialization failed") from None

    monkeypatch.setattr(commands, "run", load)
    monkeypatch.setattr(sys, "unraisablehook", sys.unraisablehook)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert main(["run", "darcy"]) == 130
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert "interrupted" in capsys.readouterr().err
