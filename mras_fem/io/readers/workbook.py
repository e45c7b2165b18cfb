"""A sheet of a workbook as lines of text, through openpyxl."""

from datetime import timedelta
from pathlib import Path
from typing import Any

from ...extras import require
from ..files import reading
from .stack import Axis

WORKBOOK_SUFFIXES = ".xlsx", ".xlsm"
UNCALCULATED = "a formula that no spreadsheet has calculated yet"


def sheet_lines(path: Path, sheet: Any) -> list[str]:
    """With tabs between the cells. A sheet is chosen by its name or its number from 0, unless one alone has a table."""
    openpyxl = require("openpyxl", "io", "reading a workbook (or else save it as CSV)")
    with reading(path, "a workbook"), path.open("rb") as file:
        values, formulas = (openpyxl.load_workbook(file, read_only=True, data_only=only) for only in (True, False))
        for one in *values.worksheets, *formulas.worksheets:
            one.reset_dimensions()  # some programs state them wrongly
        names = [one.title for one in values.worksheets]
        filled = [name for name in names if len(list(values[name].iter_rows(max_row=50))) > 1]
        if sheet is None and len(filled) == 1:
            sheet = filled[0]
        name = names[Axis(len(names), labels=names).index(sheet, "sheet", path)]
        rows = [list(map(_text, *pair)) for pair in zip(values[name].rows, formulas[name].rows, strict=True)]
    width = max(map(len, rows), default=0)
    return ["\t".join(row + [""] * (width - len(row))) for row in rows]


def _text(cell: Any, as_typed: Any) -> str:
    if cell.value is None:
        return UNCALCULATED if as_typed.data_type == "f" and cell.data_type == "n" else ""
    if isinstance(cell.value, timedelta):
        minutes, seconds = divmod(cell.value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return " ".join(str(cell.value).replace('"', "'").split())
