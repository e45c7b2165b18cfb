"""How finely an unknown is resolved: one value a triangle, one a region, or one number."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..mesh.mesh import Mesh
from ..validation import one_of

CHOICES = ("triangles", "regions", "uniform")


class Groups:
    """Groups of triangles that share one value. `choice` is a name from CHOICES, or a label for each triangle.

    Attributes
    ----------
    labels : (groups,) the name of each group
    groups : (m,) the group of each triangle
    """

    def __init__(self, mesh: Mesh, choice: Any = "triangles") -> None:
        self._mesh, self._areas, count = mesh, mesh.areas, len(mesh.areas)
        if isinstance(choice, str):
            by_name = {"triangles": np.arange(count), "regions": mesh.regions, "uniform": np.zeros(count, int)}
            choice = by_name[one_of("unknown", choice, CHOICES)]
            if choice is None:
                raise InputError("the mesh has no regions; give it some, or ask for one value a triangle")
        if np.shape(choice) != (count,):
            raise InputError(f"unknown needs a label for each of {count} triangles, not shape {np.shape(choice)}")
        self.labels, self.groups = np.unique(choice, return_inverse=True)
        self.per_triangle = len(self.labels) == count
        self.areas = self.sum(mesh.areas)

    def sum(self, values: Array) -> Array:
        """Add up over each group. (m,) -> (groups,)."""
        return np.bincount(self.groups, values)

    def mean(self, values: Array) -> Array:
        """The mean over each group, weighted by area. (m,) -> (groups,)."""
        return self.sum(self._areas * values) / self.areas

    def pool(self, values: Array) -> Array:
        """Give each triangle the mean over its group: the L² projection onto the unknowns. (m,) -> (m,)."""
        return values if self.per_triangle else self.mean(values)[self.groups]

    def around(self, values: Array) -> Array:
        """Give each triangle the sum over its group or, if it is alone, over it and its neighbours. (m,) -> (m,)."""
        if not self.per_triangle:
            return self.sum(values)[self.groups]
        pairs = self._mesh.neighbours[0]
        return values + np.bincount(pairs.ravel(), values[pairs[:, ::-1]].ravel(), len(values))
