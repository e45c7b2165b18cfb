"""Fifty recordings, one of them damaged, on one process and on two.

python benchmarks/each.py
"""

import csv
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import tifffile
from trials import TRIALS

FOLDER, COUNT = Path("results/each"), 50
FLAGS = "--dt 0.01/29 --pixel-size 1/64 --uniform --fit loss --overwrite".split()


def write_recordings():
    """A spot that cools, with fresh noise in each."""
    (FOLDER / "runs").mkdir(parents=True, exist_ok=True)
    spot = replace(TRIALS["cooling-spot"], noise=0.02)
    clean = spot.clean()
    for number in range(COUNT):
        frames = replace(spot, seed=number).arrays(clean)["frames"].astype("f4")
        tifffile.imwrite(path := FOLDER / f"runs/run{number}.tif", frames)
        if number == 17:
            path.write_bytes(path.read_bytes()[:100_000])


def timed(jobs):
    out, start = FOLDER / f"on-{jobs}", time.perf_counter()
    words = ["identify", "--each", FOLDER / "runs/*.tif", *FLAGS, "--jobs", str(jobs), "--out", out]
    subprocess.run([sys.executable, "-m", "mras_fem", *words], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start, (out / "table.csv").read_text("utf-8")


if __name__ == "__main__":
    write_recordings()
    (one, table), (two, other) = timed(1), timed(2)
    statuses = np.unique([row["status"] for row in csv.DictReader(table.splitlines())], return_counts=True)
    print(f"one process {one:.1f} s, two {two:.1f} s, ratio {one / two:.2f}; the same table: {table == other}")
    print(*(f"{count} {status}" for status, count in zip(*statuses, strict=True)), sep=", ")
