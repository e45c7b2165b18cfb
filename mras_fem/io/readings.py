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
from .readers.hints import Hints
from .readers.logger import Log, bare_titles
from .readers.stack import Axis, Stack, Variable
from .readers.tables import SEPARATORS, TEXT_SUFFIXES, Table, split
from .readers.times import TIMES
from .readers.variables import ARRAY_SUFFIXES, open_variables
from .readers.workbook import WORKBOOK_SUFFIXES
from .series import profile, scattered, with_replicates

SCATTERED = {"x", "t", "u"}, {"x", "y", "t", "u"}  # the titles of such a table


def holds_readings(path: Path) -> bool:
    """Whether a file has one of our layouts for sensors."""
    if path.suffix.lower() in WORKBOOK_SUFFIXES:
        return True
    if path.suffix.lower() in TEXT_SUFFIXES:
        return path.is_file() and _first_titles(Table(existing(path), Hints())) in SCATTERED
    return path.suffix.lower() in ARRAY_SUFFIXES and path.is_file() and "readings" in open_variables(path)


def read_readings(given: Any, hints: Hints, has_times: bool) -> tuple[Stack, Array, Sensors]:
    """The readings (times, sensors), or with species, of one file or several. The stack says how they were read.

    `has_times` says that the user has given those.
    """
    paths = [existing(name) for name in ([given] if isinstance(given, str | os.PathLike) else given)]
    logs = []
    if len(paths) == 1 and paths[0].suffix.lower() in ARRAY_SUFFIXES:
        times, readings, sensors, unit = _from_arrays(paths[0], hints, has_times)
    else:
        logs = [Log(Table(path, hints)) for path in paths]
        times, readings, sensors, unit = _from_logs(logs, hints, has_times)
    found = {"t": Axis(len(readings), times, unit=unit, source=", ".join(path.name for path in paths))}
    found |= {name: Axis(size) for name, size in zip(("sensor", "species"), readings.shape[1:], strict=False)}
    notes = [f"{log.path.name}: {note}" if len(logs) > 1 else note for log in logs for note in log.notes]
    return Stack(found, lambda _: iter(readings), notes=notes), readings, sensors


def _first_titles(table: Table) -> set[str]:
    """Those in the first line that is no comment, whatever parts them."""
    first = next((line for line in table.lines() if line.strip() and not line.lstrip().startswith("#")), "")
    return next((bare_titles(fields) for one in SEPARATORS if len(fields := split(first[:200], one)) > 2), set())


def _from_arrays(path: Path, hints: Hints, has_times: bool) -> Timed:
    stored, places = open_variables(path), hints.use("sensors")
    if "readings" not in stored or (places is None and "positions" not in stored):
        raise InputError(f"for sensors, {path} needs the arrays readings[t, k], positions[k] or [k, 2], and times")
    name = next((name for name in TIMES if name in stored), "")
    readings = _time_first(stored["readings"], stored.get(name))
    clock = stored[name].as_axis(name) if name else Axis(0)
    times = clock.values
    if places is None:
        places = np.atleast_1d(stored["positions"].load())
        times = np.full(1, hints.use("profile")) if times is None and hints.use("profile") else times
        if times is not None and times.size == 1 and readings.size == len(places) > 1:
            rows = np.outer([np.nan, 1], readings)
            return np.r_[0, positive("the time of a profile", times[0])], rows, Sensors(places), clock.unit
        if times is not None and readings.ndim == 1 and len(readings) == len(places) == len(times) > 1:
            return *scattered(places.reshape(len(places), -1), times, readings), clock.unit
    readings = np.atleast_1d(readings)[:, None] if readings.ndim < 2 else readings
    places = places.ravel() if isinstance(places, np.ndarray) and places.size == readings.shape[1] else places
    sensors = as_sensors(places, hints)
    if readings.ndim > 3 or readings.shape[1] != len(sensors):
        raise InputError(f"there are {len(sensors)} sensors, but the readings of {path} have shape {readings.shape}")
    if times is None or has_times or readings.ndim > 2 or len(times) != len(readings):
        return times, readings, sensors, clock.unit
    return *with_replicates(times, readings, sensors), clock.unit


def _time_first(readings: Variable, times: Variable | None) -> Array:
    """Where the dimensions have names, they may stand in any order."""
    names = [name for name, _ in readings.dimensions]
    own = times.dimensions[0][0] if times and times.dimensions else ""
    return np.moveaxis(readings.load(), names.index(own), 0) if own and own in names else readings.load()


def _from_logs(logs: list[Log], hints: Hints, has_times: bool) -> Timed:
    log = logs[0]
    if len(logs) == 1 and (time := hints.use("profile")) is not None:
        return *profile(log.numbers(log.of_kind("number")), positive("the time of a profile", time)), None
    places = hints.use("sensors")
    sensors = None if places is None else as_sensors(places, hints)
    if len(logs) == 1 and (axes := hints.use("axes")) is not None:
        return as_matrix(log, axes, sensors)
    if sensors is not None:
        is_titled = len(logs) == 1 and bare_places(places) is None
        return by_titles(log, sensors, has_times) if is_titled else in_order(logs, sensors, has_times)
    if len(logs) > 1 or not all(map(log.find, "xtu")):
        raise InputError(f"say which columns of {log.path} are sensors, and where, with --sensors")
    *points, times, values = log.numbers([log.column(name) for name in "xytu" if log.find(name)]).T
    return *scattered(np.transpose(points), times, values), None
