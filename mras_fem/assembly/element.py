"""The Lagrange element of any order, on the reference triangle with corners (0, 0), (1, 0) and (0, 1)."""

from math import perm

import numpy as np

from ..arrays import Array
from ..mesh.mesh import EDGE_CORNERS


class LagrangeElement:
    """The n polynomials φ_i of degree `order` that are 1 at node i and 0 at the other nodes.

    Attributes
    ----------
    nodes : (n, 3) barycentric coordinates: the corners, then each edge's nodes in turn, then the inner ones.
    """

    def __init__(self, order: int) -> None:
        self.order = order
        corners, steps = np.eye(3), range(1, order)
        on_edges = [((order - s) * corners[a] + s * corners[b]) / order for a, b in EDGE_CORNERS for s in steps]
        inner = [np.array([order - i - j, i, j]) / order for i in steps for j in range(1, order - i)]
        self.nodes = np.array([*corners, *on_edges, *inner] if order else [corners.mean(axis=0)])
        # φ_i = Σ_k monomial_k c_ki, and φ_i(node j) = δ_ij makes c the inverse of the Vandermonde matrix.
        self._coefficients = np.linalg.inv(self._monomials(self.nodes, 0, 0))

    def basis(self, points: Array, d_xi: int = 0, d_eta: int = 0) -> Array:
        """The φ_i at barycentric points (p, 3), differentiated d_xi times in ξ and d_eta times in η. Shape (p, n)."""
        return self._monomials(points, d_xi, d_eta) @ self._coefficients

    def _monomials(self, points: Array, d_xi: int, d_eta: int) -> Array:
        # Measuring from the centroid keeps the Vandermonde matrix well conditioned.
        xi, eta = points[:, 1] - 1 / 3, points[:, 2] - 1 / 3
        columns = [
            perm(a, d_xi) * perm(b, d_eta) * xi ** max(a - d_xi, 0) * eta ** max(b - d_eta, 0)
            for a in range(self.order + 1)
            for b in range(self.order + 1 - a)
        ]
        return np.column_stack(columns)
