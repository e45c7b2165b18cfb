"""The cases of regression.py. Each is a function of a seed, and returns an Outcome for each of its rows.

They use only what the manual documents, so they also run with an earlier release.
"""

import time
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import apparatus
import drawn
import faulty
import movies
import numpy as np
import ordinary
import trials
import unseen
from common import fitted, scores
from storms import storm

import mras_fem as mf

MOST_ADVICE = 3


class Outcome(NamedTuple):
    """One run. A figure that it does not have is NaN, and a run that fails has no error.

    Attributes
    ----------
    error : relative; of a field in L², or else of the first number
    score : the root mean square of error / sd
    covered : the share of numbers or cells that lie within two sd
    misleads : whether the answer is wrong, and the summary does not say so
    """

    error: float = np.nan
    score: float = np.nan
    covered: float = np.nan
    warns: bool = False
    misleads: bool = False
    seconds: float = np.nan


def of_numbers(result, truth, seconds):
    """An answer is wrong if it is over 3.5 sd and 1 % off. A warning says so, or a listed fault as large."""
    if result is None:
        return Outcome(seconds=seconds)
    names = sorted(truth, key=lambda name: name != "diffusivity")
    values, sds = np.array([result.estimates[name] for name in names], float).T
    gaps = abs(values - [truth[name] for name in names])
    faults = [fault["estimates"] for fault in result.summary.get("not_ruled_out", [])]
    reaches = [max((fault[name]["reach"] or 0 for fault in faults if name in fault), default=0) for name in names]
    is_wrong = gaps > np.maximum(3.5 * sds, abs(values) * np.maximum(reaches, 0.01))
    warns = bool(result.summary["warnings"])
    score = np.sqrt(np.mean((gaps / sds) ** 2))
    error = gaps[0] / abs(truth[names[0]])
    return Outcome(error, score, np.mean(gaps <= 2 * sds), warns, is_wrong.any() and not warns, seconds)


def of_field(result, truth, seconds):
    """An answer is wrong if a tenth of the cells is over 50 % off and counts as determined."""
    if result is None:
        return Outcome(seconds=seconds)
    error, _, covered, sd = scores(result, truth)
    is_off = abs(result.parameter.values / mf.Truth(result.mesh, truth).means - 1) > 0.5
    is_wrong = np.mean(is_off & (result.parameter.determinacy > 0.5)) > 0.1
    warns = bool(result.summary["warnings"])
    return Outcome(error, np.nan, np.nan if np.isnan(sd) else covered, warns, is_wrong and not warns, seconds)


def article(problem, seed):
    """Both gradient laws at full size, but the potential at h = 0.2. Clean data need only one seed."""
    noises = [(0.0, "white")] * (seed == 0) + [(0.05, "white"), (0.2, "white")] + [(0.2, "smooth")] * (seed == 0)
    shared = {"problem": problem, "h": 0.2 if problem == "potential" else None, "law": ["published", "robust"]}
    rows = mf.study([shared | {"noise": level, "noise_model": model, "seed": seed} for level, model in noises])
    return {
        f"/{row['law']}/{100 * row['noise']:g}% {row['noise_model']}": Outcome(
            row["parameter_error"] or np.nan, seconds=row["ms_per_step"] * row["steps"] / 1000
        )
        for row in rows
    }


def movie(family, noise, seed):
    """Both gradient laws on a movie in any units, with no initial guess."""
    recording, keywords, truth = family(np.random.default_rng(seed), noise)
    found = {}
    for law in "published", "robust":
        start = time.process_time()
        try:
            result = mf.identify(recording, law=law, method="online", **keywords)
        except mf.RunError:
            result = None
        found[f"/{law}"] = of_field(result, truth, time.process_time() - start)
    return found


def numbers(family, more, seed):
    """A few unknown numbers, with no initial guess."""
    arrays, flags, truth = family(np.random.default_rng(seed))
    result, seconds = fitted(arrays, f"--uniform {flags} {more}")
    return {"": of_numbers(result, truth, seconds)}


def field(family, seed):
    """A coefficient field by least squares, in a batch and online."""
    arrays, flags, truth = family(np.random.default_rng(seed))
    runs = {method: fitted(arrays, f"{flags} --method {method}") for method in ("batch", "online")}
    return {f"/{method}": of_field(result, truth, seconds) for method, (result, seconds) in runs.items()}


