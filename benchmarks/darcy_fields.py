"""Both gradient laws on the first ten fields of a file, each in place of the darcy benchmark's coefficient.

python benchmarks/darcy_fields.py darcy_test_32.npz
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import row

import mras_fem as mf

LAWS = {f"gain {gain}": mf.PublishedLaw(gain=gain) for gain in (1, 10, 30, 100)} | {"robust": mf.RobustLaw()}
NOISES = 0.0, 0.05


def errors(path, sample):
    """The best-approximation error, and that of each law at each noise level. A run that diverges has inf."""
    shared = {"problem": "darcy", "coefficient": path, "sample": sample}
    rows = mf.study([shared | {"law": law, "noise": noise} for noise in NOISES for law in LAWS.values()])
    return [rows[0]["best_parameter_error"], *(np.inf if one["diverged"] else one["parameter_error"] for one in rows)]


if __name__ == "__main__":
    titles = "field", "best approximation", *(f"{name}, {100 * noise:g} %" for noise in NOISES for name in LAWS)
    row(*titles)
    row(*["---"] * len(titles))
    table = []
    with ProcessPoolExecutor() as pool:
        for sample, found in enumerate(pool.map(errors, [sys.argv[1]] * 10, range(10))):
            row(sample, *found)
            table.append(found)
    row("median", *np.median(table, axis=0))
