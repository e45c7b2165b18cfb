"""The penalty on a field's jumps across the inner edges of the mesh: R(q) = λ Σ_e length_e ψ(jump_e).

For "edges", ψ(x) = |x|. That is total variation, which flattens small jumps and keeps large ones. For "smooth", ψ is a
parabola that is as steep at a typical jump. The robust law takes R through `denoise`, and least squares through
`weights`.

Total variation costs the same whether a field rises in one jump or over several cells, so where the data are weak it
leaves an edge blurred. With ψ(x) = √|x| the one jump is cheaper. Least squares takes that for pictures, which say
enough to keep it from the false minima of a ψ that is not convex.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

from ..arrays import Array
from ..compilation import kernel
from ..mesh.mesh import Mesh
from ..mesh.partition import patches_of
from ..problems.groups import Groups

REGULARISATIONS = ("edges", "smooth", "none")
TYPICAL_JUMP = 0.1  # relative to the field's size
BELL = 1.5  # the width of a trend's bells, in distances between them: wide enough that their sum has no bumps
SHARPER = 0.5  # the power of a jump in ψ, for pictures
# In the plane a triangle's jumps are not independent, as the rule for λ (inverse/priors.py) assumes, and that
# leaves a field too rough. So for pictures each direction counts so often.
STRICTER = 2.0
SWEEPS = 30  # of `denoise`, which starts from where the last call ended


class Penalty:
    """R on one mesh with k inner edges. `strength` scales it.

    Attributes
    ----------
    pairs : (k, 2) the triangles that meet at each edge
    lengths : (k,) of the edges, over the mesh's spacing
    power : of the jump in ψ
    strictness : how often least squares counts each direction that the data determine, when it learns λ
    """

    def __init__(self, mesh: Mesh, kind: str, strength: float, of_pictures: bool = False) -> None:
        self.pairs, lengths = mesh.neighbours
        self.kind, self.strength, self._area = kind, strength, mesh.areas.mean()
        self.lengths = lengths / mesh.spacing ** (mesh.dimension - 1)
        self._mesh = mesh
        self.power, self.strictness = (1.0 if kind == "edges" else 2.0), 1.0
        if kind == "edges" and of_pictures:
            self.power, self.strictness = SHARPER, STRICTER

    @cached_property
    def trends(self) -> Array:
        """The jumps (k, r) of r broad bells that cover the domain. A sum of them is a smooth field."""
        mesh, middles = self._mesh, patches_of(self._mesh).middles
        width = BELL * mesh.side / len(middles) ** (1 / mesh.dimension)
        bells = np.exp(-cdist(mesh.centres, middles, "sqeuclidean") / (2 * width**2))
        return self.jumps(bells / np.sqrt((bells**2).sum(axis=1).max()))

    def jumps(self, q: Array) -> Array:
        """(m,) -> (k,)."""
        return q[self.pairs[:, 0]] - q[self.pairs[:, 1]]

    @cached_property
    def jump_matrix(self) -> csr_array:
        """The same as a matrix (k, m)."""
        count = len(self.pairs)
        entries, rows = np.tile([1.0, -1.0], count), np.arange(count).repeat(2)
        return csr_array((entries, (rows, self.pairs.ravel())), (count, len(self._mesh.areas)))

    def largest_jumps(self, q: Array) -> Array:
        """For each triangle, the largest difference to a neighbour. (m,) -> (m,)."""
        largest = np.zeros(len(q))
        np.maximum.at(largest, self.pairs.ravel(), abs(self.jumps(q)).repeat(2))
        return largest

    def weights(self, weight: float, squares: Array) -> Array:
        """w (k,) such that ½ Σ w jump² touches R, with λ = `weight`, where the relative jumps have these squares."""
        return weight * self.lengths / TYPICAL_JUMP * (np.sqrt(squares) / TYPICAL_JUMP) ** (self.power - 2)

    def denoise(self, target: Array, weights: Array, slopes: Array, size: float, flows: Array) -> tuple[Array, Array]:
        """The q (m,) that minimises ½ Σ weights (q - target)² + R(q), and the flows to start from next time.

        `slopes` (m,) is λ for each triangle, and `size` is the field's.
        """
        limits = self.strength * self._area * self.lengths * slopes[self.pairs].mean(axis=1)
        flows = flows.copy()
        terms = (limits, 0 * limits) if self.kind == "edges" else (0 * limits, limits / (TYPICAL_JUMP * size or 1.0))
        return denoise(target, weights, self.pairs, *terms, SWEEPS, flows), flows


def penalty_for(mesh: Mesh, groups: Groups, kind: str, strength: float, of_pictures: bool = False) -> Penalty | None:
    """A field with a value for each triangle is penalised, and so are the values that a smooth one is blended from."""
    if kind == "none" or not strength or not (groups.per_triangle or groups.is_smooth):
        return None
    return Penalty(mesh, "smooth" if groups.is_smooth else kind, strength, of_pictures)


@kernel
def denoise(
    target: Array, weights: Array, pairs: Array, limits: Array, stiffnesses: Array, sweeps: int, flows: Array
) -> Array:
    """Minimise ½ Σ_t weights_t (q_t - target_t)² + Σ_e ψ_e(q_a - q_b), where edge e joins the triangles pairs[e].

    ψ_e(x) = limits_e |x| + stiffnesses_e x² / 2.

    At the minimum, each edge carries a flow, the slope of ψ_e, from its higher triangle to its lower one. We sweep over
    the edges and set each flow to its best value, given the others. `flows` holds the start, and is overwritten.
    """
    q, give = target.copy(), 1 / weights
    for e in range(len(pairs)):
        q[pairs[e, 0]] -= flows[e] * give[pairs[e, 0]]
        q[pairs[e, 1]] += flows[e] * give[pairs[e, 1]]
    for _ in range(sweeps):
        for e in range(len(pairs)):
            a, b = pairs[e, 0], pairs[e, 1]
            both = give[a] + give[b]
            levelling = (q[a] - q[b]) / both + flows[e]  # the flow that would remove the jump
            free = min(max(levelling, -limits[e]), limits[e])
            change = free + (levelling - free) * (1 - 1 / (1 + stiffnesses[e] * both)) - flows[e]
            flows[e] += change
            q[a] -= change * give[a]
            q[b] += change * give[b]
    return q
