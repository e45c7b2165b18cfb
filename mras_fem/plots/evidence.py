"""The figure of a recording: what was seen beside what the model makes of it, and each unknown with its error bar."""

import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..assembly.drawing import DETERMINED, along
from ..assembly.field import Field
from ..io.results.result import Result
from ..mesh.partition import patches_of
from ..mras.estimates import Estimate
from ..numerals import with_error
from ..problems.choices import VELOCITY
from .comparison import ROW_GAP, ROWS, Comparison
from .figure import Figure
from .panels import clock_label, colour_bar, curve, map_scale, map_size, paint, unit_of

MOST_MARKS = 200  # of sensors, on a slice in which they do not lie
SHRINK = 0.8  # of the usual map


def evidence_figure(result: Result) -> Figure:
    """On the left the data beside the model. On the right the unknowns, where the sensors are, and the misfit."""
    # An automatic layout would take longer than a small fit. Lengths are in inches.
    width, height = SHRINK * map_size(result)
    comparison = Comparison(result, width, height)
    has_sensors = "positions" in result.evidence
    unknowns = {name: one for name, one in result.estimates.items() if name not in result.summary.get("offsets", ())}
    is_field = all(name in unknowns and isinstance(unknowns[name].value, Field) for name in VELOCITY[:2])
    flow = [unknowns.pop(name) for name in VELOCITY[:2] if is_field and result.mesh.dimension == 2]
    panels = (
        len(flow)
        + 1
        + has_sensors
        + ("curve" in result.evidence)
        + sum(min(result.mesh.dimension, 2) if isinstance(one.value, Field) else 1 for one in unknowns.values())
    )
    columns, left = -(-panels // ROWS), 0.9 + comparison.width + 1.1
    size = left + columns * (width + 2.0) - 0.7
    texts = [f"{kind.title()}: {text}" for kind in ("warning", "remark") for text in result.summary[f"{kind}s"]]
    notes = [line for text in texts for line in textwrap.wrap(text, int(12 * size))]
    notes += ["The run diverged. This is its last good frame."] if result.summary["diverged"] else []
    figure = Figure((size, ROWS * (height + ROW_GAP) + 0.2 + 0.2 * len(notes)), layout="none")  # type: ignore[arg-type]
    inches = np.tile(figure.get_size_inches(), 2)

    def place(x: float, y: float, *sides: float) -> Any:
        return figure.add_axes(tuple((0.9 + x, 0.6 + y, *sides) / inches))

    comparison.draw(place)
    cells = (divmod(n, ROWS) for n in range(panels))
    free = (place(left - 0.9 + c * (width + 2.0), (ROWS - 1 - r) * (height + ROW_GAP), width, height) for c, r in cells)
    if flow:
        _flow(result, free, *flow)
    for name, (value, sd) in sorted(unknowns.items(), key=lambda item: not isinstance(item[1].value, Field)):
        if isinstance(value, Field):
            _map(result, name, value, sd, free, unit_of(result, name))
        else:
            _course(result, name, value, sd, next(free))
    if "curve" in result.evidence:
        _diffusivity_curve(result, next(free))
    if has_sensors:
        title = "the model's last state, and the sensors"
        colour_bar(
            paint(ax := next(free), result, result.state.values, title, state=True, detail=1),
            ax,
            result.state.space.species[0],
        )
        _mark_sensors(result, ax)
    curve(last := next(free), result, "misfit")
    last.set_title("misfit, relative to the frames", fontsize="medium")
    figure.text(0.3 / size, 1 - 0.1 / inches[1], "\n".join(notes), va="top", color="darkred", parse_math=False)
    return figure


def _diffusivity_curve(result: Result, ax: Any) -> None:
    u, k, sd = result.evidence["curve"]
    ax.plot(u, k)
    ax.fill_between(u, k - 2 * sd, k + 2 * sd, alpha=0.25, linewidth=0)
    ax.set_title("the diffusivity, ± 2 sd", fontsize="medium")
    ax.set_xlabel(result.state.space.species[0])
    ax.grid(True, alpha=0.3)


def _mark_sensors(result: Result, ax: Any) -> None:
    if (positions := result.evidence.get("positions")) is None:
        return
    if result.mesh.dimension == 1:
        ax.plot(
            positions[:, 0], 0 * positions[:, 0], "r^", markersize=5, transform=ax.get_xaxis_transform(), clip_on=False
        )
    elif len(positions) <= MOST_MARKS or result.mesh.dimension == 2:
        size = min(4, 40 / np.sqrt(len(positions)))
        ax.plot(*positions.T[:2], "o", color="white", markeredgecolor="black", ms=size, mew=size / 4, clip_on=False)


def _map(result: Result, name: str, value: Field, sd: Field, free: Iterator[Any], unit: str) -> None:
    known = np.asarray(value.determinacy) >= DETERMINED
    title = name + ("" if known.all() else " (grey: undetermined)")
    colour_bar(paint(ax := next(free), result, value.values, title, value.determinacy, **map_scale(value)), ax, unit)
    _mark_sensors(result, ax)
    if result.mesh.dimension == 1:
        (x, middle), band = along(value.space, value.values), 2 * along(sd.space, np.minimum(sd.values, 1e30))[1]
        limits = np.r_[ax.get_ylim(), (value.values - 2 * sd.values)[known], (value.values + 2 * sd.values)[known]]
        ax.set_ylim(ends := (np.nanmin(limits), np.nanmax(limits)))
        ax.fill_between(x, np.clip(middle - band, *ends), np.clip(middle + band, *ends), alpha=0.25, linewidth=0)
        ax.set_ylabel(f"{unit or name} ± 2 sd", parse_math=False)
        return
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


def _flow(result: Result, free: Iterator[Any], along_x: Estimate, along_y: Estimate) -> None:
    """A velocity as one field: its speed, with an arrow on each patch."""
    space, parts = along_x.value.space, np.array([along_x.value.values, along_y.value.values])
    known = np.minimum(along_x.value.determinacy, along_y.value.determinacy)
    speed, sd = Field(space, np.hypot(*parts), known), Field(space, np.hypot(along_x.sd.values, along_y.sd.values))
    axes = [next(free), next(free)]
    _map(result, "velocity", speed, sd, iter(axes), unit_of(result, VELOCITY[0]))
    patches = patches_of(result.mesh)
    arrows = [np.bincount(patches.labels, part) / np.bincount(patches.labels) for part in parts]
    axes[0].quiver(
        *patches.middles.T, *arrows, angles="xy", pivot="middle", color="white", edgecolor="black", lw=0.3, width=0.008
    )


def _course(result: Result, name: str, value: float, sd: float, ax: Any) -> None:
    """The estimate as it went, in a band of two standard deviations."""
    clock = result.history[result.clock]
    values = result.history.get(f"value_of_{name}", result.history["parameter_mean"])
    band = 2 * result.history.get(f"sd_of_{name}", np.nan * clock)
    ax.plot(clock, values, marker="." if len(clock) < 50 else "")
    # The first values may be far off, and must not flatten the rest.
    later = slice(len(clock) // 2, None)
    reach = np.r_[abs(values[later] - value), band[-1], 2 * np.nanmin(band, initial=np.inf), 0.001 * abs(value)]
    reach = 2 * reach[np.isfinite(reach)].max() or 1.0
    limits = max(value - reach, 0) if (values > 0).all() else value - reach, value + reach
    ax.fill_between(clock, np.clip(values - band, *limits), np.clip(values + band, *limits), alpha=0.25, linewidth=0)
    ax.set_ylim(limits)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.set_title(
        f"{name} = {with_error(value, sd)} {unit_of(result, name)}".strip(), fontsize="medium", parse_math=False
    )
    ax.set_xlabel(clock_label(result), parse_math=False)
    ax.set_ylabel("estimate" if np.isnan(sd) else "estimate ± 2 sd")
    ax.grid(True, alpha=0.3)
