"""A movie of a bleach, as the share of what was there before: (z - dark) / (the frames before - dark)."""

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..errors import InputError
from ..instruments.grid import PixelGrid
from .recording import Recording

BLUR = 0.02  # of the picture's longer side: a bleach is broader than that, and noise is not
REACH = 2.0  # times the spot's radius: what is kept around it. The border supplies what comes from further away
DIM = 0.3  # of the light at the spot: where there was less before the bleach, there is no sample


def after_the_bleach(recording: Recording, dark: float) -> Recording:
    """Around the spot. Its first frame is that with the largest drop, which must exceed every rise."""
    assert recording.grid
    frames = np.array([frame for _, frame in recording]) - dark
    if frames.ndim != 3:
        raise InputError("a bleach is sought in one channel; choose it with --channel")
    is_missing = np.isnan(frames)
    frames[is_missing] = np.nanmedian(frames)
    drops = -np.diff(ndimage.gaussian_filter(frames, BLUR * max(frames.shape[1:]), axes=(1, 2)), axis=0)
    first = 1 + int(drops.max(axis=(1, 2)).argmax())
    drop = drops[first - 1]
    if drop.max() < -drops.min() or first > len(frames) - 2:
        raise InputError(
            "no frame shows a bleach; if the movie starts after it, give --uniform --fit immobile and no setup"
        )

    labels = ndimage.label(drop > drop.max() / 2)[0]
    spot = labels == labels.flat[drop.argmax()]
    before = frames[:first].mean(axis=0)
    if not (light := before[spot].mean()) > 0:
        raise InputError(f"the frames before the bleach are no brighter than the dark level {dark:g}; check that")
    shares = np.where(is_missing | (before < DIM * light), np.nan, frames / np.maximum(before, DIM * light))
    rows, columns = (_around(np.flatnonzero(spot.any(axis=axis))) for axis in (1, 0))

    grid = PixelGrid(recording.grid.x[columns], recording.grid.y[rows])
    after = Recording(shares[first:, rows, columns], recording.times[first:], grid, y_down=recording.y_down)
    after.origin, after.units, after.warnings = recording.origin, recording.units, recording.warnings
    after.references = first
    where = f"x = {grid.x.mean():.4g}, y = {grid.y.mean():.4g}"
    after.notes = [
        *recording.notes,
        f"a bleach near {where} in frame {first + 1}; divided by the {first} frames before",
    ]
    return after


def _around(indices: Array) -> slice:
    middle, radius = (indices[0] + indices[-1] + 1) / 2, (indices[-1] - indices[0] + 1) / 2
    return slice(max(round(middle - REACH * radius), 0), round(middle + REACH * radius))
