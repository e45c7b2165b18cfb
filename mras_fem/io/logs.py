"""From loggers' tables to readings: by titles, in order, with a row for each reading, or as a matrix."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..instruments.sensors import Sensors
from .readers.dialect import NUMBER
from .readers.logger import Log
from .series import Series, side_by_side, with_replicates

Timed = tuple[Array | None, Array, Sensors, str | None]  # the times, the readings, the sensors, and the times' unit


def by_titles(log: Log, sensors: Sensors, has_times: bool) -> Timed:
    """Each sensor's name is that of a column. Or it stands in a column, if the table has a row for each reading."""
    if not any(map(log.find, sensors.names)):
        for column in (n for n, kind in enumerate(log.kinds) if kind == "text"):
            if np.isin(sensors.names, labels := log.texts(column)).all():
                return _from_long(log, sensors, labels)
    columns = list(map(log.column, sensors.names))
    if len(set(columns)) < len(columns):
        raise InputError(f"two sensors name the same column of {log.path}")
    times, readings, unit = _columns(log, columns, None if has_times else log.time_columns(columns))
    return (None, readings, sensors, None) if times is None else (*with_replicates(times, readings, sensors), unit)


def in_order(logs: Sequence[Log], sensors: Sensors, has_times: bool) -> Timed:
    """The places go to the columns of numbers after the times, file by file."""
    parts = []
    for log in logs:
        clocks = [] if has_times and len(logs) == 1 else log.time_columns() or [0]
        columns = [n for n, kind in enumerate(log.kinds) if kind == "number" and n not in clocks]
        if not columns:
            raise InputError(f"{log.path} has no column of readings beside its times")
        parts.append(_columns(log, columns, clocks or None))
    if (count := sum(readings.shape[1] for _, readings, _ in parts)) != len(sensors):
        raise InputError(
            f"the data have {count} columns of readings, but there are {len(sensors)} places. Give one for each with "
            "--sensors, or choose columns by their titles or numbers, as in --sensors TITLE=PLACE"
        )
    times, readings, unit = parts[0]
    if len(logs) == 1:
        return (None, readings, sensors, None) if times is None else (*with_replicates(times, readings, sensors), unit)
    if len({unit for *_, unit in parts} - {None}) > 1 or len({bool(log.origin) for log in logs}) > 1:
        raise InputError("the files count time in different ways; give all dates, or all numbers in one unit")
    start = min(log.origin for log in logs)
    pairs = zip(logs, parts, strict=True)
    series = [(np.asarray(times) + log.origin - start, one) for log, (times, table, _) in pairs for one in table.T]
    rows = zip(sensors.names, sensors.places, series, strict=True)
    return *side_by_side({name: Series(place, *one) for name, place, one in rows}), unit


def as_matrix(log: Log, axes: str, places: Any) -> Timed:
    """With the axes xt, a row is a place and then its values in time. With tx it is a time and then a profile.

    The other coordinate stands in the header, or is given.
    """
    if axes not in ("xt", "tx"):
        raise InputError(f"the axes of a table are xt, for a row for each place, or tx; not {axes!r}")
    columns = [n for n, kind in enumerate(log.kinds) if kind == "number" and n]
    labels = [NUMBER.search(log.titles[n].replace(",", ".")) for n in columns] if log.has_header else [None]
    across = np.array([float(label[0]) for label in labels if label]) if all(labels) else None
    if axes == "xt":
        table = log.numbers([0, *columns])
        return across, table[:, 1:].T, Sensors(table[:, 0]), None
    if across is None and places is None:
        raise InputError(f"the header of {log.path} does not give the places; give them with --sensors")
    times, readings, unit = _columns(log, columns, [0])
    return times, readings, places or Sensors(across), unit


def _columns(log: Log, columns: list[int], clocks: list[int] | None) -> tuple[Array | None, Array, str | None]:
    readings = log.numbers(columns)
    times, unit = (None, None) if clocks is None else log.times(clocks)
    log.notes.append(f"the readings are in column {log.named(columns)}")
    if (events := log.events(readings)).any():
        log.notes.append(f"{events.sum()} rows of events are left out")
        return None if times is None else times[~events], readings[~events], unit
    return times, readings, unit


def _from_long(log: Log, sensors: Sensors, labels: Array) -> Timed:
    clocks = log.time_columns()
    columns = [n for n, kind in enumerate(log.kinds) if kind == "number" and n not in clocks]
    columns = log.find("value") or columns
    if len(columns) != 1:
        raise InputError(
            f"{log.path} has a row for each reading, but several columns of numbers: {log.named(columns)}. Call the "
            "one with the readings 'value'"
        )
    values, series = log.numbers(columns)[:, 0], {}
    times, unit = log.times(clocks, in_order=False)
    for name, place in zip(sensors.names, sensors.places, strict=True):
        series[name] = Series(place, times[labels == name], values[labels == name])
    log.notes.append(f"a row for each reading, with the values in column {log.named(columns)}")
    return *side_by_side(series), unit
