"""A camera's faults, judged on the frames as the file holds them, each named with its cure."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter

from ..arrays import Array
from ..errors import InputError

# The largest count of each depth, also where its bits stand at the top of 16.
FULL_SCALE = {(2**bits - 1) << shift for bits in (8, 10, 11, 12, 13, 14, 15, 16) for shift in (0, 16 - bits)}
SIGNED = 2**15  # from this count on, 16 bits with a sign are negative
THUMBNAIL = 48  # blocks along the longer side, for the tests that must not see the noise
STUCK = 0.05  # of the recording's range: how far a pixel that never changes must stand out from its neighbours
BEYOND_CHANCE = 5  # frames: in fewer, a noisy pixel may well repeat its value
FLICKERING = 0.01  # of the pixels. If half of the noise is cut off, an eighth of the background dips in each frame
OFF_COLOUR = 0.05  # of the changes in time: how much may lie off the colour that changes most


class Survey:
    """Takes the frames one by one, and keeps a few numbers of each. `first` is the first one's number in its file."""

    def __init__(self, coloured: bool, first: int = 0) -> None:
        self._coloured, self._first = coloured, first
        self._last: Array | None = None
        self._small, self._pixels = np.empty(0), 0
        self._least, self._most = np.empty(0), np.empty(0)  # of each pixel so far
        self._seen: Array = np.empty(0, np.int32)  # and how often it has had a value
        self._change: Array | float = 0.0
        self._rows: list[tuple[Any, ...]] = []
        self._wraps = False
        self._floors, self._dips = deque[Array](maxlen=2), list[float]()
        self._colours, self._flow = np.zeros((3, 3)), np.zeros((6, 6))

    def add(self, frame: Array) -> None:
        """One picture, (rows, columns) or with colours along a last axis. NaN is left out."""
        frame = frame.reshape(*frame.shape[:2], -1)
        low = float(np.fmin.reduce(frame, axis=None))
        high = float(np.fmax.reduce(frame, axis=None))
        if self._last is None:
            self._least, self._most = frame.astype(float), frame.astype(float)
            self._seen = np.zeros(frame.shape, np.int32)
        np.fmin(self._least, frame, out=self._least)
        np.fmax(self._most, frame, out=self._most)
        self._seen += (present := frame == frame)
        small, changed, jump, skip = _thumbnail(frame), np.nan, 0.0, 0.0
        if self._last is not None:
            changed = np.mean((frame != self._last) & present)
            change = np.nan_to_num(small - self._small)
            jump = float(abs(uniform_filter(change, (3, 3, 1))).max())
            skip = float(abs(uniform_filter(change + self._change, (3, 3, 1))).max())  # over two frames
            self._change = change
            if self._coloured:
                self._colours += change.reshape(-1, 3).T @ change.reshape(-1, 3)
            self._flow += _flow_moments(self._small.mean(axis=2), small.mean(axis=2))
        contrast = np.sqrt(
            np.mean(np.nan_to_num(small - np.nansum(small, (0, 1)) / np.maximum((small == small).sum((0, 1)), 1)) ** 2)
        )
        self._count_dips(frame, low)
        if low < -0.9 * SIGNED and 0.9 * SIGNED < high < SIGNED and not np.nansum(frame % 1):
            self._wraps |= bool((abs(np.diff(1.0 * frame, axis=1)) > 1.8 * SIGNED).any())
        self._rows.append((low, high, np.count_nonzero((frame == high).any(axis=2)), changed, jump, skip, contrast))
        self._last, self._small, self._pixels = frame, small, frame.size

    def _count_dips(self, frame: Array, low: float) -> None:
        """A pixel that is at the least value, above it, and at it again, has noise whose lower half was cut off."""
        floor = frame == low
        if len(self._floors) == 2 and self._last is not None and low == self._rows[-1][0] == self._rows[-2][0]:
            heights = self._last[self._floors[0] & ~self._floors[1] & floor] - low
            heights = heights[heights > 0]
            # Counts of a few photons do so too, but are mostly a single step high.
            self._dips.append(
                len(heights) / frame.size if len(heights) and np.mean(heights > heights.min()) > 0.75 else 0
            )
        self._floors.append(floor)

    def faults(self, of_noise: bool = True) -> Iterator[str]:
        """A sentence for each. Those `of_noise` mean nothing beside the error of a model that is not exact."""
        low, high, tops, changed, jump, skip, contrast = np.transpose(self._rows)
        pixels, first = self._pixels, self._first
        if self._wraps:
            raise InputError(
                "the brightest counts wrap round to negative ones, as when 16 bits are stored as signed; export them "
                "as unsigned. If -32768 marks missing pixels, leave those out with --mask"
            )
        stretched = len(low) > 2 and (low == 0).all() and np.ptp(high) == 0 and high[0] in {1, *FULL_SCALE}
        if stretched and np.median(tops) < 0.01 * pixels:
            yield (
                f"every frame spans exactly 0 to {high[0]:g}, as with automatic gain or an automatic range. That "
                "hides how the signal fades; record or export with a fixed range"
            )
        else:
            if (saturated := np.isin(high, list(FULL_SCALE)) & (tops > 3)).any():
                n = saturated.argmax()
                where = " in one colour or more" if self._coloured else ""
                yield (
                    f"frame {first + n + 1} seems saturated at {high[n]:g}{where}, which biases the fit; "
                    "mask those pixels"
                )
        if of_noise and np.median(self._dips or 0) > FLICKERING:
            yield (
                f"the noise seems cut off at {np.median(low):g}, as when a background is subtracted and nothing may be "
                "negative. That biases the fit; export the values as they were"
            )
        least = np.where(self._seen >= BEYOND_CHANCE, self._least, np.nan)
        if len(stuck := _stuck(least, self._most, STUCK * (np.fmax.reduce(high) - np.fmin.reduce(low)))):
            row, column = stuck[0]
            yield (
                f"the pixel in row {row}, column {column} (from 0, within any crop) seems stuck"
                + (f", like {len(stuck) - 1} more" if len(stuck) > 1 else "")
                + ": it never changes, and stands out from its neighbours. Leave it out with --mask"
            )
        later = np.maximum.accumulate(np.nan_to_num(changed)[::-1])[::-1]
        if len(repeats := first + 1 + np.flatnonzero((changed == 0) & (later > 0.05) & (high > low))):
            listed = ", ".join(map(str, repeats[:8])) + (", ..." if len(repeats) > 8 else "")
            yield (
                f"the frames {listed} repeat the one before exactly, as when a camera freezes; remove them, "
                "and give --times for the rest"
            )
        n = int(np.argmax(jump))
        is_new = 0 < n < len(jump) - 1 and contrast[n] > max(2 * contrast[:n].max(), contrast[n + 1 :].max())
        # A bleach is undone slowly, an odd frame at once, and the change over a gap in time not at all.
        recovers = 2 < n < len(jump) - 1 and 2 * jump[n + 1] < skip[n + 1] < jump[n]
        if (is_new or recovers) and jump[n] > 2 * np.delete(jump, [n, n + 1]).max() and jump[n + 1] < 0.7 * jump[n]:
            yield (
                f"a pattern appears at once in frame {first + n + 1}, as from a bleach; leave out what comes "
                f"before it with --frames {first + n}: (that flag counts from 0), or give --setup frap"
            )
        if len(jump) > 6 and np.median(jump[2:]) > 4 * np.median(skip[2:]) and np.median(changed[1:]) > 0:
            yield "the frames alternate, as if two channels were written in turn; keep one with --frames ::2 or 1::2"
        spread = np.linalg.eigvalsh(self._colours)
        if spread[:2].sum() > OFF_COLOUR**2 * spread[2]:
            yield (
                "the colour channels change in different ways, so their mean is no intensity. If they are several "
                "dyes, choose one with --channel; if they are false colours, export the raw values"
            )

    def drift(self) -> str | None:
        """By fitting each change to a shift beside a uniform diffusion and loss. A fit's residual tests this better."""
        if self._last is None or not self._flow[5, 5]:
            return None

        def left_over(terms: slice) -> tuple[float, Array]:
            weights = np.linalg.lstsq(self._flow[terms, terms], self._flow[terms, 5], rcond=1e-12)[0]
            return self._flow[5, 5] - weights @ self._flow[terms, 5], weights

        (without, _), (with_shift, weights) = left_over(slice(2, 5)), left_over(slice(5))
        down, right = -weights[:2] * _block(self._last)
        if with_shift > 0.5 * without or np.hypot(down, right) * (len(self._rows) - 1) < 0.5:
            return None
        down, right = np.round([down, right], 2) + 0.0
        return f"the picture drifts by {right:g} columns and {down:g} rows a frame; try --fit velocity"


