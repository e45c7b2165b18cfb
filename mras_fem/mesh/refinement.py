"""Refine a mesh: to edge lengths that vary from place to place, through meshpy, or by bisecting some of its cells."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .generation import LARGEST_AREA
from .geometry import MAX_TRIANGLES
from .mesh import Mesh

LEAST_ANGLE = 24  # degrees. With the 30 of an even mesh, sizes change slowly and many triangles are spent on that
SHRINK = 0.4  # of its area, the least that a triangle is asked for in one round
KEY = 2**31  # above any number of a vertex
INSIDE = (3 * np.eye(3) + 1) / 6  # barycentric points at which a triangle asks for its length


def refine(mesh: Mesh, length: Callable[[Array], Array]) -> Mesh:
    """The mesh with points added until edges are about length(points) long, for points (k, 2). Boundaries keep names.

    A triangle's parts inherit its limit. So a large one is only cut a little, and its parts are asked again.
    """
    while True:
        points = np.column_stack([axis.ravel() for axis in mesh.map_points(INSIDE)])
        allowed = LARGEST_AREA / (length(points).reshape(len(INSIDE), -1) ** -2.0).mean(axis=0)
        if (mesh.areas <= 1.001 * allowed).all():
            return mesh
        if (mesh.areas / allowed).sum() > MAX_TRIANGLES:
            raise InputError(f"these edge lengths would need over {MAX_TRIANGLES:,} triangles; use longer ones")
        mesh = _limit_areas(mesh, np.maximum(allowed, SHRINK * mesh.areas))


def bisect(mesh: Mesh, marked: Array) -> Mesh:
    """The mesh with each edge of the marked cells (m,) halved. Every new cell lies in an old one, and keeps its labels.

    A cell that loses an edge loses its longest too, and is cut there first. That keeps the angles large (Rivara).
    """
    count = len(mesh.points)
    keys, lengths = _edges(mesh.points, mesh.triangles)
    longest = np.take_along_axis(keys, lengths.argmax(axis=1)[:, None], axis=1)[:, 0]
    halved = np.unique(keys[marked])
    while len(more := np.setdiff1d(longest[np.isin(keys, halved).any(axis=1)], halved)):
        halved = np.union1d(halved, more)
    points = np.vstack([mesh.points, (mesh.points[halved // KEY] + mesh.points[halved % KEY]) / 2])

    def cut(cells: Array) -> tuple[Array, Array]:
        """The pieces, and the cell in which each lies."""
        parents, pairs = np.arange(len(cells)), np.array(list(combinations(range(cells.shape[1]), 2)))
        while len(pairs):
            keys, lengths = _edges(points, cells)
            lengths[~np.isin(keys, halved)] = 0
            if not len(chosen := np.flatnonzero(lengths.any(axis=1))):
                break
            edge = lengths[chosen].argmax(axis=1)
            middles = count + np.searchsorted(halved, keys[chosen, edge])
            others = cells[chosen]
            others[np.arange(len(chosen)), pairs[edge, 0]] = middles
            cells[chosen, pairs[edge, 1]] = middles
            cells, parents = np.vstack([cells, others]), np.r_[parents, parents[chosen]]
        return cells, parents

    cells, parents = cut(mesh.triangles.copy())
    boundaries = {name: cut(mesh.edges[edges])[0] for name, edges in mesh.boundaries.items()}
    regions = None if mesh.regions is None else mesh.regions[parents]
    return Mesh(points, cells, boundaries, regions, mesh.shape).changed(near=mesh.near[parents])


def _edges(points: Array, cells: Array) -> tuple[Array, Array]:
    """For each cell and each pair of its corners: one number for that edge, and its squared length."""
    ends = cells[:, list(combinations(range(cells.shape[1]), 2))]
    keys = ends.min(axis=2) * KEY + ends.max(axis=2)
    # Two tetrahedra must cut their common face alike. So no two edges may count as equally long.
    ties = 1 + 1e-9 * (np.sort(ends, axis=2) @ np.sqrt([2, 3]) % 1)
    return keys, ties * ((points[ends[..., 0]] - points[ends[..., 1]]) ** 2).sum(axis=2)


def _limit_areas(mesh: Mesh, limits: Array) -> Mesh:
    from meshpy import triangle

    markers = np.zeros(len(mesh.edges), int)
    for number, edges in enumerate(mesh.boundaries.values()):
        markers[edges] = number + 2  # 0 and 1 are reserved
    # The generator works in units of the domain, rounded, so that the mesh does not depend on the user's unit.
    origin, side = mesh.points.min(axis=0), mesh.side
    old, new = triangle.MeshInfo(), triangle.MeshInfo()
    old.set_points(((mesh.points - origin) / side).round(10).tolist())
    old.set_facets(mesh.edges[mesh.boundary_edges].tolist(), facet_markers=markers[mesh.boundary_edges].tolist())
    old.elements.resize(len(limits))
    old.element_volumes.setup()
    for number, (corners, limit) in enumerate(zip(mesh.triangles.tolist(), limits / side**2, strict=True)):
        old.elements[number], old.element_volumes[number] = corners, float(np.float32(limit))
    triangle.internals.triangulate(f"rpazQq{LEAST_ANGLE}", old, new, triangle.MeshInfo(), None)

    points = origin + side * np.array(new.points)
    edges = np.array(new.facets)
    markers = np.array(new.facet_markers)
    points[: len(mesh.points)] = mesh.points
    names = {name: edges[markers == number + 2] for number, name in enumerate(mesh.boundaries)}
    return Mesh(points, np.array(new.elements), names, shape=mesh.shape)
