"""A logger's table: title lines, a header, and then a row for each time with a column for each sensor."""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..units import SIZES, usual
from .clock import Clock, compact_clock, read_clock
from .numbers import NUMBER
from .tables import SAMPLE, VALUES, Table, kind_of

UNIT = re.compile(r"\s*(?:[(\[]([^()\[\]]*)[)\]]|/\s*(\S+)|_(ms|us|s|sec|min|h))\s*$")  # time/s, time (s), time_s
TIME = re.compile(r"\b(date|elapsed|run|rel|unix|uhr)?(time|date|zeit|datum|elapsed|clock)(s|stamps?|stempel)?\b")
COUNT = re.compile(r"secs?|seconds|minutes|hours|days|x value")
SECONDS = SIZES[1]
SERIAL = 36526, 55153  # a spreadsheet's numbers for the years 2000 and 2051
WITHOUT_NUMBERS = str.maketrans("", "", "0123456789+-.eE")
RUN = 3  # rows in a row: fewer may be part of a preamble


class Log:
    """A table whose columns go by their titles, with or without a unit, or by their numbers from 1.

    Attributes
    ----------
    header : the lines of titles, units and the like above the rows
    titles : the one of those that names the columns, or else their numbers from 1
    lines : the number of each row's line, from 1
    notes : how it was understood so far
    clock : the times, once they have been read from one
    """

    def __init__(self, table: Table) -> None:
        self.path, self._table, self.notes = table.path, table, list[str]()
        self.clock: Clock | None = None
        self._records = list(table.records())
        self.header, self._first = _header(table, self._records[:SAMPLE])
        kinds = table.layout.kinds
        width = max([len(kinds), *(max(n + 1 for n, text in enumerate(one) if text) for one in self.header[-1:])])
        self.kinds = kinds + [""] * (width - len(kinds))
        self.header = [(fields + [""] * width)[:width] for fields in self.header]
        self.titles = max(self.header, key=self._worth, default=[str(n + 1) for n in range(width)])

    @cached_property
    def lines(self) -> Array:
        """A line that differs from a row in its numbers alone is a row too."""
        table, body = self._table, self._records[self._first :]
        is_row, known = np.ones(len(body), bool), set[str]()
        above = enumerate(map(table.split, self._records[: self._first]), 1)
        others = [line for line, fields in above if self._has_readings(fields)]
        for n, rest in enumerate("\n".join(body).translate(WITHOUT_NUMBERS).split("\n")):
            if rest in known and rest != body[n]:
                continue
            fields = table.split(body[n])
            is_row[n] = table.is_row(fields)
            if not is_row[n]:
                others += [self._first + n + 1] * any(fields)
            elif len(fields) < table.needed or any(map(NUMBER.fullmatch, fields[len(self.titles) :])):
                raise InputError(
                    f"line {self._first + n + 1} of {self.path} has {len(fields)} fields but the header has "
                    f"{len(self.titles)}; it is cut short or garbled, or a decimal comma is taken for a separator"
                )
            elif table.layout.separator != " ":
                known.add(rest)
        self.leave_out(others, "text in place of a row")
        return self._first + 1 + np.flatnonzero(is_row)

    def leave_out(self, lines: Any, reason: str) -> None:
        """Say so of some lines, if there are any."""
        if len(lines):
            listed = ", ".join(map(str, lines[:8])) + (f" and {len(lines) - 8} more" if len(lines) > 8 else "")
            self.notes.append(f"left out, with {reason}: line{'s' * (len(lines) > 1)} {listed}")

    def find(self, name: str) -> list[int]:
        """The columns that a name may mean."""
        for titles in self.titles, *self.header:
            if found := _matches(name, titles):
                return found
        return [int(name) - 1] if name.isdecimal() and 1 <= int(name) <= len(self.titles) else []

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
        return ", ".join(f"{n + 1} ({self.titles[n][:30]})" if self.header else str(n + 1) for n in columns[:12])

    def of_kind(self, kind: str) -> list[int]:
        """The columns that hold it."""
        return [n for n, own in enumerate(self.kinds) if own == kind]

    def numbers(self, columns: Sequence[int]) -> Array:
        """(rows, columns). An empty field is NaN."""
        if self._table.decimal == ".":
            with suppress(ValueError):
                return self._loaded(columns, float)
        values = np.empty((len(columns), len(self.lines)))
        for own, column in zip(values, columns, strict=True):
            texts = self.texts(column)
            try:
                own[:] = list(map(self._table.number, texts))
            except ValueError as error:
                line = self.lines[texts.index(error.args[0])]
                where = f"line {line} of {self.path} has {error.args[0]!r} under {self.titles[column]}"
                raise InputError(f"{where}, which is no number; fix it, or leave the field empty") from None
        return values.T

    def texts(self, column: int) -> list[str]:
        """One for each row."""
        with suppress(ValueError):
            return list(map(str.strip, self._loaded([column], object)[:, 0]))
        return [fields[column] if column < len(fields) else "" for fields in self._fields]

    def events(self, readings: Array) -> Array:
        """Which rows have none of these readings, but words, as when a logger notes that it was connected."""
        found = np.asarray(np.isnan(readings).all(axis=1))
        for row in np.flatnonzero(found):
            pairs = zip(self._table.split(self._rows[row]), self.kinds, strict=False)
            found[row] = any(text for text, kind in pairs if kind not in VALUES)
        return found

    def time_columns(self, taken: Sequence[int] = ()) -> list[int]:
        """Those that the user, a title or a clock says hold the times. The others are `taken`.

        A letter alone, as T, may as well be a temperature. So it counts only if nothing else does.
        """
        if (given := self._table.hints.use("time_column")) is not None:
            return [self.column(given)]
        others = [n for n, kind in enumerate(self.kinds) if n not in taken and kind]
        letters = [n for n in others if _words(self.titles[n]) in ("t", "s")]
        letters = [n for n in letters if usual(self._unit(n)) in (None, *SECONDS)]
        found = [n for n in others if self.kinds[n] == "moment" or _says_time(self.titles[n])]
        found += [n for n in letters if self._unit(n)]
        return sorted(set(found)) or sorted(letters, key=lambda n: _bare(self.titles[n]) != "t")[:1]

    def times(self, columns: Sequence[int], in_order: bool = True) -> tuple[Array, str | None]:
        """Those of the rows from such columns, NaN where there is none, and their unit if the table says it.

        If there is a row for each reading, they need not be `in_order`.
        """
        counts = [n for n in columns if self.kinds[n] == "number"]
        stamps = [n for n in columns if self.kinds[n] == "moment"]
        if (form := self._table.hints.use("time_format")) and columns:
            stamps, counts = (stamps or list(columns))[:2], []
        if stamps:
            times, unit = self._with_count(self._from_stamps(stamps, form, in_order), counts)
        elif counts:
            times, unit = self._count(counts)
        elif columns:
            title, example = self.titles[columns[0]], self.texts(columns[0])[0]
            raise InputError(f"{self.path} has {example!r} under {title}, which is no time we know; give --time-format")
        else:
            raise InputError(f"no column of {self.path} is known to hold the times; give --time-column, or --dt")
        times = np.where(np.isinf(times), np.nan, times)
        if in_order and (falls := times < np.fmax.accumulate(times)).any():
            raise InputError(f"the time in line {self.lines[falls.argmax()]} of {self.path} does not advance; fix it")
        self.notes.insert(0, f"the times are in column {self.named(stamps + counts[:1])}")
        return times, unit

    def _from_stamps(self, columns: list[int], form: str | None, in_order: bool) -> Array:
        """A date and a time of day may have a column each."""
        if not form:
            first = self._table.split(self._rows[0]) + [""] * len(self.kinds)
            columns = sorted({":" in first[n]: n for n in columns[::-1]}.values())
        texts = self.texts(columns[0])
        for column in columns[1:]:
            texts = [f"{a} {b}".strip() for a, b in zip(texts, self.texts(column), strict=True)]
        stamps, lines = texts, self.lines
        if not (in_order and all(texts)):  # each stamp once, as they first come
            by_stamp = dict(zip(texts[::-1], lines[::-1], strict=True))
            stamps = list(filter(None, texts if in_order else dict.fromkeys(texts)))
            lines = np.array([by_stamp[text] for text in stamps])
        if not stamps:
            raise InputError(f"column {self.named(columns)} of {self.path} is empty; check --time-column")
        title = " ".join(fields[n] for fields in self.header for n in columns)
        seconds = self._adopt(read_clock(stamps, str(self.path), title, form, lines))
        if in_order:
            times = np.full(len(texts), np.nan)
            times[slice(None) if stamps is texts else np.array(texts) != ""] = seconds
            return times
        by_text = dict(zip(stamps, seconds, strict=True))
        return np.array([by_text.get(text, np.nan) for text in texts])

    def _adopt(self, clock: Clock) -> Array:
        self.notes, self.clock = self.notes + clock.notes, clock
        return clock.seconds

    def _count(self, columns: list[int]) -> tuple[Array, str | None]:
        """Numbers, unless they are a clock without separators. Its date may have a column of its own."""
        values, unit = self.numbers(columns[:2]), self._unit(columns[0])
        has_date = len(columns) > 1 and values[0, 0] > 1e7
        joined = [values[:, 0] * 10**digits + values[:, 1] for digits in (6, 4)] if has_date else []
        for numbers in [*joined, values[:, 0]] if usual(unit) not in SECONDS else ():
            if clock := compact_clock(numbers, self.titles[columns[0]]):
                return self._adopt(clock), "s"
        if unit is None and SERIAL[0] < values[0, 0] < SERIAL[1] and (np.nan_to_num(values[:, 0]) % 1).any():
            self.notes.append("the times look like a spreadsheet's dates, whose unit is a day")
        return values[:, 0], unit

    def _with_count(self, seconds: Array, columns: list[int]) -> tuple[Array, str | None]:
        """A count beside the clock is finer. It is taken if it agrees with the clock, in some unit."""
        if not columns:
            return seconds, "s"
        if not (length := np.nanmax(seconds) - np.nanmin(seconds)):
            self.clock = None
            return self._count(columns[:1])
        count, said = self.numbers(columns[:1])[:, 0], self._unit(columns[0])
        tolerance = max(2 * min(np.nanmin(np.diff(np.unique(seconds))), 60), 0.001 * length)
        for unit, size in SECONDS.items():
            if abs((count - count[0]) * size - seconds).max() <= tolerance < length:
                is_as_labelled = usual(said) == unit != "ms" or size == 1
                return (count, said or unit) if is_as_labelled else ((count - count[0]) * size, "s")
        return seconds, "s"

    def _unit(self, column: int) -> str | None:
        """From its title, or from a row of units."""
        if found := UNIT.search(self.titles[column]):
            return found[1] or found[2] or found[3]
        texts = (fields[column].strip("()[]") for fields in self.header if fields is not self.titles)
        return next((text for text in texts if usual(text) in SECONDS), None)

    def _has_readings(self, fields: list[str]) -> bool:
        """Whether a line above the rows, and not the titles, has numbers where they have."""
        columns = self.of_kind("number")[1:]
        is_wide = bool(columns) and self._table.needed <= len(fields) <= len(self.titles)
        return is_wide and fields != self.titles[: len(fields)] and all(NUMBER.fullmatch(fields[n]) for n in columns)

    def _worth(self, fields: list[str]) -> tuple[int, int]:
        """Titles differ from each other, as units do not, and are words, as a logger's serial numbers are not."""
        texts = {text for text, kind in zip(fields, self.kinds, strict=True) if text and kind}
        return sum(kind_of(text) == "text" for text in texts), len(texts)

    @cached_property
    def _rows(self) -> list[str]:
        return np.array(self._records, object)[self.lines - 1].tolist()

    @cached_property
    def _fields(self) -> list[list[str]]:
        return list(map(self._table.split, self._rows))

    def _loaded(self, columns: Sequence[int], kind: Any) -> Array:
        """By NumPy, which is quick. Raises ValueError where that may split the rows otherwise."""
        separator, first = self._table.layout.separator, self._rows[0]
        if separator == " " and "moment" in self.kinds or f'{separator} "' in first:
            raise ValueError(first)
        options: dict[str, Any] = {"delimiter": separator.strip(" ") or None, "quotechar": '"', "comments": None}
        return np.loadtxt(self._rows, kind, usecols=columns, ndmin=2, **options)


