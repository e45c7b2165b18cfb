"""A logger's table: title lines, a header, and then a row for each time with a column for each sensor."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..files import reading
from .clock import is_moment, seconds_since_first
from .dialect import NUMBER, SAMPLE, SEPARATORS, Dialect, decimal_mark, lines
from .text import MISSING

UNIT = re.compile(r"\s*(?:[(\[]([^()\[\]]*)[)\]]|/\s*(\S+))\s*$")  # as in time/s, time (s) and time [s]
TIME = re.compile(r"(?i)time|date|zeit|datum|elapsed|clock|^(t|s|secs?|seconds|minutes|hours|days)$")


class Log:
    """The columns of a table that `names` picks, by their titles with or without a unit, or by numbers from 1."""

    def __init__(self, path: Path, names: Sequence[str], decimal: str | None) -> None:
        self.path = path
        self._time_column: str | None = None
        with reading(path, "a text file"):
            self._header, self._dialect, self._titles = _find_header(path, names)
            self._columns = [self._column(name) for name in names]
            self._rows = list(self._read_rows())
        if len(set(self._columns)) < len(names):
            raise InputError(f"two sensors name the same column of {path}")
        fields = (text for _, row in self._rows[:: len(self._rows) // SAMPLE + 1] for text in row)
        mark = decimal or decimal_mark(path, list(filter(NUMBER.fullmatch, fields)), self._dialect.separator)
        self._dialect = Dialect(self._dialect.separator, mark)

    @property
    def has_times(self) -> bool:
        """Whether the header, or a clock, says which column holds them."""
        return any(
            TIME.search(_bare(title)) or is_moment(text)
            for title, text in zip(self._titles, self._rows[0][1], strict=True)
        )

    def readings(self) -> Array:
        """(rows, sensors). An empty field is NaN."""
        return np.column_stack([self._numbers(column) for column in self._columns])

    def columns(self) -> Array:
        """All of them, (rows, columns)."""
        return np.column_stack([self._numbers(column) for column in range(len(self._titles))])

    def take_all_but_times(self, name: str | None, has_none: bool) -> None:
        """Make every other column a sensor's. The times are in the first, unless that is `name`d or it `has_none`."""
        first = self._rows[0][1]
        if name is None and not (has_none or is_moment(first[0])):
            self._time_column = name = self._titles[0] or "1"
        others = set(range(len(first))) - {self._column(name) if name else None}
        self._columns = [n for n in sorted(others) if not is_moment(first[n])]

    def times(self, name: str | None, absolute: bool = False) -> tuple[Array, str | None]:
        """Those of the rows, and their unit if the table says it. Dates count from the first, so are not `absolute`."""
        first, name = self._rows[0][1], name or self._time_column
        others = [n for n in range(len(first)) if n not in self._columns] if name is None else [self._column(name)]
        moments = [n for n in others if is_moment(first[n])]
        numbers = [n for n in others if NUMBER.fullmatch(first[n]) and (name or TIME.search(_bare(self._titles[n])))]
        if numbers:  # a count of seconds is finer than the clock beside it
            unit = UNIT.search(self._titles[numbers[0]])
            times, units = self._numbers(numbers[0]), unit and (unit[1] or unit[2])
        elif moments and absolute:
            raise InputError(f"{self.path} has times of day; several files need their times as numbers from one start")
        elif moments:
            # A date and a time of day may have a column each.
            columns = (
                list({":" in first[n]: n for n in moments[::-1] if ":" in first[n] or len(moments) > 1}.values())
                or moments
            )
            texts = [" ".join(row[n] for n in sorted(columns)) for _, row in self._rows]
            for (line, _), text in zip(self._rows, texts, strict=True):
                if not is_moment(text):
                    raise InputError(f"line {line} of {self.path} has {text!r} where a time should be; mend it")
            times = seconds_since_first(texts, self._titles[columns[0]], str(self.path))
            units = "s"
        else:
            raise InputError(f"no column of {self.path} is known to hold the times; give --time-column, or --dt")
        if not (advances := np.diff(times, prepend=-np.inf) >= 0).all():
            row = advances.argmin()
            raise InputError(
                f"the time in line {self._rows[row][0]} of {self.path} is missing or does not advance; mend it"
            )
        return times, units

    def _numbers(self, column: int) -> Array:
        values = np.empty(len(self._rows))
        for row, (line, fields) in enumerate(self._rows):
            try:
                values[row] = self._dialect.number("" if fields[column].upper() in MISSING else fields[column])
            except ValueError:
                where = f"line {line} of {self.path} has {fields[column]!r} under {self._titles[column]}"
                raise InputError(f"{where}, which is no number; mend it, or leave the field empty") from None
        return values

    def _column(self, name: str) -> int:
        found = _matches(name, self._titles)
        if not found and name.isdigit() and 1 <= int(name) <= len(self._titles):
            return int(name) - 1
        if len(found) != 1:
            titles = ", ".join(filter(None, self._titles))
            raise InputError(
                f"{self.path} has {'several columns' if found else 'no column'} {name!r}; it has: {titles}"
            )
        return found[0]

    def _read_rows(self) -> Iterator[tuple[int, list[str]]]:
        """Lines of text, such as units, a repeated header or a footer, are passed over."""
        width, count = len(self._titles), 0
        for line, text in islice(enumerate(lines(self.path), 1), self._header, None):
            fields = _fields(self._dialect, text, width)
            if text.lstrip().startswith("#") or fields[:width] == self._titles or not _is_row(fields):
                continue
            if len(fields) < width or any(fields[width:]):
                raise InputError(
                    f"line {line} of {self.path} has {len(fields)} fields but the header has {width}; it is cut short "
                    "or garbled, or a decimal comma is taken for a separator"
                )
            count += 1
            yield line, fields[:width]
        if not count:
            raise InputError(f"{self.path} has no rows of numbers below its header")


