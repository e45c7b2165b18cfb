"""How wrong a forecast will be, from how wrong the same forecasts of the last frames would have been.

Those errors hold the noise, what the model lacks, and what was assumed of the boundary. Their variance grows with the
lead ℓ, the time since the forecast's start, and may level off:

    variance = s · (1 + r · (1 - exp(-ℓ / T))^p).

For a right model r is 0. A few sensors each have their own curve. In a picture the errors go with what is shown, as
they are large at the edge of rain and nil far from it, so there is a curve for each range of the forecast's values.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ..arrays import Array
from ..instruments.series import roughness, typical_square
from ..inverse.data import FEW_SENSORS
from ..inverse.forward import Run
from .places import Places
from .runs import Runner

STARTS = 8  # at most
RANGES = 8  # of the values, with about as many data in each
SAMPLE = 20_000  # places, at most
INDEPENDENT = 200  # errors, at most, that one range of one frame is worth
CONVINCING = 12.0  # the fall of -2 log likelihood for which the errors are taken to grow
RATIOS, TIMES, POWERS = np.geomspace(1e-2, 1e7, 46), np.geomspace(0.01, 10, 10), (1, 2, 4)  # r, T / the longest ℓ, p


@dataclass(frozen=True)
class Growth:
    """The curve, with its s, r, T and p."""

    level: float
    ratio: float = 0.0
    time: float = 1.0
    power: float = 1.0

    def __call__(self, leads: Array) -> Array:
        return self.level * (1 + self.ratio * (-np.expm1(-leads / self.time)) ** self.power)

    @classmethod
    def of(cls, leads: Array, squares: Array, counts: Array) -> "Growth":
        """The likeliest for mean squares (k,) at some leads, each of so many independent errors."""
        if not counts.sum():
            return cls(np.inf)

        def deviance(shapes: Array) -> tuple[Array, Array]:
            levels = np.maximum((squares / shapes) @ counts / counts.sum(), 1e-300)
            return counts.sum() * np.log(levels) + np.log(shapes) @ counts, levels

        least, level = deviance(np.ones(len(leads)))
        best, least = cls(float(level)), least - CONVINCING
        for time, power in product(TIMES * leads.max(), POWERS):
            deviances, levels = deviance(1 + np.outer(RATIOS, (-np.expm1(-leads / time)) ** power))
            if deviances[n := deviances.argmin()] < least:
                best, least = cls(levels[n], RATIOS[n], time, power), deviances[n]
        return best


def variances(runner: Runner, places: Places, past: Run, states: Array, leads: Array, expected: Array) -> Array:
    """Those of forecasts `expected` (k, places, channels) at the leads (k,). `states` are those of the last frames."""
    outlook = runner.outlook
    times, every = outlook.times, 1 + expected.shape[1] // SAMPLE
    starts = np.unique(np.linspace(0, len(times) - 1, STARTS, endpoint=False).astype(int))
    frames = np.concatenate([np.arange(start + 1, len(times)) for start in starts])
    past_leads = np.concatenate([times[start + 1 :] - times[start] for start in starts])
    shares = 1 / np.bincount(frames)[frames]  # each frame counts once
    hindcasts = [
        runner.run(times[n:], states[n], _known(outlook.frames, past)[n:], past=past).readings[1:] for n in starts
    ]
    shown = places.table(np.concatenate(hindcasts), every)
    squares = (shown - places.table(outlook.frames, every)[frames]) ** 2

    found = np.empty(expected.shape)
    for channel in range(expected.shape[2]):
        if places.has_sensors and expected.shape[1] <= FEW_SENSORS:
            curves = [_growth(past_leads, one[:, None], shares)(leads) for one in squares[..., channel].T]
            found[..., channel] = np.transpose(curves)
        else:
            middles, by_row = _by_value(past_leads, shares, leads, shown[..., channel], squares[..., channel])
            for row, values, own in zip(found[..., channel], expected[..., channel], by_row, strict=True):
                row[:] = np.interp(values, middles, own)
    np.fmax(found, _of_boundary_sensors(places, runner), out=found)
    _add_detail(found, places, outlook.frames[-1], hindcasts[-1][-1], expected)
    return found


def _known(frames: Array, past: Run) -> Array:
    """A run that starts in the gap of a sensor on the boundary needs a value there."""
    return np.where(np.isnan(frames) & past.model.data.observation.is_on_boundary, past.readings, frames)


def _growth(leads: Array, squares: Array, shares: Array) -> Growth:
    """From squares (k, any), which are NaN where there are none."""
    counts = (~np.isnan(squares)).sum(axis=1)
    means = np.nansum(squares, axis=1) / np.maximum(counts, 1)
    return Growth.of(leads, means, shares * np.minimum(counts, INDEPENDENT))


def _by_value(past_leads: Array, shares: Array, leads: Array, shown: Array, squares: Array) -> tuple[Array, Array]:
    """The mean of each range of the values, and the variances there, (leads, ranges)."""
    middles, ranges = _ranges(np.where(np.isnan(squares), np.nan, shown))
    if not len(middles):
        return np.zeros(1), np.full((len(leads), 1), np.inf)
    curves = [_growth(past_leads, np.where(ranges == n, squares, np.nan), shares)(leads) for n in range(len(middles))]
    return middles, np.transpose(curves)


def _ranges(values: Array) -> tuple[Array, Array]:
    """The mean of each range, and the number of the range of each value, or -1 for NaN."""
    known = ~np.isnan(values)
    numbers = np.full(values.shape, -1)
    if known.any():
        ends = np.quantile(values[known], np.arange(1, RANGES) / RANGES)
        numbers[known] = np.unique(np.searchsorted(ends, values[known]), return_inverse=True)[1]
    return np.bincount(numbers[known], values[known]) / np.bincount(numbers[known]), numbers


def _of_boundary_sensors(places: Places, runner: Runner) -> Array:
    """A sensor that gives a boundary value shows no error, but its next reading is as noisy as ever."""
    outlook, variances = runner.outlook, np.zeros(runner.outlook.frames.shape[1])
    if places.has_sensors:
        ends = places.observation.is_on_boundary
        variances[ends] = typical_square(roughness(outlook.times, outlook.frames[:, ends], 2) ** 2)
    return np.nan_to_num(places.table(variances[None]))


def _add_detail(variances: Array, places: Places, frame: Array, hindcast: Array, expected: Array) -> None:
    """A picture holds more than the mesh can show. That adds to the errors as it does in the last frame."""
    if places.picture is None:
        return
    on_mesh, shown = places.table(np.array([frame, hindcast]))
    picture = places.comparable(places.picture[None]).reshape(shown.shape)
    for channel, squares in enumerate(((picture - shown) ** 2 - (on_mesh - shown) ** 2).T):
        middles, ranges = _ranges(np.where(np.isnan(squares), np.nan, shown[:, channel]))
        if len(middles):
            means = [max(squares[ranges == n].mean(), 0) for n in range(len(middles))]
            for row, values in zip(variances[..., channel], expected[..., channel], strict=True):
                row += np.interp(values, middles, means)
