"""Matrices of numbers in text files, one or many, among header lines, labels and empty rows."""

import re
from array import array
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..files import reading
from .dialect import NUMBER, SAMPLE, Dialect, lines
from .stack import Choice, Stack, plain_axes

TEXT_SUFFIXES = (".txt", ".csv", ".tsv", ".dat", ".asc")
LABEL = 1000  # a line of text parts two frames more surely than any number of empty rows
MISSING = {"NA", "N/A", "#N/A", "NULL"}


class Row(NamedTuple):
    """A line of numbers, with its line number and what stood before it: 1 for each empty row, LABEL for text."""

    line: int
    gap: int
    fields: list[str]


class Table:
    """The rows of numbers in a file, all of one width. The layout is judged from the first rows.

    A first row or column that only counts is left out, unless the caller wants such a `numbered` table whole.
    """

    def __init__(self, path: Path, decimal: str | None = None, numbered: bool = False) -> None:
        self.path, self.width = path, 0
        with reading(path, "a text file"):
            self._dialect = Dialect.of(path, decimal)
            sample = list(islice(self._numeric_rows(), SAMPLE))
        if not sample:
            raise InputError(f"{path} holds no rows of numbers; check that it is the export that you meant")
        usual = Counter(_used(row.fields) for row in sample[::-1]).most_common(1)[0][0]
        # A few numbers above a wider table, such as its size, are a header.
        self._header = next(n for n, row in enumerate(sample) if _used(row.fields) > 3 or 2 * _used(row.fields) > usual)
        body = sample[self._header :]
        self._end = max(_used(row.fields) for row in body)
        self._start = min(next(n for n, text in enumerate(row.fields) if text) for row in body)
        (corner, *top), side = body[0].fields[: self._end], [row.fields[0] for row in body[1:3]]
        self._margin, self._numbering = self._start, [""]  # the fields that must be empty, and a row to skip
        if not corner and len(side) == 2 and _counts(top) and _counts(side):  # numbered rows and columns
            self._header = self._header + 1
            self._start = 1
            self._numbering = body[0].fields
        elif not numbered:
            rows = [row.fields[self._start : self._end] for row in body]
            if len(rows) > 1 and self._is_numbering(*rows[:2]):
                self._header = self._header + 1
                self._numbering = body[0].fields
                rows = rows[1:]
            if self._is_numbering(*([row[n] for row in rows[:8] if len(row) > n] for n in (0, 1))):
                self._start += 1
        self.width = self._end - self._start
        self.notes = (
            ["a numbering of the rows or columns is left out"]
            if self._start > self._margin or self._numbering != [""]
            else []
        )

    def rows(self) -> Iterator[Row]:
        """Each row, cut to the table's columns."""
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
            return list(map(self._dialect.number, row.fields))
        except ValueError as error:
            raise InputError(
                f"line {row.line} of {self.path} has a field that is not a number ({error}); mend it"
            ) from None

    def _numeric_rows(self) -> Iterator[Row]:
        gap = 0
        for number, line in enumerate(lines(self.path), 1):
            fields = ["nan" if text.upper() in MISSING else text for text in self._dialect.split(line)]
            if not any(fields):
                gap += 1
                continue
            if (
                self._dialect.separator
                and len(fields) > 2
                and re.fullmatch(r"(?i)(frame|image|bild)\W*\d+\W*", fields[0])
            ):
                fields[0], gap = "", gap + LABEL
            filled = [text for text in fields if text]
            words = sum(not NUMBER.fullmatch(text) for text in filled[:8])
            # Text in front makes a header or a label. Text among numbers is damage, which `values` reports.
            leading = bool(filled) and not NUMBER.fullmatch(filled[0])
            if leading and words == 1 and self.width > 3 and len(filled) - self.width in (0, 1):
                raise InputError(
                    f"line {number} of {self.path} is a row of numbers but for {filled[0]!r}; mend or remove it"
                )
            if not filled or leading or 2 * words > len(filled[:8]):
                gap += LABEL
            else:
                yield Row(number, gap, fields)
                gap = 0

    def _is_numbering(self, first: list[str], second: list[str]) -> bool:
        """Whether a row or column counts 1, 2, 3 beside one that does not rise evenly, as it would in a ramp."""
        if len(first) <= 4 or len(second) != len(first) or not _counts(first):
            return False
        steps = np.diff(self.values(Row(0, 0, second)))
        return not np.allclose(steps, steps[0]) or steps[0] == 0


def text_stack(path: Path, decimal: str | None, rows: int | None, single: bool) -> Stack:
    """The frames in a text file: one if `single`, else `rows` high, else as labels or empty rows part them."""
    table = Table(path, decimal)
    gaps = np.asarray(array("i", (row.gap for row in table.rows())))
    height = len(gaps) if single else rows or _frame_height(path, gaps)
    if len(gaps) % height:
        raise InputError(
            f"{path} has {len(gaps)} rows, which is no whole number of frames of {height}; it is truncated"
        )

    def read(_: Choice) -> Iterator[Array]:
        stream = table.rows()
        for _number in range(len(gaps) // height):
            yield np.array([table.values(row) for row in islice(stream, height)])

    return Stack(plain_axes(len(gaps) // height, (height, table.width)), read, notes=table.notes)


def _frame_height(path: Path, gaps: Array) -> int:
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
                f"the frames in {path} are of unequal size, {heights.min()} to {heights.max()} rows. The file is "
                "truncated, or has stray empty rows: then give a frame's height with --rows"
            )
    return int(heights[0])


def _used(fields: list[str]) -> int:
    """How many fields there are, less the empty ones at the end."""
    return next(n for n in range(len(fields), 0, -1) if fields[n - 1])


def _counts(fields: list[str]) -> bool:
    return any(fields == [str(first + n) for n in range(len(fields))] for first in (0, 1))
