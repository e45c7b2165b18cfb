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
from ..files import existing
from .hints import Hints
from .logger import Log
from .matrices import Matrix
from .stack import Axis
from .tables import Table
from .variables import ARRAY_SUFFIXES, choose_variable, open_variables

TIMES = "times", "time", "t", "t-coordinate"  # names of arrays


def given_times(given: Any, hints: Hints) -> Axis:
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
        given, unit = _stored(path) if path.suffix.lower() in ARRAY_SUFFIXES else _written(Table(path, hints))
    times = increasing("the times", given)
    return Axis(len(times), times, unit=unit, source=source)


def _stored(path: Path) -> tuple[Array, str | None]:
    variables = open_variables(path)
    name = choose_variable(path, variables, None, [name for name in TIMES if name in variables][:1] or [*variables])
    axis = variables[name].as_axis(name)
    return axis.values, axis.unit


def _written(table: Table) -> tuple[Array, str | None]:
    """Those of a column whose title or clocks say so. Or one row, one column, or one beside the frames' numbers."""
    table = _as_one_column(table)
    log = Log(table)
    if columns := log.time_columns():
        times, unit = log.times(columns)
        for line in log.lines[np.isnan(times)]:
            raise InputError(f"line {line} of {table.path} has no time; fix it")
        return times, unit
    if all(re.fullmatch(r"(?i)(frame|image|index|slice|nr?|no|#)\W*", log.titles[n]) for n in log.of_kind("number")):
        raise InputError(f"{table.path} numbers the frames, but has no times; check the export, or give --dt")
    values = Matrix(table, numbered=True).whole()
    if 1 in values.shape:
        return values.ravel(), None
    for pairs in values, values[:, ::-1]:
        if _is_numbered(pairs):
            return pairs[:, 1], None
    raise InputError(
        f"{table.path} has {values.shape[1]} columns, which are not frame numbers and rising times; keep only the times"
    )


def _as_one_column(table: Table) -> Table:
    """A comma between two whole numbers in each line is a decimal one, unless they may be a frame and its time."""
    rows = [line.strip() for line in table.lines() if re.match(r"\s*[-+]?\d", line)]
    if len(rows) < 2 or not all(re.fullmatch(r"-?[0-9]+(,[0-9]+([eE][-+]?[0-9]+)?)?", row) for row in rows):
        return table
    given, pairs = table.hints.use("decimal"), [row.split(",") for row in rows if "," in row]
    if not given and len(pairs) == len(rows) and _is_numbered(np.array(pairs, float)):
        raise InputError(
            f"{table.path} is ambiguous: {rows[-1]} is a time with a decimal comma, or a frame's number and its time. "
            "Give --decimal comma for the first, or --decimal point for the second"
        )
    return table if given == "point" else Table(table.path, table.hints, separators=["\t"])


def _is_numbered(values: Array) -> bool:
    return values.shape[1] == 2 and bool((np.diff(values[:, 0]) == 1).all() and (np.diff(values[:, 1]) > 0).all())
