"""Many recordings with the same settings, and one table of what they show."""

import glob
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import fields, is_dataclass
from functools import partial
from inspect import signature
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from .. import plots
from ..errors import InputError
from ..io.claims import insist_on
from ..io.files import RESULT, PathName, writable_folder
from ..io.results.tables import write_csv
from ..problems.choices import Names, as_dictionary
from ..validation import whole
from ..workflow.identify import identify
from .request import Request, named_files
from .store import PLOT, TABLE, Store
from .together import fit_together
from .workers import READING, Outcome, Outcomes, fit, on_cluster, on_processes

Row = dict[str, Any]
SETTINGS = (READING | signature(identify).parameters.keys() | {"setup"}) - {
    "path",
    "recording",
    "resume",
    "live",
    "together",
}
COLUMNS = "file", "status", "determined", "explained", "warnings", "remarks", "error", "result"  # and the estimates
HELD_OUT = {"error": "error", "claimed": "sd", "unchanged": "unchanged", "covered": "covered"}


def identify_each(
    files: PathName | Iterable[PathName],
    model: Any = "darcy",
    *,
    shared: Names = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: PathName | None = None,
    overwrite: bool = False,
    progress: bool = False,
    **settings: Any,
) -> list[Row]:
    """Fit many recordings alike, and return a row for each. One that fails has a row with the reason.

    Parameters
    ----------
    files : names of files or folders, or patterns such as "runs/*.tif". Each match is one recording.
    model, settings : the arguments of `identify` and of `read_recording`
    shared : the names of numbers that they have in common. All are then fitted together, in this process.
    jobs : how many processes share the work.
    scheduler : the address of a running Dask cluster, instead. By default the fits run here, in turn.
    out : a folder for table.csv, table.png, and a folder for each recording. What is there already is not fitted again.
    overwrite : fit all again
    progress : show a progress bar, on a terminal

    Returns
    -------
    Dictionaries with the keys file, status ("ok", "warning" or "failed"), NAME and NAME_sd for each unknown,
    determined, explained, warnings, remarks and error. A field is given by its medians where it is determined. With
    `hold_out`, there are hold_out_error, hold_out_claimed, hold_out_unchanged and hold_out_covered too.
    """
    if unknown := settings.keys() - SETTINGS:
        raise InputError(f"neither identify nor read_recording has a setting {min(unknown)!r}")
    if jobs is not None and scheduler is not None:
        raise InputError("give jobs or a scheduler, not both")
    common = list(as_dictionary(shared))
    if common and (jobs or scheduler or settings.get("method") == "online"):
        raise InputError(
            "recordings with --shared are one batch fit in one process; leave --jobs, --scheduler and --method out"
        )
    jobs = None if jobs is None else whole("jobs", jobs, 1)
    settings = {"model": model} | settings
    for name, value in settings.items():
        if (jobs or scheduler or out) and not _is_plain(value):
            raise InputError(
                f"settings are stored and sent to workers, so {name} must be made of numbers and names. Put a model or "
                "a function into a file and give 'file.py:name'; give a mesh as a file"
            )
    paths = recordings(files, settings, out)
    work = partial(fit, with_files=out is not None)
    with ExitStack() as stack:
        store = None
        if out is not None:
            stack.callback(insist_on(writable_folder(out)).release)
            store = Store(Path(out))
        requests = {
            path: Request.of({"path": path} | settings | ({"shared": common} if common else {})) for path in paths
        }
        names = {path: store.name_for(request) for path, request in requests.items()} if store else {}
        found = {path: store.find(request) if store and not overwrite else None for path, request in requests.items()}
        found = dict.fromkeys(found) if common else found  # each depends on all the others
        missing = [request for path, request in requests.items() if not found[path]]

        def outcomes() -> Outcomes:
            if common:
                bar.total *= 2
                yield from fit_together(missing, common, out is not None, bar.update)
            elif scheduler is not None and missing:
                yield from on_cluster(work, missing, scheduler)
            else:
                yield from on_processes(work, missing, jobs) if jobs else ((one, work(one)) for one in missing)

        counts: dict[str, Any] = {"total": len(paths), "initial": len(paths) - len(missing), "unit": " recordings"}
        bar = stack.enter_context(tqdm(**counts, leave=False, disable=None if progress else True))
        try:
            for request, outcome in stack.enter_context(closing(outcomes())):  # type: ignore[type-var]
                if store:
                    store.keep(request, outcome)
                found[request.arguments["path"]] = Outcome(outcome.summary, outcome.units, outcome.error)
                bar.update()
        finally:  # an interrupted run leaves the table so far
            rows = _table({path: outcome for path, outcome in found.items() if outcome}, names)
            if store and rows:
                write_csv(rows, store.folder / TABLE)
        if store:
            plots.save(plots.table_plot(rows), store.folder / PLOT)
    return rows


