"""A finite element space: one element on every triangle, with shared nodes numbered once."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Array
from ..mesh.mesh import EDGE_CORNERS, Mesh
from ..validation import whole
from . import kernels
from .element import LagrangeElement


class Space:
    """Continuous piecewise polynomials of order 1 to 4, or piecewise constants (order 0).

    The unknowns are the values at the nodes: the vertices first, then the edges' nodes, then the inner ones.

    Attributes
    ----------
    dofs : (n, m) the number of local node i of triangle t
    size : how many unknowns there are
    """

    def __init__(self, mesh: Mesh, order: int) -> None:
        self.mesh, self.order = mesh, whole("order", order, 0, 4)
        self.element = LagrangeElement(order)
        rows, first_inner = [], 0
        if order:
            rows.append(mesh.triangles.T)
            for side, (a, b) in enumerate(EDGE_CORNERS):
                # An edge's nodes count from its lower vertex number, so its two triangles agree on them.
                nodes = self._edge_nodes(mesh.triangle_edges[:, side])
                rows.append(np.where(mesh.triangles[:, a] < mesh.triangles[:, b], nodes, nodes[::-1]))
            first_inner = len(mesh.points) + (order - 1) * len(mesh.edges)
        count, inner = len(mesh.triangles), len(self.element.nodes) - 3 * order
        rows.append(first_inner + np.arange(count * inner).reshape(count, inner).T)
        # Unsigned indices spare the kernels a test for negative ones.
        self.dofs: Array = np.ascontiguousarray(np.concatenate(rows), dtype=np.uint32)
        self.size = first_inner + count * inner

    def __repr__(self) -> str:
        return f"Space(P{self.order}, {self.size} unknowns)"

    @cached_property
    def nodes(self) -> Array:
        """The coordinates of the nodes, (size, 2)."""
        nodes = np.empty((self.size, 2))
        nodes[self.dofs] = np.stack(self.mesh.map_points(self.element.nodes), axis=-1)
        return nodes

    def nodes_on(self, edges: Array) -> Array:
        """The numbers of the nodes on some edges, their ends included."""
        return np.union1d(self.mesh.edges[edges], self._edge_nodes(edges))

    def gather(self, values: Array) -> Array:
        """Nodal values (size,) triangle by triangle, (n, m)."""
        return kernels.gather(values, self.dofs)

    def scatter(self, local: Array) -> Array:
        """Sum the triangles' contributions (n, m) at each node, (size,)."""
        return kernels.scatter(local, self.dofs, self.size)

    def evaluation_matrix(self, points: Array, margin: float = 1e-7) -> csr_array:
        """E_pi = φ_i(point p) for points (k, 2), so that E @ values evaluates a field. Shape (k, size)."""
        triangles, coordinates = self.mesh.locate(points, margin)
        basis = self.element.basis(coordinates)
        starts = np.arange(0, basis.size + 1, basis.shape[1])
        matrix = csr_array((basis.ravel(), self.dofs.T[triangles].ravel(), starts), shape=(len(basis), self.size))
        # A missing value (NaN) must not spread through entries that are zero but for round-off.
        matrix.data[abs(matrix.data) < 1e-13] = 0
        matrix.eliminate_zeros()
        return matrix

    def _edge_nodes(self, edges: Array) -> Array:
        return len(self.mesh.points) + (self.order - 1) * edges + np.arange(self.order - 1)[:, None]
