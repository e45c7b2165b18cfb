"""Refine a mesh of the plane to edge lengths that vary from place to place, through meshpy."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .generation import LARGEST_AREA
from .geometry import MAX_TRIANGLES
from .mesh import Mesh

LEAST_ANGLE = 24  # degrees. With the 30 of an even mesh, sizes change slowly and many triangles are spent on that
SHRINK = 0.4  # of its area, the least that a triangle is asked for in one round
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
