"""Sensors' faults, each named with its place and its cure. Readings have the shape (times, sensors)."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..arrays import Array

CODES = -99999, -9999, -7999, -6999, -999.9, -999, -888.88, -127, -99.9, -99, 85, 999.9, 6999, 7999, 9999, 99999
LONG = 0.05  # of the rows, and at least ten: a sensor that is silent or stuck for so long has died
LIVELY = 0.7  # the share of its steps in which a sensor that works changes
LEAP = 8.0  # times a step that is seldom exceeded


def without_codes(times: Array, readings: Array, names: Sequence[str]) -> tuple[Array, list[str]]:
    """With NaN for each error code that lies far from its sensor's other readings; and words on those."""
    is_code, notes = np.isin(readings, CODES), list[str]()
    if not is_code.any():
        return readings, notes
    readings = readings.copy()
    for sensor in np.flatnonzero(is_code.any(axis=0)).tolist():
        series = readings[:, sensor]
        others = series[~is_code[:, sensor] & ~np.isnan(series)]
        low, high = (others.min(), others.max()) if len(others) else (0, 0)
        reach = min(high - low, 10 * np.max(abs(np.diff(others)), initial=0))
        found = is_code[:, sensor] & ((series < low - reach) | (series > high + reach))
        if found.any():
            codes = " or ".join(f"{code:g}" for code in np.unique(series[found]))
            where = f"{found.sum()} times, first at t = {times[found][0]:g}"
            notes.append(f"sensor {names[sensor]} gives the error code {codes}, which is left out ({where})")
            series[found] = np.nan
    return readings, notes


def sensor_faults(times: Array, readings: Array, names: Sequence[str], supplying: Array) -> Iterator[str]:
    """A sentence for each. The gaps of a sensor that is `supplying` a boundary value are guessed, so they do harm."""
    long = max(LONG * len(times), 10)
    steps = np.diff(readings, axis=0)
    for sensor in np.flatnonzero(supplying).tolist():
        first, end = _longest_run(np.isnan(readings[:, sensor]))
        if end - first >= long:
            yield (
                f"sensor {names[sensor]} has no readings from t = {times[first]:g} to {times[end - 1]:g}, so the "
                f"boundary value there is a guess. Leave that sensor out, or {_keep(first, end, len(times))}"
            )
    for sensor in np.flatnonzero((steps == 0).sum(axis=0) >= long).tolist():
        first, end = _longest_run(steps[:, sensor] == 0)
        others = np.nan_to_num(np.delete(steps[first:end], sensor, axis=1))
        was_lively = first >= long and np.mean(steps[first - int(long) : first, sensor] != 0) > LIVELY
        if end - first >= long and was_lively and np.count_nonzero(others) > LIVELY * others.size:
            yield (
                f"sensor {names[sensor]} is stuck at {readings[end, sensor]:g} from t = {times[first]:g} to "
                f"{times[end]:g}. Leave it out, empty those fields, or {_keep(first, end + 1, len(times))}"
            )
    yield from _in_the_air(times, readings, steps)


def _in_the_air(times: Array, readings: Array, steps: Array) -> Iterator[str]:
    """Nothing diffuses to all sensors at once. If they leap together, and then agree, they have been moved."""
    count = len(times)
    if readings.shape[1] < 3 or count < 30 or not np.isfinite(steps).all(axis=1).mean() > 0.8:
        return
    leaps = (abs(steps) > LEAP * np.nanquantile(abs(steps), 0.9, axis=0)).mean(axis=1) > 0.6
    rows = 1 + np.flatnonzero(leaps)
    spread = np.fmax.reduce(readings, axis=1) - np.fmin.reduce(readings, axis=1)
    for first, end in [(0, n) for n in rows[rows < count / 4][-1:]] + [
        (n, count) for n in rows[rows > 3 * count / 4][:1]
    ]:
        deepest = np.nanmin(np.nanstd(np.delete(readings, np.s_[first:end], axis=0), axis=0))
        shift = abs(np.nanmedian(readings[first:end], axis=0) - readings[end if end < count else first - 1])
        if np.nanmedian(spread[first:end]) < np.nanmedian(spread) / 2 and np.nanmedian(shift) > deepest:
            yield (
                f"in the {'last' if first else 'first'} {end - first} readings all sensors agree, and they leap "
                f"together at t = {times[first or end]:g}, as if they lay in the air; {_keep(first, end, count)}"
            )


def _longest_run(flags: Array) -> tuple[int, int]:
    edges = np.flatnonzero(np.diff(np.r_[False, flags, False])).reshape(-1, 2)
    first, end = edges[np.argmax(edges[:, 1] - edges[:, 0])] if len(edges) else (0, 0)
    return int(first), int(end)


def _keep(first: int, end: int, count: int) -> str:
    """The advice to keep the longer side."""
    return f"keep the rest with --frames {f':{first}' if first > count - end else f'{end}:'}"
