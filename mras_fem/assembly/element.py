"""The Lagrange element of any order, on the reference triangle (0, 0), (1, 0), (0, 1) or the interval from 0 to 1."""

from itertools import product, zip_longest
from math import perm, prod

import numpy as np

from ..arrays import Array
from ..mesh.mesh import EDGE_CORNERS


class LagrangeElement:
    """The n polynomials φ_i of degree `order` that are 1 at node i and 0 at the other nodes.

    Attributes
    ----------
    nodes : (n, dimension + 1) barycentric coordinates: the corners, each edge's nodes in turn, and the inner ones.
    inner : how many are inner ones
    """

    def __init__(self, order: int, dimension: int = 2) -> None:
        self.order, self.dimension = order, dimension
        corners = np.eye(dimension + 1)
        steps = range(1, order)
        edges = EDGE_CORNERS[: 3 * (dimension - 1)]
        on_edges = [((order - s) * corners[a] + s * corners[b]) / order for a, b in edges for s in steps]
        inner = [np.array([order - sum(i), *i]) / order for i in product(steps, repeat=dimension) if sum(i) < order]
        self.nodes = np.array([*corners, *on_edges, *inner] if order else [corners.mean(axis=0)])
        self.inner = len(inner) if order else 1
        # φ_i = Σ_k monomial_k c_ki, and φ_i(node j) = δ_ij makes c the inverse of the Vandermonde matrix.
        self._coefficients = np.linalg.inv(self._monomials(self.nodes, ()))

    def basis(self, points: Array, *derivatives: int) -> Array:
        """The φ_i at p barycentric points, differentiated so many times in ξ and then in η. Shape (p, n)."""
        return self._monomials(points, derivatives) @ self._coefficients

    def slopes(self, points: Array) -> Array:
        """∂φ_i/∂ξ, and in a triangle ∂φ_i/∂η. Shape (dimension, p, n)."""
        return np.array([self.basis(points, *axis) for axis in np.eye(self.dimension, dtype=int)])

    def _monomials(self, points: Array, derivatives: tuple[int, ...]) -> Array:
        # Measuring from the centroid keeps the Vandermonde matrix well conditioned.
        axes = list(zip_longest(points.T[1:] - 1 / (self.dimension + 1), derivatives, fillvalue=0))
        columns = [
            prod(perm(a, d) * xi ** max(a - d, 0) for a, (xi, d) in zip(powers, axes, strict=True))
            for powers in product(range(self.order + 1), repeat=self.dimension)
            if sum(powers) <= self.order
        ]
        return np.column_stack(columns)
