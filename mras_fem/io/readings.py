"""Recordings from sensors: a logger's table, or arrays of positions, times and readings."""

from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..instruments.sensors import Sensors
from .places import as_sensors
from .readers.logger import Log
from .readers.stack import Axis, Stack
from .readers.variables import ARRAY_SUFFIXES, open_variables


def holds_readings(path: Path) -> bool:
    """Whether an array file has our layout for sensors."""
    return path.suffix.lower() in ARRAY_SUFFIXES and path.is_file() and "readings" in open_variables(path)


def sensor_stack(
    path: Path, given: Any, time_column: str | None, has_times: bool, decimal: str | None
) -> tuple[Stack, Sensors]:
    """The readings as frames (sensors,) or (sensors, species). `has_times` says that the user has given those."""
    sensors = None if given is None else as_sensors(given, decimal)
    times = None
    unit = None
    if path.suffix.lower() not in ARRAY_SUFFIXES:
        log = Log(path, sensors.names if sensors else [], decimal)
        readings: Array = log.readings()
        if not has_times:
            times, unit = log.times(time_column)
    else:
        stored = open_variables(path)
        if "readings" not in stored or not (sensors or "positions" in stored):
            raise InputError(f"for sensors, {path} needs the arrays readings[t, k], positions[k] or [k, 2], and times")
        readings = stored["readings"].load()
        times = stored["times"].load().ravel() if "times" in stored else None
        readings = readings[:, None] if readings.ndim == 1 else readings
        if not sensors:
            positions = np.atleast_1d(stored["positions"].load())
            sensors = Sensors(positions.ravel() if positions.size == readings.shape[1] else positions)
    if sensors is None or readings.ndim not in (2, 3) or readings.shape[1] != len(sensors):
        raise InputError(
            f"there are {len(sensors or ())} sensors, but the readings of {path} have shape {readings.shape}"
        )
    axes = {"t": Axis(len(readings), times, unit=unit, source=path.name)}
    axes |= {name: Axis(size) for name, size in zip(("sensor", "species"), readings.shape[1:], strict=False)}
    return Stack(axes, lambda _: iter(readings)), sensors