def _header(table: Table, records: list[str]) -> tuple[list[list[str]], int]:
    """The wide lines that stand last above the rows, and the number of the first row's line, from 0."""
    lines = [table.split(record) for record in records]
    filled = [n for n, fields in enumerate(lines) if any(fields)]
    groups = groupby(filled, lambda n: table.is_row(lines[n]))
    runs = [[n for n in run if len(lines[n]) >= table.needed] for is_row, run in groups if is_row]
    if not (runs := list(filter(None, runs))):
        raise InputError(f"{table.path} holds no table of numbers; check that it is the logger's file")

    def above(first: int) -> dict[int, list[str]]:
        header: dict[int, list[str]] = {}
        for n in reversed(range(first)):
            fields = table.split(records[n].lstrip("#% "))
            is_wide = len(fields) >= table.needed and sum(map(bool, fields)) >= min(table.needed, 2)
            if is_wide and not (header and table.is_row(lines[n]) and n - 1 in filled and table.is_row(lines[n - 1])):
                header = {n: fields} | header
            elif header and any(fields):
                break
        return header

    number = next(n for n, run in enumerate(runs) if len(run) >= min(RUN, max(map(len, runs))))
    while number and max(above(runs[number][0]), default=0) <= runs[number - 1][-1]:  # a remark, and no header
        number -= 1
    first = runs[number][0]
    if not (header := list(above(first).values())) and not lines[first][0] and table.layout.kinds[0]:
        return [lines[first]], first + 1  # titles that are numbers, beside an empty corner
    return header, first


def bare_titles(titles: Sequence[str]) -> set[str]:
    """In lower case, and without their units."""
    return set(map(_words, titles))


def _bare(title: str) -> str:
    return UNIT.sub("", title)


def _words(title: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", _bare(title)).strip().casefold()


def _says_time(title: str) -> bool:
    return bool(TIME.search(re.sub(r"\d", " ", _words(title))) or COUNT.fullmatch(_words(title)))


def _matches(name: str, titles: list[str]) -> list[int]:
    """Exactly; or else without the unit, or up to a comma, as in 'Temp, °C (serial number)'; or in any letter case."""
    for fold in str, str.casefold:
        for shorten in str, _bare, lambda title: re.split(r"\s*[,(\[]", title)[0]:
            if found := [n for n, title in enumerate(titles) if fold(shorten(title)) == fold(name)]:
                return found
    return []
