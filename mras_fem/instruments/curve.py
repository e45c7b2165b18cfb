"""Boundary values between the times at which they were seen.

Straight lines would flatten a wave that is read 8 times a period by 5 %, and raise a diffusivity by 7 %. So each piece
is a cubic, with the slopes of the parabolas through three readings. Unlike a spline, it lets a jump ring no further.
"""

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Array

UNEVEN = 3.0  # times a neighbouring gap: a longer one stays straight, since a slope beside a short gap is mostly noise
LEAP = 0.5  # of the values' whole range: more in one piece leaves their time series in it unknown
MATTERS = 0.25  # of the frames' standard deviation in time: a smaller leap hardly shows in them


def curve_matrix(times: Array, at: Array) -> csr_array:
    """Q (k, N), such that Q @ values is the curve at the times `at` (k,) through values at `times` (N,).

    At the share s of a piece it is the straight line plus s (1 - s) ((1 - s) a - s b). Here a and b are how much more
    the tangents at the piece's two ends would rise over it than the line does. Beyond the ends it goes on straight.
    """
    gaps = np.diff(times)
    piece = np.searchsorted(times[1:-1], at)
    s = (at - times[piece]) / gaps[piece]
    columns, weights = np.column_stack([piece, piece + 1]), np.column_stack([1 - s, s])
    if len(times) > 2:
        three, slopes = _slopes(times)
        shortest = np.minimum(np.r_[gaps[0], gaps[:-1]], np.r_[gaps[1:], gaps[-1]])
        bulge = np.maximum(s * (1 - s), 0) * (gaps < UNEVEN * shortest)[piece]
        of_a, of_b = (bulge * (1 - s))[:, None], (-bulge * s)[:, None]
        # a = gap · (the slope at the start) - (the end - the start), and b likewise with the slope at the end.
        spans, line = gaps[piece, None], weights - (of_a + of_b) * [-1, 1]
        columns = np.hstack([columns, three[piece], three[piece + 1]])
        weights = np.hstack([line, of_a * spans * slopes[piece], of_b * spans * slopes[piece + 1]])
    starts = np.arange(0, weights.size + 1, weights.shape[1])
    matrix = csr_array((weights.ravel(), columns.ravel(), starts), (len(at), len(times)))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def divide(knots: Array, pieces: Array | int) -> Array:
    """The knots, with each interval cut into so many equal ones, as far as floating point numbers allow."""
    pieces = np.broadcast_to(pieces, len(knots) - 1)
    interval = np.arange(len(pieces)).repeat(pieces)
    within = np.arange(len(interval)) - (np.cumsum(pieces) - pieces)[interval]
    return np.union1d(knots, knots[interval] + within * (np.diff(knots) / pieces)[interval])


def find_leap(times: Array, values: Array, variation: float) -> tuple[float, float] | None:
    """The ends of the piece in which values (N, k) change most, if that is much. `variation` is Σ_n (z_n - the mean)².

    The least change of any piece is taken off, since it holds the noise and a steady rise, which does no harm.
    """
    if len(times) < 3 or not values.size:
        return None
    changes = np.mean(np.diff(values, axis=0) ** 2, axis=1)
    whole_range = np.mean(np.ptp(values, axis=0) ** 2)
    if np.ptp(changes) <= max(LEAP**2 * whole_range, MATTERS**2 * variation / len(times)):
        return None
    piece = int(changes.argmax())
    return times[piece], times[piece + 1]


def _slopes(times: Array) -> tuple[Array, Array]:
    """For each time, the three nearest in order, and their weights in the slope of the parabola through them."""
    count = len(times)
    three = np.clip(np.arange(count) - 1, 0, count - 3)[:, None] + np.arange(3)
    own = times[three] - times[:, None]
    second, third = np.roll(own, 1, axis=1), np.roll(own, 2, axis=1)
    return three, -(second + third) / ((own - second) * (own - third))
