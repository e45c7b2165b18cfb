"""Switch off each heuristic of the two gradient laws in turn, and print what is lost on random movies.

    python benchmarks/heuristics.py FIRST:END [HEURISTIC ...]

Each seed gives a movie of each family in movies.py, with 2 % of noise and no initial guess. A cell has the mean error
of the runs that did not fail, and in brackets how many did.
"""

import sys
from contextlib import nullcontext
from unittest.mock import patch

import movies
import numpy as np
from common import row

import mras_fem as mf
from mras_fem.mras import filter, noise, regressor
from mras_fem.mras.robust import adaptation, law

NOISE = 0.02


def no_newton_step(self, old, *rest):
    return 0.0, old.hessian


WITHOUT = {
    "published": {
        "nothing": nullcontext(),
        "the filter in time": patch.object(noise, "NEGLIGIBLE", np.inf),
        "the smoothing in space": patch.object(noise.NoiseEstimate, "smoothing_length", lambda *_: 0.0),
        "taking back the first steps": patch.object(filter, "INTERVAL", 0),
    },
    "robust": {
        "nothing": nullcontext(),
        "the search for the level": patch.object(law, "fit_levels", lambda *_: None),
        "the floor of the excitation": patch.object(adaptation, "FLOOR", 1e-12),
        "the Newton step in the scale": patch.object(adaptation.Adaptation, "_newton_step", no_newton_step),
        "the slow onset": patch.object(adaptation, "ONSET", 1),
        "the noise's penalty": patch.object(adaptation, "NOISE_PENALTY", 0),
        "the least penalty": patch.object(adaptation, "LEAST_PENALTY", 0),
        "the average of the iterates": patch.object(adaptation, "POWER", 60),
        "the limit on growth": patch.object(adaptation, "GROWTH", np.inf),
        "the trusted step": patch.object(adaptation, "trusted_step", lambda cells, q, step, growth: step),
        "the correction at interfaces": patch.object(adaptation, "unmix", lambda k, q, pairs: q),
        "the fine smoothing": patch.object(regressor, "FINE", 0.01),
        "the coarse smoothing": patch.object(regressor, "COARSE", 0.015),
    },
}


def error(name, recording, keywords, truth):
    try:
        result = mf.identify(recording, law=name, method="online", **keywords)
    except mf.RunError:
        return np.nan
    return mf.Truth(result.mesh, truth).error(result.parameter)


def cell(errors):
    failed = np.isnan(errors).sum()
    return ("-" if failed == len(errors) else f"{np.nanmean(errors):.3f}") + (f" ({failed})" if failed else "")


if __name__ == "__main__":
    seeds, chosen = range(*map(int, sys.argv[1].split(":"))), sys.argv[2:]
    families = [[family(np.random.default_rng(seed), NOISE) for seed in seeds] for family in movies.FAMILIES.values()]
    row("law", "without", *movies.FAMILIES)
    row(*["---"] * (2 + len(families)))
    for name, switches in WITHOUT.items():
        for heuristic, switch in switches.items():
            if heuristic in chosen or not chosen:
                with switch:
                    row(name, heuristic, *(cell([error(name, *case) for case in cases]) for cases in families))
