"""Maps on large meshes. H is dense, so triangles share a column where the map is flat, and stand alone at its jumps."""

import numpy as np

from ...arrays import Array
from ...mesh.mesh import Mesh
from ...mesh.partition import partition
from ..groups import Groups

MOST_COLUMNS = 2000  # a map with more triangles is grouped
GROUPS = 1200  # about as many columns as a usual mesh has, since the work grows with their cube
CONTRAST = 0.3  # a jump by the map's size parts two triangles like this share of the domain's side between them
EVEN = 0.005  # the weight of the flat parts in all, beside that of the jumps
HALO = 3  # rings of triangles beside a jump that are grouped finely too, so that it can move


def regroup(mesh: Mesh, theta: Array) -> Groups:
    """Groups for a map with the values θ (m,), in units of its size."""
    if len(theta) <= MOST_COLUMNS:
        return Groups(mesh)
    (pairs, lengths), alone = mesh.neighbours, Groups(mesh)
    variation = np.bincount(pairs.ravel(), np.repeat(lengths * np.diff(theta[pairs])[:, 0] ** 2, 2), len(theta))
    density = variation / mesh.areas
    for _ in range(HALO):
        density = alone.around(density) / alone.around(np.ones(len(theta)))
    weights = mesh.areas * (density + (EVEN * np.average(density, weights=mesh.areas) or 1.0))
    features = np.column_stack([mesh.centres / mesh.side, CONTRAST * theta])
    return Groups(mesh, partition(features, weights, GROUPS))
