"""Outliers: data that leap away from their own series and back, as a glitch or a floating speck does.

A model's error lasts, and a front only rises. Neither is an outlier, however large it is. Tables are (frames, places),
for one species.
"""

import numpy as np

from ..arrays import Array
from .levels import EXACT
from .series import roughness, running_median, running_range, sampled, typical_square

OUTLYING = 7.0  # standard deviations
WILD = 3.0  # times the range of all the other data


def leaps(times: Array, z: Array, supplies: Array) -> Array:
    """Those that show without a model: wild values, and leaps in a series that the model would follow.

    The first and the last frame have one side only, so they are left to `unexplained`.
    """
    middle = running_median(z)
    leap, span = abs(z - middle), np.fmax.reduce(middle, axis=None) - np.fmin.reduce(middle, axis=None)
    found = leap > WILD * span
    if supplies.any():
        noise = np.sqrt(typical_square(roughness(times, z[:, supplies]) ** 2) + (EXACT * span) ** 2)
        found[:, supplies] |= leap[:, supplies] > OUTLYING * np.hypot(noise, running_range(middle[:, supplies]) / 2)
    found[[0, -1]] = False
    return np.asarray(found & (span > 0))


def unexplained(z: Array, model: Array, sd: Array) -> Array:
    """The leaps that the model does not make too, and that stand out from the noise and from its lasting errors."""
    some, found = sampled(z), np.zeros(z.shape, bool)
    lasting = np.sqrt(np.nanmean(running_median(z[:, some] - model[:, some]) ** 2))
    typical = np.median(sd[:, some], axis=1, keepdims=True)
    places = (abs(z - model) > OUTLYING * np.hypot(typical, lasting)).any(axis=0)
    z, residual, scatter = z[:, places], z[:, places] - model[:, places], np.maximum(sd[:, places], typical)
    limit = OUTLYING * np.hypot(scatter, lasting)
    leap, passing = abs(z - running_median(z)), abs(residual - running_median(residual))
    is_large = np.minimum(abs(residual), passing) > limit
    found[:, places] = is_large & (leap > OUTLYING * scatter / 2) & (passing > leap / 2)
    return found
