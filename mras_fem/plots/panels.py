"""What all figures share: a grid of maps with the user's units, common colour scales, and saving."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib.figure
import numpy as np
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from ..arrays import Array
from ..assembly.drawing import DETERMINED, draw
from ..assembly.field import Field
from ..io.files import PathName, atomically
from ..io.results.result import Result
from .figure import Figure

PANEL = 2.9  # inches, the longer side of a map
CURVES = {"parameter_error": "parameter error", "state_error": "state error", "misfit": "misfit to the frames"}


def map_size(result: Result) -> Array:
    """The width and the height of one map, in inches."""
    sides = np.ptp(result.mesh.points, axis=0)[:2]
    return PANEL * (np.clip(sides / sides.max(), 0.5, 1) if len(sides) == 2 else np.array([1.2, 0.9]))


def grid_of_maps(result: Result, rows: int, columns: int, **options: Any) -> tuple[Figure, Any]:
    """A figure whose axes, (rows, columns), have about the shape of the domain."""
    width, height = map_size(result)
    figure = Figure((columns * (width + 0.5) + 1.2, rows * (height + 0.6) + 0.4), layout="compressed")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def paint(
    ax: Any,
    result: Result,
    values: Array,
    title: str,
    determinacy: Array | None = None,
    state: bool = False,
    **style: Any,
) -> Any:
    """A map of values by triangle or, for a state, by node; of several species, the first. Return the artist."""
    space = (result.state.parts[0] if state else result.parameter).space
    if result.mesh.dimension == 3:
        style.setdefault("z", slice_height(result))
    artist = draw(ax, space, values[: space.size], determinacy, **style)
    ax.set_title(title, fontsize="medium", parse_math=False, y=1)  # finding y would lay out all the ticks once more
    ax.set_xlabel(label(result, "x", "length"), parse_math=False)
    ax.set_ylabel(label(result, "y", "length") if result.mesh.dimension > 1 else "", parse_math=False)
    if not result.mesh.near.all():
        ax.set_xlim(*result.mesh.bounds[:, 0])
    if result.settings.get("y_down"):
        ax.set_ylim(sorted(ax.get_ylim(), reverse=True))
    return artist


def slice_height(result: Result) -> float:
    """A body is shown where its first unknown differs most from its median, or else in the middle."""
    field, mesh = result.parameter, result.mesh
    known = True if field.determinacy is None else field.determinacy >= DETERMINED
    weights = known * mesh.areas * (field.values - mesh.quantile(field.values)) ** 4
    return float(np.average(mesh.centres[:, 2], weights=weights) if weights.any() else mesh.bounds[:, 2].mean())


def colour_bar(artist: Any, axes: Any, text: str) -> None:
    """One bar for some maps. Its ends are pointed where values lie beyond the scale."""
    if isinstance(artist, Line2D):  # on a line, the values are on an axis
        for ax in np.ravel(axes):
            ax.set_ylabel(text, parse_math=False)
        return
    values = np.ma.concatenate([np.ma.ravel(ax.collections[0].get_array()) for ax in np.ravel(axes)]).compressed()
    low, high = artist.get_clim()
    beyond = int((values < low - 1e-9 * abs(low)).any()) + 2 * int((values > high + 1e-9 * abs(high)).any())
    place = {"ax": axes, "aspect": 16} if np.ndim(axes) else {"cax": axes.inset_axes((1.04, 0, 0.05, 1))}
    bar = artist.figure.colorbar(artist, extend=["neither", "min", "max", "both"][beyond], **place)
    bar.set_label(text, parse_math=False)


def label(result: Result, name: str, kind: str) -> str:
    """A name with the user's unit of length, time or parameter, if there is one."""
    unit = result.settings.get("units", {}).get(kind)
    return f"{name} ({unit})" if unit else name


def unit_of(result: Result, name: str) -> str:
    """An unknown's unit, if it is known."""
    return result.settings.get("units", {}).get("estimates", {}).get(name, "")


def clock_label(result: Result) -> str:
    """The name of the history's axis."""
    return label(result, "t", "time") if result.clock == "time" else "Gauss-Newton step"


def moment(result: Result, index: int) -> str:
    """When a snapshot was taken."""
    when = result.snapshots[result.clock][index]
    unit = result.settings.get("units", {}).get("time") or ""
    return f"t = {when:.4g} {unit}".strip() if result.clock == "time" else f"step {when:.0f}"


def parameter_scale(results: Sequence[Result]) -> dict[str, Any]:
    """Colour limits for the first unknown of several results, which span the truth too."""
    truths = [result.true_parameter for result in results if result.true_parameter is not None]
    return map_scale(*(result.parameter for result in results), ends=[f(truth) for truth in truths for f in (min, max)])


def map_scale(*maps: Field, ends: Sequence[float] = ()) -> dict[str, Any]:
    """Colour limits that span `ends` and most of what is determined, so that one wild triangle cannot set them."""
    for one in maps:
        known = np.ones(len(one.values), bool) if one.determinacy is None else one.determinacy >= DETERMINED
        ends = [*ends, *one.mesh.quantile(one.values, [0.01, 0.99], known if known.any() else None)]
    # A map that is all but uniform should look it.
    middle, least = (max(ends) + min(ends)) / 2, 0.1 * max(map(abs, ends)) or 1.0
    return {"vmin": min(*ends, middle - least), "vmax": max(*ends, middle + least)}


def error_scale(errors: Any) -> dict[str, Any]:
    """A scale from zero for absolute errors."""
    return {"cmap": "magma", "vmin": 0, "vmax": np.quantile(errors, 0.999) or 1.0}


def curve(ax: Any, result: Result, name: str, **style: Any) -> None:
    """One curve of the history, on a logarithmic axis. Zeros, as at the start, are left out."""
    values = result.history[name]
    ax.plot(
        result.history[result.clock],
        np.where(values > 1e-15, values, np.nan),
        marker="." if len(values) < 50 else "",
        **style,
    )
    ax.set_xlabel(clock_label(result), parse_math=False)
    ax.xaxis.get_major_locator().set_params(integer=result.clock == "step")
    if (values > 1e-15).any():
        logarithmic(ax)
    ax.grid(True, alpha=0.3)


def logarithmic(ax: Any) -> None:
    """Make the vertical axis logarithmic, with plain numbers, and with more of them if it spans few decades."""
    ax.set_yscale("log")
    low, high = ax.get_ylim()
    ax.yaxis.set_major_locator(
        LogLocator(subs=(1,) if high > 300 * low else (1, 2, 5) if high > 5 * low else range(1, 10))
    )
    if high < 2 * low:
        ax.yaxis.set_major_locator(MaxNLocator(5))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(NullFormatter())


def save(figure: matplotlib.figure.Figure, path: PathName, dpi: float = 120) -> Path:
    """Write a figure in the format that the file's ending names, and return its path."""
    with atomically(Path(path)) as partial:
        quick: dict[str, Any] = {"pil_kwargs": {"compress_level": 1}} if partial.suffix == ".png" else {}
        figure.savefig(partial, dpi=dpi, **quick)
    return Path(path)
