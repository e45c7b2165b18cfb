"""What a batch fit has learnt of the noise, as a summary's keys and remarks."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..inverse.data import Data
from ..inverse.noise import levels_of
from ..inverse.point import Point

MOST_LISTED = 1000  # outliers in the summary's keys
MOST_NAMED = 5  # outliers or sensors in a remark
NOISY = 2.0  # times a typical sensor's level


def noise_keys(point: Point) -> dict[str, Any]:
    """`noise` and `outliers`. Only sensors have `levels`."""
    data, found = point.data, levels_of(point)
    flicker = 0.0 if data.observation.instrument.common else point.cost.weights.flicker
    noise: dict[str, Any] = {"grows": any(levels.grows for levels in found), "flicker": flicker}
    if data.observation.sensors:
        noise["levels"] = {
            name: float(level)
            for part, levels in zip(data.parts, found, strict=True)
            for name, level in zip(_entry_names(data)[part], np.median(levels.sd, axis=0), strict=True)
        }
    return {"noise": noise, "outliers": list(_outliers(point))[:MOST_LISTED]}


def noise_remarks(data: Data, noise: dict[str, Any], outliers: list[dict[str, Any]]) -> Iterator[str]:
    """The same in words."""
    if outliers:
        named = [_in_words(outlier) for outlier in outliers[:MOST_NAMED]] + ["more"] * (len(outliers) > MOST_NAMED)
        what = (
            f"{(data.seen & data.outliers).sum()} of the readings"
            if "levels" in noise
            else f"parts of {len(outliers)} of the frames"
        )
        yield f"{what} were set aside as outliers: {', '.join(named)}"
    if noise["grows"]:
        yield "the noise grows with the signal, so large readings count less"
    if noise["flicker"] >= 0.0005:
        yield f"the gain flickers by {noise['flicker']:.1%} from frame to frame, which is allowed for"
    if "levels" in noise:
        by_species = np.reshape(list(noise["levels"].values()), (len(data.parts), -1))
        ratios = zip(noise["levels"], (by_species / np.median(by_species, axis=1, keepdims=True)).ravel(), strict=True)
        if noisy := [f"{name} ({ratio:.0f} times)" for name, ratio in ratios if ratio > NOISY]:
            yield f"these sensors are noisier than a typical one, and count less: {', '.join(noisy[:MOST_NAMED])}"


def lost_frames(point: Point) -> Iterator[str]:
    """A warning for the pictures of which most is set aside, by its area or by its contrast."""
    data, readings = point.data, point.run.readings
    contrast = (readings - np.median(readings, axis=1, keepdims=True)) ** 2
    is_lost = np.any(
        [(one * data.kept).sum(axis=1) < (one * data.seen).sum(axis=1) / 2 for one in (1, contrast)], axis=0
    )
    if is_lost.any() and not data.observation.sensors:
        times = ", ".join(f"{t:g}" for t in data.times[is_lost][:MOST_NAMED])
        yield f"the model does not explain the frame at t = {times}, which is set aside; check it, or leave it out"


def _outliers(point: Point) -> Iterator[dict[str, Any]]:
    """Each reading of a sensor, or for each picture the share of it and the place of its worst value."""
    data, positions = point.data, point.data.observation.positions
    aside = data.seen & data.outliers
    if data.observation.sensors:
        names = _entry_names(data)
        for n, entry in np.argwhere(aside):
            yield {"time": data.times[n], "sensor": names[entry], "value": data.frames[n, entry]}
        return
    for n in np.flatnonzero(aside.any(axis=1)):
        worst = np.argmax(abs(point.prediction.errors[n]) * aside[n]) % len(positions)
        yield {"time": data.times[n], "share": aside[n].sum() / data.seen[n].sum(), "place": positions[worst]}


def _entry_names(data: Data) -> list[str]:
    model = data.observation.problem.model
    suffixes = [f" ({name})" if len(model.moving) > 1 else "" for name in model.species]
    return [name + suffix for suffix in suffixes for name in data.observation.names]


def _in_words(outlier: dict[str, Any]) -> str:
    return (f"sensor {outlier['sensor']} " if "sensor" in outlier else "") + f"at t = {outlier['time']:g}"