def survey_of(frames: Iterable[Array], coloured: bool, first: int) -> Survey:
    """That of a stream of pictures."""
    survey = Survey(coloured, first)
    for frame in frames:
        survey.add(frame)
    return survey


def _stuck(least: Array, most: Array, margin: float) -> Array:
    """The (row, column) of each pixel that never changes, and lies beyond all that two opposite, live neighbours show.

    `least` and `most` are each pixel's extremes in time, (rows, columns, colours). NaN is neither stuck nor live.
    """
    stuck = np.zeros(least.shape, bool)
    for axis in 0, 1:
        low, high, found = (np.swapaxes(array, 0, axis) for array in (least, most, stuck))
        live, value = high > low, low[1:-1]
        beyond = np.maximum(np.minimum(low[:-2], low[2:]) - value, value - np.maximum(high[:-2], high[2:]))
        found[1:-1] |= ~live[1:-1] & live[:-2] & live[2:] & (beyond > margin)
    return np.argwhere(stuck.any(axis=2))


def _block(frame: Array) -> int:
    return max(1, min(max(frame.shape[:2]) // THUMBNAIL, min(frame.shape[:2]) // 4))


def _thumbnail(frame: Array) -> Array:
    block = _block(frame)
    rows, columns = (size // block for size in frame.shape[:2])
    return (
        frame[: rows * block, : columns * block].reshape(rows, block, columns, block, -1).mean(axis=(1, 3), dtype=float)
    )


def _flow_moments(before: Array, after: Array) -> Array:
    """The products of z_y, z_x, Δz, z, 1 and z_t, summed over the inner pixels."""
    z = (before + after) / 2
    middle, up, down, left, right = z[1:-1, 1:-1], z[:-2, 1:-1], z[2:, 1:-1], z[1:-1, :-2], z[1:-1, 2:]
    terms = [(down - up) / 2, (right - left) / 2, up + down + left + right - 4 * middle, middle, 1 + 0 * middle]
    table = np.array([*terms, (after - before)[1:-1, 1:-1]]).reshape(6, middle.size)
    table = table[:, np.isfinite(table).all(axis=0)]
    return table @ table.T
