"""Closed polygons, checked before the mesh generator sees them: on bad input it crashes or hangs."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..validation import finite_array
from .geometry import cross, extent

TOLERANCE = 1e-9  # a relative distance that is taken for round-off


def clean_loop(name: str, corners: Any) -> Array:
    """The corners (k, 2) of a closed polygon, less those that repeat the one before up to round-off."""
    loop = finite_array(name, corners)
    if loop.ndim != 2 or loop.shape[1] != 2 or len(loop) < 3:
        raise InputError(f"{name} needs at least three corners (x, y); got an array of shape {loop.shape}")
    size = extent(loop)
    loop = loop[np.hypot(*(np.roll(loop, -1, axis=0) - loop).T) > TOLERANCE * size]
    if len(loop) < 3 or np.linalg.svd(loop - loop[0], compute_uv=False)[1] <= TOLERANCE * size:
        raise InputError(f"{name} encloses no area: its corners are collinear. Give three that are not on one line")
    return loop


def enclosed_area(loop: Array) -> float:
    """The shoelace formula, |sum of p_i x p_(i+1)| / 2."""
    centred = loop - loop[0]
    return float(abs(cross(centred, np.roll(centred, -1, axis=0)).sum()) / 2)


def check_loops(outline: Array, holes: list[Array]) -> None:
    """Refuse sides that cross or touch, and holes that are not inside the outline and apart from each other."""
    loops = [outline, *holes]
    starts = np.concatenate(loops)
    ends = np.concatenate([np.roll(loop, -1, axis=0) for loop in loops])
    sides, least_gap = ends - starts, TOLERANCE * extent(starts)
    for start, side in zip(starts, sides, strict=True):
        along = np.clip(((start - starts) * sides).sum(axis=1) / (sides**2).sum(axis=1), 0, 1)
        gaps = np.hypot(*(starts + along[:, None] * sides - start).T)
        straddled = cross(side, starts - start) * cross(side, ends - start) < -((least_gap * np.hypot(*side)) ** 2)
        straddling = cross(sides, start - starts) * cross(sides, start + side - starts) < 0
        # Every corner touches the two sides that it joins.
        if np.count_nonzero(gaps <= least_gap) > 2 or (straddled & straddling).any():
            raise InputError(
                f"the outline crosses or touches itself or a hole, on the side from ({start[0]:g}, {start[1]:g}). "
                "List the corners in order round the shape, and keep holes clear of the edge"
            )
    for number, hole in enumerate(holes):
        others = holes[:number] + holes[number + 1 :]
        if not _contains(outline, hole[0]) or any(_contains(other, hole[0]) for other in others):
            raise InputError(f"hole {number} must lie inside the outline and outside the other holes")


def inner_point(loop: Array) -> Array:
    """A point inside the polygon: the middle of its first chord along a level that meets no corner."""
    levels = np.unique(loop[:, 1])
    widest = np.diff(levels).argmax()
    y = (levels[widest] + levels[widest + 1]) / 2
    return np.array([np.sort(_crossings(loop, y))[:2].mean(), y])


def _contains(loop: Array, point: Array) -> bool:
    return bool(np.count_nonzero(_crossings(loop, point[1]) > point[0]) % 2)


def _crossings(loop: Array, y: float) -> Array:
    """The x at which the polygon's sides cross the level y."""
    following = np.roll(loop, -1, axis=0)
    crossing = (loop[:, 1] > y) != (following[:, 1] > y)
    a, b = loop[crossing], following[crossing]
    return a[:, 0] + (y - a[:, 1]) / (b[:, 1] - a[:, 1]) * (b[:, 0] - a[:, 0])
