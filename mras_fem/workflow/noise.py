"""What a batch fit has learnt of the noise, as a summary's keys and remarks."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..arrays import Array
from ..fitting.misfit import Run
from ..fitting.noise import flicker_of, levels_of

MOST_LISTED = 1000  # outliers in the summary's keys
MOST_NAMED = 5  # outliers or sensors in a remark
NOISY = 2.0  # times a typical sensor's level


def set_aside(run: Run) -> Array:
    """(frames, entries) whether each datum is an outlier."""
    return np.asarray(run.misfit.data.seen & ~run.misfit.weights.kept)


def noise_keys(run: Run) -> dict[str, Any]:
    """`noise` and `outliers`. A picture's level is that of its nodal values, so only sensors have `levels`."""
    data, weights = run.misfit.data, run.misfit.weights
    found = levels_of(run)
    noise: dict[str, Any] = {"grows": any(levels.grows for levels in found), "flicker": 0.0}
    if weights.flicker < 1 and not data.observation.instrument.common:
        noise["flicker"] = flicker_of(run, weights)
    if data.has_sensors:
        names = _entry_names(run)
        noise["levels"] = {
            name: float(level)
            for part, levels in zip(data.parts, found, strict=True)
            for name, level in zip(names[part], np.median(levels.noise, axis=0), strict=True)
        }
    return {"noise": noise, "outliers": list(_outliers(run))[:MOST_LISTED]}


def noise_remarks(run: Run, noise: dict[str, Any], outliers: list[dict[str, Any]]) -> Iterator[str]:
    """The same in words."""
    if outliers:
        named = [_in_words(outlier) for outlier in outliers[:MOST_NAMED]] + ["more"] * (len(outliers) > MOST_NAMED)
        count = set_aside(run).sum() if run.misfit.data.has_sensors else f"parts of {len(outliers)}"
        kind = "readings" if run.misfit.data.has_sensors else "frames"
        yield f"{count} of the {kind} were set aside as outliers: {', '.join(named)}"
    if noise["grows"]:
        yield "the noise grows with the signal, so large readings count less"
    if noise["flicker"]:
        yield f"the gain flickers by {noise['flicker']:.1%} from frame to frame, which is allowed for"
    if "levels" in noise:
        by_species = np.reshape(list(noise["levels"].values()), (len(run.misfit.data.parts), -1))
        ratios = zip(noise["levels"], (by_species / np.median(by_species, axis=1, keepdims=True)).ravel(), strict=True)
        noisy = [f"{name} ({ratio:.0f} times)" for name, ratio in ratios if ratio > NOISY]
        if noisy:
            yield f"these sensors are noisier than a typical one, and count less: {', '.join(noisy[:MOST_NAMED])}"


def lost_frames(run: Run) -> Iterator[str]:
    """A warning for the pictures of which most is set aside."""
    data = run.misfit.data
    is_lost = set_aside(run).sum(axis=1) > data.seen.sum(axis=1) / 2
    if is_lost.any() and not data.has_sensors:
        times = ", ".join(f"{t:g}" for t in data.times[is_lost][:MOST_NAMED])
        yield f"the model does not explain the frame at t = {times}, which is set aside; check it, or leave it out"


def _outliers(run: Run) -> Iterator[dict[str, Any]]:
    """Each reading of a sensor, or for each picture the share of it and the place of its worst value."""
    data, aside = run.misfit.data, set_aside(run)
    if data.has_sensors:
        names = _entry_names(run)
        for n, entry in np.argwhere(aside):
            yield {"time": data.times[n], "sensor": names[entry], "value": data.frames[n, entry]}
        return
    positions = data.observation.positions
    for n in np.flatnonzero(aside.any(axis=1)):
        worst = np.argmax(abs(run.errors[n]) * aside[n]) % len(positions)
        yield {"time": data.times[n], "share": aside[n].sum() / data.seen[n].sum(), "place": positions[worst]}


def _entry_names(run: Run) -> list[str]:
    observation, model = run.misfit.data.observation, run.misfit.data.problem.model
    suffixes = [f" ({name})" if len(model.moving) > 1 else "" for name in model.species]
    return [name + suffix for suffix in suffixes for name in observation.names]


def _in_words(outlier: dict[str, Any]) -> str:
    return (f"sensor {outlier['sensor']} " if "sensor" in outlier else "") + f"at t = {outlier['time']:g}"
