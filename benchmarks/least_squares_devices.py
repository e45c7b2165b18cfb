"""The devices of the least-squares law, for devices.py: how to switch each off, and the drawn cases that need it."""

from dataclasses import replace
from functools import cache
from unittest.mock import patch

import drawn
import faulty
import numpy as np
from families import fitted, judged, summary
from least_squares import row, scores
from trials import TRIALS, named

from mras_fem.fitting import boundary, error_bars, metric, minimum, noise, parabola, resolution, supplied
from mras_fem.instruments import curve, outliers
from mras_fem.mras import agreement, penalty
from mras_fem.mras.least_squares import equation_error, errors, grouping, learner, posterior, start
from mras_fem.workflow import adaptive

TABLES, FILMS = range(12), range(3)  # the seeds
EVEN = "--h 0.06"
Equation = equation_error.EquationError


def unchanged(_, values, *rest):
    return values


def white_only(influence, residual):
    return np.zeros(len(residual))


# For each: the family, further flags, and the patch that switches it off.
DEVICES = {
    "the start from the equation's residual": ("plume", "", patch.object(Equation, "numbers", unchanged)),
    "the same start for maps": ("layered", "", patch.object(Equation, "maps", unchanged)),
    "the scan of positive unknowns": ("sparse", "", patch.object(start, "FACTORS", ())),
    "other starts": ("narrow", "", patch.object(minimum.Minimum, "try_other_starts", lambda self: None)),
    "the bent step in a product": ("cooling", "", patch.object(parabola, "bent", lambda step, *rest: step)),
    "the search for jumps": ("pulsed", "", patch.object(minimum, "switching_times", lambda *given: np.empty(0))),
    "shorter time steps": ("tracer", "", patch.object(minimum, "finer_knots", lambda here: None)),
    "cubic boundary values": ("sparse", "", patch.object(curve, "UNEVEN", 0)),
    "the free run": ("textured", "", patch.object(minimum.Minimum, "_is_inexact", lambda self: False)),
    "error bars for noise that is alike": ("smeared", "", patch.object(error_bars, "covariances", white_only)),
    "a level for each sensor": ("log:noisy", "", patch.object(noise, "_spread", lambda *given: 0)),
    "a supplier's spectrum": ("log:noisy", "", patch.object(metric.Metric, "_spectra", 1.0)),
    "outliers": ("log:glitches", "", patch.multiple(outliers, OUTLYING=1e9, WILD=1e9)),
    "flicker": ("film:flicker", "", patch.object(noise, "FEWEST_FRAMES", np.inf)),
    "a gain for each rim": ("film:flicker", "", patch.object(boundary.Boundary, "with_gains", lambda self: self)),
    "few waves on the boundary": ("grainy", EVEN, patch.object(boundary, "PRICE", 0)),
    "the discrepancy": ("inclusions", EVEN, patch.object(posterior, "DISCREPANCY", 0)),
    "the correction at interfaces": ("inclusions", EVEN, patch.object(learner, "unmix", lambda k, q, pairs: q)),
    "the doubt in a cut triangle": ("inclusions", EVEN, patch.object(learner, "CUT", 0)),
    "a stricter penalty on pictures": ("shapes", "", patch.object(penalty, "STRICTER", 1)),
    "a sharper one": ("shapes", "", patch.object(penalty, "SHARPER", 1)),
    "finer triangles at jumps": ("shapes", "", patch.object(resolution, "POWER", 0.5)),
    "the limit on a residual's correlation": ("obstacles", "", patch.object(parabola, "ALIKE", 1)),
    "the trend": ("slopes", EVEN, patch.object(learner, "TREND", 0)),
    "what a map may hide": ("corner", EVEN, patch.object(errors, "_hidden", lambda *given: 0)),
    "the test of gradients": (
        "halved",
        f"{EVEN} --method online",
        patch.object(agreement, "SIGNIFICANT", (-2e9, -1e9)),
    ),
    "the adaptive mesh": ("inclusions", "", patch.object(adaptive, "SHARED", ())),
    "groups that follow the jumps": ("layered_noisily", "", patch.object(grouping, "CONTRAST", 0)),
    "restarts": ("dish", "", patch.object(supplied, "AMPLIFICATION", np.inf)),
}


@cache
def case(family, seed):
    if family in faulty.EXPERIMENTS:
        arrays, truth = faulty.EXPERIMENTS[family](np.random.default_rng(seed))
        return arrays, "", {"diffusivity": truth}
    if family == "shapes":
        return named(str(20 + seed)).arrays(), "", named(str(20 + seed)).diffusivity
    if family == "obstacles":
        return replace(TRIALS["obstacle"], seed=seed).arrays(), "", TRIALS["obstacle"].diffusivity
    return getattr(drawn, family)(np.random.default_rng(seed))


def measured(family, flags):
    """For numbers, the rms of error / sd and how many fits are lost. For maps, the mean error and coverage."""
    arrays, _, truth = case(family, 0)
    seeds = TABLES if "readings" in arrays else FILMS
    if isinstance(truth, dict):
        rms, lost, _, seconds = summary([judged(*case(family, seed), f"{flags} --no-suspects") for seed in seeds])
        return f"{rms:.2g} sd, {lost} lost, {seconds:.1f} s"
    found = []
    for seed in seeds:
        arrays, own_flags, diffusivity = case(family, seed)
        result, seconds = fitted(arrays, f"{own_flags} {flags} --no-suspects")
        found.append([*scores(result, diffusivity)[::2], seconds])
    error, covered, seconds = np.mean(found, axis=0)
    return f"{error:.3f}, {covered:.0%} covered, {seconds:.1f} s"


def table(chosen):
    with_all = cache(measured)
    row("device", "cases", "with", "without")
    for device in chosen or DEVICES:
        family, flags, switch = DEVICES[device]
        before = with_all(family, flags)
        with switch:
            row(device, family, before, measured(family, flags))
