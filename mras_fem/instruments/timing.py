"""When a sensor reads what. It follows its surroundings s with the time constant τ, and its clock is ahead by c:

τ y' + y = s,        reading(t) = y(t - c).

That is linear in s. Between two frames, s follows the cubic of curve.py.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import solve_banded
from scipy.sparse import csr_array, diags_array

from ..arrays import Array
from .curve import curve_matrix, divide

PIECES = 4  # of the time between two frames, in each of which s is taken to be straight


class Timing:
    """For one lag and one clock, and series (frames, any number) at `times`. The sensor starts in balance."""

    def __init__(self, times: Array, lag: float, clock: float) -> None:
        self._times, self._lag, self._clock = times - times[0], lag, clock

    def __call__(self, s: Array) -> Array:
        """The readings."""
        if self._lag:
            inflow, bands, at_frames = self._filter
            s = s + np.sign(self._lag) * (solve_banded((1, 0), bands, inflow @ s, check_finite=False)[at_frames] - s)
        return self._shift @ s if self._clock else s

    def transposed(self, by_reading: Array) -> Array:
        """Derivatives by s, from those by the readings."""
        by_y = self._shift.T @ by_reading if self._clock else by_reading
        if not self._lag:
            return by_y
        inflow, bands, at_frames = self._filter
        spread = np.zeros((bands.shape[1], by_y.shape[1]))
        spread[at_frames] = by_y
        by_inflow = solve_banded((0, 1), [np.roll(bands[1], 1), bands[0]], spread, check_finite=False)
        return by_y + np.sign(self._lag) * (inflow.T @ by_inflow - by_y)

    def undone(self, y: Array) -> Array:
        """s from the readings: s(t) = y(t + c) + τ y'(t + c)."""
        times, at = self._times, self._times + self._clock
        step = 1e-3 * np.diff(times).min()
        rates = (curve_matrix(times, at + step) @ y - curve_matrix(times, at - step) @ y) / (2 * step)
        return curve_matrix(times, at) @ y + self._lag * rates

    @cached_property
    def _shift(self) -> csr_array:
        return curve_matrix(self._times, self._times - self._clock)

    @cached_property
    def _filter(self) -> tuple[csr_array, Array, Array]:
        """y_j - a_j y_(j-1) = b_j s_j + c_j s_(j-1) at the ends of the pieces, as a matrix and two bands.

        A lag that is relative to another sensor's may be negative. It then moves y as far the other way.
        """
        ends = divide(self._times, PIECES)
        a, b, c = following(np.diff(ends), abs(self._lag))
        inflow = diags_array([np.r_[1, b], c], offsets=[0, -1]) @ curve_matrix(self._times, ends)
        return csr_array(inflow), np.array([np.ones(len(ends)), np.r_[-a, 0]]), np.searchsorted(ends, self._times)


class Delays:
    """Each of k sensors is read its own delay after a frame's time. For series (frames, species · k · any number)."""

    def __init__(self, times: Array, delays: Array, species: int) -> None:
        delays = np.tile(delays, species)
        curve = curve_matrix(times, (times[:, None] + delays).ravel()).tocoo()
        columns = curve.col * len(delays) + curve.row % len(delays)
        self._matrix = csr_array((curve.data, (curve.row, columns)), (curve.shape[0], curve.shape[0]))

    def __call__(self, s: Array) -> Array:
        """The readings."""
        return np.asarray(self._matrix @ s.reshape(self._matrix.shape[1], -1)).reshape(s.shape)

    def transposed(self, by_reading: Array) -> Array:
        """Derivatives by s, from those by the readings."""
        return np.asarray(self._matrix.T @ by_reading.reshape(self._matrix.shape[0], -1)).reshape(by_reading.shape)


@np.errstate(divide="ignore")
def following(dt: Array | float, lag: Array | float) -> tuple[Array, Array, Array]:
    """a, b and c in y(t + dt) = a y(t) + b s(t + dt) + c s(t), which is exact if s is straight in between."""
    ratio = np.divide(dt, lag)
    a = np.exp(-ratio)
    b = 1 + np.expm1(-ratio) / ratio
    return a, b, 1 - a - b
