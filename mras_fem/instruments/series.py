"""What a series says of its own noise. Each column of a table (frames, entries) is a series, and NaN is a gap.

A signal, or a model's error, is much the same in three frames in a row. So what differs among them is noise.
"""

from collections.abc import Callable

import numpy as np

from ..arrays import Array

MEDIAN_SQUARE = 0.455  # of a standard normal number
SAMPLE, FEWEST_COLUMNS = 100_000, 64  # values by which a table is judged, and in how many columns at least
GOLDEN = (5**0.5 - 1) / 2  # its multiples fall in step with no row of a picture


def roughness(times: Array, table: Array, reach: int = 1) -> Array:
    """How far each value is from the polynomial through `reach` neighbours on either side. NaN where it has too few.

    That is divided by √(1 + Σ weights²), so white noise has a roughness as large as itself.
    """

    def of_packed(times: Array, values: Array) -> Array:
        found, count = np.full(values.shape, np.nan), len(values) - 2 * reach
        if count < 1:
            return found
        t, v = ([part[n : n + count] for n in range(2 * reach + 1)] for part in (times, values))
        others = [n for n in range(2 * reach + 1) if n != reach]
        weights = [np.prod([(t[reach] - t[j]) / (t[i] - t[j]) for j in others if j != i], axis=0) for i in others]
        expected = sum(weight * v[i] for i, weight in zip(others, weights, strict=True))
        found[reach:-reach] = (v[reach] - expected) / np.sqrt(1 + sum(weight**2 for weight in weights))
        return found

    return _without_gaps(of_packed, times, table)


def running_median(table: Array) -> Array:
    """Of each value and four neighbours. It follows a rise or a step exactly, and ignores two wild values in a row."""
    return _of_five(table, _middle)


def running_range(table: Array) -> Array:
    """The largest of each value and four neighbours, less the least."""
    return _of_five(table, lambda five: np.maximum.reduce(five) - np.minimum.reduce(five))


def typical_square(squares: Array) -> Array:
    """The mean of each column, with what is far above its median cut off. NaN for an empty column."""
    counts = (~np.isnan(squares)).sum(axis=0)
    median = np.take_along_axis(np.sort(squares, axis=0), counts[None] // 2, axis=0)[0]
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(np.minimum(squares, 9 * median / MEDIAN_SQUARE), axis=0) / counts)


def sampled(table: Array) -> Array:
    """The numbers of enough columns to judge all by, evenly spread. None is empty."""
    columns = np.flatnonzero(~np.isnan(table).all(axis=0))
    count = max(SAMPLE // len(table), FEWEST_COLUMNS)
    return columns if len(columns) <= count else columns[(len(columns) * (GOLDEN * np.arange(count) % 1)).astype(int)]


def _middle(five: list[Array]) -> Array:
    """The least and the largest of any four are not the median, so it is that of the three that are left."""
    a, b, c, d, e = five
    low = np.maximum(np.minimum(a, b), np.minimum(c, d))
    high = np.minimum(np.maximum(a, b), np.maximum(c, d))
    return np.asarray(np.clip(e, np.minimum(low, high), np.maximum(low, high)))


def _of_five(table: Array, summary: Callable[[list[Array]], Array]) -> Array:
    """A series is mirrored at its ends."""

    def of_packed(_: Array, values: Array) -> Array:
        last = np.maximum((~np.isnan(values)).sum(axis=0) - 1, 0)
        if not np.ptp(last):  # all are equally long, so that slices will do
            mirrored = np.pad(values[: last[0] + 1], ((2, 2), (0, 0)), "reflect")
            mirrored = np.pad(mirrored, ((0, len(values) - last[0] - 1), (0, 0)), "edge")
            return summary([mirrored[shift : shift + len(values)] for shift in range(5)])
        rows = (abs(last - abs(last - abs(np.arange(len(values))[:, None] + shift))) for shift in range(-2, 3))
        return summary([np.take_along_axis(values, np.minimum(row, last), axis=0) for row in rows])

    return _without_gaps(of_packed, np.arange(len(table)), table)


def _without_gaps(function: Callable[[Array, Array], Array], times: Array, table: Array) -> Array:
    """Call function(times, values) with the gaps of each column moved to its end."""
    if table.shape[1] > (width := max(SAMPLE // len(table), FEWEST_COLUMNS)):  # a few at a time stay in the cache
        found = np.empty(table.shape)
        for first in range(0, table.shape[1], width):
            found[:, first : first + width] = _without_gaps(function, times, table[:, first : first + width])
        return found
    is_gap, found = np.isnan(table), np.full(table.shape, np.nan)
    is_whole, is_empty = ~is_gap.any(axis=0), is_gap.all(axis=0)
    if is_whole.any():
        found[:, is_whole] = function(times[:, None], table[:, is_whole])
    if (has_gaps := ~is_whole & ~is_empty).any():
        order = np.argsort(is_gap[:, has_gaps], axis=0, kind="stable")
        packed = function(times[order], np.take_along_axis(table[:, has_gaps], order, axis=0))
        found[:, has_gaps] = np.take_along_axis(packed, np.argsort(order, axis=0), axis=0)
    return np.where(is_gap, np.nan, found)
