"""The time to read a logger's table of 500,000 rows, beside that of pandas.read_csv. It needs pandas.

python benchmarks/long_table.py
"""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from common import row

import mras_fem as mf

ROWS = 500_000


def best_of_three(work):
    seconds = []
    for _ in range(3):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def compare(name, times, path):
    table = pd.DataFrame(np.random.default_rng(0).normal(15, 3, (ROWS, 4)).round(3), columns=list("abcd"))
    table.insert(0, "time", times)
    table.to_csv(path, index=False)
    theirs = best_of_three(lambda: pd.read_csv(path))
    ours = best_of_three(lambda: mf.read_recording(path, sensors="a=0,b=1,c=2,d=3"))
    row(name, theirs, ours, ours / theirs)


if __name__ == "__main__":
    row("times", "pandas, s", "ours, s", "ratio")
    with TemporaryDirectory() as folder:
        compare("seconds", 10.0 * np.arange(ROWS), Path(folder, "log.csv"))
        compare("dates", pd.date_range("2026-01-01", periods=ROWS, freq="min"), Path(folder, "log.csv"))
