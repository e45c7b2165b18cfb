"""The rows of a study as CSV and as Markdown."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..files import PathName, atomically
from .plain import to_json

Rows = Sequence[Mapping[str, Any]]


def write_csv(rows: Rows, path: PathName) -> None:
    """One line a row, and an empty field for None. Text that a spreadsheet would run as a formula gets a ' in front."""

    def field(value: Any) -> Any:
        if isinstance(value, dict | list):
            return to_json(value)
        return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value

    with atomically(Path(path)) as partial, partial.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(name for row in rows for name in row)))
        writer.writeheader()
        writer.writerows({name: field(value) for name, value in row.items()} for row in rows)


def markdown_table(rows: Rows, varied: str, error: str = "parameter_error") -> str:
    """One of the article's studies: a column for each noise level, and a line for each law and for the article."""
    noises = sorted({row["noise"] for row in rows})
    with_best = error == "parameter_error"
    lines = [
        [
            "problem",
            varied,
            *(["best approximation"] if with_best else []),
            "",
            *(f"{100 * noise:g} %" for noise in noises),
        ]
    ]
    for problem, value in dict.fromkeys((row["problem"], row["value"]) for row in rows):
        block = [row for row in rows if (row["problem"], row["value"]) == (problem, value)]
        series = {law: {r["noise"]: r[error] for r in block if r["law"] == law} for law in (r["law"] for r in block)}
        series["article"] = {row["noise"]: row[f"article_{error}"] for row in block}
        head = [problem, f"{value:g}", *([f"{block[0]['best_parameter_error']:.3f}"] if with_best else [])]
        for name, errors in series.items():
            lines.append([*head, name, *(_figure(errors[noise], name == "article") for noise in noises)])
            head = [""] * len(head)
    lines.insert(1, ["---"] * len(lines[0]))
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _figure(error: float | None, as_printed: bool) -> str:
    return "diverged" if error is None else f"{error:g}" if as_printed else f"{error:.3f}"
