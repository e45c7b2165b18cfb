"""Find the triangle that holds a point."""

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Array
from .geometry import inverse_jacobians

PAIRS_AT_ONCE = 500_000  # of a point and a triangle, which bounds the memory


def barycentric(corners: Array, points: Array) -> Array:
    """λ = (1 - Σ ξ, ξ) with ξ = J⁻¹ (point - first corner). Shapes (..., d + 1, d), (..., d) -> (..., d + 1)."""
    xi = (inverse_jacobians(corners) * (points - corners[..., 0, :])[..., None, :]).sum(axis=-1)
    return np.concatenate([1 - xi.sum(axis=-1, keepdims=True), xi], axis=-1)


class Locator:
    """A k-d tree of triangle centres. A point is tried against ever more of its nearest triangles."""

    def __init__(self, corners: Array) -> None:
        centres = corners.mean(axis=1)
        self._corners, self._inverses, self._tree = corners, inverse_jacobians(corners), KDTree(centres)
        self._radius = float(np.linalg.norm(corners - centres[:, None], axis=2).max())

    def locate(self, points: Array, margin: float) -> Array:
        """For points (k, 2), the triangles (k,) in which their least λ is above -margin, or -1 where there is none."""
        found = np.full(len(points), -1)
        pending, count = np.arange(len(points)), 2
        reach = self._radius * (1.001 + 4 * margin)  # no triangle whose centre is further away can hold the point
        while len(pending):
            remaining = []
            for batch in np.array_split(pending, 1 + len(pending) * count // PAIRS_AT_ONCE):
                distances, nearest = self._tree.query(points[batch], count, distance_upper_bound=reach)
                nearest = np.minimum(nearest, len(self._corners) - 1)
                xi = np.einsum(
                    "pnrd,pnd->rpn", self._inverses[nearest], points[batch, None] - self._corners[nearest, 0]
                )
                depth = np.minimum(xi.min(axis=0), 1 - xi.sum(axis=0))
                deepest = depth.max(axis=1)
                found[batch] = np.where(deepest >= -margin, nearest[np.arange(len(batch)), depth.argmax(axis=1)], -1)
                remaining.append(batch[(deepest < -1e-12) & np.isfinite(distances[:, -1])])
            pending, count = np.concatenate(remaining), 4 * count
        return found
