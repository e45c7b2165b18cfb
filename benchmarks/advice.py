"""Does the advice lead to the right answer? Fit with --uniform, and follow it at most three times.

    python benchmarks/advice.py FIRST:END [FILE.py [NAME ...]]

The experiments are those of faulty.py, or of a file like it, such as ordinary.py.

An answer is silently wrong if it has no warning, and is over 3.5 standard deviations and 1 % off. Advice has made one
worse if its error has grown by over 2 % of the truth. The seconds are those of the slowest single command.
"""

import runpy
import sys
from collections import Counter
from typing import NamedTuple

import numpy as np
from families import fitted
from faulty import EXPERIMENTS
from least_squares import row

MOST_ADVICE = 3


class Outcome(NamedTuple):
    """The relative error after each command, and what the last one says."""

    errors: list[float]
    sd: float
    flags: str
    warns: bool
    seconds: float


def followed(arrays, truth):
    """The Outcome of a user who does as the summary says."""
    flags, errors, slowest = [], [], 0.0
    for _ in range(1 + MOST_ADVICE):
        result, seconds = fitted(arrays, " ".join(["--uniform", *flags]))
        if result is None:
            return Outcome([*errors, np.inf], np.inf, "fails", True, slowest)
        found, used = result.summary["estimates"]["diffusivity"], " ".join(flags)
        errors.append((found["value"] or np.inf) / truth - 1)
        slowest = max(slowest, seconds)
        if not result.summary["advice"]:
            break
        flags += result.summary["advice"]
    return Outcome(errors, (found["sd"] or np.inf) / truth, used, bool(result.summary["warnings"]), slowest)


def summary(outcomes):
    """The columns of the table."""
    first, last = (np.array([one.errors[n] for one in outcomes]) for n in (0, -1))
    sds, warns = np.array([one.sd for one in outcomes]), np.array([one.warns for one in outcomes])
    silently_wrong = ~warns & (abs(last) > np.maximum(3.5 * sds, 0.01))
    worse = sum((np.diff(np.abs(one.errors)) > 0.02).any() for one in outcomes)
    advice = ", ".join(
        f"{count} × `{flags}`" for flags, count in Counter(one.flags for one in outcomes).items() if flags
    )
    numbers = f"{first.mean():+.1%}", f"{last.mean():+.1%}", f"{sds.max():.1%}", f"{max(abs(last) / sds):.1f}"
    return (
        *numbers,
        int(warns.sum()),
        int(silently_wrong.sum()),
        int(worse),
        f"{max(o.seconds for o in outcomes):.0f}",
        advice,
    )


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    seeds = range(*map(int, sys.argv[1].split(":")))
    experiments = runpy.run_path(sys.argv[2])["EXPERIMENTS"] if sys.argv[2:] else EXPERIMENTS
    titles = "first error", "last error", "largest sd", "largest error / sd", "warned", "silently wrong", "worse"
    row("experiment", *titles, "s", "advice")
    for name in sys.argv[3:] or experiments:
        row(name, *summary([followed(*experiments[name](np.random.default_rng(seed))) for seed in seeds]))
