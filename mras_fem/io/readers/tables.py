"""The one reader of tables, as text or as a workbook: their records, separator, kinds of column and decimal mark.

Records follow RFC 4180. What the RFC leaves open is found from the file's first lines.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from charset_normalizer import from_bytes

from ...errors import InputError
from ..files import reading
from .clock import ONES, is_moment
from .hints import Hints
from .numbers import MARKS, MISSING, NUMBER, decimal_mark, number
from .workbook import WORKBOOK_SUFFIXES, sheet_lines

TEXT_SUFFIXES = ".txt", ".csv", ".tsv", ".dat", ".asc"
ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "cp850"]
CLEAN = str.maketrans(
    "\N{MINUS SIGN}\N{NO-BREAK SPACE}\u2009\u202f（）．－０１２３４５６７８９", "-   ().-0123456789", "\ufeff\x1a"
)
SEPARATORS = ";", "\t", "|", ",", " "  # the first three are seldom there by chance
COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/A)")  # unlike a spreadsheet's errors
VALUES = "number", "moment"
BLOCK = 2**16  # characters that are read at a time
SNIFFED = 2**22  # bytes from which the encoding is judged
SAMPLE = 400  # lines from which the layout is judged
LONGEST_FIELD = 20  # lines


class Layout(NamedTuple):
    """The separator, and what most rows hold in each column: "number", "moment", "text", or "" for nothing."""

    separator: str
    kinds: list[str]


class Table:
    """A file's lines, and how they split into values. Nothing is judged until it is asked for."""

    def __init__(self, path: Path, hints: Hints, separators: Sequence[str] = SEPARATORS) -> None:
        self.path, self.hints, self._separators = path, hints, separators
        self._sheet = sheet_lines(path, hints.use("sheet")) if path.suffix.lower() in WORKBOOK_SUFFIXES else None

    def lines(self) -> Iterator[str]:
        """Without their endings, whichever those are."""
        return chain.from_iterable(self._blocks()) if self._sheet is None else iter(self._sheet)

    def records(self) -> Iterator[str]:
        """One for each line. A record with line breaks in quotes stands in its first line, and the others are empty."""
        return self._records(self.layout.separator)

    def split(self, record: str) -> list[str]:
        """Its fields, without blanks or quotes round them."""
        return split(record, self.layout.separator)

    def number(self, text: str) -> float:
        """The value of a field, and NaN for a missing one. Raises ValueError for anything else."""
        return number(text, self.decimal)

    def is_row(self, fields: Sequence[str]) -> bool:
        """Whether it holds values, and is no title, remark or footer.

        Its first value decides, so that a damaged reading is reported and not passed over. So is a damaged time.
        """
        pairs = zip(fields, self.layout.kinds, strict=False)
        values = list(islice(((text, kind) for text, kind in pairs if kind in VALUES and kind_of(text)), 8))
        if not values or COMMENT.match(fields[0]):
            return False
        own, usual = [kind_of(text) for text, _ in values], [kind for _, kind in values]
        if len(fields) < self.needed:
            return own == usual and kind_of(fields[-1]) != "text"
        if own[0] == "text":
            is_damaged = values[0][0][0] in "#0123456789" and len(own) > 1 and own[1:] == usual[1:]
            return is_damaged or ("moment", "moment") in zip(own, usual, strict=True)
        return own[0] == usual[0] or "text" not in own

    @cached_property
    def needed(self) -> int:
        """How many fields a whole row has at least."""
        return 1 + max(n for n, kind in enumerate(self.layout.kinds) if kind in VALUES)

    @cached_property
    def layout(self) -> Layout:
        """With the separator that finds the most digits in rows of one width."""
        separators = self._separators if self._sheet is None else ["\t"]
        found = [pair for separator in separators if (pair := self._tried(separator))]
        if not found:
            raise InputError(f"{self.path} holds no rows of numbers; check that it is the export that you meant")
        return max(found, key=lambda pair: pair[0])[1]

    @cached_property
    def decimal(self) -> str:
        """The user's mark, or that which the first few thousand numbers in rows with any mark show."""
        if given := self.hints.use("decimal"):
            return MARKS[given]
        separator = self.layout.separator
        has_mark = re.compile(r'\.|,.*"' if separator == "," else "[.,]").search
        rows = filter(self.is_row, map(self.split, filter(has_mark, self.records())))
        texts = filter(NUMBER.fullmatch, chain.from_iterable(rows))
        return decimal_mark(self.path, list(islice(texts, 5 * SAMPLE)), separator)

    @cached_property
    def _encoding(self) -> str:
        with reading(self.path, "a text file"), self.path.open("rb") as file:
            matches = from_bytes(file.read(SNIFFED), cp_isolation=ENCODINGS, threshold=2.0)
        if not matches:
            raise InputError(f"{self.path} is not text, nor a kind of file that its ending names; check its format")
        return min(matches, key=lambda match: match.encoding != "utf_8").encoding  # no other text is valid as that

    def _blocks(self) -> Iterator[list[str]]:
        with self.path.open(encoding=self._encoding, errors="replace") as text:
            while block := text.read(BLOCK) + text.readline():
                yield block.translate(CLEAN).removesuffix("\n").split("\n")

    def _records(self, separator: str) -> Iterator[str]:
        lines = self.lines()
        for line in lines:
            if '"' not in line or not line.count('"') % 2:
                yield line
                continue
            parts = [line]
            while _is_open(record := " ".join(parts), separator):
                if len(parts) > LONGEST_FIELD or (following := next(lines, None)) is None:
                    raise InputError(f"{self.path} has a quotation mark that is never closed, in {line[:40]!r}")
                parts.append(following)
            yield from [record] + [""] * (len(parts) - 1)

    def _tried(self, separator: str) -> tuple[tuple[bool, bool, int], Layout] | None:
        """A score, and the layout. Digits are all alike to both."""
        table, size = [], 0
        for record in islice(self._records(separator), SAMPLE):
            if not COMMENT.match(record):
                table.append(split(record.translate(ONES), separator))
            if (size := size + len(record)) > BLOCK // 2 and len(table) > 50:
                break
        pairs = [(fields, kinds) for fields in table if set(kinds := list(map(kind_of, fields))) & set(VALUES)]
        pairs = [pair for pair in pairs if sum(map(pair[1].count, VALUES)) >= min(pair[1].count("text"), 2)] or pairs
        widths = Counter(len(fields) for fields, _ in pairs)
        width = max(widths, key=lambda width: (widths[width], -width), default=0)
        rows = [pair for pair in pairs if len(pair[0]) == width]
        columns = [Counter(filter(None, column[::-1])) for column in zip(*(kinds for _, kinds in rows), strict=True)]
        usual = [counts.most_common(1)[0][0] if counts else "" for counts in columns]
        if not (values := sum(map(usual.count, VALUES))):
            return None
        digits = sum(text.count("1") for row in rows for text, kind in zip(*row, strict=True) if kind in VALUES)
        is_telling = separator in SEPARATORS[:3] and width > 1 and len(rows) > len(pairs) / 2
        return (values > 1, is_telling, digits), Layout(separator, usual)


def split(record: str, separator: str) -> list[str]:
    """A blank stands for any run of blanks. A date and its time of day then fall apart, and are joined again."""
    if separator == " ":
        record = " ".join(record.split())
    try:
        quoted = '"' in record and next(csv.reader([record], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"a line that begins with {record[:40]!r} is none of a table ({error})") from None
    fields = [text.strip() for text in quoted or record.split(separator)]
    for n in reversed(range(1, len(fields))) if separator == " " and ":" in record else ():
        is_clock = ":" in fields[n] or fields[n].upper() in ("AM", "PM")
        if is_clock and is_moment(joined := " ".join(fields[n - 1 : n + 1])) and is_moment(fields[n - 1]):
            fields[n - 1 : n + 1] = [joined]
    return fields


@lru_cache(4096)
def kind_of(text: str) -> str:
    """One of Layout.kinds."""
    if text.upper() in MISSING:
        return ""
    return "number" if NUMBER.fullmatch(text) else "moment" if is_moment(text) else "text"


def _is_open(record: str, separator: str) -> bool:
    """Whether it ends inside quotes."""
    return split(f"{record}{separator}1", separator)[-1] != "1"
