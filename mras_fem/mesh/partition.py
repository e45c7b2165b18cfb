"""Cut a mesh into compact parts."""

import heapq
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from ..arrays import Array
from .mesh import Mesh

PATCHES = {1: 16, 2: 64, 3: 64}  # by the dimension
LEAST_TRIANGLES = 4  # in a patch, on average
OVERLAP = 8  # how many patches reach each triangle


def partition(features: Array, weights: Array, count: int) -> Array:
    """Labels (m,) from 0 for at most `count` parts, in each of which the features (m, k) are alike.

    The part with the largest weighted scatter Σ w (feature - its mean)² is cut next, across that feature at its mean.
    """

    def entry(members: Array) -> tuple[float, int, Array, Array]:
        w = weights[members]
        offsets = features[members] - w @ features[members] / w.sum()
        # Rounding settles ties, as in a square, in the same way in any unit.
        scatter = (w @ offsets**2).astype("f4") * (len(members) > 1)
        return -float(scatter.max()), int(members[0]), members, offsets[:, np.argmax(scatter > 0.999 * scatter.max())]

    features = features / abs(features - features.mean(axis=0)).max(initial=1e-300)
    weights = weights / weights.sum()
    parts, labels = [entry(np.arange(len(weights)))], np.zeros(len(weights), int)
    while len(parts) < count and parts[0][0] < 0:
        *_, members, offsets = heapq.heappop(parts)
        upper = offsets > 1e-9 * abs(offsets).max()
        for half in filter(len, (members[upper], members[~upper])):
            heapq.heappush(parts, entry(half) if len(half) < len(members) else (0.0, int(half[0]), half, offsets))
    for label, (*_, members, _) in enumerate(parts):
        labels[members] = label
    return labels


class Patches:
    """A few dozen parts of about equal area.

    Attributes
    ----------
    labels : (m,) the patch of each triangle
    middles : (patches, dimension)
    shapes : (m, patches) a smooth bump for each patch. On each triangle their squares sum to 1.
    """

    def __init__(self, mesh: Mesh) -> None:
        centres, areas = mesh.centres, mesh.areas * np.where(mesh.near, 1, 1e-30)
        self.labels = partition(centres, areas, min(PATCHES[mesh.dimension], max(1, len(areas) // LEAST_TRIANGLES)))
        self.count = int(self.labels.max()) + 1
        sizes = np.bincount(self.labels, areas)
        self.middles = np.column_stack([np.bincount(self.labels, areas * axis) / sizes for axis in centres.T])
        self._tree = KDTree(self.middles)
        distances, nearest = self._tree.query(centres, list(range(1, min(OVERLAP, self.count) + 1)))
        squares = distances**2 / np.average(distances[:, 0] ** 2, weights=areas).clip(1e-300)
        bumps = np.exp(-(squares - squares[:, :1]) / 3)
        bumps /= np.linalg.norm(bumps, axis=1, keepdims=True)
        starts = np.arange(0, bumps.size + 1, bumps.shape[1])
        self.shapes = csr_array((bumps.ravel(), nearest.ravel(), starts), (len(areas), self.count))

    def nearest(self, points: Array) -> Array:
        """The patch whose middle is nearest each point."""
        return self._tree.query(points)[1]


@lru_cache(maxsize=1)
def patches_of(mesh: Mesh) -> Patches:
    """Those of the last mesh are kept, since a fit asks for them at every step."""
    return Patches(mesh)
