"""Runs that start together lose nothing."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from support import command, interrupt_at, python, spot

import mras_fem as mf
from mras_fem.io.claims import NumberedFolder

# One run first, so that the ten are forked with their libraries and kernels loaded, and start at the same moment.
TEN_RUNS = """
import multiprocessing, sys
from mras_fem.cli.main import main

def run(*words):
    sys.exit(main(["identify", "spot.npz", "--uniform", "--no-suspects", "--initial-guess", *words]))

main("identify spot.npz --uniform --no-suspects --out first".split())
sys.modules["mras_fem.plots"].save = lambda figure, path: path.touch()
runs = [multiprocessing.get_context("fork").Process(target=run, args=[str(guess)]) for guess in range(1, 11)]
for one in runs:
    one.start()
for one in runs:
    one.join()
assert [one.exitcode for one in runs] == 10 * [0]
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot fork")
def test_ten_runs_together_keep_ten_results():
    np.savez("spot.npz", **spot(times=(0, 1, 3), shape=(12, 12)))
    python("-c", TEN_RUNS)
    guesses = [mf.Result.load(file).settings["initial_guess"] for file in Path("results").glob("*/result.npz")]
    assert sorted(guesses) == list(range(1, 11))


def test_claims_at_one_moment_get_different_folders():
    folders = [NumberedFolder("spot") for _ in range(10)]
    with ThreadPoolExecutor(10) as pool:
        locks = list(pool.map(NumberedFolder.claim_free, folders))
    assert len({folder.chosen for folder in folders}) == len(locks)


@pytest.mark.parametrize("flag", ["--resume", "--overwrite"])
def test_a_folder_is_refused_until_the_run_that_holds_it_is_killed(flag, capsys):
    np.savez("spot.npz", **spot())
    with interrupt_at(1):
        mf.identify("spot.npz", unknown="uniform", out="run")
    holder = "from mras_fem.io.claims import Path, claim; print(lock := claim(Path('run'))); input()"
    words = "identify", "spot.npz", "--uniform", "--out", "run", flag, "--json"
    with subprocess.Popen([sys.executable, "-u", "-c", holder], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        assert "in use" in command(capsys, *words, status=2)
        other.kill()
    assert command(capsys, *words)["parameter"] == pytest.approx(1.5, rel=0.02)
