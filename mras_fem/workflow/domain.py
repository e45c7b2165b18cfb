"""The mesh on which a recording is fitted, if the user gives none."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..instruments.grid import PixelGrid, pixel_size
from ..instruments.sensors import Sensors
from ..inverse.adaptation import USUAL
from ..io.places import as_domain
from ..mesh.cubes import FACES, counts_for, cut_cubes
from ..mesh.generation import TYPICAL_AREA
from ..mesh.grading import graded_line
from ..mesh.mesh import Mesh
from ..validation import positive

SIDES = ("left", "right"), ("bottom", "top")
INTERVALS = 100  # on a line
ACROSS, LAYERS = 8, 5  # cubes along the side of a body, and below a face that is seen
FINEST = 1e-8  # of a unit: the shortest interval of a line that has no length to go by


def abrupt_ends(boundary: Any, initial_state: Any) -> list[str]:
    """Those of a line at which something may start at once: any that is open, if the initial condition is given."""
    by_end = {end: boundary.get(end) if isinstance(boundary, Mapping) else boundary for end in ("left", "right")}
    return [end for end, condition in by_end.items() if condition != "zero-flux" and initial_state is not None]


def mesh_for_pictures(grid: PixelGrid, h: float, boundary: Any, domain: Any = None) -> Mesh:
    """A rectangle or a box with edges about h long: the domain, or else that of the pictures."""
    sides = np.ptp(_corners(grid), axis=0)
    if positive("h", h) > sides.max():
        size = " by ".join(f"{side:g}" for side in sides)
        raise InputError(f"h = {h:g} exceeds the picture, which is {size}; give it in those units")
    between, names = (Mesh.rectangle, SIDES) if grid.z is None else (Mesh.box, FACES)
    if domain is not None:
        if len(ends := as_domain(domain)) != len(sides):
            raise InputError(f"the domain of pictures is LEFT:RIGHT,BOTTOM:TOP, or that of a body, not {domain!r}")
        return between(ends[:, 0], ends[:, 1], h)
    corners, walls = _corners(grid), _walls(grid.unbinned or grid)
    for axis, end in np.ndindex(len(sides), 2):
        condition = boundary.get(names[axis][end], "dirichlet") if isinstance(boundary, Mapping) else boundary
        if condition != "dirichlet":
            corners[end, axis] = walls[end, axis]
    return between(corners[0], corners[1], h)


def mesh_below_pictures(ends: Array, h: float | None) -> Mesh:
    """A box of which pictures show the top. They see most of what is near it, so the layers are thinner there."""
    sides = np.ptp(ends, axis=1)
    counts = counts_for(sides, positive("h", h or np.sqrt(sides[:2].prod()) / ACROSS))
    depths = np.linspace(1, 0, (counts[2] if h else LAYERS) + 1) ** (1 if h else 1.5)
    x, y = (np.linspace(ends[axis, 0], ends[axis, 1], counts[axis] + 1) for axis in (0, 1))
    return Mesh(*cut_cubes([x, y, ends[2, 1] - sides[2] * depths]))


def boundary_sd(grid: PixelGrid) -> float:
    """How uncertain the place of the sides is. Unless the coordinates say so, they may be half a pixel further out."""
    whole = grid.unbinned or grid
    return pixel_size(whole) / 2 if np.array_equal(_walls(whole), _corners(whole)) else 0.0


def _corners(grid: PixelGrid) -> Array:
    return np.array([[*map(min, grid.axes)], [*map(max, grid.axes)]])


def _walls(grid: PixelGrid) -> Array:
    """Coordinates that begin half a pixel from zero are the centres of cells, so a side is half a pixel further out."""
    low, high = _corners(grid)
    half = (high - low) / (np.array(grid.shape[::-1]) - 1) / 2
    margin = np.where(abs(low / half - 1) < 1e-3, half, 0)
    return np.array([low - margin, high + margin])


def mesh_for_sensors(
    sensors: Sensors, domain: Any, h: float | None, abrupt: Collection[str] = (), is_radius: bool = False
) -> Mesh:
    """An interval, a rectangle or a box. Without a domain, the outermost sensors on a line are its ends.

    A line is graded towards the ends that are named as `abrupt`, and towards one at infinity.
    """
    if domain is None:
        points = sensors.points
        if len(points) < 2 or any(len(point) != 1 for point in points) or np.ptp(points) == 0:
            raise InputError("these sensors do not say how far the sample reaches; give --domain or --mesh")
        domain = np.min(points), np.max(points)
    whole = ends = as_domain(domain)
    if np.isinf(whole).any():
        inside = np.concatenate([whole[np.isfinite(whole)], *sensors.points])
        if not inside.size:
            raise InputError("a line without any end needs a sensor at a point")
        if not np.ptp(inside):
            return _from_one_point(whole[0], float(inside[0]), is_radius)
        ends = np.where(np.isinf(whole), [inside.min(), inside.max()], whole)
    sides = ends[:, 1] - ends[:, 0]
    if h is not None and positive("h", h) > sides.max():
        raise InputError(f"h = {h:g} exceeds the domain, which is {sides.max():g} long; give it in those units")
    starts = [
        float(end) for end, side in zip(whole[0], ("left", "right"), strict=True) if side in abrupt and np.isfinite(end)
    ]
    if len(ends) == 1 and (starts or np.isinf(whole).any()):
        return graded_line(whole[0], ends[0], h or sides[0] / INTERVALS, starts)
    if len(ends) == 1:
        return Mesh.interval(ends[0, 0], ends[0, 1], h or sides[0] / INTERVALS)
    if len(ends) == 3:
        return Mesh.box(ends[:, 0], ends[:, 1], h or min(np.cbrt(sides.prod()) / ACROSS, sides.min() / 2))
    return Mesh.rectangle(
        ends[:, 0], ends[:, 1], h or min(np.sqrt(sides.prod() / TYPICAL_AREA / USUAL), sides.min() / 2)
    )


def _from_one_point(ends: Array, point: float, is_radius: bool) -> Mesh:
    """All that is known lies at one point. So the intervals grow in proportion to their distance from there."""
    length = 10 * point if is_radius and point else 1.0
    near = np.clip([point - length, point + length], *ends)
    return graded_line(ends, near, length, [point], finest=max(FINEST, 1e-10 * abs(point)) if length == 1 else 1e-4)
