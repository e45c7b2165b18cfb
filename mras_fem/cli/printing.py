"""A result in a few lines of text."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..io.results.result import Result


def describe(result: Result, files: Mapping[str, Path]) -> str:
    """The summary, and where the files are."""
    lines = _benchmark(result.summary) if result.true_parameter is not None else _recording(result)
    return "\n".join(f"{name:16} {text}" for name, text in (*lines, *files.items()))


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
    unit, length, time = (f" {units[kind]}" if units[kind] else "" for kind in ("parameter", "length", "time"))
    (start, end), (width, height) = summary["time_range"], np.ptp(result.mesh.points, axis=0)
    yield (
        "data",
        f"{summary['frames']} frames from t = {start:g} to {end:g}{time}, over {width:.4g} x {height:.4g}{length}",
    )
    yield "method", summary["description"]
    yield "mesh", f"{summary['triangles']} triangles, order {result.state.space.order}"
    if "parameter" in summary:
        yield "coefficient", f"{summary['parameter']:.4g}{unit}"
    elif "regions" in summary:
        yield from ((f"region {name}", f"{value:.4g}{unit}") for name, value in summary["regions"].items())
    elif "parameter_median" in summary:
        low, high = summary["parameter_range"]
        yield "coefficient", f"median {summary['parameter_median']:.4g}{unit}, from {low:.4g} to {high:.4g}"
    yield "determined", f"{summary['determined']:.0%} of the domain"
    misfit = _number(summary["misfit"], ".2g")
    yield "fit", f"the model explains {summary['explained']:.1%} of the variation in time; misfit {misfit}"
    yield "", f"{summary['systematic']:.1%} of that variation is left over and is not noise"
    yield from (("warning", warning) for warning in summary["warnings"])


def _number(value: float | None, style: str) -> str:
    return "infinite" if value is None else format(value, style)
