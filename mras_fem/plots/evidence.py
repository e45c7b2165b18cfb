"""The figure of a recording: what was seen beside what the model makes of it, and each unknown with its error bar."""

import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..assembly.drawing import DETERMINED
from ..assembly.field import Field
from ..io.results.result import Result
from ..io.results.wording import with_error
from .panels import clock_label, colour_bar, curve, map_scale, map_size, paint, unit_of

ROWS = 3
SHRINK = 0.8  # of the usual map


def evidence_figure(result: Result) -> Figure:
    """On the left the frames, the model and the residual at a few times. On the right the unknowns, and the misfit."""
    # An automatic layout would take longer than a small fit. Lengths are in inches.
    (width, height), times = SHRINK * map_size(result), len(result.evidence["time"])
    panels = 1 + sum(2 if isinstance(value, Field) else 1 for value, _ in result.estimates.values())
    columns, left = -(-panels // ROWS), 0.9 + times * (width + 0.15) + 1.9
    size = left + columns * (width + 2.0) - 0.7
    texts = [f"{kind.title()}: {text}" for kind in ("warning", "remark") for text in result.summary[f"{kind}s"]]
    notes = [line for text in texts for line in textwrap.wrap(text, int(12 * size))]
    notes += ["The run diverged. This is its last good frame."] * result.summary["diverged"]
    figure = Figure((size, ROWS * (height + 0.9) + 0.2 + 0.2 * len(notes)))
    inches = np.tile(figure.get_size_inches(), 2)

    def axes(x: float, row: int) -> Any:
        return figure.add_axes(tuple((x, 0.6 + (ROWS - 1 - row) * (height + 0.9), width, height) / inches))

    _frames(result, np.array([[axes(0.9 + n * (width + 0.15), row) for n in range(times)] for row in range(ROWS)]))
    free = (axes(left + n // ROWS * (width + 2.0), n % ROWS) for n in range(panels))
    for name, (value, sd) in sorted(result.estimates.items(), key=lambda item: not isinstance(item[1].value, Field)):
        if isinstance(value, Field):
            _map(result, name, value, sd, free)
        else:
            _course(result, name, value, sd, next(free))
    curve(last := next(free), result, "misfit")
    last.set_title("misfit, relative to the frames", fontsize="medium")
    figure.text(0.3 / size, 1 - 0.1 / inches[1], "\n".join(notes), va="top", color="darkred", parse_math=False)
    return figure


def _frames(result: Result, axes: Any) -> None:
    data, model, unit = result.evidence["data"], result.evidence["model"], result.settings["units"]["time"] or ""
    low, high = np.nanquantile(data, [0.001, 0.999])
    limit, common = np.nanquantile(abs(data - model), 0.998) or 1.0, {"cmap": "inferno", "vmin": low, "vmax": high}
    rows = {
        "data": (data, common),
        "model": (model, common),
        "data - model": (data - model, {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}),
    }
    for row, (name, (fields, style)) in zip(axes, rows.items(), strict=True):
        for ax, t, values in zip(row, result.evidence["time"], fields, strict=True):
            artist = paint(ax, result, values, f"{name}, t = {t:.4g} {unit}".strip(), state=True, detail=1, **style)
        for ax in row[1:]:
            ax.set_ylabel("")
            ax.tick_params(labelleft=False)
        colour_bar(artist, row[-1], "u")


def _map(result: Result, name: str, value: Field, sd: Field, free: Iterator[Any]) -> None:
    known, unit = np.asarray(value.determinacy) >= DETERMINED, unit_of(result, name)
    title = name + " (grey: undetermined)" * (not known.all())
    colour_bar(paint(ax := next(free), result, value.values, title, value.determinacy, **map_scale(value)), ax, unit)
    if np.isnan(sd.values).all():  # the law has no error bars
        artist = paint(
            ax := next(free), result, np.asarray(value.determinacy), "determinacy", cmap="cividis", vmin=0, vmax=1
        )
        colour_bar(artist, ax, "0 (none) to 1")
        return
    shown = sd.values[known if known.any() else np.isfinite(sd.values)]
    top = (np.quantile(shown, 0.99) if shown.size else 0) or 1.0
    spread = np.minimum(sd.values, 2 * top)
    colour_bar(
        paint(ax := next(free), result, spread, "its standard deviation", cmap="magma", vmin=0, vmax=top), ax, unit
    )


def _course(result: Result, name: str, value: float, sd: float, ax: Any) -> None:
    """The estimate as it went, in a band of two standard deviations."""
    clock = result.history[result.clock]
    values = result.history.get(f"value_of_{name}", result.history["parameter_mean"])
    band = 2 * result.history.get(f"sd_of_{name}", np.nan * clock)
    ax.plot(clock, values, marker="." * (len(clock) < 50))
    # The first values may be far off, and must not flatten the rest.
    later = slice(len(clock) // 3, None)
    reach = np.r_[abs(values[later] - value), 2 * np.nanmin(band, initial=np.inf), 0.001 * abs(value)]
    reach = 2 * reach[np.isfinite(reach)].max() or 1.0
    band = np.minimum(band, 1e3 * reach)
    ax.fill_between(clock, values - band, values + band, alpha=0.25, linewidth=0)
    ax.set_ylim(value - reach, value + reach)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.set_title(
        f"{name} = {with_error(value, sd)} {unit_of(result, name)}".strip(), fontsize="medium", parse_math=False
    )
    ax.set_xlabel(clock_label(result), parse_math=False)
    ax.set_ylabel("estimate" if np.isnan(sd) else "estimate ± 2 sd")
    ax.grid(True, alpha=0.3)
