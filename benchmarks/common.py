"""What several benchmarks share: running the command, scoring a field, and printing a table."""

import io
import json
import os
import subprocess
import sys
import time
from contextlib import redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from trials import named

import mras_fem as mf
from mras_fem.cli.main import main

FOLDER = Path("results/trials")


def row(*cells):
    """One line of a Markdown table."""
    print("|", " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells), "|", flush=True)


def trial(name):
    """The file of a trial, which is written when it is first needed."""
    if not (path := FOLDER / f"{name}.npz").exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        np.savez(path, **named(name).arrays())
    return path


def fitted(arrays, flags):
    """Run `identify` in this process. Return its result, or None if it fails, and its processor time."""
    with TemporaryDirectory() as folder, redirect_stdout(io.StringIO()) as printed:
        np.savez(path := Path(folder, "drawn.npz"), **arrays)
        start = time.process_time()
        status = main(["identify", str(path), *flags.split(), "--out", str(Path(folder, "out")), "--json"])
        seconds = time.process_time() - start
        return None if status else mf.Result.load(json.loads(printed.getvalue())["result"]), seconds


def identify(path, flags):
    """Run `identify` in a process of its own. Return its result, its seconds, and its peak memory in MB."""
    words = ["identify", path, *flags.split(), "--json", "--out", FOLDER / path.stem, "--overwrite"]
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-m", "mras_fem", *words], stdout=subprocess.PIPE)
    summary, usage = json.load(process.stdout), os.wait4(process.pid, 0)[2]
    return mf.Result.load(summary["result"]), time.perf_counter() - start, usage.ru_maxrss / 1024


def scores(result, coefficient):
    """The error, the best-approximation error, the share of cells within two sd, and the median sd."""
    truth, (value, sd) = mf.Truth(result.mesh, coefficient), result.estimates["q"]
    covered = np.mean(abs(value.values - truth.means) < 2 * sd.values)
    return truth.error(value), truth.best_error, covered, result.mesh.quantile(sd.values)
