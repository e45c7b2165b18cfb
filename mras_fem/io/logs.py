"""From loggers' tables to readings: by titles, in order, with a row for each reading, or as a matrix."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..instruments.sensors import Sensors
from .readers.clock import DAY
from .readers.logger import Log
from .readers.numbers import PLAIN
from .series import Series, side_by_side, with_replicates
from .units import SIZES, convert, usual

Timed = tuple[Array | None, Array, Sensors, str | None]  # the times, the readings, the sensors, and the times' unit


def by_titles(log: Log, sensors: Sensors, has_times: bool) -> Timed:
    """Each sensor's name is that of a column. Or it stands in a column, if the table has a row for each reading."""
    if not any(map(log.find, sensors.names)):
        for column in log.of_kind("text"):
            if np.isin(sensors.names, labels := np.array(log.texts(column))).all():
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
        columns = [n for n in log.of_kind("number") if n not in clocks]
        if not columns:
            raise InputError(f"{log.path} has no column of readings beside its times")
        stamps = [n for n in clocks if log.kinds[n] == "moment" and len(logs) > 1]  # which all files share
        parts.append(_columns(log, columns, stamps or clocks or None))
    if (count := sum(readings.shape[1] for _, readings, _ in parts)) != len(sensors):
        raise InputError(
            f"the data have {count} columns of readings, but there are {len(sensors)} places. Give one for each with "
            "--sensors, or choose columns by their titles or numbers, as in --sensors TITLE=PLACE"
        )
    times, readings, unit = parts[0]
    if len(logs) == 1:
        return (None, readings, sensors, None) if times is None else (*with_replicates(times, readings, sensors), unit)
    units = {usual(unit) for *_, unit in parts} - {None}
    scales = {log.clock and log.clock.scale for log in logs}
    if len(scales) > 1 or len(units) > 1 and not units <= SIZES[1].keys():
        said = ", ".join(f"{log.path.name} in {log.clock.scale if log.clock else 'numbers'}" for log in logs)
        raise InputError(
            f"the files count time in different ways: {said}. Give all as numbers in one unit, or all as dates. A time "
            "zone may stand in the column's title, as in 'time (UTC+01:00)'"
        )
    unit = "s" if logs[0].clock else next((unit for *_, unit in parts if unit), None)
    series = [
        (_common_times(log, logs, np.asarray(times) * convert(1.0, own or unit, unit)), one)
        for log, (times, table, own) in zip(logs, parts, strict=True)
        for one in table.T
    ]
    rows = zip(sensors.names, sensors.places, series, strict=True)
    return *side_by_side({name: Series(place, *one) for name, place, one in rows}), unit


def _common_times(log: Log, logs: Sequence[Log], times: Array) -> Array:
    """For clocks, the seconds since the earliest of all. Times of day begin within twelve hours of each other."""
    if not log.clock:
        return times
    starts = np.array([one.clock.origin - log.clock.origin for one in logs if one.clock])
    if log.clock.scale == "time of day":
        starts = (starts + DAY / 2) % DAY - DAY / 2
    return times - starts.min()


def as_matrix(log: Log, axes: str, places: Any) -> Timed:
    """With the axes xt, a row is a place and then its values in time. With tx it is a time and then a profile.

    The other coordinate stands in the header, or is given.
    """
    if axes not in ("xt", "tx"):
        raise InputError(f"the axes of a table are xt, for a row for each place, or tx; not {axes!r}")
    columns = [n for n in log.of_kind("number") if n]
    labels = [re.search(f"[-+]?{PLAIN}", log.titles[n].replace(",", ".")) for n in columns] if log.header else [None]
    across = np.array([float(label[0]) for label in labels if label]) if all(labels) else None
    if axes == "xt":
        if places is not None:
            raise InputError(f"with the axes xt, the first column of {log.path} has the places; leave --sensors out")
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
    is_event = log.events(readings)
    is_untimed = np.zeros(len(readings), bool) if times is None else np.isnan(times) & ~is_event
    log.leave_out(log.lines[is_event], "an event and no readings")
    log.leave_out(log.lines[is_untimed], "no time")
    kept = ~(is_event | is_untimed) if is_event.any() or is_untimed.any() else slice(None)
    return None if times is None else times[kept], readings[kept], unit


def _from_long(log: Log, sensors: Sensors, labels: Array) -> Timed:
    clocks = log.time_columns()
    columns = [n for n in log.of_kind("number") if n not in clocks]
    columns = log.find("value") or columns
    if len(columns) != 1:
        raise InputError(
            f"{log.path} has a row for each reading, but several columns of numbers: {log.named(columns)}. Call the "
            "one with the readings 'value'"
        )
    values, series = log.numbers(columns)[:, 0], {}
    times, unit = log.times(clocks, in_order=False)
    log.leave_out(log.lines[np.isnan(times)], "no time")
    for name, place in zip(sensors.names, sensors.places, strict=True):
        if not (own := (labels == name) & ~np.isnan(times)).any():
            raise InputError(f"sensor {name} has no reading with a time in {log.path}")
        series[name] = Series(place, times[own], values[own])
    log.notes.append(f"a row for each reading, with the values in column {log.named(columns)}")
    return *side_by_side(series), unit
