"""Recordings from sensors: loggers' tables, or arrays of positions, times and readings."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..instruments.sensors import Sensors
from ..validation import positive
from .files import existing
from .places import as_sensors, bare_places
from .readers.logger import Log, titles_of
from .readers.stack import Axis, Stack
from .readers.text import TEXT_SUFFIXES
from .readers.variables import ARRAY_SUFFIXES, open_variables
from .series import Readings, Series, profile, scattered, side_by_side

SCATTERED = {"x", "t", "u"}, {"x", "y", "t", "u"}  # the titles of such a table


def holds_readings(path: Path) -> bool:
    """Whether a file has one of our layouts for sensors."""
    if path.suffix.lower() in TEXT_SUFFIXES:
        return path.is_file() and set(titles_of(path)) in SCATTERED
    return path.suffix.lower() in ARRAY_SUFFIXES and path.is_file() and "readings" in open_variables(path)


def sensor_stack(
    given: Any, places: Any, time_column: str | None, has_times: bool, decimal: str | None, profile_at: float | None
) -> tuple[Stack, Sensors]:
    """The readings of one file or several as frames (sensors,) or (sensors, species).

    `has_times` says that the user has given those.
    """
    paths = [existing(name) for name in ([given] if isinstance(given, str | os.PathLike) else given)]
    unit = None
    if len(paths) == 1 and paths[0].suffix.lower() in ARRAY_SUFFIXES:
        times, readings, sensors = _from_arrays(paths[0], places, decimal, has_times, profile_at)
    elif profile_at is not None:
        times, readings, sensors = profile(
            Log(paths[0], [], decimal).columns(), positive("the time of a profile", profile_at)
        )
    elif places is None and len(paths) == 1:
        columns = dict(zip(titles_of(paths[0]), Log(paths[0], [], decimal).columns().T, strict=True))
        points = np.column_stack([columns[axis] for axis in "xy" if axis in columns])
        times, readings, sensors = scattered(points, columns["t"], columns["u"])
    else:
        (times, readings, sensors), unit = _from_logs(paths, places, time_column, has_times, decimal)
    axes = {"t": Axis(len(readings), times, unit=unit, source=", ".join(path.name for path in paths))}
    axes |= {name: Axis(size) for name, size in zip(("sensor", "species"), readings.shape[1:], strict=False)}
    return Stack(axes, lambda _: iter(readings)), sensors


def _from_arrays(
    path: Path, places: Any, decimal: str | None, has_times: bool, profile_at: float | None
) -> tuple[Array | None, Array, Sensors]:
    stored = open_variables(path)
    if "readings" not in stored or (places is None and "positions" not in stored):
        raise InputError(f"for sensors, {path} needs the arrays readings[t, k], positions[k] or [k, 2], and times")
    readings = stored["readings"].load()
    times = stored["times"].load().ravel() if "times" in stored else None
    if places is None:
        places = np.atleast_1d(stored["positions"].load())
        times = np.full(1, profile_at) if times is None and profile_at else times
        if times is not None and times.size == 1 and readings.size == len(places) > 1:
            rows = np.outer([np.nan, 1], readings)
            return np.r_[0, positive("the time of a profile", times[0])], rows, Sensors(places)
        if times is not None and readings.ndim == 1 and len(readings) == len(places) == len(times) > 1:
            return scattered(places.reshape(len(places), -1), times, readings)
    readings = readings[:, None] if readings.ndim == 1 else readings
    places = places.ravel() if isinstance(places, np.ndarray) and places.size == readings.shape[1] else places
    sensors = as_sensors(places, decimal)
    if readings.ndim not in (2, 3) or readings.shape[1] != len(sensors):
        raise InputError(f"there are {len(sensors)} sensors, but the readings of {path} have shape {readings.shape}")
    if times is None or has_times or readings.ndim > 2 or len(times) != len(readings):
        return times, readings, sensors
    return _with_replicates(Readings(times, readings, sensors))


def _from_logs(
    paths: list[Path], places: Any, time_column: str | None, has_times: bool, decimal: str | None
) -> tuple[tuple[Array | None, Array, Sensors], str | None]:
    """Places without names go to the columns after the times, in order. So do those of several files."""
    if places is None:
        raise InputError("several files are several sensors; give their places in that order with --sensors")
    sensors = as_sensors(places, decimal)
    by_title = len(paths) == 1 and bare_places(places) is None
    logs = [Log(path, sensors.names if by_title else [], decimal) for path in paths]
    if not by_title:
        for log in logs:
            log.take_all_but_times(time_column, has_times)
    tables = [log.readings() for log in logs]
    if (count := sum(table.shape[1] for table in tables)) != len(sensors):
        raise InputError(
            f"the data have {count} columns of readings, but there are {len(sensors)} places. Give one for each with "
            "--sensors, or choose columns by their titles, as in --sensors TITLE=PLACE"
        )
    if has_times and len(paths) == 1:
        return (None, tables[0], sensors), None
    clocks, units = zip(*(log.times(time_column, absolute=len(paths) > 1) for log in logs), strict=True)
    if len(set(units) - {None}) > 1:
        raise InputError(f"the files count time in different units: {', '.join(map(str, units))}; convert them")
    if len(paths) == 1:
        return _with_replicates(Readings(clocks[0], tables[0], sensors)), units[0]
    columns = [(times, column) for times, table in zip(clocks, tables, strict=True) for column in table.T]
    rows = zip(sensors.names, sensors.places, columns, strict=True)
    return side_by_side({name: Series(place, *column) for name, place, column in rows}), units[0]


def _with_replicates(table: Readings) -> Readings:
    times, values, sensors = table
    if not (np.diff(times) == 0).any() or (np.diff(times) < 0).any():
        return table
    rows = zip(sensors.names, sensors.places, values.T, strict=True)
    return side_by_side({name: Series(place, times, column) for name, place, column in rows})