def trial(name, flags, rng):
    """One of trials.py with fresh noise, as a family."""
    chosen = trials.drawn(rng.integers(10**6)) if name == "shapes" else trials.TRIALS[name]
    return replace(chosen, seed=rng.integers(10**6)).arrays(), flags, chosen.diffusivity


def advice(experiment, seed):
    """The last answer of a user who does as the summary says. The time is that of all commands."""
    arrays, diffusivity = experiment(np.random.default_rng(seed))
    flags, total = ["--uniform"], 0.0
    for _ in range(1 + MOST_ADVICE):
        result, seconds = fitted(arrays, " ".join(flags))
        total += seconds
        if result is None or not result.summary["advice"]:
            break
        flags += result.summary["advice"]
    return {"": of_numbers(result, {"diffusivity": diffusivity}, total)}


def forecast(arrays, flags):
    """The error is that of the held-out frames, over that of the forecast "nothing changes"."""
    result, seconds = fitted(arrays, flags)
    if result is None:
        return {"": Outcome(seconds=seconds)}
    held, warns = result.summary["hold_out"], bool(result.summary["warnings"])
    error, score = held["error"] / held["unchanged"], held["error"] / held["sd"]
    return {"": Outcome(error, score, held["covered"], warns, seconds=seconds)}


def last_fifth(family, seed):
    arrays, flags, _ = family(np.random.default_rng(seed))
    return forecast(arrays, f"--uniform {flags} --hold-out {max(len(arrays['times']) // 5, 1)}")


def nowcast(seed):
    return forecast({"frames": storm(seed)[0], "times": np.arange(12)}, "--setup nowcast --hold-out 6")


HARD = drawn.narrow, drawn.sparse, drawn.cooling, drawn.pulsed, drawn.smeared, drawn.textured
FIELDS = {name: partial(trial, name, "") for name in ("shapes", "patches", "hills", "noisy", "obstacle", "early")}
FIELDS["cooling-patches"] = partial(trial, "cooling-patches", "--fit loss")
FIELDS["front"] = partial(trial, "front", "--model fisher-kpp --fit growth,capacity --boundary zero-flux")
FIELDS["probes"] = partial(
    trial, "probes", f"--domain 0:1,0:1 --source {trials.__file__}:heaters --initial-state 0 --boundary zero-flux"
)
FIELDS |= {family.__name__: family for family in (drawn.inclusions, drawn.slopes, drawn.corner, drawn.layered)}
# A block that is filmed from outside has no remedy, and seeking one takes minutes.
FAULTS = {name: one for name, one in (ordinary.EXPERIMENTS | faulty.EXPERIMENTS).items() if name != "thick-block"}

# For each name: the case, and how many seeds it gets by default.
CASES = {
    **{f"article/{name}": (partial(article, name), 3) for name in ("darcy", "fisher-kpp", "potential", "allen-cahn")},
    **{
        f"movies/{name}/{100 * noise:g}%": (partial(movie, family, noise), 6)
        for name, family in movies.FAMILIES.items()
        for noise in (0, 0.02)
    },
    **{f"numbers/{name}/batch": (partial(numbers, one, ""), 12) for name, one in drawn.FAMILIES.items()},
    **{f"numbers/{name}/online": (partial(numbers, one, "--method online"), 4) for name, one in drawn.FAMILIES.items()},
    **{f"numbers/{one.__name__}/batch": (partial(numbers, one, ""), 6) for one in HARD},
    **{f"setups/{name}": (partial(numbers, one, ""), 12) for name, one in apparatus.FAMILIES.items()},
    "setups/nowcast": (nowcast, 3),
    **{f"fields/{name}": (partial(field, one), 6 if name == "shapes" else 2) for name, one in FIELDS.items()},
    **{f"forecasts/{name}": (partial(last_fifth, one), 4) for name, one in drawn.FAMILIES.items()},
    **{f"unseen/{name}": (partial(numbers, one, ""), 5) for name, one in unseen.EXPERIMENTS.items()},
    **{f"advice/{name}": (partial(advice, one), 3) for name, one in FAULTS.items()},
}
