"""A mesh of simplices, with its named boundary parts and regions.

The names are those of the plane. On a line the "triangles" are intervals, their "areas" are lengths, and their "edges"
are their two ends. In space they are tetrahedra, with their volumes and their faces. So one code serves all three.
"""

import copy
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..notebook import png
from ..validation import finite_array, interval, one_of, positive
from .cubes import counts_for, cut_cubes
from .drawing import draw_mesh
from .files import mesh_parts, open_mesh_file
from .generation import check_size, triangulate
from .geometry import MAX_CELLS, MAX_TRIANGLES, determinants, extent, inverse_jacobians
from .location import Locator, barycentric

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Edge i of a triangle lies opposite its corner i.
EDGE_CORNERS = np.array([[1, 2], [2, 0], [0, 1]])
SIDES = {1: np.array([[1], [0]]), 2: EDGE_CORNERS, 3: np.array([[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]])}
AXES = "xyz"
SHAPES = "slab", "cylinder", "sphere"


class Mesh:
    """Intervals, triangles or tetrahedra, in the order and orientation given. Points that no cell uses are dropped.

    Parameters
    ----------
    points : (n, d) array. For triangles it may have a constant third column.
    triangles : (m, d + 1) array of zero-based vertex numbers
    boundaries : for each name, edges as (k, d) vertex numbers
    regions : (m,) array with a label, a number or a name, for each triangle
    shape : "cylinder", or on a line also "sphere", makes x the radius of such a body

    Attributes
    ----------
    dimension : d, which is 1, 2 or 3
    areas : (m,)
    edges : (edges, d) vertex numbers, the lowest first
    triangle_edges : (m, d + 1) the edge opposite each corner
    boundary_edges : numbers of the edges that have one triangle only
    boundaries : for each name, edge numbers
    kept_points : for each of the points given, whether it is in `points`
    near : (m,) false for the triangles that only lead to an end which stands for infinity
    """

    def __init__(
        self,
        points: Any,
        triangles: Any,
        boundaries: Mapping[str, Any] | None = None,
        regions: Any = None,
        shape: str = "slab",
    ) -> None:
        points = _clean_points(points, is_solid=finite_array("triangles", triangles).shape[1:] == (4,))
        self.dimension = points.shape[1]
        triangles = _clean_triangles(triangles, len(points), self.dimension + 1)
        self.kept_points: Array = np.bincount(triangles.ravel(), minlength=len(points)) > 0
        renumber = np.where(self.kept_points, np.cumsum(self.kept_points) - 1, -1)
        self.points: Array = points[self.kept_points]
        self.triangles: Array = renumber[triangles]
        self.areas: Array = _areas(self.corners)

        keys = self._edge_keys(self.triangles[:, SIDES[self.dimension]]).ravel()
        self._keys, numbers, counts = np.unique(keys, return_inverse=True, return_counts=True)
        self.edges: Array = np.column_stack(np.unravel_index(self._keys, (len(self.points),) * self.dimension))
        self.triangle_edges: Array = numbers.reshape(triangles.shape)
        self.boundary_edges: Array = np.flatnonzero(counts == 1)
        self._check_overlap()
        self.boundaries = {name: self._find_edges(name, pairs, renumber) for name, pairs in (boundaries or {}).items()}

        self.regions: Array | None = None if regions is None else np.array(regions).ravel()
        if self.regions is not None and len(self.regions) != len(triangles):
            raise InputError(f"regions needs one label for each of {len(triangles)} triangles, not {len(self.regions)}")
        self.shape, self.near = self._checked(shape), np.ones(len(triangles), bool)

    @classmethod
    def interval(cls, start: float, end: float, h: float, shape: str = "slab") -> "Mesh":
        """A line from start to end in equal pieces about h long, with the boundary names left and right."""
        start, end = finite_array("an interval's ends", interval("an interval", (start, end)))
        if (end - start) / positive("h", h) > MAX_TRIANGLES:
            raise InputError(f"h = {h:g} would make over {MAX_TRIANGLES:,} pieces and exhaust memory; use a larger one")
        count = max(1, round((end - start) / h))
        ends = {"left": [[0]], "right": [[count]]}
        return cls(np.linspace(start, end, count + 1)[:, None], np.arange(count)[:, None] + [0, 1], ends, shape=shape)

    @classmethod
    def rectangle(cls, lower: Any, upper: Any, h: float, shape: str = "slab") -> "Mesh":
        """The rectangle between two corners, with edges about h long and sides bottom, right, top and left."""
        (x0, y0), (x1, y1) = _point("the lower corner", lower), _point("the upper corner", upper)
        if x0 >= x1 or y0 >= y1:
            raise InputError(f"the rectangle is empty: its upper corner {upper} must be above and right of {lower}")
        corners = [(x0, y0), (x1, y0), (x1, y1), (x0, y1)]
        return cls.polygon(corners, h, names=["bottom", "right", "top", "left"]).changed(shape)

    @classmethod
    def disk(cls, centre: Any, radius: float, h: float) -> "Mesh":
        """A polygon inscribed in a circle, with edges about h long and the boundary name outer."""
        centre = _point("the centre", centre)
        radius = positive("radius", radius)
        h = positive("h", h)
        check_size(np.pi * radius**2, 2 * np.pi * radius, h)
        angles = np.linspace(0, 2 * np.pi, max(8, round(2 * np.pi * radius / h)), endpoint=False)
        return cls.polygon(centre + radius * np.column_stack([np.cos(angles), np.sin(angles)]), h)

    @classmethod
    def box(cls, lower: Any, upper: Any, h: float) -> "Mesh":
        """The box between two corners, of cubes about h long. Its faces: left, right, front, back, bottom, top."""
        low, high = _point("the lower corner", lower, 3), _point("the upper corner", upper, 3)
        if (low >= high).any():
            raise InputError(f"the box is empty: each coordinate of its corner {upper} must exceed that of {lower}")
        return cls(*cut_cubes(list(map(np.linspace, low, high, counts_for(high - low, positive("h", h)) + 1))))

    @classmethod
    def ball(cls, centre: Any, radius: float, h: float) -> "Mesh":
        """A polyhedron inscribed in a sphere, with edges about h long and the boundary name outer."""
        centre, radius = _point("the centre", centre, 3), positive("radius", radius)
        count = counts_for(np.full(3, 2 * radius), positive("h", h))[0]
        points, cells, faces = cut_cubes([np.linspace(-1, 1, count + count % 2 + 1)] * 3)
        # Each shell of the cube becomes a sphere.
        shrinking = abs(points).max(axis=1) / np.maximum(np.linalg.norm(points, axis=1), 1e-300)
        return cls(centre + radius * shrinking[:, None] * points, cells, {"outer": np.vstack(list(faces.values()))})

    @classmethod
    def polygon(cls, outline: Any, h: float, holes: Sequence[Any] = (), names: Sequence[str] | None = None) -> "Mesh":
        """A polygon with holes, each a list of corners. Boundaries: `names` by side, else outer; hole0, hole1, ..."""
        return cls(*triangulate(outline, holes, h, names))

    @classmethod
    def read(cls, path: str | PathLike[str]) -> "Mesh":
        """Any mesh file that meshio reads, with its named boundaries and regions. Quadrilaterals are split."""
        return cls(*mesh_parts(path, open_mesh_file(path)))

    def changed(self, shape: str | None = None, near: Array | None = None) -> "Mesh":
        """The same triangles with another shape, or another near part."""
        other = copy.copy(self)
        for outdated in "spacing", "volumes", "bounds":
            vars(other).pop(outdated, None)
        other.shape, other.near = self._checked(shape or self.shape), self.near if near is None else near
        return other

    def weight(self, x: Array) -> Array:
        """The size of the circle or the sphere that a point stands for, or 1 in a slab."""
        return {"slab": 1 + 0 * x, "cylinder": 2 * np.pi * x, "sphere": 4 * np.pi * x**2}[self.shape]

    @cached_property
    def volumes(self) -> Array:
        """∫ weight over each triangle, (m,). For a sphere, that is Simpson's rule."""
        x = self.corners[..., 0]
        return self.areas * (self.weight(x).mean(axis=1) + 2 * self.weight(x.mean(axis=1))) / 3

    @cached_property
    def bounds(self) -> Array:
        """The least and the largest coordinates of the near part, (2, dimension)."""
        corners = self.corners[self.near]
        return np.array([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))])

    @property
    def true_boundary(self) -> Array:
        """The boundary's edges, but for those on an axis or at infinity, where there is no condition to give."""
        edges = np.intersect1d(self.boundary_edges, self.triangle_edges[self.near])
        return edges[self.weight(self.points[self.edges[edges], 0]).any(axis=1)]

    def __repr__(self) -> str:
        return f"Mesh({len(self.points)} points, {len(self.triangles)} {self.pieces})"

    def _repr_png_(self) -> bytes:
        return png([self.plot])

    def plot(self, ax: Any = None) -> "Axes":
        """Draw the triangles and the named parts of the boundary on matplotlib axes, or new ones, and return them."""
        if ax is None:
            import matplotlib.pyplot as plt

            ax = plt.subplots(layout="constrained")[1]
        parts = {name: self.edges[part] for name, part in self.boundaries.items()}
        draw_mesh(ax, self.points, self.edges[self.boundary_edges] if self.dimension == 3 else self.triangles, parts)
        ax.set_title(f"{len(self.triangles)} {self.pieces}")
        return ax

    @property
    def corners(self) -> Array:
        """The coordinates of each triangle's corners, (m, 3, 2)."""
        return self.points[self.triangles]

    @property
    def centres(self) -> Array:
        """The centroids, (m, 2)."""
        return self.corners.mean(axis=1)

    @property
    def pieces(self) -> str:
        """What to call the triangles in a message."""
        return ("intervals", "triangles", "tetrahedra")[self.dimension - 1]

    @property
    def side(self) -> float:
        """That of a square or a cube as large as the near part, or its length on a line."""
        return float(self.areas[self.near].sum() ** (1 / self.dimension))

    @cached_property
    def spacing(self) -> float:
        """The same for a triangle of the mean area."""
        return float(self.areas[self.near].mean() ** (1 / self.dimension))

    @cached_property
    def inverse_jacobians(self) -> Array:
        """∂ξ_r/∂x_d on each triangle, for the coordinates ξ of the reference triangle. Shape (r, d, m)."""
        return inverse_jacobians(self.corners).transpose(1, 2, 0).copy()

    def quantile(self, values: Array, share: Any = 0.5, where: Array | None = None) -> Any:
        """The value below which a share of the area lies, for values (m,). Only triangles `where` count."""
        values, areas = (values, self.areas) if where is None else (values[where], self.areas[where])
        order = np.argsort(values)
        return values[order[np.searchsorted(np.cumsum(areas[order]), np.multiply(share, areas.sum() * (1 - 1e-9)))]]

    def edge_lengths(self, edges: Array) -> Array:
        """Those of some edges, from their Gram determinants. The end of an interval counts as 1."""
        corners = self.points[self.edges[edges]]
        sides = corners[:, 1:] - corners[:, :1]
        return np.asarray(np.sqrt(np.linalg.det(sides @ sides.swapaxes(1, 2))) / math.factorial(self.dimension - 1))

    @cached_property
    def neighbours(self) -> tuple[Array, Array]:
        """For the k inner edges: the two triangles that meet there, (k, 2), and the edge's length, (k,)."""
        order = np.argsort(self.triangle_edges.ravel(), kind="stable")
        edges = self.triangle_edges.ravel()[order]
        first = np.flatnonzero(edges[1:] == edges[:-1])
        pairs = np.column_stack([order[first], order[first + 1]]) // (self.dimension + 1)
        return pairs, self.edge_lengths(edges[first])

    def boundary(self, name: str) -> Array:
        """The edge numbers of a named boundary part."""
        if name not in self.boundaries:
            raise InputError(
                f"the mesh has no boundary {name!r}; its names are: {', '.join(self.boundaries) or 'none'}"
            )
        return self.boundaries[name]

    def map_points(self, coordinates: Array) -> tuple[Array, ...]:
        """The coordinates, each (k, m), of the points with k barycentric coordinates in every cell."""
        return tuple(np.einsum("ki,tid->dkt", coordinates, self.corners, order="C"))

    def locate(self, points: Any, margin: float = 1e-7) -> tuple[Array, Array]:
        """The triangles (k,) that hold points (k, 2), and the barycentric coordinates (k, 3) there.

        A point may lie outside by `margin` times a triangle's height.
        """
        points = finite_array("the coordinates", points).reshape(-1, self.dimension)
        triangles, coordinates = self.find(points, margin)
        if (triangles < 0).any():
            point = points[np.argmax(triangles < 0)]
            raise InputError(f"the point {_words(point)} is outside the mesh; check the units and the domain")
        return triangles, coordinates

    def find(self, points: Array, margin: float = 1e-7) -> tuple[Array, Array]:
        """As `locate`, but a point outside the mesh is no error: its triangle is -1."""
        triangles = self._locator.locate(points, margin)
        return triangles, barycentric(self.points[self.triangles[triangles]], points)

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.corners)

    def _checked(self, shape: str) -> str:
        if one_of("shape", shape, SHAPES) != "slab" and self.points[:, 0].min() < 0:
            raise InputError(f"x is the radius of a {shape}, so it cannot be negative; measure it from the centre")
        if shape != "slab" and self.dimension == 3:
            raise InputError(f"a mesh of tetrahedra is the body itself, so it takes no shape {shape}; leave that out")
        if shape == "sphere" and self.dimension == 2:
            raise InputError('in the plane, a body of revolution has the shape "cylinder", with y along its axis')
        return shape

    def _edge_keys(self, pairs: Array) -> Array:
        return np.asarray(np.sort(pairs, axis=-1) @ len(self.points) ** np.arange(self.dimension)[::-1])

    def _find_edges(self, name: str, pairs: Any, renumber: Array) -> Array:
        pairs = np.asarray(pairs, dtype=int).reshape(-1, self.dimension)
        known = ((pairs >= 0) & (pairs < len(renumber))).all()
        if not known or not np.isin(keys := self._edge_keys(renumber[pairs]), self._keys).all():
            raise InputError(f"boundary {name!r} lists a pair of vertices that is not an edge of the mesh")
        return np.searchsorted(self._keys, np.unique(keys))

    def _check_overlap(self) -> None:
        """An edge has at most one triangle on each side."""
        corners = self.points[self.edges[self.triangle_edges]]
        beyond = determinants(corners - self.corners[:, :, None])
        crowded = np.bincount((2 * self.triangle_edges + (beyond > 0)).ravel()) > 1  # by edge and side
        if crowded.any():
            where = _words(self.points[self.edges[crowded.argmax() // 2]].mean(axis=0))
            raise InputError(f"{self.pieces} overlap or repeat at {where}; remove the duplicates or mesh again")


def _words(point: Array) -> str:
    return f"({', '.join(f'{value:g}' for value in point)})"


def _point(name: str, value: Any, dimension: int = 2) -> Array:
    point = finite_array(name, value)
    if point.shape != (dimension,):
        raise InputError(f"{name} must be {'a pair (x, y)' if dimension == 2 else 'a point (x, y, z)'}, not {value!r}")
    return point


def _clean_points(points: Any, is_solid: bool) -> Array:
    points = finite_array("points", points)
    if points.ndim != 2 or points.shape[1] not in (1, 2, 3) or len(points) <= min(points.shape[1], 2):
        raise InputError(f"points must have shape (n, 2) with n >= 3, or (n, 1) for a line, not {points.shape}")
    if points.shape[1] == 3 and is_solid:
        return points
    if points.shape[1] == 3 and np.ptp(points[:, 2]) > 1e-9 * extent(points[:, :2]):
        raise InputError(
            "the points do not lie in a plane of constant z; a body needs tetrahedra, and a surface must be flat"
        )
    return points[:, :2]


def _clean_triangles(triangles: Any, point_count: int, corners: int) -> Array:
    numbers = finite_array("triangles", triangles)
    if numbers.ndim != 2 or numbers.shape[1] != corners or not len(numbers) or (numbers != numbers.round()).any():
        raise InputError(
            f"triangles must be whole numbers of shape (m, {corners}) with m >= 1; got shape {numbers.shape}"
        )
    if len(numbers) > (most := MAX_CELLS[corners - 1]):
        raise InputError(f"the mesh has {len(numbers):,} cells and the limit is {most:,}; coarsen it")
    if numbers.min() < 0 or numbers.max() >= point_count:
        raise InputError(
            f"triangles use vertices {numbers.min():.0f} to {numbers.max():.0f}, but the points are numbered "
            f"0 to {point_count - 1}. If the file counts from one, subtract 1"
        )
    return numbers.astype(np.int64)


def _areas(corners: Array) -> Array:
    sides = corners - np.roll(corners, 1, axis=1)
    areas = abs(determinants(sides[:, :-1])) / math.factorial(corners.shape[2])
    flat = areas <= 1e-12 * (sides**2).sum(axis=(1, 2)) ** (corners.shape[2] / 2)
    if flat.any():
        raise InputError(f"cell {flat.argmax()} is degenerate: it is flat, or its corners are collinear. Remove it")
    return areas
