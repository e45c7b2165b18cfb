"""Readings that are no movie: each sensor with its own times, replicates, one profile, or scattered points.

All become one table [t, sensor], with NaN where nothing was read.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..instruments.sensors import Sensors

LARGEST_TABLE = 200_000  # entries, up to which every time of scattered readings gets a row of its own
ROWS = 25  # of a larger one. The model is then read between them


class Series(NamedTuple):
    """What one sensor has read, and where."""

    place: Any
    times: Array
    values: Array


class Readings(NamedTuple):
    """`values` has the shape (times, sensors)."""

    times: Array
    values: Array
    sensors: Sensors


def side_by_side(series: Mapping[str, Series]) -> Readings:
    """A reading that repeats a time is a replicate. It goes to a duplicate of its sensor: NAME_2, NAME_3 and so on."""
    times = np.unique(np.concatenate([one.times for one in series.values()]))
    places, columns = {}, []
    for name, (place, own_times, values) in series.items():
        order = np.argsort(own_times, kind="stable")
        rows, values = np.searchsorted(times, own_times[order]), values[order]
        repeats = np.arange(len(rows)) - np.searchsorted(rows, rows)
        for repeat in range(repeats.max() + 1):
            columns.append(column := np.full(len(times), np.nan))
            column[rows[repeats == repeat]] = values[repeats == repeat]
            twin = f"{name}_{repeat + 1}" if repeat else name
            if repeat and twin in series:
                raise InputError(f"the replicates of sensor {name} would be called {twin}, as another is; rename that")
            places[twin] = place
    return Readings(times, np.column_stack(columns), Sensors(places))


def with_replicates(times: Array, values: Array, sensors: Sensors) -> Readings:
    """The table as it is, unless some of its times repeat."""
    steps = np.diff(times)
    if steps.all() or (steps < 0).any():
        return Readings(times, values, sensors)
    if not steps.any():
        raise InputError("all rows have one time, which does not advance; check --time-column, or give --dt")
    rows = zip(sensors.names, sensors.places, values.T, strict=True)
    return side_by_side({name: Series(place, times, column) for name, place, column in rows})


def scattered(points: Array, times: Array, values: Array) -> Readings:
    """From a place (k, dimension), a time and a value for each reading."""
    if not np.isfinite(points).all() or not np.isfinite(times).all():
        raise InputError("a reading has no place or no time; fix or remove its row")
    places, sensor = np.unique(points, axis=0, return_inverse=True)
    if len(places) * len(np.unique(times)) <= LARGEST_TABLE:
        own = (sensor.ravel() == n for n in range(len(places)))
        return side_by_side({str(n): Series(places[n], times[at], values[at]) for n, at in enumerate(own)})
    rows, step = np.linspace(times.min(), times.max(), ROWS, retstep=True)
    nearest = np.rint((times - rows[0]) / step).astype(int)
    table = np.full((ROWS, len(values)), np.nan)
    table[nearest, np.arange(len(values))] = values
    return Readings(rows, table, Sensors(points, delays=times - rows[nearest]))


def profile(table: Array, time: float) -> Readings:
    """From two columns, in either order: x is the one that advances, or else the one with the more even steps.

    The experiment starts at t = 0.
    """
    if table.shape[1] != 2:
        raise InputError(f"a profile is a table of two columns, x and u, not of {table.shape[1]}")
    table = table[np.isfinite(table).all(axis=1)]
    steps = np.diff(table, axis=0)
    turns = np.ptp(np.sign(steps), axis=0) == 2
    unevenness = steps.std(axis=0) / np.maximum(abs(steps.mean(axis=0)), 1e-300)
    first = min((0, 1), key=lambda column: (turns[column], unevenness[column]))
    return Readings(np.array([0, time]), np.outer([np.nan, 1], table[:, 1 - first]), Sensors(table[:, first]))
