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
from .logs import Timed, as_matrix, by_titles, in_order
from .places import as_sensors, bare_places
from .readers.logger import Log, TableHints, titles_of
from .readers.stack import Axis, Stack
from .readers.text import TEXT_SUFFIXES
from .readers.variables import ARRAY_SUFFIXES, open_variables
from .readers.workbook import WORKBOOK_SUFFIXES
from .series import profile, scattered, with_replicates

SCATTERED = {"x", "t", "u"}, {"x", "y", "t", "u"}  # the titles of such a table


def holds_readings(path: Path) -> bool:
    """Whether a file has one of our layouts for sensors."""
    if path.suffix.lower() in WORKBOOK_SUFFIXES:
        return True
    if path.suffix.lower() in TEXT_SUFFIXES:
        return path.is_file() and set(titles_of(path)) in SCATTERED
    return path.suffix.lower() in ARRAY_SUFFIXES and path.is_file() and "readings" in open_variables(path)


def read_readings(
    given: Any, places: Any, hints: TableHints, has_times: bool, profile_at: float | None, axes: str | None
) -> tuple[Stack, Array, Sensors]:
    """The readings (times, sensors), or with species, of one file or several. The stack says how they were read.

    `has_times` says that the user has given those.
    """
    paths = [existing(name) for name in ([given] if isinstance(given, str | os.PathLike) else given)]
    logs, unit = [], None
    if len(paths) == 1 and paths[0].suffix.lower() in ARRAY_SUFFIXES:
        times, readings, sensors = _from_arrays(paths[0], places, hints.decimal, has_times, profile_at)
    else:
        logs = [Log(path, hints) for path in paths]
        times, readings, sensors, unit = _from_logs(logs, places, hints.decimal, has_times, profile_at, axes)
    found = {"t": Axis(len(readings), times, unit=unit, source=", ".join(path.name for path in paths))}
    found |= {name: Axis(size) for name, size in zip(("sensor", "species"), readings.shape[1:], strict=False)}
    notes = [f"{log.path.name}: {note}" if len(logs) > 1 else note for log in logs for note in log.notes]
    return Stack(found, lambda _: iter(readings), notes=notes), readings, sensors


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
    return with_replicates(times, readings, sensors)


def _from_logs(
    logs: list[Log], places: Any, decimal: str | None, has_times: bool, profile_at: float | None, axes: str | None
) -> Timed:
    log, sensors = logs[0], None if places is None else as_sensors(places, decimal)
    numbers = [n for n, kind in enumerate(log.kinds) if kind == "number"]
    if profile_at is not None:
        return *profile(log.numbers(numbers), positive("the time of a profile", profile_at)), None
    if axes is not None:
        return as_matrix(log, axes, sensors)
    if sensors is not None:
        is_titled = len(logs) == 1 and bare_places(places) is None
        return by_titles(log, sensors, has_times) if is_titled else in_order(logs, sensors, has_times)
    if len(logs) > 1 or not all(map(log.find, "xtu")):
        raise InputError(f"say which columns of {log.path} are sensors, and where, with --sensors")
    *points, times, values = log.numbers([log.column(name) for name in "xytu" if log.find(name)]).T
    return *scattered(np.transpose(points), times, values), None
