"""A finite element space: one element on every triangle, with shared nodes numbered once."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Array
from ..mesh.mesh import Mesh
from ..validation import whole
from . import kernels
from .element import LagrangeElement, inside

KEPT_MATRICES = 8


class Space:
    """Continuous piecewise polynomials of order 1 to 4, or piecewise constants (order 0).

    The unknowns are the values at the nodes: the vertices first, then those on edges and on faces, then the inner ones.
    With several `species`, each has a copy of them all, and of the cells, after those of the one before.

    Attributes
    ----------
    dofs : (n, m) the number of local node i of triangle t
    size : how many unknowns there are
    """

    def __init__(self, mesh: Mesh, order: int, species: Sequence[str] = ("u",)) -> None:
        self.mesh = mesh
        self.order = whole("order", order, 0, 4)
        self.species = tuple(species)
        self.copies = len(species)
        self._evaluations: dict[tuple[bytes, float], csr_array] = {}
        self.element = LagrangeElement(order, mesh.dimension)
        count, inner = len(mesh.triangles), self.element.inner
        rows, first_inner = self._shared_nodes() if order else ([], 0)
        rows.append(first_inner + np.arange(count * inner).reshape(count, inner).T)
        self.size = self.copies * (first_inner + count * inner)
        # Unsigned indices spare the kernels a test for negative ones.
        self.dofs: Array = np.ascontiguousarray(self._in_every_copy(np.concatenate(rows)), dtype=np.uint32)

    def __repr__(self) -> str:
        return f"Space(P{self.order}, {self.size} unknowns)"

    @cached_property
    def nodes(self) -> Array:
        """The coordinates of the nodes, (size, dimension)."""
        nodes = np.empty((self.size, self.mesh.dimension))
        nodes[self.dofs] = np.moveaxis(self.tiled(np.array(self.mesh.map_points(self.element.nodes))), 0, -1)
        return nodes

    def nodes_on(self, edges: Array) -> Array:
        """The numbers of the nodes on some edges, their ends included."""
        cells, sides = np.nonzero(np.isin(self.mesh.triangle_edges, edges))
        is_on = self.element.nodes[:, sides] == 0
        return self._in_every_copy(np.unique(self.dofs[:, cells][is_on]).astype(int))

    def tiled(self, values: Array) -> Array:
        """Values along a last axis, such as those by triangle, repeated for every species."""
        return values if self.copies == 1 else np.tile(values, self.copies)

    def summed(self, values: Array) -> Array:
        """The transpose of `tiled`: the sum over the species."""
        return values if self.copies == 1 else values.reshape(self.copies, -1).sum(axis=0)

    def gather(self, values: Array) -> Array:
        """Nodal values (size,) triangle by triangle, (n, m)."""
        return kernels.gather(values, self.dofs)

    def scatter(self, local: Array) -> Array:
        """Sum the triangles' contributions (n, m) at each node, (size,)."""
        return kernels.scatter(local, self.dofs, self.size)

    def evaluation_matrix(self, points: Array, margin: float = 1e-7) -> csr_array:
        """E_pi = φ_i(point p) for points (k, 2), so that E @ values evaluates a field. Shape (copies · k, size)."""
        triangles, coordinates = self.mesh.locate(points, margin)
        basis = np.tile(self.element.basis(coordinates), (self.copies, 1))
        triangles = np.concatenate([triangles + copy * len(self.mesh.areas) for copy in range(self.copies)])
        starts = np.arange(0, basis.size + 1, basis.shape[1])
        matrix = csr_array((basis.ravel(), self.dofs.T[triangles].ravel(), starts), shape=(len(basis), self.size))
        # A missing value (NaN) must not spread through entries that are zero but for round-off.
        matrix.data[abs(matrix.data) < 1e-13] = 0
        matrix.eliminate_zeros()
        return matrix

    def evaluate(self, values: Array, points: Array, margin: float = 1e-7) -> Array:
        """E @ values. The last few E are kept, since frame after frame is read at the same points."""
        key = points.tobytes(), margin
        if (matrix := self._evaluations.get(key)) is None:
            matrix = self.evaluation_matrix(points, margin)
            self._evaluations = dict([*self._evaluations.items(), (key, matrix)][-KEPT_MATRICES:])
        return np.asarray(matrix @ values)

    def _shared_nodes(self) -> tuple[list[Array], int]:
        """The numbers (k, m) of the nodes that are no inner ones, and how many there are.

        All the cells that share an edge or a face must agree on its nodes. So we sort its corners by their numbers.
        """
        mesh, weights = self.mesh, np.rint(self.order * self.element.nodes).astype(int)
        rows, first = [mesh.triangles.T], len(mesh.points)
        for count in range(2, min(mesh.dimension, self.order) + 1):
            nodes, corners = np.nonzero(own := weights[np.count_nonzero(weights, axis=1) == count])
            vertices = mesh.triangles[:, corners].reshape(len(mesh.triangles), -1, count)
            ranking = np.argsort(vertices, axis=2)
            keys = np.take_along_axis(vertices, ranking, 2) @ len(mesh.points) ** np.arange(count)[::-1]
            shares = np.take_along_axis(own[nodes, corners].reshape(1, -1, count), ranking, 2)
            digits, known = self.order ** np.arange(count)[::-1], inside(count, self.order)
            parts, part = np.unique(keys, return_inverse=True)
            within = np.searchsorted(known[:, 1:] @ digits[1:], shares[..., 1:] @ digits[1:])
            rows.append((first + len(known) * part.reshape(keys.shape) + within).T)
            first += len(known) * len(parts)
        return rows, first

    def _in_every_copy(self, numbers: Array) -> Array:
        return np.concatenate([numbers + copy * self.size // self.copies for copy in range(self.copies)], axis=-1)
