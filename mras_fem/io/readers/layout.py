"""Where a table's header and its rows are, and what each column holds. That is found from the file alone."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

from ...errors import InputError
from .clock import is_moment
from .dialect import NUMBER, SEPARATORS, Dialect
from .text import MISSING

SAMPLE = 400  # lines from which the layout is judged
VALUES = "number", "moment"
SPACED = re.compile(r"[-+]?\d{1,3}( \d{3})+([.,]\d+)?")  # thousands, as in 1 200,5
RUN = 3  # rows in a row: fewer may be part of a preamble


@dataclass(frozen=True)
class Layout:
    """`first` is the number of the first row's line, from 0.

    Attributes
    ----------
    kinds : for each column, "number", "moment", "text", or "" if it is empty
    header : the lines of titles, units and the like above the rows, each split into as many fields as there are columns
    titles : the one of those that names the columns, or else their numbers from 1
    """

    separator: str | None
    first: int
    kinds: list[str]
    header: list[list[str]]
    titles: list[str]

    def fields(self, line: str) -> list[str]:
        """Those of a line."""
        return split(line, self.separator)

    def is_row(self, fields: Sequence[str]) -> bool:
        """Whether it is one of the table's, and not a title, a comment or a footer."""
        return _is_row(fields, self.kinds)


def find_layout(path: Path, lines: Sequence[str]) -> Layout:
    """With the separator that finds the most values in rows of one width."""
    found = [layout for separator in SEPARATORS if (layout := _with(separator, lines[:SAMPLE]))]
    if not found:
        raise InputError(f"{path} holds no table of numbers; check that it is the logger's file")
    return max(found, key=lambda pair: pair[0])[1]


def split(line: str, separator: str | None) -> list[str]:
    """Between blanks, a date and its time of day fall apart, and are joined again."""
    fields = Dialect(separator, ".").split(line)
    fields = [text.replace(" ", "") if " " in text and SPACED.fullmatch(text) else text for text in fields]
    for n in reversed(range(1, len(fields))) if separator is None else ():
        is_clock = ":" in fields[n] or fields[n].upper() in ("AM", "PM")
        if is_clock and is_moment(joined := " ".join(fields[n - 1 : n + 1])) and is_moment(fields[n - 1]):
            fields[n - 1 : n + 1] = [joined]
    return fields


def kind_of(text: str) -> str:
    """One of Layout.kinds."""
    if not text or text.upper() in MISSING:
        return ""
    return "number" if NUMBER.fullmatch(text) else "moment" if is_moment(text) else "text"


def _with(separator: str | None, lines: Sequence[str]) -> tuple[tuple[bool, bool, int], Layout] | None:
    """A score, and the layout. A decimal comma splits numbers too, so a rarer separator comes first."""
    table = [[] if line.lstrip().startswith("#") else split(line, separator) for line in lines]
    kinds = [list(map(kind_of, fields)) for fields in table]
    likely = [row for row in kinds if sum(kind in VALUES for kind in row) >= max(min(row.count("text"), 2), 1)]
    if not likely:
        return None
    widths = Counter(map(len, likely))
    width = max(widths, key=lambda width: (widths[width], -width))
    rows = [row for row in likely if len(row) == width]
    columns = [Counter(filter(None, column[::-1])) for column in zip(*rows, strict=True)]
    usual = [counts.most_common(1)[0][0] if counts else "" for counts in columns]
    if not set(usual) & set(VALUES):
        return None

    filled = [n for n, fields in enumerate(table) if any(fields)]
    runs = [list(run) for is_row, run in groupby(filled, lambda n: _is_row(table[n], usual)) if is_row]
    runs = [[n for n in run if len(table[n]) >= _needed(usual)] or run for run in runs]
    if not runs:
        return None
    first = next(run for run in runs if len(run) >= min(RUN, max(map(len, runs))))[0]
    header = _header([split(line.lstrip("#% "), separator) for line in lines[:first]], _needed(usual))
    width = max([width, *(max(n + 1 for n, text in enumerate(fields) if text) for fields in header[-1:])])
    header = [(fields + [""] * width)[:width] for fields in header]
    numbered = [str(n + 1) for n in range(width)]
    titles = max(header, key=lambda fields: _worth(fields, usual), default=numbered)
    values = sum(kind in VALUES for kind in usual)
    score = values > 1, separator in (";", "\t", "|") and len(rows) > len(likely) / 2, values * len(rows)
    return score, Layout(separator, first, usual + [""] * (width - len(usual)), header, titles)


def _needed(kinds: Sequence[str]) -> int:
    """How many fields a row has at least."""
    return 1 + max(n for n, kind in enumerate(kinds) if kind in VALUES)


def _is_row(fields: Sequence[str], kinds: Sequence[str]) -> bool:
    """Its first value decides, so that a damaged reading is reported and not passed over. So is a damaged time."""
    values = [text for text, kind in zip(fields, kinds, strict=False) if kind in VALUES]
    if len(values) > 1 and values[0][:1].isdigit() and all(map(NUMBER.fullmatch, values[1:])):
        return True
    pairs = [(kind_of(text), kind) for text, kind in zip(fields, kinds, strict=False) if kind in VALUES]
    if pairs and pairs[0][0] in ("text", ""):
        return any(own == kind == "moment" for own, kind in pairs)
    return bool(pairs) and (pairs[0][0] == pairs[0][1] or all(own != "text" for own, _ in pairs))


def _header(lines: list[list[str]], needed: int) -> list[list[str]]:
    """The wide lines that stand last."""
    header: list[list[str]] = []
    for fields in reversed(lines):
        if len(fields) >= needed and sum(map(bool, fields)) >= min(needed, 2):
            header.insert(0, fields)
        elif header and any(fields):
            break
    return header


def _worth(fields: list[str], kinds: Sequence[str]) -> tuple[int, int]:
    """Titles differ from each other, as units do not, and are words, as a logger's serial numbers are not."""
    texts = [text for text, kind in zip(fields, kinds, strict=False) if text and kind]
    return len({text for text in texts if kind_of(text) == "text"}), len(set(texts))
