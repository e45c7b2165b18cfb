"""Numbers as text, with a decimal point or a decimal comma, and perhaps with their thousands set apart."""

import re
from collections.abc import Sequence
from pathlib import Path

from ...errors import InputError

PLAIN = r"(?:\d+(?:\.\d*|,\d+)?|[.,]\d+)(?:e[-+]?\d+)?"
THOUSANDS = r"\d{1,3}(?P<mark>[., '])\d{3}(?:(?P=mark)\d{3})*(?:(?!(?P=mark))[.,]\d+)?"
NUMBER = re.compile(rf"[-+]?(?:{PLAIN}|{THOUSANDS}|nan|inf(?:inity)?)", re.IGNORECASE | re.ASCII)
AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # as 1,234
MISSING = {"", "NA", "N/A", "#N/A", "NULL"}
MARKS = {"point": ".", "comma": ","}


def number(text: str, mark: str) -> float:
    """The value of a field with this decimal mark, and NaN for a missing one. Raises ValueError for anything else."""
    if text.upper() in MISSING:
        return float("nan")
    if not (found := NUMBER.fullmatch(text)):
        raise ValueError(text)
    other = "," if mark == "." else "."
    if other in text and not (found["mark"] == other or AMBIGUOUS.fullmatch(text)):
        raise ValueError(text)
    return float(text.replace(other, "").replace(found["mark"] or other, "").replace(",", "."))


def decimal_mark(path: Path, texts: Sequence[str], separator: str) -> str:
    """From some of a table's numbers. A mark is surely decimal where it cannot be setting thousands apart."""
    marked = [text for text in texts if "." in text or "," in text]
    unclear = [text for text in marked if AMBIGUOUS.fullmatch(text)]
    sure = set(map(_mark_of, set(marked) - set(unclear)))
    commas = [text for text in marked if "," in text]
    if len(sure) == 1:
        return sure.pop()
    if not commas and not sure:
        return "."
    is_everywhere = all("," in text for text in texts if text[-1].isdigit())
    if not sure and commas == marked and (separator == ";" or is_everywhere):
        return ","
    raise InputError(
        f"{path} is ambiguous: in {(commas or marked)[0]} the mark could be decimal or stand for thousands, given the "
        "other values. Give --decimal comma or --decimal point"
    )


def _mark_of(text: str) -> str:
    """The last one is decimal, unless it stands twice."""
    last = max(".,", key=text.rfind)
    return last if text.count(last) == 1 else ".,".replace(last, "")
