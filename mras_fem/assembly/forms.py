"""Integrals over a space: matrices, and the element vectors of a function.

Every integral over a triangle is a table, computed once on the reference triangle, times a few numbers that describe
the triangle. For the mass that number is the area. For the stiffness, with J the Jacobian of the map from the reference
triangle, it is the metric G = area · J⁻¹ J⁻ᵀ:

    ∫ ∇φ_i · ∇φ_j = G_11 mean(∂ξφ_i ∂ξφ_j) + G_12 mean(∂ξφ_i ∂ηφ_j + ∂ηφ_i ∂ξφ_j) + G_22 mean(∂ηφ_i ∂ηφ_j)

The *element vectors* of a function f are an array (n + 1, m). Row i < n holds ∫ f φ_i on each triangle, and the last
row holds ∫ f. They test f against the state's basis and against the piecewise constants at once.
"""

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Array
from . import kernels
from .coupling import CouplingMatrix
from .quadrature import Rule, triangle_rule
from .space import Space

_NONE = np.empty((0, 0))


class Forms:
    """The integrals of one space, with n basis functions and p quadrature points on each of m triangles.

    A coefficient is a number, one value a triangle (m,), or one value a quadrature point (p, m). Element vectors can be
    added in place to an array `add_to`, which saves passes through memory.
    """

    weight: Array | float = 1.0  # in every integral; see curved.py

    def __init__(self, space: Space, rule: Rule | None = None) -> None:
        mesh, element = space.mesh, space.element
        self.space, self.areas = space, space.tiled(mesh.areas)
        self.rule = points, weights = rule or triangle_rule(2 * space.order, mesh.dimension)
        phi, slopes = element.basis(points), element.slopes(points)
        self._basis = phi
        self._ones = np.ones((1, len(self.areas)))

        # G is symmetric, so it has an entry for each pair r ≤ s of coordinates, and one with r < s counts twice.
        pairs = np.transpose(np.triu_indices(mesh.dimension))
        axes, inverse = np.eye(mesh.dimension, dtype=int), mesh.inverse_jacobians
        metric = [(1 if r == s else 2) * mesh.areas * (inverse[r] * inverse[s]).sum(axis=0) for r, s in pairs]
        self._metric = space.tiled(np.array(metric))

        # The integrands of the matrices at each quadrature point, weighted: (1, p, n, n) and (pairs, p, n, n).
        self._mass_terms = _products(weights, phi, phi)[None]
        self._stiffness_terms = np.array([_products(weights, slopes[r], slopes[s]) for r, s in pairs])

        # The tables of the element vectors. The diffusion's last row is the mean of -Δφ_j, split like the metric.
        self._function_table = np.vstack([phi.T * weights, weights])[None].copy()
        self._field_table = self._function_table @ phi
        curvature = -weights @ np.array([element.basis(points, *(axes[r] + axes[s])) for r, s in pairs])
        self._diffusion_table = np.concatenate([self._stiffness_terms.sum(axis=1), curvature[:, None]], axis=1)
        self._tables = self._field_table, self._function_table, self._diffusion_table, self.areas, self._metric
        self._sizes = (0,) * phi.shape[1], (0,) * len(weights), (0,) * len(pairs)

    @cached_property
    def points(self) -> tuple[Array, ...]:
        """x, and y if there is one, of the quadrature points, each (p, m)."""
        return self.space.mesh.map_points(self.rule.points)

    def at_points(self, local: Array) -> Array:
        """Σ_j u_j φ_j at the quadrature points. (n, m) -> (p, m)."""
        return kernels.apply_tables(self._basis[None], self._ones, local)

    def means(self, values: Array) -> Array:
        """Π f, the mean over each triangle of a function given at the quadrature points. (p, m) -> (m,)."""
        return np.einsum("p,pt->t", self.rule.weights, self.spread(values))

    def element_vectors(self, values: Array | float, add_to: Array | None = None) -> Array:
        """Those of a function given at the quadrature points. (p, m) -> (n + 1, m)."""
        return kernels.apply_tables(self._function_table, self.areas[None], self.spread(values), add_to)

    def mass_vectors(self, local: Array, c: Array | float = 1.0, add_to: Array | None = None) -> Array:
        """The element vectors of c Σ_j u_j φ_j. (n, m) -> (n + 1, m)."""
        if np.ndim(c) == 2:
            return self.element_vectors(c * self.at_points(local), add_to)
        return kernels.apply_tables(self._field_table, (c * self.areas)[None], local, add_to)

    def diffusion_vectors(self, local: Array, k: Array | float = 1.0) -> Array:
        """The element vectors of -k Δu: ∫ k ∇u · ∇φ_i, and -∫ k Δu in the last row. (n, m) and k (m,) -> (n + 1, m)."""
        return kernels.apply_tables(self._diffusion_table, k * self._metric, local)

    def operator_vectors(
        self, u: Array, rate: Array | None, sets: Sequence[tuple[Any, Any, Any]], g: Array | None = None
    ) -> Array:
        """The element vectors (S, n + 1, m) of storage · u_t - div(k ∇u) + r, for S sets (k, storage, r) at once.

        k and the storage are constant on each cell, and r may be None. `g` is subtracted from the first set's vectors.
        """
        k, storage = np.empty((2, len(sets), len(self.areas)))
        for row, (own_k, own_storage, _) in enumerate(sets):
            k[row], storage[row] = own_k, own_storage
        r = tuple([_NONE if values is None else self.spread(values) for _, _, values in sets])
        rate, g = _NONE if rate is None else rate, _NONE if g is None else g
        return kernels.operator_vectors(self._tables, self._sizes, u, rate, k, storage, r, g)

    def mass_load(self, u: Array, factor: float, vectors: Array) -> Array:
        """M u + factor · ∫ f φ_i, for nodal values u and the element vectors of f. -> (size,)."""
        return kernels.mass_load(self._field_table, self._sizes[0], self.areas, self.space.dofs, u, factor, vectors)

    def pair(self, vectors: Array, local: Array) -> Array:
        """∫ f v over each triangle, from the element vectors of f and the local values of v. -> (m,)."""
        return kernels.column_dots(vectors, local)

    def coupling_matrix(self, vectors: Array) -> csr_array:
        """B_it = ∫ f φ_i over triangle t: it takes a piecewise constant q to the load of q f. Shape (size, m)."""
        return CouplingMatrix(self.space, vectors[None]).tocsr()

    def mass_matrix(self, coefficient: Array | float = 1.0) -> csr_array:
        """M_ij = ∫ c φ_i φ_j. All the matrices of a space share one pattern, so their `data` can be added."""
        return self._matrix(self._mass_terms, self.areas[None], coefficient)

    def stiffness_matrix(self, coefficient: Array | float = 1.0) -> csr_array:
        """K_ij = ∫ k ∇φ_i · ∇φ_j."""
        return self._matrix(self._stiffness_terms, self._metric, coefficient)

    def combination(self, c: Array | float, k: Array | float) -> csr_array:
        """M(c) + K(k), in the shared pattern. A sum in SciPy would drop entries that happen to be zero."""
        matrix = self.stiffness_matrix(k)
        matrix.data += self.mass_matrix(c).data
        return matrix

    @cached_property
    def mass(self) -> csr_array:
        """M, kept."""
        return self.mass_matrix()

    @cached_property
    def stiffness(self) -> csr_array:
        """K for k = 1, kept."""
        return self.stiffness_matrix()

    def norm(self, values: Array) -> float:
        """The L² norm √(uᵀ M u) of nodal values (size,)."""
        local = self.space.gather(values)
        return float(np.sqrt(self.pair(self.mass_vectors(local), local).sum()))

    def assemble(self, tables: Array, weights: Array) -> csr_array:
        """The matrix to which triangle t adds Σ_c weights[c, t] tables[c]. Shapes (c, n, n) and (c, m)."""
        pattern, slots = self._sparsity
        data = kernels.assemble_entries(tables.reshape(len(weights), -1), weights, slots, pattern.nnz)
        return self._with_entries(data)

    def matrix_of(self, triangles: Array, entries: Array) -> csr_array:
        """The matrix to which some triangles (b,) add their entries (b, n, n)."""
        pattern, slots = self._sparsity
        data = np.bincount(slots[triangles].ravel(), entries.ravel(), pattern.nnz)
        return self._with_entries(data)

    def across_species(self, blocks: Array) -> csr_array:
        """The matrix that couples s species. blocks[j] (s, entries) holds how each one's rows answer to species j."""
        pattern, copies = self._sparsity[0], self.space.copies
        size = self.space.size // copies
        if copies == 1:
            return self._with_entries(blocks[0], is_shared=True)
        columns = pattern.indices[:, None] % size + size * np.arange(copies, dtype=np.int32)
        return csr_array((blocks.T.ravel(), columns.ravel(), copies * pattern.indptr), pattern.shape)

    def coupled(self, matrix: csr_array) -> csr_array:
        """A matrix that couples no species, in the pattern of one that does."""
        return self.across_species(self.within_species(matrix.data))

    def within_species(self, entries: Array) -> Array:
        """Those blocks for the entries of a matrix that couples no species."""
        copies = self.space.copies
        return entries[None] if copies == 1 else entries * np.eye(copies).repeat(len(entries) // copies, axis=1)

    def spread(self, values: Array | float) -> Array:
        """A coefficient at every quadrature point, (p, m)."""
        shape = (len(self.rule.weights), len(self.areas))
        return np.ascontiguousarray(
            values if getattr(values, "shape", ()) == shape else np.full(shape, values), dtype=float
        )

    def _matrix(self, terms: Array, geometry: Array, coefficient: Array | float) -> csr_array:
        if np.ndim(coefficient) == 2:
            return self.assemble(terms, (geometry[:, None] * self.spread(coefficient)).reshape(-1, len(self.areas)))
        return self.assemble(terms.sum(axis=1), geometry * coefficient)

    def _with_entries(self, data: Array, is_shared: bool = False) -> csr_array:
        """A matrix in the pattern. SciPy's constructor would check that anew, which takes longer than to assemble."""
        matrix = copy(self._sparsity[0])
        matrix.data = data
        if not is_shared:
            matrix.indices, matrix.indptr = matrix.indices.copy(), matrix.indptr.copy()
        return matrix

    @cached_property
    def _sparsity(self) -> tuple[csr_array, Array]:
        """Two nodes couple when they share a triangle. Return that pattern, and each local entry's place in it."""
        dofs = self.space.dofs
        starts = np.arange(0, dofs.size + 1, len(dofs), dtype=np.int32)
        incidence = csr_array((np.ones(dofs.size, bool), dofs.T.ravel().astype(np.int32), starts))
        pattern = (incidence.T @ incidence).tocsr()
        return pattern, kernels.find_slots(dofs, pattern.indptr, pattern.indices)


def _products(weights: Array, left: Array, right: Array) -> Array:
    """The weighted products of two sets of functions at the quadrature points, made symmetric."""
    products = np.einsum("p,pi,pj->pij", weights, left, right)
    return (products + products.transpose(0, 2, 1)) / 2
