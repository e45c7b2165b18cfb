"""The Lagrange element of any order, on the reference simplex whose corners are 0 and the unit vectors."""

from itertools import combinations, product
from math import perm, prod

import numpy as np

from ..arrays import Array
from ..mesh.mesh import EDGE_CORNERS


class LagrangeElement:
    """The n polynomials φ_i of degree `order` that are 1 at node i and 0 at the other nodes.

    Attributes
    ----------
    nodes : (n, dimension + 1) barycentric coordinates: the corners, those inside edges and faces, and the inner ones
    inner : how many are inner ones
    """

    def __init__(self, order: int, dimension: int = 2) -> None:
        self.order, self.dimension = order, dimension
        corners = np.eye(dimension + 1)
        parts = [part for count in range(1, dimension + 2) for part in _parts(dimension, count)]
        nodes = [weights @ corners[list(part)] / order for part in parts for weights in inside(len(part), order)]
        self.nodes = np.array(nodes if order else [corners.mean(axis=0)])
        self.inner = len(inside(dimension + 1, order)) if order else 1
        # φ_i = Σ_k monomial_k c_ki, and φ_i(node j) = δ_ij makes c the inverse of the Vandermonde matrix.
        self._coefficients = np.linalg.inv(self._monomials(self.nodes, ()))

    def basis(self, points: Array, *derivatives: int) -> Array:
        """The φ_i at p barycentric points, differentiated so many times in each of ξ, η and ζ. Shape (p, n)."""
        return self._monomials(points, derivatives) @ self._coefficients

    def slopes(self, points: Array) -> Array:
        """∂φ_i/∂ξ_r. Shape (dimension, p, n)."""
        return np.array([self.basis(points, *axis) for axis in np.eye(self.dimension, dtype=int)])

    def _monomials(self, points: Array, derivatives: tuple[int, ...]) -> Array:
        # Measuring from the centroid keeps the Vandermonde matrix well conditioned.
        tables = [np.vander(xi, self.order + 1, increasing=True).T for xi in points.T[1:] - 1 / (self.dimension + 1)]
        times = derivatives + (0,) * (self.dimension - len(derivatives))
        columns = [
            prod(perm(a, d) * table[max(a - d, 0)] for a, table, d in zip(powers, tables, times, strict=True))
            for powers in product(range(self.order + 1), repeat=self.dimension)
            if sum(powers) <= self.order
        ]
        return np.column_stack(columns)


def inside(corners: int, order: int) -> Array:
    """The nodes inside a simplex with so many corners: (k, corners) positive whole weights that sum to the order."""
    others = product(range(1, order), repeat=corners - 1)
    return np.array([[order - sum(rest), *rest] for rest in others if sum(rest) < order], int).reshape(-1, corners)


def _parts(dimension: int, count: int) -> Array:
    """The corners, the edges or the faces, each by the numbers of its `count` corners."""
    return EDGE_CORNERS if dimension == count == 2 else np.array(list(combinations(range(dimension + 1), count)))
