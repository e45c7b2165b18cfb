"""Matrices of numbers in a table, one or many, among header lines, labels and empty rows."""

import re
from array import array
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError
from .numbers import MISSING, NUMBER
from .rasters import esri_axes
from .stack import Choice, Stack, plain_axes
from .tables import COMMENT, SAMPLE, Table, kind_of

LABEL = 1000  # a line of text parts two frames more surely than any number of empty rows


class Row(NamedTuple):
    """A line of numbers, with its line number and what stood before it: 1 for each empty row, LABEL for text."""

    line: int
    gap: int
    fields: list[str]


class Matrix:
    """The rows of numbers in a table, all of one width.

    A first row or column that only counts is left out, unless the caller wants such a `numbered` table whole.
    """

    def __init__(self, table: Table, numbered: bool = False) -> None:
        self.path, self._table = table.path, table
        sample = list(islice(self._numeric_rows(), SAMPLE // 2))
        if not sample:
            raise InputError(f"{self.path} holds no rows of numbers; check that it is the export that you meant")
        texts = [text for row in sample for text in row.fields]
        is_split = any(re.fullmatch(r"0\d+", text) for text in texts) and "." not in "".join(texts)
        if table.layout.separator == "," and is_split and "," not in "".join(texts) and not table.hints.use("decimal"):
            raise InputError(
                f"{self.path} is ambiguous: commas seem to mark both decimals and columns. Save it with tabs or "
                "semicolons, or give --decimal point if all its values are whole numbers"
            )
        usual = Counter(_used(row.fields) for row in sample[::-1]).most_common(1)[0][0]
        # A few numbers above a wider table, such as its size, are a header.
        self._header = next(n for n, row in enumerate(sample) if _used(row.fields) > 3 or 2 * _used(row.fields) > usual)
        body = [row.fields for row in sample[self._header :]]
        self._end = max(map(_used, body))
        self._margin = self._start = min(next(n for n, text in enumerate(fields) if text) for fields in body)
        self._numbering: list[str] = []  # a row to skip
        (corner, *top), side = body[0][: self._end], [fields[0] for fields in body[1:3]]
        if not corner and len(side) == 2 and _counts(top) and _counts(side):
            self._start, self._numbering = 1, body[0]
        elif not numbered:
            rows = [fields[self._start : self._end] for fields in body]
            if len(rows) > 1 and self._is_numbering(*rows[:2]):
                self._numbering, rows = body[0], rows[1:]
            self._start += self._is_numbering(*([row[n] for row in rows[:8] if len(row) > n] for n in (0, 1)))
        self.width = self._end - self._start
        is_numbered = bool(self._start > self._margin or self._numbering)
        self.notes = ["a numbering of the rows or columns is left out"] * is_numbered

    def rows(self) -> Iterator[Row]:
        """Each row, cut to the matrix's columns."""
        skipped = 0
        for line, gap, fields in islice(self._numeric_rows(), self._header, None):
            if fields == self._numbering:
                skipped = LABEL
                continue
            gap, skipped = gap + skipped, 0
            if len(fields) < self._end or any(fields[self._end :]) or any(fields[: self._margin]):
                raise InputError(
                    f"line {line} of {self.path} has {_used(fields) - self._start} values where others have "
                    f"{self.width}; the file is truncated, or its rows or frames are of unequal size"
                )
            yield Row(line, gap, fields[self._start : self._end])

    def values(self, row: Row) -> list[float]:
        """The numbers of a row. An empty field is NaN."""
        try:
            return list(map(self._table.number, row.fields))
        except ValueError as error:
            raise InputError(
                f"line {row.line} of {self.path} has a field that is not a number ({error}); fix it"
            ) from None

    def whole(self) -> Array:
        """(rows, width)."""
        return np.array([self.values(row) for row in self.rows()])

    def _numeric_rows(self) -> Iterator[Row]:
        table, gap = self._table, 0
        width = table.layout.kinds.count("number")
        for number, record in enumerate(table.records(), 1):
            fields = ["nan" if text and text.upper() in MISSING else text for text in table.split(record)]
            if len(fields) > 2 and re.fullmatch(r"(?i)(frame|image|bild)\W*\d+\W*", fields[0]):
                fields[0], gap = "", gap + LABEL
            filled = list(filter(None, fields))
            words = sum(kind_of(text) != "number" for text in filled[:8])
            if table.is_row(fields) and NUMBER.fullmatch(filled[0]) and 2 * words <= len(filled[:8]):
                yield Row(number, gap, fields)
                gap = 0
            elif (
                words == 1
                and width > 3
                and len(filled) - width in (0, 1)
                and not re.match(rf"%|{COMMENT.pattern}", record)
            ):
                raise InputError(
                    f"line {number} of {self.path} is a row of numbers but for {filled[0]!r}; fix or remove it. "
                    "If this is a logger's table, give --sensors"
                )
            else:
                gap += LABEL if filled else 1

    def _is_numbering(self, first: list[str], second: list[str]) -> bool:
        """Whether a row or column counts 1, 2, 3 beside one that does not rise evenly, as it would in a ramp."""
        if len(first) <= 4 or len(second) != len(first) or not _counts(first):
            return False
        steps = np.diff(self.values(Row(0, 0, second)))
        return not np.allclose(steps, steps[0]) or steps[0] == 0


def text_stack(table: Table, single: bool) -> Stack:
    """The frames in a table: as high as the user says, or one if `single`, or as labels or empty rows part them."""
    _ = table.decimal  # which may be ambiguous
    placed, no_data = esri_axes(table)
    matrix = Matrix(table, numbered=bool(placed))
    gaps = np.asarray(array("i", (row.gap for row in matrix.rows())))
    height = table.hints.use("rows") or (len(gaps) if single else _frame_height(table, gaps))
    if len(gaps) % height:
        raise InputError(
            f"{table.path} has {len(gaps)} rows, which is no whole number of frames of {height}; it is truncated"
        )
    if placed and (placed["y"].size, placed["x"].size) != (height, matrix.width):
        raise InputError(
            f"{table.path} has {height} rows of {matrix.width} values, and not those that its header names"
        )

    def read(_: Choice) -> Iterator[Array]:
        stream = matrix.rows()
        for _number in range(len(gaps) // height):
            frame = np.array([matrix.values(row) for row in islice(stream, height)])
            yield np.where(frame == no_data, np.nan, frame)

    return Stack(plain_axes(len(gaps) // height, (height, matrix.width)) | placed, read, notes=matrix.notes)


def _frame_height(table: Table, gaps: Array) -> int:
    """Cut at every gap of at least some size, the least that gives frames of one height."""
    heights = np.array([len(gaps)])
    for least in np.unique(gaps[1:][gaps[1:] > gaps[1:].min(initial=LABEL)]):
        heights = np.diff([0, *(1 + np.flatnonzero(gaps[1:] >= least)), len(gaps)])
        if np.ptp(heights) == 0:
            return int(heights[0])
        if least >= LABEL or (gaps[1:] < LABEL).all():
            # Stray empty rows do no harm if the usual height still fits the whole file.
            usual = max(heights, key=lambda height: ((heights == height).sum(), height))
            if least < LABEL and len(gaps) % usual == 0 and gaps[usual::usual].all():
                return int(usual)
            raise InputError(
                f"the frames in {table.path} are of unequal size, {heights.min()} to {heights.max()} rows. The file "
                "is truncated, or has stray empty rows: then give a frame's height with --rows"
            )
    return int(heights[0])


def _used(fields: list[str]) -> int:
    """How many fields there are, less the empty ones at the end."""
    return next(n for n in range(len(fields), 0, -1) if fields[n - 1])


def _counts(fields: list[str]) -> bool:
    return any(fields == [str(first + n) for n in range(len(fields))] for first in (0, 1))
