"""A sheet of a workbook as lines of text, through openpyxl."""

from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

from ...extras import require
from ..files import reading
from .stack import Axis

WORKBOOK_SUFFIXES = ".xlsx", ".xlsm"


def sheet_lines(path: Path, sheet: Any) -> list[str]:
    """With tabs between the cells. A sheet is chosen by its name, or its number from 0."""
    openpyxl = require("openpyxl", "io", "reading a workbook (or else save it as CSV)")
    with reading(path, "a workbook"), path.open("rb") as file:
        book = openpyxl.load_workbook(file, data_only=True)
        filled = [one for one in book.worksheets if one.max_row > 1] or book.worksheets
        chosen = filled[Axis(len(filled), labels=[one.title for one in filled]).index(sheet, "sheet", path)]
        return ["\t".join(map(_text, row)) for row in chosen.iter_rows(values_only=True)]


def _text(value: Any) -> str:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, datetime | date | time):
        return str(value)
    return "" if value is None else " ".join(str(value).replace('"', "'").split())
