"""A result, or a table of many, in a few lines of text."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..io.results.description import aligned
from ..io.results.result import Result
from ..numerals import with_error


def describe(result: Result, files: Mapping[str, Path]) -> str:
    """The summary, and where the files are."""
    return aligned((*result.description(), *files.items()))


def describe_table(rows: Sequence[Mapping[str, Any]], files: Mapping[str, Path]) -> str:
    """A line for each of many recordings, and where the files are."""
    lines, width = [], max(len(row["file"]) for row in rows)
    for row in rows:
        found = [
            f"{name} {with_error(value, row[f'{name}_sd'] or np.nan)} {row.get(f'{name}_unit') or ''}".strip()
            for name, value in row.items()
            if f"{name}_sd" in row and value is not None
        ]
        if row.get("hold_out_error") is not None:
            found.append(f"held-out error {row['hold_out_error']:.3g} (unchanged {row['hold_out_unchanged']:.3g})")
        lines.append(f"{row['file']:{width}}  {row['status']:7}  {row['error'] or ', '.join(found)}")
        lines += [f"{'':{width + 11}}{row['warnings']}"] if row["warnings"] else []
    counts = Counter(row["status"] for row in rows)
    total = f"{counts['ok']} ok, {counts['warning']} with warnings, {counts['failed']} failed"
    legend = "± is one standard deviation, and a field is given by its median"
    return "\n".join([*lines, aligned([("recordings", total), ("", legend), *files.items()])])