def recordings(files: PathName | Iterable[PathName], settings: Mapping[str, Any], out: PathName | None) -> list[str]:
    """Each file once. A pattern's matches are sorted with run2 before run10, and spare a mask or our own output."""
    spared = {Path(name).resolve() for name, _ in named_files(settings).values()}
    found: dict[Path, str] = {}
    for given in map(os.path.expanduser, [files] if isinstance(files, str | os.PathLike) else files):
        matches = [given]
        if not os.path.lexists(given) and set("*?[") & set(given):
            matches = [
                match
                for match in sorted(glob.glob(given, recursive=True), key=_natural)
                if not (out and Path(match).resolve().is_relative_to(Path(out).resolve()))
            ]
            if not matches:
                raise InputError(f"no file matches {given}; check the pattern")
        for match in matches:
            found.setdefault(Path(match).resolve(), str(Path(match)))
    if not (names := [name for path, name in found.items() if path not in spared]):
        raise InputError("there is no recording among the files")
    return names


def _natural(name: str) -> tuple[list[int | str], str]:
    return [int(part) if n % 2 else part for n, part in enumerate(re.split(r"([0-9]+)", name.casefold()))], name


def _is_plain(value: Any) -> bool:
    """Whether its description in JSON tells it from any other."""
    if is_dataclass(value):
        value = [getattr(value, entry.name) for entry in fields(value)]
    if isinstance(value, Mapping | list | tuple):
        return all(map(_is_plain, value.values() if isinstance(value, Mapping) else value))
    return value is None or isinstance(value, str | int | float | os.PathLike | np.ndarray | np.generic)


def _table(outcomes: Mapping[str, Outcome], folders: Mapping[str, str]) -> list[Row]:
    """Rows that all have the same keys."""
    rows = []
    for path, outcome in outcomes.items():
        summary = outcome.summary
        status = "failed" if outcome.error else "warning" if summary["warnings"] else "ok"
        # The slash keeps a spreadsheet from taking a folder called 007 for a number.
        row: Row = {
            "file": path + os.sep if os.path.isdir(path) else path,
            "status": status,
            **dict(_estimates(outcome)),
        }
        if held := summary.get("hold_out"):
            row |= {f"hold_out_{column}": held[name] for column, name in HELD_OUT.items()}
        row |= {name: summary.get(name) for name in ("determined", "explained")}
        row |= {name: " | ".join(summary.get(name, ())) or None for name in ("warnings", "remarks")}
        row["error"] = outcome.error
        row["result"] = f"{folders[path]}/{RESULT}" if folders and not outcome.error else None
        rows.append({name: _legible(value) for name, value in row.items()})
    estimates = dict.fromkeys(name for row in rows for name in row if name not in COLUMNS)
    return [{name: row.get(name) for name in (*COLUMNS[:2], *estimates, *COLUMNS[2:])} for row in rows]


def _estimates(outcome: Outcome) -> Iterator[tuple[str, Any]]:
    for name, brief in outcome.summary.get("estimates", {}).items():
        parts = {f"{name}[{label}]": one for label, one in brief.get("regions", {}).items()}
        for column, one in (parts or {f"{name}_value" if name in COLUMNS else name: brief}).items():
            yield from ((column, one["value"]), (f"{column}_sd", one["sd"]))
            if name in outcome.units:  # it comes from the file, and so may differ from row to row
                yield f"{column}_unit", outcome.units[name]


def _legible(value: Any) -> Any:
    """A file's name may hold bytes that are no text. They are spelt out, as \\xe9."""
    return os.fsencode(value).decode("utf-8", "backslashreplace") if isinstance(value, str) else value
