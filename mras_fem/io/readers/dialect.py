"""How a text file writes its numbers: the encoding, the separator and the decimal mark."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from ...errors import InputError

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
CLEAN = str.maketrans({"\N{MINUS SIGN}": "-", "\N{NO-BREAK SPACE}": " ", "\ufeff": None, "\x1a": None})
NUMERIC_LINE = re.compile(r"""(?:[-+\d.,;|\s"']|(?<=[\d.])e|nan|inf)+""", re.IGNORECASE)
DOTTED_DATE = r"\d\d?\.\d\d?\.(?:\d\d){1,2}$|\d{4}\.\d\d?\.\d\d?$"  # as 31.01.2026, which is no number
NUMBER = re.compile(rf"(?!{DOTTED_DATE})[-+]?(?:(?:\d[\d.,]*|[.,]\d+)(?:e[-+]?\d+)?|nan|inf(?:inity)?)", re.IGNORECASE)
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:[.,]\d{3})+")
SEPARATORS = (";", "\t", "|", ",", None)  # None is runs of blanks. One that comes earlier is less likely to be chance
SAMPLE = 200  # lines of numbers from which the dialect is judged


def lines(path: Path) -> Iterator[str]:
    """The lines of a text file, without their endings, whichever those are."""
    with path.open(encoding=_encoding(path), errors="replace") as text:
        for line in text:
            yield _cleaned(line.rstrip("\n"))


def all_lines(path: Path) -> list[str]:
    """The same at once, which is quicker."""
    found = path.read_text(_encoding(path), "replace").split("\n")
    return [line if line.isascii() and "\x1a" not in line else _cleaned(line) for line in found]


def _cleaned(line: str) -> str:
    return line if line.isascii() and "\x1a" not in line else line.translate(CLEAN)


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(2**16)
    encoding = next((name for mark, name in MARKS.items() if start.startswith(mark)), None)
    if encoding is None and b"\0" in start:
        even, odd = start[::2].count(0), start[1::2].count(0)
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    if encoding is None:
        # Digits are the same in every code page, so a wrong guess can spoil a header's letters only.
        encoding = "cp1252" if "\ufffd" in start.decode("utf-8", "replace")[:-1] else "utf-8"
    if re.search("[\0-\x08]", start.decode(encoding, "replace")):
        raise InputError(f"{path} is not text, nor a kind of file that its ending names; check its format")
    return encoding


@dataclass(frozen=True)
class Dialect:
    """A separator, or None for runs of blanks, and a decimal mark."""

    separator: str | None
    decimal: str

    @classmethod
    def of(cls, path: Path, decimal: str | None = None) -> "Dialect":
        """Judge by the lines that hold nothing but numbers. `decimal` settles what they leave open."""
        numeric = (line for line in lines(path) if re.search(r"\d", line) and NUMERIC_LINE.fullmatch(line))
        sample = list(islice(numeric, SAMPLE)) or list(islice(lines(path), SAMPLE))
        separator = Counter(_separator(line, decimal) for line in sample[::-1] or [""]).most_common(1)[0][0]
        numbers = [text for line in sample for text in cls(separator, ".").split(line) if NUMBER.fullmatch(text)]
        whole = not any("." in text or "," in text for text in numbers)
        if separator == "," and whole and not decimal and any(re.fullmatch(r"0\d+", text) for text in numbers):
            raise InputError(
                f"{path} is ambiguous: commas seem to mark both decimals and columns. Save it with tabs or "
                "semicolons, or give --decimal point if all its values are whole numbers"
            )
        return cls(separator, decimal or decimal_mark(path, numbers, separator))

    def split(self, line: str) -> list[str]:
        """The fields of a line, without blanks or quotes round them."""
        if self.separator is None:
            return line.replace('"', " ").split()
        fields = line.split(self.separator)
        if '"' in line:
            fields = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
        return [text.strip() for text in fields]

    def number(self, text: str) -> float:
        """The value of a field, and NaN for an empty one. Raises ValueError for anything else."""
        other = "," if self.decimal == "." else "."
        if other in text:
            if not GROUPED.fullmatch(text.partition(self.decimal)[0]) or other in text.partition(self.decimal)[2]:
                raise ValueError(text)
            text = text.replace(other, "")
        if "_" in text:  # Python alone reads 1_0 as ten
            raise ValueError(text)
        return float(text.replace(",", ".") or "nan")


def _separator(line: str, decimal: str | None) -> str | None:
    for separator in ";", "|":
        if separator in line:
            return separator
    bare = re.sub(r'"[^"]*"', "0", line).strip()
    if re.search(r",\s|\s,|,$|^,", bare) and decimal != ",":
        return ","
    if "\t" in bare:
        return "\t"
    return "," if "," in bare and " " not in bare and (decimal != "," or '"' in line) else None


def decimal_mark(path: Path, numbers: list[str], separator: str | None) -> str:
    """A mark is surely decimal where it cannot be grouping thousands."""
    marked = [text for text in numbers if "." in text or "," in text]
    sure = {re.findall("[.,]", text)[-1] for text in marked if not GROUPED.fullmatch(text) or {".", ","} <= set(text)}
    used = {mark for mark in ".," if any(mark in text for text in marked)}
    if len(sure) == 1:
        return sure.pop()
    if not sure and "," not in used:
        return "."
    if not sure and used == {","} and (separator == ";" or all("," in text for text in numbers if text[-1].isdigit())):
        return ","
    example = next(text for text in marked if "," in text)
    raise InputError(
        f"{path} is ambiguous: in {example} the comma could mark decimals or thousands, given the other values. "
        "Give --decimal comma or --decimal point"
    )