def titles_of(path: Path) -> list[str]:
    """Those in the first line that is no comment, in lower case and without their units."""
    with reading(path, "a text file"):
        first = next((line for line in lines(path) if line.strip() and not line.lstrip().startswith("#")), "")
    splits = (Dialect(separator, ".").split(first[:200]) for separator in SEPARATORS)
    return [_bare(title).strip().casefold() for title in next((titles for titles in splits if len(titles) > 2), [])]


def _find_header(path: Path, names: Sequence[str]) -> tuple[int, Dialect, list[str]]:
    """The line and the separator with which most names are found and the rows are as wide, or else the last text."""
    start, options = list(islice(lines(path), 5 * SAMPLE)), []
    for rank, dialect in enumerate(Dialect(separator, ".") for separator in SEPARATORS):
        table = [dialect.split(line.lstrip("# ") if line.startswith("#") else line) for line in start]
        rows = [n for n, fields in enumerate(table) if _is_row(fields) and len(fields) > 1]
        for number, fields in enumerate(table[: rows[-1]] if rows else ()):
            titles = fields[: max((n + 1 for n, text in enumerate(fields) if text), default=0)]
            found = sum(bool(_matches(name, titles)) for name in names)
            if len(titles) > 1 and (found or not _is_row(titles)):
                below = _fields(dialect, start[next(n for n in rows if n > number)], len(titles))
                fits = len(below) >= len(titles) and not any(below[len(titles) :])
                options.append(((found, fits, -rank, -number if found else number), (number + 1, dialect, titles)))
        if rows:  # no header at all
            options.append(((0, False, -rank, 0), (rows[0], dialect, [str(n + 1) for n in range(len(table[rows[0]]))])))
    if not options:
        raise InputError(f"{path} holds no table of numbers; check that it is the logger's file")
    return max(options, key=lambda option: option[0])[1]


def _fields(dialect: Dialect, line: str, width: int) -> list[str]:
    """Between blanks, a date and its time of day fall apart, and are joined again."""
    fields = dialect.split(line)
    while dialect.separator is None and len(fields) > width:
        pairs = [n for n in range(len(fields) - 1) if is_moment(" ".join(fields[n : n + 2]))]
        if not pairs:
            break
        fields[pairs[0] : pairs[0] + 2] = [" ".join(fields[pairs[0] : pairs[0] + 2])]
    return fields


def _is_row(fields: list[str]) -> bool:
    """Whether most fields are values, or the first is."""
    values = [bool(NUMBER.fullmatch(text)) or is_moment(text) for text in fields if text]
    return bool(values) and (values[0] or 2 * sum(values) > len(values))


def _bare(title: str) -> str:
    return UNIT.sub("", title)


def _matches(name: str, titles: list[str]) -> list[int]:
    for spell in str, str.casefold, lambda title: _bare(title).casefold():
        if found := [
            n for n, title in enumerate(titles) if spell(title) in (name, name.casefold())[: 1 + (spell is not str)]
        ]:
            return found
    return []
