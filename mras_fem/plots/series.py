"""Each sensor's readings in time beside the model's, and below them all the residuals."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from ..io.results.result import Result
from ..numerals import with_error
from .panels import label

Place = Callable[[float, float, float, float], Any]  # left, bottom, width and height in inches -> axes

IN_A_COLUMN = 8  # sensors. More stand in a square
OF_RESIDUALS = 0.22  # their share of the height
CROWDED = 0.15  # if half of the readings fall in this first share of the time, its axis is logarithmic
OUTLIER: dict[str, Any] = {"marker": "x", "color": "red", "markersize": 5, "linestyle": "", "clip_on": False}


def across(count: int) -> int:
    """How many sensors stand side by side."""
    return int(np.ceil(np.sqrt(count))) if count > IN_A_COLUMN else 1


def draw_series(
    result: Result, data: Array, model: Array, aside: Array, place: Place, width: float, height: float
) -> None:
    """The tables are (times, species, sensors). `aside` is true for outliers."""
    names, times, species = result.evidence["names"], result.evidence["time"], result.state.space.species
    species = species[: data.shape[1]]
    columns, kept = across(len(names)), np.where(aside, np.nan, data)
    rows, first = -(-len(names) // columns), None
    cell = width / columns, (1 - OF_RESIDUALS) * height / rows
    below = place(0, 0, width - 0.08, OF_RESIDUALS * height - 0.45)
    dots = {"marker": ".", "linestyle": "", "markersize": 4 if len(times) < 100 else 1}
    panels = []
    for n, name in enumerate(names):
        row, column = divmod(n, columns)
        panels.append(ax := place(column * cell[0], height - (row + 1) * cell[1], cell[0] - 0.08, cell[1] - 0.25))
        for s, kind in enumerate(species):
            colour, is_alone = f"C{n if len(species) == 1 else s}", len(species) == 1
            ax.plot(times, kept[:, s, n], color=colour, label=f"{kind}, data", **dots)
            ax.plot(times, model[:, s, n], color="black" if is_alone else colour, lw=0.8, label=f"{kind}, model")
            below.plot(times, (kept - model)[:, s, n], color=colour, **dots)
        ax.set_title(_title(result, n, name), fontsize="small" if columns == 1 else "xx-small", pad=2, parse_math=False)
        ax.tick_params(labelbottom=n + columns >= len(names), labelleft=not column, labelsize="x-small")
        if columns > 1:
            first = first or ax
            ax.sharey(first)
    if first:
        first.set_ylim(*_limits(np.r_[kept, model]))
    for n, ax in enumerate(panels):
        mark_outliers(ax, np.broadcast_to(times[:, None], data.shape[:2])[aside[..., n]], data[..., n][aside[..., n]])
    panels[0].legend(fontsize="xx-small", ncols=3 if columns == 1 else 1)
    below.set_title("data - model", fontsize="small", pad=2)
    below.set_xlabel(label(result, "t", "time"), parse_math=False)
    below.tick_params(labelsize="x-small")
    below.axhline(0, color="black", linewidth=0.5)
    for ax in *panels, below:
        _scale_time(ax, times)


def mark_outliers(ax: Any, x: Array, y: Array) -> None:
    """One that lies beyond the scale is drawn at its edge."""
    if len(x):
        ax.set_ylim(limits := ax.get_ylim())
        ax.plot(x, np.clip(y, *limits), label="set aside", **OUTLIER)


def _title(result: Result, n: int, name: str) -> str:
    point = ", ".join(f"{value:.3g}" for value in result.evidence["positions"][n].round(12))
    offset = result.estimates.get(f"offset_{name}")
    return f"{name} at {point}" + (f", offset {with_error(*offset)}" if offset else "")


def _limits(values: Array) -> tuple[float, float]:
    low, high = np.nanmin(values), np.nanmax(values)
    margin = 0.05 * (high - low) or 1.0
    return low - margin, high + margin


def _scale_time(ax: Any, times: Array) -> None:
    if times[0] >= 0 and np.median(times) < CROWDED * times[-1]:
        ax.set_xscale("log")
        ax.set_xlim(0.8 * times[times > 0][0], 1.25 * times[-1])
    else:
        ax.set_xlim(*_limits(times))
