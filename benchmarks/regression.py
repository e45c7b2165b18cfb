"""The accuracy, the coverage and the time of every law, setup and kind of advice, beside those of the last release.

    python benchmarks/regression.py                          all cases of cases.py: about an hour of processor time
    python benchmarks/regression.py article 'movies/plate*'  those whose names begin so
    python benchmarks/regression.py setups --seeds 100:120   fresh seeds, for which nothing is stored
    python benchmarks/regression.py --read runs.csv          the table of runs that `--store runs.csv` has kept

In brackets stands the release's figure for the same seeds, from release.csv. A time is processor time on one thread,
in units of a fixed task in SciPy that is timed beside each run, so that other machines give similar figures.
The exit status is 1 if a row is marked as worse.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import argparse
import csv
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from fnmatch import fnmatch
from pathlib import Path

import numpy as np
from cases import CASES, Outcome
from common import row
from scipy.sparse import diags_array, kronsum
from scipy.sparse.linalg import splu

RELEASE = Path(__file__).with_name("release.csv")
MORE_ERROR, LESS_COVERED, MORE_TIME = 1.05, 0.05, 1.5  # what counts as worse


def unit_of_time():
    """The seconds for factorising a Laplacian and solving with it 100 times."""
    line = diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(70, 70))
    start = time.process_time()
    factor = splu(kronsum(line, line, "csc"))
    for _ in range(100):
        factor.solve(np.ones(70 * 70))
    return time.process_time() - start


def measure(name, seed):
    """The runs of one case, by row and seed."""
    before = unit_of_time()
    outcomes = CASES[name][0](seed)
    unit = (before + unit_of_time()) / 2
    return {(name + suffix, seed): one._replace(seconds=one.seconds / unit) for suffix, one in outcomes.items()}


def read(path):
    with open(path, newline="") as file:
        return {(name, int(seed)): Outcome(*map(float, figures)) for name, seed, *figures in list(csv.reader(file))[1:]}


def write(path, runs):
    with open(path, "w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["case", "seed", *Outcome._fields[:-1], "time"])
        writer.writerows([*key, *(f"{float(figure):.4g}" for figure in one)] for key, one in runs.items())


def summary(outcomes):
    """The figures of one row: means over the runs that did not fail, counts, and the median time."""
    table = np.array(outcomes, float)
    error, score, covered, warns, misleads, _ = np.ma.masked_invalid(table).T
    return {
        "error": error.mean(),
        "error / sd": np.ma.sqrt((score**2).mean()),
        "covered": covered.mean(),
        "warned": warns.sum(),
        "misleading": misleads.sum(),
        "failed": len(table) - error.count(),
        "time": np.median(table[:, -1]),
    }


def worse(new, old):
    """The names of the figures that have become worse."""
    tests = {
        "error": new["error"] > MORE_ERROR * old["error"] + 1e-4,
        "covered": new["covered"] < min(old["covered"], 0.95) - LESS_COVERED,
        "misleading": new["misleading"] > old["misleading"],
        "failed": new["failed"] > old["failed"],
        "time": new["time"] > MORE_TIME * old["time"] and not old["failed"],
    }
    return [name for name, holds in tests.items() if holds]


def compare(runs, release):
    """Print the table, and return how many rows are worse."""
    by_row, count = defaultdict(list), 0
    for key in runs:
        by_row[key[0]].append(key)
    titles = "case", "seeds", *summary([Outcome()]), "worse"
    row(*titles)
    row(*["---"] * len(titles))
    for name, keys in by_row.items():
        new = summary([runs[key] for key in keys])
        old = summary([release[key] for key in keys]) if all(key in release for key in keys) else {}
        cells = [_text(new[title]) + (f" ({_text(old[title])})" if old else "") for title in new]
        marks = worse(new, old) if old else []
        row(name, len(keys), *(cell.replace("- (-)", "-") for cell in cells), ", ".join(marks))
        count += bool(marks)
    return count


def _text(figure):
    return "-" if figure is np.ma.masked else f"{figure:.0f}" if figure >= 100 else f"{figure:.3g}"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("patterns", nargs="*", default=[""])
    parser.add_argument("--seeds", metavar="FIRST:END", type=lambda text: range(*map(int, text.split(":"))))
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--store", metavar="FILE", help="keep every run there")
    parser.add_argument("--read", metavar="FILE", help="run nothing, and show the runs that are kept there")
    options = parser.parse_args()

    def is_chosen(name):
        return any(fnmatch(name, f"{pattern}*") for pattern in options.patterns)

    if options.read:
        runs = {key: one for key, one in read(options.read).items() if is_chosen(key[0])}
    else:
        runs = {}
        work = [(name, seed) for name in filter(is_chosen, CASES) for seed in options.seeds or range(CASES[name][1])]
        if not work:
            parser.error(f"no case matches; the cases are {', '.join(CASES)}")
        with ProcessPoolExecutor(options.jobs) as pool:
            for found in pool.map(measure, *zip(*work, strict=True)):
                runs |= found
                if options.store:
                    write(options.store, runs)
    return 1 if compare(runs, read(RELEASE)) else 0


if __name__ == "__main__":
    raise SystemExit(main())
