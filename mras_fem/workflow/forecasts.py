"""What `identify` does for --forecast and --hold-out, once the fit has ended."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..io.recording import Recording
from ..io.results.plain import plain
from ..io.results.result import Result
from ..validation import finite_array, increasing, whole

MOST = 30_000_000  # pixels times forecasts, of some 50 bytes each
TRUSTED = 2.0  # times the claimed spread: a larger error of the frames that were held out is warned of


class Forecasts:
    """For forecasts at `leads` after the last frame that is fitted, and of the `hold_out` frames after that.

    Attributes
    ----------
    fitted : the recording without those
    """

    def __init__(self, recording: Recording, leads: Any, hold_out: int | None, is_exact: bool) -> None:
        self._whole, self._is_exact = recording, is_exact
        self._leads = np.empty(0)
        if leads is not None:
            self._leads = increasing("forecast", np.atleast_1d(finite_array("forecast", leads)))
            if self._leads[0] <= 0:
                raise InputError(f"a forecast is for so long after the last frame, which cannot be {self._leads[0]:g}")
        self._count = whole("hold_out", hold_out or 0, 0, len(recording) - 2)
        pixels = np.prod(recording.grid.shape) if recording.grid else 0
        if pixels * max(self._count, len(self._leads)) > MOST:
            raise InputError(
                f"a forecast may have {MOST:,} values, which is {MOST // pixels} pictures of this size; ask for fewer "
                "times, or bin the pictures with --bin"
            )
        self.fitted = recording.first(len(recording) - self._count) if self._count else recording

    def add_to(self, result: Result) -> bool:
        """Make them, and put what is to be said of them into the summary. Return whether there are any."""
        if not (self._count or len(self._leads)) or result.summary["diverged"]:
            return False
        if self._count:
            self._hold_out(result)
        if len(self._leads):
            result.predicted = result.forecast(self.fitted.times[-1] + self._leads)
            result.later = self._frames_at(result.predicted.times) if self._count else None
            sds = [_root_mean_square(sd) for sd in result.predicted.sd]
            said = {"times": result.predicted.times.tolist(), "sd": sds, "assumed": result.predicted.assumed}
            result.summary["forecast"] = plain(said)
        return True

    def _hold_out(self, result: Result) -> None:
        """The later data supply the boundary values, as a test of the model needs. Weather has to do without."""
        times = self._whole.times[-self._count :]
        truth, places = self._frames_at(times), result.places()
        is_supplied = self._is_exact and len(places.observation.boundary_nodes)
        result.predicted = value, sd = result.forecast(times, boundary_values=truth if is_supplied else None)
        result.later = truth = places.comparable(truth)
        if is_supplied and places.has_sensors:
            truth = truth.copy()
            truth[:, np.flatnonzero(places.observation.is_on_boundary) % truth.shape[1]] = np.nan
        last, counts, covered = places.comparable(self._last_readings()[None])[0], [], 0
        sizes: dict[str, list[float]] = {"error": [], "sd": [], "unchanged": []}
        for read, expected, spread in zip(truth, value, sd, strict=True):
            seen = ~np.isnan(errors := read - expected)
            for name, table in zip(sizes, (errors, spread, read - last), strict=True):
                sizes[name].append(_root_mean_square(table[seen]))
            counts.append(seen.sum())
            covered += int(np.sum(abs(errors[seen]) <= 2 * spread[seen]))
        if not sum(counts):
            raise InputError("the frames that are held out have no readings; hold out more")
        said: dict[str, Any] = {"frames": self._count, "assumed": result.predicted.assumed}
        for name, by_frame in sizes.items():
            said |= {name: _root_mean_square(np.array(by_frame), np.array(counts)), f"{name}_by_frame": by_frame}
        said["covered"] = np.nan if np.isnan(said["sd"]) else covered / sum(counts)
        result.summary["hold_out"] = plain(said)
        if said["error"] > TRUSTED * said["sd"]:
            result.summary["warnings"].append(
                f"the frames that were held out are off by {said['error'] / said['sd']:.2g} times the claimed spread, "
                "so the model does not carry over to them, and its error bars are too narrow"
            )

    def _frames_at(self, times: Array) -> Array:
        """NaN where the recording has none."""
        found, close = np.empty(0), 1e-6 * np.diff(self._whole.times).min()
        for t, frame in self._whole:
            found = found if found.size else np.full((len(times), *frame.shape), np.nan)
            found[abs(times - t) <= close] = frame
        return found

    def _last_readings(self) -> Array:
        last = np.array(np.nan)
        for _, frame in self.fitted:
            last = np.where(np.isnan(frame), last, frame)
        return last


def _root_mean_square(values: Array, counts: Array | None = None) -> float:
    known = ~np.isnan(values)
    weights = None if counts is None else counts[known]
    return float(np.sqrt(np.average(values[known] ** 2, weights=weights))) if known.any() else np.nan
