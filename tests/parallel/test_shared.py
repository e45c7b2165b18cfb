"""Several recordings in one fit."""

import csv
from pathlib import Path

import numpy as np
import pytest
import shared
from scipy.optimize import curve_fit
from support import command, spot

import mras_fem as mf

DECAYS = 0.1, 0.4, 0.25


def test_the_joint_fit_is_that_of_the_closed_form():
    random = np.random.default_rng(0)
    recordings = [shared.recording(random, decay) for decay in DECAYS]
    readings = np.ravel([one.table() for one in recordings])
    values, covariance = curve_fit(
        lambda _, D, *decays: np.ravel([shared.closed_form(D, k) for k in decays]), None, readings, [shared.D, *DECAYS]
    )
    fit = shared.joint_fit(recordings)
    found, sds = np.transpose([fit.shared["D"], *(one["k"] for one in fit.estimates)])
    assert sds == pytest.approx(np.sqrt(covariance.diagonal()), rel=0.1) and (abs(found - values) < 0.3 * sds).all()
    assert all(one["D"] == fit.shared["D"] for one in fit.estimates) and fit.scatter == 1


def test_recordings_that_disagree_widen_the_error_bar():
    random = np.random.default_rng(1)
    fit = shared.joint_fit([shared.recording(random, 0.2, diffusivity) for diffusivity in (0.015, 0.03)])
    assert fit.scatter > 5 and fit.shared["D"].sd > 0.003


@pytest.fixture
def spots(no_figures):
    Path("runs").mkdir()
    for number, decay in enumerate((0.01, 0.03)):
        arrays = dict(spot(diffusivity=1.5))
        clean = arrays["frames"] * np.exp(-decay * arrays["times"])[:, None, None]
        np.savez(f"runs/{number}.npz", **arrays | {"frames": np.random.default_rng(number).normal(clean, 0.005)})


def test_each_row_of_the_table_has_the_shared_and_its_own(capsys, spots):
    command(capsys, *"identify --each runs/*.npz --uniform --fit loss --shared diffusivity --h 6 --out all".split())
    with open("all/table.csv", encoding="utf-8", newline="") as file:
        first, second = csv.DictReader(file)
    assert first["diffusivity"] == second["diffusivity"] and float(first["diffusivity"]) == pytest.approx(1.5, rel=0.02)
    assert [float(row["loss"]) for row in (first, second)] == pytest.approx([0.01, 0.03], abs=3e-4)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("runs/0.npz --uniform --shared diffusivity", "--each"),
        ("--each runs/*.npz --uniform --shared diffusivity --jobs 2", "one process"),
        ("--each runs/*.npz --uniform --shared loss", "can be shared are: diffusivity"),
    ],
)
def test_bad_sharing_is_refused(capsys, spots, flags, cause):
    assert cause in command(capsys, "identify", *flags.split(), status=2)


def test_each_recording_needs_an_experiment():
    with pytest.raises(mf.InputError, match="one experiment for each recording"):
        mf.JointFit([], [shared.recording(np.random.default_rng(0), 0.1)], shared="D")
