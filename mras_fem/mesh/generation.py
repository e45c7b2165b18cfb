"""Triangulate a polygon with holes, through meshpy."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..validation import positive
from .geometry import MAX_TRIANGLES, cross
from .outline import check_loops, clean_loop, enclosed_area, inner_point

# With boundary points h apart, these two make h the typical edge length. The generator hangs near 40 degrees.
LARGEST_AREA = 0.66
LEAST_ANGLE = 30
TYPICAL_AREA = 0.43  # times h²: that of an equilateral triangle


def check_size(area: float, perimeter: float, h: float) -> None:
    """Refuse an edge length that would give more triangles than memory holds."""
    expected = area / TYPICAL_AREA / h / h + perimeter / h
    if expected > MAX_TRIANGLES:
        least = max(np.sqrt(area / TYPICAL_AREA / MAX_TRIANGLES), perimeter / MAX_TRIANGLES)
        raise InputError(
            f"h = {h:g} would make about {expected:.2g} triangles and exhaust memory (the limit is "
            f"{MAX_TRIANGLES:,}). Use an h above {1.1 * least:.2g}"
        )


def triangulate(
    outline: Any, holes: Sequence[Any], h: float, side_names: Sequence[str] | None = None
) -> tuple[Array, Array, dict[str, Array]]:
    """Return points (n, 2), triangles (m, 3) and, for each boundary name, its edges as vertex pairs (k, 2)."""
    h = positive("h", h)
    loops = [clean_loop("the outline", outline), *(clean_loop(f"hole {n}", hole) for n, hole in enumerate(holes))]
    check_loops(loops[0], loops[1:])
    if side_names is not None and len(side_names) != len(loops[0]):
        raise InputError(f"the outline has {len(loops[0])} sides but {len(side_names)} names; give one for each side")
    names = list(side_names or ["outer"] * len(loops[0]))
    names += [f"hole{number}" for number, hole in enumerate(loops[1:]) for _ in hole]
    perimeter = sum(np.hypot(*(np.roll(loop, -1, axis=0) - loop).T).sum() for loop in loops)
    check_size(enclosed_area(loops[0]) - sum(map(enclosed_area, loops[1:])), perimeter, h)

    # The generator works in units of h, rounded, so that the mesh does not depend on the user's unit of length.
    origin = loops[0].min(axis=0)
    scaled = [(loop - origin) / h for loop in loops]
    outline_points, segments, sides = _subdivide(scaled)
    digits = 11 - int(np.floor(np.log10(1.5 * outline_points.max())))
    points, triangles, edges, edge_sides = _call_meshpy(
        outline_points.round(digits), segments, sides, [inner_point(hole) for hole in scaled[1:]]
    )
    points = _relax(points, triangles, fixed=edges.ravel())
    points[: len(outline_points)] = outline_points
    points = origin + h * points

    # Neighbours in space become neighbours in memory, which speeds up every loop over the triangles.
    centres = (points[triangles].mean(axis=1) - origin) / h
    triangles = triangles[np.lexsort((centres[:, 0].round(6), np.floor(centres[:, 1].round(6) / 4)))]
    edge_names = np.array(names)[edge_sides]
    return points, triangles, {name: edges[edge_names == name] for name in dict.fromkeys(names)}


def _subdivide(loops: list[Array]) -> tuple[Array, Array, Array]:
    """Cut each side into segments about 1 long. Return their starts, their vertex pairs and their sides' numbers."""
    points: list[Array] = []
    segments: list[tuple[int, int]] = []
    counts: list[int] = []
    for loop in loops:
        first = len(points)
        for start, end in zip(loop, np.roll(loop, -1, axis=0), strict=True):
            counts.append(max(1, int(np.hypot(*(end - start)) + 0.501)))
            points.extend(np.linspace(start, end, counts[-1], endpoint=False))
        ring = range(first, len(points))
        segments.extend(zip(ring, [*ring[1:], first], strict=True))
    return np.array(points), np.array(segments), np.repeat(np.arange(len(counts)), counts)


def _relax(points: Array, triangles: Array, fixed: Array) -> Array:
    """Move each inner vertex towards the centroid of its triangles, which evens out their sizes and angles."""
    corners = triangles.ravel()
    for _ in range(10):
        areas = np.repeat(_shapes(points[triangles])[0], 3)
        centres = np.repeat(points[triangles].mean(axis=1), 3, axis=0)
        moved = np.column_stack(
            [np.bincount(corners, areas * axis) / np.bincount(corners, areas) for axis in centres.T]
        )
        moved[fixed] = points[fixed]
        least = np.minimum(_shapes(points[triangles])[1], np.sin(np.radians(LEAST_ANGLE)))
        while (spoilt := triangles[_shapes(moved[triangles])[1] < least]).size:
            moved[spoilt] = points[spoilt]
        points = moved
    return points


def _shapes(corners: Array) -> tuple[Array, Array]:
    """The triangles' signed areas, and the sines of their least angles."""
    sides = corners - np.roll(corners, 1, axis=1)
    twice_area = cross(sides[:, 0], sides[:, 1])
    lengths = np.hypot(sides[..., 0], sides[..., 1])
    return twice_area / 2, twice_area * lengths.min(axis=1) / lengths.prod(axis=1)


def _call_meshpy(points: Array, segments: Array, sides: Array, holes: list[Array]) -> tuple[Array, Array, Array, Array]:
    from meshpy import triangle

    description = triangle.MeshInfo()
    # Its switches are parsed in the user's locale, so they must hold no decimal point: we hand it tenths of h.
    description.set_points((10 * points).tolist())
    description.set_facets(segments.tolist(), facet_markers=(sides + 2).tolist())  # 0 and 1 are reserved
    if holes:
        description.set_holes([tuple(10 * hole) for hole in holes])
    # A narrow gap needs triangles as small as its width. The switch S bounds the points that may be added.
    mesh = triangle.MeshInfo()
    switches = f"pzjQq{LEAST_ANGLE}a{100 * LARGEST_AREA:.0f}S{MAX_TRIANGLES}"
    triangle.internals.triangulate(switches, description, mesh, triangle.MeshInfo(), None)
    if len(mesh.elements) > MAX_TRIANGLES:
        raise InputError(f"the outline has a gap so narrow that it needs over {MAX_TRIANGLES:,} triangles; widen it")
    markers = np.array(mesh.facet_markers)
    return np.array(mesh.points) / 10, np.array(mesh.elements), np.array(mesh.facets), markers - 2
