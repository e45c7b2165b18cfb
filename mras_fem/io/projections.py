"""A map's projection stretches lengths: Mercator's doubles them at 60°. pyproj gives a pixel's size on the ground."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..extras import require
from .globe import NOTICEABLE, TOO_MUCH, is_geographic
from .readers.stack import Axis
from .units import SIZES, usual

TRUE = 0.005  # a scale that is off by less, as UTM's is, leaves the map's coordinates as they are
METRES = SIZES[0] | {"ft": 0.3048}


def on_the_ground(x: Axis, y: Axis, window: tuple[slice, ...]) -> tuple[Axis, Axis, list[str]]:
    """The axes with lengths that are true in the middle of a window (rows, columns), or in degrees. Also warnings."""
    placement = x.placement
    if placement is None or placement.crs is None or is_geographic(x, y):
        return x, y, []
    crs = _system(placement.crs)
    if crs.is_geographic:
        return *_in_degrees(x, y), []
    if not crs.is_projected or placement.matrix is None and (x.values is None or y.values is None):
        return x, y, []
    size = crs.axis_info[0].unit_conversion_factor  # metres in the system's unit
    if placement.matrix is not None or not x.unit:
        unit = next((name for name, one in METRES.items() if np.isclose(one, size, rtol=1e-4)), f"{size:g} m")
        x, y = replace(x, unit=unit), replace(y, unit=unit)
    elif not {usual(x.unit), usual(y.unit)} <= METRES.keys():
        raise InputError(f"the map's coordinates are in {x.unit}, which is no length that we know; give --pixel-size")

    scales, skew = _scales(crs, _corners(x, y, window, size))
    middle = scales[:, 0]
    off = max(float(abs(scales / middle[:, None] - 1).max()), skew)
    if not off <= TOO_MUCH:
        raise InputError(
            f"the projection {crs.name} distorts lengths or angles in this region by {off:.0%}, and the limit is "
            f"{TOO_MUCH:.0%}. Keep less with --crop, or project the data anew, as to UTM"
        )
    if abs(middle - 1).max() > TRUE:
        source = f"{x.source}; on the ground, a length of its projection ({crs.name}) is {middle.mean():.3g} as long"
        x, y = (replace(_scaled(axis, scale), source=source) for axis, scale in zip((x, y), middle, strict=True))
    warning = f"the projection distorts the region by {off:.0%}, and a diffusivity by as much; keep less with --crop"
    return x, y, [warning] * (off > NOTICEABLE)


def _system(said: Any) -> Any:
    pyproj = require("pyproj", "io", "a map's projection (or else give --pixel-size)")
    try:
        return pyproj.CRS.from_cf(said) if isinstance(said, dict) else pyproj.CRS(said)
    except (pyproj.exceptions.CRSError, KeyError, ValueError, TypeError):
        name = said.get("grid_mapping_name") if isinstance(said, dict) else said[:100]
        raise InputError(
            f"we do not know the map's projection, {name}, and so not its scale; give --pixel-size on the ground"
        ) from None


def _in_degrees(x: Axis, y: Axis) -> tuple[Axis, Axis]:
    assert x.placement
    if (matrix := x.placement.matrix) is not None:
        if matrix[0, 1] or matrix[1, 0]:
            raise InputError("the map is in degrees and rotated; project it first, or give --pixel-size")
        x, y = (replace(one, values=matrix[n, 2] + matrix[n, n] * np.arange(one.size)) for n, one in enumerate((x, y)))
    return replace(x, unit="degree"), replace(y, unit="degree")


def _corners(x: Axis, y: Axis, window: tuple[slice, ...], size: float) -> Array:
    """(2, 3, 5) in the system's unit: the window's middle and corners, and a pixel along each axis from those."""
    assert x.placement
    (top, bottom), (left, right) = (
        np.arange(one.size)[part][[0, -1]] for one, part in zip((y, x), window, strict=True)
    )
    columns = np.array([(left + right) / 2, left, left, right - 1, right - 1]) + [[0], [1], [0]]
    rows = np.array([(top + bottom) / 2, top, bottom - 1, top, bottom - 1]) + [[0], [0], [1]]
    if x.placement.matrix is not None:
        return np.tensordot(x.placement.matrix, [columns, rows, np.ones(rows.shape)], 1)
    pairs = (x, columns), (y, rows)
    return (
        np.array([np.interp(at, range(one.size), one.values) * METRES[usual(one.unit) or ""] for one, at in pairs])
        / size
    )


def _scales(crs: Any, points: Array) -> tuple[Array, float]:
    """A length on the ground over that on the map, along each axis (2, 5). And the largest cosine between the two."""
    pyproj = require("pyproj", "io", "a map's projection")
    east, north = pyproj.Proj(crs)(*points, inverse=True)
    azimuths, _, lengths = crs.get_geod().inv(east[[0, 0]], north[[0, 0]], east[1:], north[1:])
    on_the_map = np.hypot(*(points[:, 1:] - points[:, :1])) * crs.axis_info[0].unit_conversion_factor
    return lengths / on_the_map, float(abs(np.cos(np.radians(azimuths[1] - azimuths[0]))).max())


def _scaled(axis: Axis, scale: float) -> Axis:
    """About its middle."""
    if axis.values is None:
        return replace(axis, step=scale * (axis.step or 0))
    return replace(axis, values=axis.values.mean() + scale * (axis.values - axis.values.mean()))
