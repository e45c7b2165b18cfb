"""Runs that start together lose nothing."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from support import COMMAND, command, interrupt_at, spot

import mras_fem as mf
from mras_fem.io.claims import NumberedFolder


def test_ten_runs_together_keep_ten_results():
    np.savez("spot.npz", **spot(times=(0, 1, 3), shape=(12, 12)))
    words = [*COMMAND, "identify", "spot.npz", "--uniform", "--initial-guess"]
    subprocess.run([*words, "1", "--out", "first"], stdout=subprocess.DEVNULL)  # or each of the ten would compile
    runs = [subprocess.Popen([*words, str(guess)], stdout=subprocess.DEVNULL) for guess in range(1, 11)]
    assert [run.wait() for run in runs] == 10 * [0]
    guesses = [mf.Result.load(file).settings["initial_guess"] for file in Path("results").glob("*/result.npz")]
    assert sorted(guesses) == list(range(1, 11))


def test_claims_at_one_moment_get_different_folders():
    folders = [NumberedFolder("spot") for _ in range(10)]
    with ThreadPoolExecutor(10) as pool:
        list(pool.map(NumberedFolder.claim_free, folders))
    assert len({folder.chosen for folder in folders}) == 10


@pytest.mark.parametrize("flag", ["--resume", "--overwrite"])
def test_a_folder_is_refused_until_the_run_that_holds_it_is_killed(flag, capsys):
    np.savez("spot.npz", **spot())
    with interrupt_at(1):
        mf.identify("spot.npz", unknown="uniform", out="run")
    holder = "from pathlib import Path; from mras_fem.io.claims import claim; print(claim(Path('run'))); input()"
    words = "identify", "spot.npz", "--uniform", "--out", "run", flag, "--json"
    with subprocess.Popen([sys.executable, "-u", "-c", holder], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        assert "in use" in command(capsys, *words, status=2)
        other.kill()
    assert command(capsys, *words)["parameter"] == pytest.approx(1.5, rel=0.02)
