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
    in_order, owners : the edges as the arrays have them, and the triangle of each
    points : x, and y if there is one, each (p, b)
    weights : (p, b), which sum to the part's length, or to its surface in a cylinder or a sphere
    """

    def __init__(self, forms: Forms, edges: Array) -> None:
        self.edges = edges
        self._forms = forms
        self._others: dict[Forms, BoundaryForms] = {}
        space = forms.space
        mesh = forms.space.mesh
        owners, sides = np.nonzero(np.isin(mesh.triangle_edges, edges))
        self.in_order = mesh.triangle_edges[owners, sides]
        along, weights = triangle_rule(8, mesh.dimension - 1)
        # On the side opposite corner i, the barycentric coordinate i is zero.
        on_sides = np.array([np.insert(along, side, 0, axis=1) for side in range(mesh.dimension + 1)])
        self._sides, self._on_sides = sides, on_sides
        points = np.einsum("bpi,bid->dpb", on_sides[sides], mesh.corners[owners])
        weights = np.outer(weights, mesh.edge_lengths(self.in_order)) * mesh.weight(points[0])
        self.points = tuple(space.tiled(points))
        self.weights = space.tiled(weights)
        self._basis = space.tiled(np.array(list(map(space.element.basis, on_sides)))[sides].transpose(1, 2, 0))
        self.owners = np.concatenate([owners + copy * len(mesh.areas) for copy in range(space.copies)])

    def in_space_of(self, forms: Forms) -> "BoundaryForms":
        """The same edges in another space on this mesh."""
        if forms is self._forms:
            return self
        if forms not in self._others:
            self._others[forms] = BoundaryForms(forms, self.edges)
            self._others[forms].weights = self.weights
        return self._others[forms]

    def at_points(self, local: Array) -> Array:
        """Σ_j u_j φ_j. (n, m) -> (p, b)."""
        return np.einsum("pib,ib->pb", self._basis, local[:, self.owners])

    def curvature(self, local: Array) -> Array:
        """∂²u/∂n², the second derivative across the edges. (n, m) -> (p, b)."""
        return np.einsum("pib,ib->pb", self._curvatures, local[:, self.owners])

    def add_vectors(self, vectors: Array, values: Array) -> None:
        """Add ∫ f φ_i along each edge to the element vectors of its triangle."""
        np.add.at(vectors[:-1].T, self.owners, np.einsum("pb,pib->bi", self.weights * values, self._basis))

    def mass_matrix(self, coefficient: Array) -> csr_array:
        """∫ c φ_i φ_j along the edges, in the pattern of the space's other matrices."""
        entries = np.einsum("pb,pib,pjb->bij", self.weights * coefficient, self._basis, self._basis)
        return self._forms.matrix_of(self.owners, entries)

    def outward_slope(self) -> Array:
        """The row (size,) that takes nodal values of one species to ∫ ∂u/∂n."""
        space, count = self._forms.space, len(self._sides)
        first = np.array([space.element.slopes(side) for side in self._on_sides])[self._sides]
        local = np.einsum("pb,rb,brpi->ib", self.weights[:, :count], self._rates, first)
        return np.bincount(space.dofs[:, self.owners[:count]].ravel(), local.ravel(), space.size)

    @cached_property
    def normals(self) -> Array:
        """The outward n, (b, dimension). The barycentric coordinate that is zero on a side falls along it."""
        rising = np.concatenate([-self._slopes.sum(axis=0)[None], self._slopes])
        inwards = rising[self._sides, :, np.arange(len(self._sides))]
        return -inwards / np.linalg.norm(inwards, axis=1, keepdims=True)

    @property
    def _slopes(self) -> Array:
        """∂ξ_r/∂x_d for the reference coordinates ξ, (r, d, b)."""
        return self._forms.space.mesh.inverse_jacobians[..., self.owners[: len(self._sides)]]

    @property
    def _rates(self) -> Array:
        """n · ∇ξ_r, (r, b)."""
        return np.einsum("rdb,bd->rb", self._slopes, self.normals)

    @cached_property
    def _curvatures(self) -> Array:
        """∂²φ_i/∂n² = Σ_rs (n · ∇ξ_r) (n · ∇ξ_s) ∂_r ∂_s φ_i. Shape (p, n, b)."""
        space, rates = self._forms.space, self._rates
        axes = np.eye(space.mesh.dimension, dtype=int)
        second = np.array(
            [[[space.element.basis(side, *(r + s)) for r in axes] for s in axes] for side in self._on_sides]
        )
        return space.tiled(np.einsum("rb,sb,brspi->pib", rates, rates, second[self._sides]))
