"""Boundary values between the times at which they were seen.

Straight lines would flatten a wave that is read 8 times a period by 5 %, and raise a diffusivity by 7 %. So each piece
is a cubic, with the slopes of the parabolas through three readings. Unlike a spline, it lets a jump ring no further.
"""

import numpy as np

from ..arrays import Array

UNEVEN = 3.0  # times a neighbouring gap: a longer one stays straight, since a slope beside a short gap is mostly noise
LEAP = 0.5  # of the values' whole range: more in one piece leaves their course in it unknown
MATTERS = 0.25  # of the frames' standard deviation in time: a smaller leap hardly shows in them


class Curve:
    """Through `values` (N, k) at `times` (N,), with N ≥ 3. A piece near a missing value (NaN) stays straight."""

    def __init__(self, times: Array, values: Array) -> None:
        self._times, gaps = times, np.diff(times)
        slopes, rises = np.gradient(values, times, axis=0, edge_order=2), np.diff(values, axis=0)
        self._changes = np.mean(np.nan_to_num(rises) ** 2, axis=1)
        self._range = np.mean(np.nan_to_num(np.fmax.reduce(values) - np.fmin.reduce(values)) ** 2)  # both are squares
        shortest = np.minimum(np.r_[gaps[0], gaps[:-1]], np.r_[gaps[1:], gaps[-1]])
        excess = gaps[:, None] * np.array([slopes[:-1], slopes[1:]]) - rises
        self._excess = np.where((gaps < UNEVEN * shortest)[:, None] & np.isfinite(excess).all(axis=0), excess, 0)

    def bulge(self, t: float) -> Array:
        """The cubic less the straight line, s (1 - s) ((1 - s) a - s b), at the share s of a piece. Shape (k,).

        a and b are how much more the tangents at its two ends would rise over the piece than the line does.
        """
        piece = int(np.searchsorted(self._times[1:-1], t))
        s = (t - self._times[piece]) / (self._times[piece + 1] - self._times[piece])
        a, b = self._excess[:, piece]
        return s * (1 - s) * ((1 - s) * a - s * b)

    def leap(self, variation: float) -> tuple[float, float] | None:
        """The ends of the piece with the largest change, if that is large. `variation` is Σ_n (z_n - the mean)².

        The least change of any piece is taken off, since it holds the noise and a steady rise, which does no harm.
        """
        piece, excess = int(self._changes.argmax()), np.ptp(self._changes)
        is_large = excess > max(LEAP**2 * self._range, MATTERS**2 * variation / len(self._times))
        return (self._times[piece], self._times[piece + 1]) if is_large else None
