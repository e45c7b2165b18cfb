"""A logger's table: title lines, a header, and then a row for each time with a column for each sensor."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..files import reading
from ..units import SIZES, usual
from .clock import Clock, compact_clock, read_clock
from .dialect import NUMBER, SEPARATORS, Dialect, all_lines, decimal_mark, lines
from .layout import SAMPLE, VALUES, find_layout
from .text import MISSING
from .workbook import WORKBOOK_SUFFIXES, sheet_lines

UNIT = re.compile(r"\s*(?:[(\[]([^()\[\]]*)[)\]]|/\s*(\S+)|_(ms|us|s|sec|min|h))\s*$")  # time/s, time (s), time_s
TIME = re.compile(r"(?i)time|date|zeit|datum|elapsed|clock|^(t|s|secs?|seconds|minutes|hours|days|x_value)$")
SECONDS = SIZES[1]
SERIAL = 36526, 55153  # a spreadsheet's numbers for the years 2000 and 2051


@dataclass(frozen=True)
class TableHints:
    """What the user has said of a table. See `read_recording`."""

    decimal: str | None = None
    time_column: str | None = None
    time_format: str | None = None
    sheet: Any = None


class Log:
    """A table whose columns go by their titles, with or without a unit, or by their numbers from 1.

    Attributes
    ----------
    notes : how it was understood so far
    origin : the first moment in seconds from the year 1, once times have been read from dates
    """

    def __init__(self, path: Path, hints: TableHints) -> None:
        self.path, self._hints, self.notes, self.origin = path, hints, list[str](), 0.0
        is_workbook = path.suffix.lower() in WORKBOOK_SUFFIXES
        if hints.sheet is not None and not is_workbook:
            raise InputError(f"{path} is no workbook; leave --sheet out")
        with reading(path, "a text file"):
            self._lines = sheet_lines(path, hints.sheet) if is_workbook else all_lines(path)
        self._layout = layout = find_layout(path, self._lines)
        self.titles, self.kinds, self.has_header = layout.titles, layout.kinds, bool(layout.header)
        some = self._lines[layout.first :][:: len(self._lines) // SAMPLE + 1]
        rows = [fields for fields in map(layout.fields, some) if layout.is_row(fields)]
        numbers = [text for fields in rows for text in fields if NUMBER.fullmatch(text)]
        self._dialect = Dialect(layout.separator, hints.decimal or decimal_mark(path, numbers, layout.separator))

    def find(self, name: str) -> list[int]:
        """The columns that a name may mean."""
        for titles in self.titles, *self._layout.header:
            if found := _matches(name, titles):
                return found
        return [int(name) - 1] if name.isdigit() and 1 <= int(name) <= len(self.titles) else []

    def column(self, name: str) -> int:
        """The one that it means."""
        if len(found := self.find(name)) != 1:
            titles = ", ".join(filter(None, self.titles))
            cure = ". Choose by their numbers from 1" if found else ""
            raise InputError(
                f"{self.path} has {'several columns' if found else 'no column'} {name!r}; it has: {titles}{cure}"
            )
        return found[0]

    def named(self, columns: Sequence[int]) -> str:
        """Some columns in words."""
        return ", ".join(f"{n + 1} ({self.titles[n][:30]})" if self.has_header else str(n + 1) for n in columns[:12])

    def numbers(self, columns: Sequence[int]) -> Array:
        """(rows, columns). An empty field is NaN."""
        if self._is_regular and self._dialect.decimal == ".":
            with suppress(ValueError):
                return self._quickly(columns, float)
        return np.column_stack([self._slowly(column) for column in columns])

    def texts(self, column: int) -> Array:
        """(rows,)."""
        if self._is_regular:
            longest = max(
                len(self._layout.fields(line)[column]) for line in self._body[:: len(self._body) // SAMPLE + 1]
            )
            with suppress(ValueError):
                found = self._quickly([column], f"U{longest + 1}")[:, 0]
                if not found.view(np.uint32)[longest :: longest + 1].any():  # or else one has been cut short
                    return np.char.strip(found) if " " in found[0][:1] + found[0][-1:] else found
        return np.array([fields[column] for _, fields in self._rows])

    def events(self, readings: Array) -> Array:
        """Which rows have none of these readings, but words, as when a logger notes that it was connected."""
        found = np.asarray(np.isnan(readings).all(axis=1))
        for row in np.flatnonzero(found):
            pairs = zip(self._rows[row][1], self.kinds, strict=True)
            found[row] = any(text for text, kind in pairs if kind not in VALUES)
        return found

    def time_columns(self, taken: Sequence[int] = ()) -> list[int]:
        """Those that the user, a title or a clock says hold the times. The others are `taken`."""
        if self._hints.time_column is not None:
            return [self.column(self._hints.time_column)]
        others = [n for n, kind in enumerate(self.kinds) if n not in taken and kind]
        return [n for n in others if self.kinds[n] == "moment" or TIME.search(_bare(self.titles[n]))]

    def times(self, columns: Sequence[int], in_order: bool = True) -> tuple[Array, str | None]:
        """Those of the rows from such columns, and their unit if the table says it.

        If there is a row for each reading, they need not be `in_order`.
        """
        counts = [n for n in columns if self.kinds[n] == "number"]
        stamps = [n for n in columns if self.kinds[n] == "moment"]
        if self._hints.time_format and columns:
            stamps, counts = (stamps or list(columns))[:2], []
        if stamps:
            times, unit, columns = *self._with_count(self._clock(stamps, in_order), counts), stamps + counts[:1]
        elif counts:
            (times, unit), columns = self._count(counts), counts[:1]
        else:
            raise InputError(f"no column of {self.path} is known to hold the times; give --time-column, or --dt")
        if in_order and not (advances := np.diff(times, prepend=-np.inf) >= 0).all():
            line = self._rows[advances.argmin()][0]
            raise InputError(f"the time in line {line} of {self.path} is missing or does not advance; mend it")
        self.notes.insert(0, f"the times are in column {self.named(columns)}")
        return times, unit

    def _clock(self, columns: list[int], in_order: bool) -> Array:
        """A date and a time of day may have a column each."""
        first = self._layout.fields(self._lines[self._layout.first])
        if not self._hints.time_format:
            columns = sorted({":" in first[n]: n for n in columns[::-1]}.values())
        texts = self.texts(columns[0])
        for column in columns[1:]:
            texts = np.char.add(np.char.add(texts, " "), self.texts(column))
        rows, back = np.arange(len(texts)), np.arange(len(texts))
        if not in_order:  # each stamp once, as they first come
            _, firsts, back = np.unique(texts, return_index=True, return_inverse=True)
            rows, back = np.sort(firsts), np.argsort(np.argsort(firsts))[back]
        try:
            clock = read_clock(texts[rows], self.titles[columns[0]], str(self.path), self._hints.time_format)
            return self._adopt(clock)[back]
        except InputError:
            raise
        except ValueError as error:
            line, text = self._rows[rows[error.args[0]]][0], str(texts[rows[error.args[0]]])
            raise InputError(f"line {line} of {self.path} has {text!r} where a time should be; mend it") from None

    def _adopt(self, clock: Clock) -> Array:
        self.notes, self.origin = self.notes + clock.notes, clock.origin
        return clock.seconds

    def _count(self, columns: list[int]) -> tuple[Array, str | None]:
        """Numbers, unless they are a clock without separators. Its date may have a column of its own."""
        values, unit = self.numbers(columns[:2]), self._unit(columns[0])
        has_date = len(columns) > 1 and values[0, 0] > 1e7
        joined = [values[:, 0] * 10**digits + values[:, 1] for digits in (6, 4)] if has_date else []
        for numbers in [*joined, values[:, 0]] if usual(unit) not in SECONDS else ():
            if clock := compact_clock(numbers):
                return self._adopt(clock), "s"
        if unit is None and SERIAL[0] < values[0, 0] < SERIAL[1] and (values[:, 0] % 1).any():
            self.notes.append("the times look like a spreadsheet's dates, whose unit is a day")
        return values[:, 0], unit

    def _with_count(self, seconds: Array, columns: list[int]) -> tuple[Array, str | None]:
        """A count beside the clock is finer. It is taken if it agrees with the clock, in some unit."""
        if columns and np.ptp(seconds) > 0:
            count, said = self.numbers(columns[:1])[:, 0], self._unit(columns[0])
            tick = 2 * min(np.diff(np.unique(seconds)).min(), 60)
            for unit, size in SECONDS.items():
                if (
                    abs((count - count[0]) * size - seconds).max()
                    <= max(tick, 0.001 * np.ptp(seconds))
                    < np.ptp(seconds)
                ):
                    is_as_labelled = usual(said) == unit != "ms" or size == 1
                    return (count, said or unit) if is_as_labelled else ((count - count[0]) * size, "s")
        elif columns:
            return self._count(columns[:1])
        return seconds, "s"

    def _unit(self, column: int) -> str | None:
        """From its title, or from a row of units."""
        if found := UNIT.search(self.titles[column]):
            return found[1] or found[2] or found[3]
        texts = (fields[column].strip("()[]") for fields in self._layout.header if fields is not self.titles)
        return next((text for text in texts if usual(text) in SECONDS), None)

    @cached_property
    def _body(self) -> list[str]:
        body = self._lines[self._layout.first :]
        while not self._layout.is_row(self._layout.fields(body[-1])):
            body.pop()
        return body

    @cached_property
    def _is_regular(self) -> bool:
        """Whether the lines are many, and all rows of one width. Then NumPy can split them."""
        separator, body = self._layout.separator, self._body
        if separator is None or len(body) < SAMPLE:
            return False
        text = "".join(body)
        return "#" not in text and text.count(separator) == len(body) * body[0].count(separator)

    def _quickly(self, columns: Sequence[int], kind: Any) -> Array:
        options: dict[str, Any] = {"delimiter": self._layout.separator, "quotechar": '"', "comments": None}
        found = np.loadtxt(self._body, kind, usecols=columns, ndmin=2, **options)
        if len(found) != len(self._body) or kind is not float and self.titles[columns[0]] in found[:, 0]:
            raise ValueError("some lines are no rows")
        return found

    def _slowly(self, column: int) -> Array:
        values = np.empty(len(self._rows))
        for row, (line, fields) in enumerate(self._rows):
            try:
                values[row] = self._dialect.number("" if fields[column].upper() in MISSING else fields[column])
            except ValueError:
                where = f"line {line} of {self.path} has {fields[column]!r} under {self.titles[column]}"
                raise InputError(f"{where}, which is no number; mend it, or leave the field empty") from None
        return values

    @cached_property
    def _rows(self) -> list[tuple[int, list[str]]]:
        return list(self._read_rows())

    def _read_rows(self) -> Iterator[tuple[int, list[str]]]:
        """Lines of text, such as a repeated header or a footer, are passed over. A row may end before its comments."""
        layout, width = self._layout, len(self.titles)
        needed = 1 + max(n for n, kind in enumerate(self.kinds) if kind in VALUES)
        for line, text in islice(enumerate(self._lines, 1), layout.first, None):
            fields = layout.fields(text)
            if text.lstrip().startswith("#") or not layout.is_row(fields):
                continue
            is_event = any(fields[1:]) and not NUMBER.fullmatch(fields[-1] or "0") and len(fields) < needed
            if is_event:
                continue
            if len(fields) < needed or any(map(NUMBER.fullmatch, fields[width:])):
                raise InputError(
                    f"line {line} of {self.path} has {len(fields)} fields but the header has {width}; it is cut short "
                    "or garbled, or a decimal comma is taken for a separator"
                )
            yield line, (fields + [""] * width)[:width]


def titles_of(path: Path) -> list[str]:
    """Those in the first line that is no comment, in lower case and without their units."""
    with reading(path, "a text file"):
        first = next((line for line in lines(path) if line.strip() and not line.lstrip().startswith("#")), "")
    splits = (Dialect(separator, ".").split(first[:200]) for separator in SEPARATORS)
    return [_bare(title).strip().casefold() for title in next((titles for titles in splits if len(titles) > 2), [])]


def _bare(title: str) -> str:
    return UNIT.sub("", title)


def _matches(name: str, titles: list[str]) -> list[int]:
    """Exactly; or else in any letter case, without the unit, or up to a comma, as in 'Temp, °C (serial number)'."""
    if name in titles:
        return [n for n, title in enumerate(titles) if title == name]
    for shorten in str, _bare, lambda title: re.split(r"\s*[,(\[]", title)[0]:
        if found := [n for n, title in enumerate(titles) if shorten(title).casefold() == name.casefold()]:
            return found
    return []
