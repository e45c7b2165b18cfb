"""How finely an unknown is resolved: one value a triangle, one a region, a few that are blended, or one number."""

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import Array
from ..errors import InputError
from ..mesh.mesh import Mesh
from ..validation import one_of

CHOICES = ("triangles", "regions", "smooth", "uniform")
BELLS = {1: 10, 2: 36, 3: 64}  # of a smooth field, by the dimension
WIDTH = 0.7  # of a bell, in distances between two: narrower ones would show as bumps


class Groups:
    """Groups of triangles that share one value. `choice` is a name from CHOICES, or a label for each triangle.

    Attributes
    ----------
    labels : (groups,) the name of each group
    groups : (m,) the group of each triangle
    bells : (m, groups) for a smooth field, the share of each group's value on each triangle. Otherwise None.
    """

    def __init__(self, mesh: Mesh, choice: Any = "triangles") -> None:
        self.mesh, self._areas, count = mesh, mesh.areas, len(mesh.areas)
        self.bells: Array | None = None
        if isinstance(choice, str) and choice == "smooth":
            self.bells, choice = _bells(mesh)
        elif isinstance(choice, str):
            by_name = {"triangles": np.arange(count), "regions": mesh.regions, "uniform": np.zeros(count, int)}
            choice = by_name[one_of("unknown", choice, CHOICES)]
            if choice is None:
                raise InputError("the mesh has no regions; give it some, or ask for one value a triangle")
        if np.shape(choice) != (count,):
            raise InputError(f"unknown needs a label for each of {count} triangles, not shape {np.shape(choice)}")
        self.labels, self.groups = np.unique(choice, return_inverse=True)
        self.per_triangle = len(self.labels) == count and not self.is_smooth
        self.areas = self.sum(mesh.areas)

    @property
    def is_smooth(self) -> bool:
        """Whether the groups' values are blended."""
        return self.bells is not None

    def blend(self, values: Array) -> Array:
        """What the model sees of values that are the same within each group. (m,) -> (m,)."""
        return values if self.bells is None else self.bells @ self.mean(values)

    def blend_transposed(self, by_value: Array) -> Array:
        """Derivatives by the argument of `blend`, from those by its result."""
        return by_value if self.bells is None else self._areas * (by_value @ self.bells / self.areas)[self.groups]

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
        pairs = self.mesh.neighbours[0]
        return values + np.bincount(pairs.ravel(), values[pairs[:, ::-1]].ravel(), len(values))


def _bells(mesh: Mesh) -> tuple[Array, Array]:
    """Gaussians round the points of a grid, scaled to sum to 1, and the nearest of those points for each triangle."""
    low, sides = mesh.bounds[0], np.ptp(mesh.bounds, axis=0)
    counts = np.maximum(np.round(sides * (BELLS[mesh.dimension] / sides.prod()) ** (1 / mesh.dimension)), 2)
    places = np.clip((mesh.centres - low) / sides, 0, 1) * (counts - 1)
    points, nearest = np.unique(places.round(), axis=0, return_inverse=True)
    bells = np.exp(-cdist(places, points, "sqeuclidean") / (2 * WIDTH**2))
    return bells / bells.sum(axis=1, keepdims=True), nearest.ravel()
