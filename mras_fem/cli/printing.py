"""A result, or a table of many, in a few lines of text."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..io.results.result import Result
from ..io.results.wording import with_error


def describe(result: Result, files: Mapping[str, Path]) -> str:
    """The summary, and where the files are."""
    lines = _benchmark(result.summary) if result.true_parameter is not None else _recording(result)
    return aligned((*lines, *files.items()))


def describe_table(rows: Sequence[Mapping[str, Any]], files: Mapping[str, Path]) -> str:
    """A line for each of many recordings, and where the files are."""
    lines, width = [], max(len(row["file"]) for row in rows)
    for row in rows:
        found = [
            f"{name} {with_error(value, row[f'{name}_sd'] or np.nan)} {row.get(f'{name}_unit') or ''}".strip()
            for name, value in row.items()
            if f"{name}_sd" in row and value is not None
        ]
        lines.append(f"{row['file']:{width}}  {row['status']:7}  {row['error'] or ', '.join(found)}")
    counts = Counter(row["status"] for row in rows)
    total = f"{counts['ok']} ok, {counts['warning']} with warnings (see the table), {counts['failed']} failed"
    legend = "± is one standard deviation, and a map is given by its median"
    return "\n".join([*lines, aligned([("recordings", total), ("", legend), *files.items()])])


def aligned(lines: Iterable[tuple[str, object]]) -> str:
    """A name and a text on each line."""
    return "\n".join(f"{name:16} {text}" for name, text in lines)


def _benchmark(summary: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield (
        summary["problem"],
        f"{summary['law']} law, {100 * summary['noise']:g} % noise, {summary['triangles']} triangles",
    )
    yield "steps", f"{summary['steps']}, to t = {summary['time']:g}, at {summary['ms_per_step']:.2f} ms each"
    best = f"the best possible on this mesh is {summary['best_parameter_error']:.4f}"
    yield "parameter error", f"{_number(summary['parameter_error'], '.4f')} ({best})"
    yield "state error", _number(summary["state_error"], ".2g")


def _recording(result: Result) -> Iterator[tuple[str, str]]:
    summary, units = result.summary, result.settings["units"]
    length, time = (f" {units[kind]}" if units[kind] else "" for kind in ("length", "time"))
    (start, end), sides = (
        summary["time_range"],
        " x ".join(f"{side:.4g}" for side in np.ptp(result.mesh.points, axis=0)),
    )
    kind = (
        f"readings of {summary['sensors']} sensor{'s' * (summary['sensors'] > 1)}" if "sensors" in summary else "frames"
    )
    yield (
        "data",
        f"{summary['frames']} {kind} from t = {start:g} to {end:g}{time}, over {sides}{length}",
    )
    yield from (("read as", note) for note in summary.get("reading", ()))
    adapted = ", adapted to the map" * summary.get("adapted", False)
    yield "method", summary["description"]
    yield "mesh", f"{summary['triangles']} {result.mesh.pieces}, order {result.state.space.order}{adapted}"
    yield from _estimates(result)
    yield "determined", f"{summary['determined']:.0%} of the domain"
    misfit = _number(summary["misfit"], ".2g")
    yield "fit", f"the model explains {summary['explained']:.1%} of the variation in time; misfit {misfit}"
    yield "", f"{summary['systematic']:.1%} of that variation is left over and is not noise"
    yield from (("remark", remark) for remark in summary.get("remarks", ()))
    yield from (("warning", warning) for warning in summary["warnings"])


def _estimates(result: Result) -> Iterator[tuple[str, str]]:
    summary, units = result.summary, result.settings["units"]
    first: dict[str, Any] = {"value": summary.get("parameter_median"), "range": summary.get("parameter_range")}
    first |= {"regions": {name: {"value": value} for name, value in summary.get("regions", {}).items()}}
    has_bars = not np.isnan(getattr(sd := result.estimates["q"].sd, "values", sd)).all()

    def text(brief: dict[str, Any], unit: str | None) -> str:
        return f"{with_error(brief['value'], brief['sd'] if has_bars else np.nan)} {unit or ''}".strip()

    for name, (value, _) in result.estimates.items():
        brief = summary["estimates"][name] if "estimates" in summary else first  # a result of format 1 has none
        unit, title = (
            units.get("estimates", {"q": units["parameter"]}).get(name),
            "coefficient" if name == "q" else name,
        )
        if isinstance(value, float):
            yield title, text(brief | {"value": value}, unit)
        elif brief.get("regions"):
            prefix = f"{name}, " * (len(result.estimates) > 1)
            yield from ((f"{prefix}region {label}", text(one, unit)) for label, one in brief["regions"].items())
        elif brief["value"] is not None:
            yield title, f"median {text(brief, unit)}, from {brief['range'][0]:.4g} to {brief['range'][1]:.4g}"
        else:
            yield title, "a map that is determined nowhere"
    yield "", "± is one standard deviation" if has_bars else "this law has no error bars; --law least-squares has"


def _number(value: float | None, style: str) -> str:
    return "infinite" if value is None else format(value, style)
