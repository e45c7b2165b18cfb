"""The article's three studies: their grids, and its figures beside ours.

article_tables.csv holds the figures of Kaltenbach, Aarset and Nguyen (2026), doi:10.3934/ammc.2026005. A blank there
is a run that diverged.
"""

import csv
from collections.abc import Sequence
from concurrent.futures import Executor
from importlib.resources import files
from typing import Any

from ..errors import InputError
from ..io.files import PathName
from ..validation import one_of
from .study import Row, study

VARIED = {"mesh": "h", "time-step": "dt", "initial-guess": "initial_guess"}
TABLE_H = {"potential": 0.2}  # where the article's tables use another mesh than its figures


def article_studies(
    names: Sequence[str],
    laws: Sequence[str] = ("published",),
    problems: Sequence[str] = (),
    executor: Executor | None = None,
    *,
    out: PathName | None = None,
    progress: bool = False,
    **settings: Any,
) -> dict[str, list[Row]]:
    """The rows of each named study, for some or all of its problems. `settings` apply to every cell."""
    with files(__package__).joinpath("article_tables.csv").open(encoding="utf-8") as file:
        printed = [entry for entry in csv.DictReader(file) if not problems or entry["problem"] in problems]
    tables: dict[str, list[Row]] = {one_of("the study", name, VARIED): [] for name in names}
    entries = [(law, entry) for law in laws for entry in printed if entry["study"] in tables]
    if not entries:
        raise InputError(
            f"the article has no such study of {', '.join(problems)}; initial-guess has fisher-kpp and allen-cahn"
        )
    cells = [
        {"problem": entry["problem"], "law": law, "noise": float(entry["noise"]), "h": TABLE_H.get(entry["problem"])}
        | {VARIED[entry["study"]]: float(entry["value"]), **settings}
        for law, entry in entries
    ]
    for (_, entry), row in zip(entries, study(cells, executor, out=out, progress=progress), strict=True):
        theirs = {
            f"article_{name}": float(entry[name]) if entry[name] else None
            for name in ("parameter_error", "state_error")
        }
        tables[entry["study"]].append({"study": entry["study"], "value": float(entry["value"]), **row, **theirs})
    return {name: rows for name, rows in tables.items() if rows}
