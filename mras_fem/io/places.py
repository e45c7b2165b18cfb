"""Sensors and domains as flags and small files give them."""

import os
import re
from contextlib import suppress
from itertools import dropwhile
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..instruments.sensors import Sensors
from ..numerals import number
from ..validation import real_array
from .files import existing
from .readers.hints import Hints
from .readers.logger import bare_titles
from .readers.numbers import NUMBER
from .readers.tables import COMMENT, Table
from .units import SIZES, usual


def as_sensors(given: Any, hints: Hints | None = None) -> Sensors:
    """From NAME=X[:Y],..., from a file with such lines or with rows of a name, x and y, or from what Sensors takes.

    A place may also be a boundary's name, or a box X0..X1[:Y0..Y1] for the mean over it.
    """
    if (places := bare_places(given)) is not None:
        return Sensors(places)
    if not isinstance(given, str | os.PathLike):
        return given if isinstance(given, Sensors) else Sensors(given)
    if "=" in str(given) and not os.path.exists(given):
        pairs = [_pair(part) for part in str(given).split(",")]
    else:
        pairs = _pairs_in_file(Table(existing(given), hints.only("decimal") if hints else Hints()))
    for position, (name, _) in enumerate(pairs):
        if name in dict(pairs[:position]):
            raise InputError(f"the sensor {name} is named twice")
    return Sensors(dict(pairs))


def bare_places(given: Any) -> Any:
    """Places without names, from a list or from X[:Y],...; or None for anything else."""
    if isinstance(given, list | tuple | np.ndarray):
        return given
    if not isinstance(given, str) or os.path.exists(given):
        return None
    try:
        return [[number(axis) for axis in place.split(":")] for place in given.split(",")]
    except ValueError:
        return None


def as_domain(given: Any) -> Array:
    """The ends along each axis, (dimension, 2), from "0:40" or "0:1,0:2", or from pairs. A line may reach to inf."""
    try:
        parts = (
            [[number(end) for end in axis.split(":")] for axis in given.split(",")] if isinstance(given, str) else given
        )
        ends = np.atleast_2d(real_array("the domain", parts))
    except ValueError:
        ends = np.empty((0, 0))
    if ends.shape not in ((1, 2), (2, 2), (3, 2)) or not (ends[:, 0] < ends[:, 1]).all():
        raise InputError(
            f"the domain is LEFT:RIGHT or LEFT:RIGHT,BOTTOM:TOP, or three such ranges, from low to high, not {given!r}"
        )
    if len(ends) > 1 and np.isinf(ends).any():
        raise InputError("only a line can reach to infinity; give the ends of a rectangle")
    return ends


def _pair(text: str) -> tuple[str, Any]:
    name, _, place = (part.strip() for part in text.rpartition("="))
    try:
        if name and re.fullmatch(r"[^\W\d][\w -]*", place):
            return name, place
        ends = np.array([[number(end) for end in axis.split("..")] for axis in place.split(":")])
        if name and ends.shape[1] == 1:
            return name, ends[:, 0]
        if name and ends.shape[1] == 2:
            return name, lambda *x: np.all(
                [(low <= a) & (a <= high) for a, (low, high) in zip(x, ends, strict=False)], 0
            )
    except ValueError:
        pass
    raise InputError(f"a sensor is NAME=X or NAME=X:Y, with commas between sensors, not {text!r}")


def _pairs_in_file(table: Table) -> list[tuple[str, Any]]:
    lines = [line for line in table.lines() if line.strip(" \t,;") and not COMMENT.match(line)]
    if lines and all("=" in line for line in lines):
        return [_pair(part) for line in lines for part in line.split(",") if part.strip()]
    rows = [table.split(record) for record in table.records() if not COMMENT.match(record)]
    rows = [row for row in rows if any(row) and usual(row[-1].strip("()[]")) not in SIZES[0]]  # nor a row of units
    for line, titles in enumerate(rows):
        axes = [n for axis in "xyz" for n, title in enumerate(titles) if bare_titles([title]) == {axis}]
        if axes and len(titles) > len(axes):
            columns = [min(set(range(len(titles))) - set(axes)), *axes]
            rows = [[(row + [""] * len(titles))[n] for n in columns] for row in rows[line + 1 :]]
            break
    else:  # other titles, or none
        rows = list(dropwhile(lambda row: not _is_placed(row), (list(filter(None, row)) for row in rows)))
    if rows and all(map(_is_placed, rows)):
        with suppress(ValueError):
            return [(row[0], list(map(table.number, row[1:]))) for row in rows]
    raise InputError(f"{table.path} must have a row for each sensor, with its name, x, and y if there is one")


def _is_placed(row: list[str]) -> bool:
    return len(row) in (2, 3, 4) and all(map(NUMBER.fullmatch, row[1:]))
