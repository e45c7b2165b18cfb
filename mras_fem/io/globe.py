"""From longitude λ and latitude φ to kilometres, by the equirectangular projection about where things happen:

    x = R cos φ₀ · (λ - λ₀),        y = R (φ - φ₀).

It keeps the pixels a grid. Lengths from south to north are true, and those from west to east are off by cos φ₀ / cos φ.
"""

import re
from collections.abc import Iterable

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..instruments.grid import PixelGrid
from .readers.stack import Axis

RADIUS = 6371.0  # km
NOTICEABLE, TOO_MUCH = 0.1, 0.2  # by how much lengths may be off at a region's edge: with a warning, and at all


def is_geographic(x: Axis, y: Axis) -> bool:
    """Whether the axes are longitude and latitude, by their units or else by their names."""
    if x.unit or y.unit:
        return all(re.match(r"deg|°", str(axis.unit or "deg"), re.IGNORECASE) for axis in (x, y))
    names = [axis.source.rpartition("/")[2].lower() for axis in (x, y)]
    return names[0] in ("lon", "longitude") and names[1] in ("lat", "latitude")


def in_kilometres(
    x: Axis, y: Axis, window: tuple[slice, ...], frames: Iterable[Array]
) -> tuple[PixelGrid, str, list[str]]:
    """The whole picture's grid, for a window (rows, columns) of these frames. Also words and warnings."""
    if x.values is None or y.values is None or not abs(y.values).max() <= 90:
        raise InputError("the pixels are in degrees, but the file gives no latitudes; give --pixel-size in kilometres")
    longitudes, latitudes = np.unwrap(np.radians(x.values, dtype=float)), np.radians(y.values, dtype=float)
    east, north = _middle(longitudes[window[1]]), _middle(latitudes[window[0]])
    off = float(abs(np.cos(latitudes[window[0]]) / np.cos(north) - 1).max())
    if off > TOO_MUCH:
        span = f"{np.degrees(latitudes[window[0]].min()):.4g}° to {np.degrees(latitudes[window[0]].max()):.4g}°"
        raise InputError(
            f"the region, from the latitude {span}, is too large for a flat map: lengths would be off by {off:.0%}, "
            f"and the limit is {TOO_MUCH:.0%}. Keep fewer rows with --crop, or project the data first"
        )
    north = _where_it_changes(latitudes[window[0]], (frame[window] for frame in frames))
    grid = PixelGrid(RADIUS * np.cos(north) * (longitudes - east), RADIUS * (latitudes - north))
    words = (
        f"latitude and longitude, by the equirectangular projection about {np.degrees(north):.4g}° N, "
        f"{np.degrees(east):.4g}° E; lengths from west to east change by {2 * off:.1%} across the region"
    )
    warning = (
        f"at the region's edges, lengths are off by {off:.0%} and a diffusivity by as much; keep fewer rows (--crop)"
    )
    return grid, words, [warning] if off > NOTICEABLE else []


def _where_it_changes(latitudes: Array, frames: Iterable[Array]) -> float:
    """The mean latitude, weighted by the variation of each row beyond that of the quietest, which is noise."""
    first, squares = None, np.zeros(len(latitudes))
    for frame in frames:
        first = frame.astype(float) if first is None else first
        squares += np.nansum((frame - first).reshape(len(frame), -1) ** 2, axis=1)
    weights = squares - squares.min()
    return float(weights @ latitudes / weights.sum()) if 0 < weights.sum() < np.inf else _middle(latitudes)


def _middle(values: Array) -> float:
    return float(values.min() + values.max()) / 2
