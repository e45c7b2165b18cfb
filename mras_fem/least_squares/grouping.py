"""Maps on large meshes. H is dense, so neighbouring triangles share a column of it."""

import numpy as np

from ..arrays import Array
from ..mesh.mesh import Mesh
from ..mesh.partition import partition
from ..problems.groups import Groups

MOST_COLUMNS = 2000  # a map with more triangles is grouped
GROUPS = 1200  # about as many columns as a usual mesh has, since the work grows with their cube
CONTRAST = 0.3  # a jump by the map's size parts two triangles like this share of the domain's side between them


def regroup(mesh: Mesh, theta: Array) -> Groups:
    """Groups of triangles that are near each other, and alike in θ (m,), which is in units of the map's size."""
    if len(theta) <= MOST_COLUMNS:
        return Groups(mesh)
    features = np.column_stack([mesh.centres / mesh.side, CONTRAST * theta])
    return Groups(mesh, partition(features, mesh.areas, GROUPS))
