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
from .dialect import lines
from .text import Table
from .variables import ARRAY_SUFFIXES, choose_variable, open_variables


def given_times(given: Any, decimal: str | None = None) -> Array:
    """Increasing times (n,) from numbers, from a text such as "0,18,34", or from a file."""
    if isinstance(given, str) and re.fullmatch(r"[-+\d.eE,;/ ]+", given) and not os.path.exists(given):
        try:
            given = [number(text) for text in re.split("[,; ]+", given.strip(",; "))]
        except ValueError:
            raise InputError(f"times must be numbers with commas between them, not {given!r}") from None
    elif isinstance(given, str | os.PathLike):
        path = existing(given)
        given = _stored_times(path) if path.suffix.lower() in ARRAY_SUFFIXES else _written_times(path, decimal)
    return increasing("the times", given)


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
    for columns in filter(_is_numbered, (values, values[:, ::-1])):
        return columns[:, 1]
    raise InputError(
        f"{path} has {values.shape[1]} columns, which are not frame numbers and rising times; keep only the times"
    )


def _is_numbered(values: Array) -> bool:
    return values.shape[1] == 2 and bool((np.diff(values[:, 0]) == 1).all() and (np.diff(values[:, 1]) > 0).all())
