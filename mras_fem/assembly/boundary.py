"""Integrals along a part of the boundary. In one dimension such an integral is the value at an end."""

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Array
from .forms import Forms
from .quadrature import triangle_rule


class BoundaryForms:
    """Quadrature on b edges, at p points of each. A function there is an array (p, b), or (p, copies · b).

    Attributes
    ----------
    owners : the triangle of each edge
    points : x, and y if there is one, each (p, b)
    weights : (p, b), which sum to the part's length
    """

    def __init__(self, forms: Forms, edges: Array) -> None:
        self.edges = edges
        self._forms = forms
        space = forms.space
        mesh = forms.space.mesh
        owners, sides = np.nonzero(np.isin(mesh.triangle_edges, edges))
        along, weights = triangle_rule(8, mesh.dimension - 1)
        # On the side opposite corner i, the barycentric coordinate i is zero.
        on_sides = np.array([np.insert(along, side, 0, axis=1) for side in range(mesh.dimension + 1)])
        points = np.einsum("bpi,bid->dpb", on_sides[sides], mesh.corners[owners])
        weights = np.outer(weights, mesh.edge_lengths(mesh.triangle_edges[owners, sides]))
        self.points = tuple(space.tiled(points))
        self.weights = space.tiled(weights)
        self._basis = space.tiled(np.array(list(map(space.element.basis, on_sides)))[sides].transpose(1, 2, 0))
        self.owners = np.concatenate([owners + copy * len(mesh.areas) for copy in range(space.copies)])

    def at_points(self, local: Array) -> Array:
        """Σ_j u_j φ_j. (n, m) -> (p, b)."""
        return np.einsum("pib,ib->pb", self._basis, local[:, self.owners])

    def add_moments(self, moments: Array, values: Array) -> None:
        """Add ∫ f φ_i along each edge to the moments of its triangle."""
        np.add.at(moments[:-1].T, self.owners, np.einsum("pb,pib->bi", self.weights * values, self._basis))

    def mass_matrix(self, coefficient: Array) -> csr_array:
        """∫ c φ_i φ_j along the edges, in the pattern of the space's other matrices."""
        entries = np.einsum("pb,pib,pjb->bij", self.weights * coefficient, self._basis, self._basis)
        return self._forms.matrix_of(self.owners, entries)
