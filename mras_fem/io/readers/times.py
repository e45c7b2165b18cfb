"""The times of the frames, from a list or a file."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...numerals import number
from ...validation import increasing
from ..files import existing, reading
from .clock import is_moment, read_clock
from .dialect import lines
from .logger import Log, TableHints
from .stack import Axis
from .text import Table
from .variables import ARRAY_SUFFIXES, choose_variable, open_variables


def given_times(given: Any, hints: TableHints) -> Axis:
    """Increasing times from numbers, from a text such as "0,18,34", or from a file."""
    unit, source = None, "--times"
    if isinstance(given, str) and re.fullmatch(r"[-+\d.eE,;/ ]+", given) and not os.path.exists(given):
        try:
            given = [number(text) for text in re.split("[,; ]+", given.strip(",; "))]
        except ValueError:
            raise InputError(f"times must be numbers with commas between them, not {given!r}") from None
    elif isinstance(given, str | os.PathLike):
        path = existing(given)
        source = path.name
        if path.suffix.lower() in ARRAY_SUFFIXES:
            given = _stored_times(path)
        else:
            given, unit = _titled_times(path, hints) or (_written_times(path, hints.decimal), None)
    times = increasing("the times", given)
    return Axis(len(times), times, unit=unit, source=source)


def _titled_times(path: Path, hints: TableHints) -> tuple[Array, str | None] | None:
    """Those of a table whose header or whose clocks say where they are, or of a lone column of clocks."""
    with reading(path, "a text file"):
        texts = [line.strip(' \t",;') for line in lines(path) if re.search(r"\d", line)]
    moments = [text for text in texts if is_moment(text)]
    if len(moments) > 1 and len(texts) - len(moments) <= 1 and ":" in moments[0]:
        return read_clock(moments, next(lines(path)), str(path), hints.time_format).seconds, "s"
    try:
        log = Log(path, hints)
    except InputError:
        if hints.time_column:
            raise
        return None
    return log.times(columns) if (columns := log.time_columns()) else None


def _stored_times(path: Path) -> Array:
    variables = open_variables(path)
    return variables[choose_variable(path, variables, None, ["times"] if "times" in variables else [*variables])].load()


def _written_times(path: Path, decimal: str | None) -> Array:
    """One row, one column, or a column beside the frames' numbers."""
    rows = [line.strip() for line in lines(path) if re.match(r"\s*[-+]?\d", line)]
    pairs = [row.split(",") for row in rows if "," in row]
    if not decimal and len(rows) > 1 and all(re.fullmatch(r"-?\d+(,\d+([eE][-+]?\d+)?)?", row) for row in rows):
        if len(pairs) == len(rows) and _is_numbered(np.array(pairs, float)):
            raise InputError(
                f"{path} is ambiguous: {rows[-1]} is a time with a decimal comma, or a frame's number and its time. "
                "Give --decimal comma for the first, or --decimal point for the second"
            )
        decimal = ","
    table = Table(path, decimal, numbered=True)
    values = np.array([table.values(row) for row in table.rows()])
    if 1 in values.shape:
        return values.ravel()
    for columns in values, values[:, ::-1]:
        if _is_numbered(columns):
            return columns[:, 1]
    raise InputError(
        f"{path} has {values.shape[1]} columns, which are not frame numbers and rising times; keep only the times"
    )


def _is_numbered(values: Array) -> bool:
    return values.shape[1] == 2 and bool((np.diff(values[:, 0]) == 1).all() and (np.diff(values[:, 1]) > 0).all())
