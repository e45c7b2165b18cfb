"""Integrals along a part of the boundary. In one dimension such an integral is the value at an end."""

from functools import cached_property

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
        self._sides, self._on_sides = sides, on_sides
        points = np.einsum("bpi,bid->dpb", on_sides[sides], mesh.corners[owners])
        weights = np.outer(weights, mesh.edge_lengths(mesh.triangle_edges[owners, sides]))
        self.points = tuple(space.tiled(points))
        self.weights = space.tiled(weights)
        self._basis = space.tiled(np.array(list(map(space.element.basis, on_sides)))[sides].transpose(1, 2, 0))
        self.owners = np.concatenate([owners + copy * len(mesh.areas) for copy in range(space.copies)])

    def at_points(self, local: Array) -> Array:
        """Σ_j u_j φ_j. (n, m) -> (p, b)."""
        return np.einsum("pib,ib->pb", self._basis, local[:, self.owners])

    def curvature(self, local: Array) -> Array:
        """∂²u/∂n², the second derivative across the edges. (n, m) -> (p, b)."""
        return np.einsum("pib,ib->pb", self._curvatures, local[:, self.owners])

    def add_moments(self, moments: Array, values: Array) -> None:
        """Add ∫ f φ_i along each edge to the moments of its triangle."""
        np.add.at(moments[:-1].T, self.owners, np.einsum("pb,pib->bi", self.weights * values, self._basis))

    def mass_matrix(self, coefficient: Array) -> csr_array:
        """∫ c φ_i φ_j along the edges, in the pattern of the space's other matrices."""
        entries = np.einsum("pb,pib,pjb->bij", self.weights * coefficient, self._basis, self._basis)
        return self._forms.matrix_of(self.owners, entries)

    @cached_property
    def _curvatures(self) -> Array:
        """∂²φ_i/∂n² = Σ_rs (n · ∇ξ_r) (n · ∇ξ_s) ∂_r ∂_s φ_i, with the reference coordinates ξ. Shape (p, n, b)."""
        space, edges = self._forms.space, np.arange(len(self._sides))
        slopes = space.mesh.inverse_jacobians[..., self.owners[edges]]  # ∂ξ_r/∂x_d
        # The barycentric coordinate that is zero on a side rises along its normal.
        normals = np.concatenate([-slopes.sum(axis=0)[None], slopes])[self._sides, :, edges]
        rates = np.einsum("rdb,bd->rb", slopes, normals / np.linalg.norm(normals, axis=1, keepdims=True))
        axes = np.eye(space.mesh.dimension, dtype=int)
        second = np.array(
            [[[space.element.basis(side, *(r + s)) for r in axes] for s in axes] for side in self._on_sides]
        )
        return space.tiled(np.einsum("rb,sb,brspi->pib", rates, rates, second[self._sides]))
