"""The time of the search for causes, over that of the fit which it follows.

python benchmarks/selection.py
"""

import faulty
import numpy as np
from common import fitted, row

if __name__ == "__main__":
    row("experiment", "the fit, s", "the search, over that")
    fitted(faulty.film(["gamma"], np.random.default_rng(0))[0], "--uniform")  # to compile
    for name in "film:gamma", "film:immobile", "film:fading", "log:gain", "log:lag", "log:place+clock":
        arrays, _ = faulty.EXPERIMENTS[name](np.random.default_rng(1))
        alone, both = (fitted(arrays, flags)[1] for flags in ("--uniform --no-suspects", "--uniform"))
        row(name, alone, both / alone - 1)
