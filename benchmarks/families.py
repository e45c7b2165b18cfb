"""Are the error bars right? Fit many drawn experiments of each family, with no first guess.

    python benchmarks/families.py FIRST:END [FILE.py]

The families are those of drawn.py, or of a file like it, such as apparatus.py

A fit is lost if it is over 4 standard deviations off, or its diffusivity 40 %.
"""

import io
import json
import runpy
import sys
import time
from contextlib import redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from drawn import FAMILIES
from least_squares import row

import mras_fem as mf
from mras_fem.cli.main import main


def fitted(arrays, flags):
    """The result of the command, or None if it fails, and its seconds."""
    with TemporaryDirectory() as folder, redirect_stdout(io.StringIO()) as printed:
        np.savez(path := Path(folder, "drawn.npz"), **arrays)
        start = time.perf_counter()
        status = main(["identify", str(path), *flags.split(), "--out", str(Path(folder, "out")), "--json"])
        seconds = time.perf_counter() - start
        return None if status else mf.Result.load(json.loads(printed.getvalue())["result"]), seconds


def judged(arrays, flags, truth, more=""):
    """Each error over its standard deviation, whether the fit is lost, whether it warns, and its seconds."""
    result, seconds = fitted(arrays, f"--uniform {flags} {more}")
    if result is None:
        return [np.inf], True, True, seconds
    errors = [(result.estimates[name].value - true) / result.estimates[name].sd for name, true in truth.items()]
    first = "diffusivity" if "diffusivity" in truth else next(iter(truth))
    is_lost = max(np.abs(errors)) > 4 or abs(result.estimates[first].value / truth[first] - 1) > 0.4
    return errors, is_lost, bool(result.summary["warnings"]), seconds


def summary(verdicts):
    """The root mean square of error / sd, how many fits are lost and how many warn, and their median seconds."""
    errors, lost, warned, seconds = zip(*verdicts, strict=True)
    return float(np.sqrt(np.mean(np.hstack(errors) ** 2))), sum(lost), sum(warned), float(np.median(seconds))


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    seeds = range(*map(int, sys.argv[1].split(":")))
    families = runpy.run_path(sys.argv[2])["FAMILIES"] if sys.argv[2:] else FAMILIES
    row("family", "rms of error / sd", "lost", "warned", "s")
    everything = []
    for name, family in families.items():
        verdicts = [judged(*family(np.random.default_rng(seed))) for seed in seeds]
        row(name, *summary(verdicts))
        everything += verdicts
    row("all", *summary(everything))
