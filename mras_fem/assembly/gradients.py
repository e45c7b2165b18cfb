"""Integrals in which a gradient meets a coefficient that varies inside a triangle.

A vector field is an array (d, p, m): its d components at the p quadrature points of each of the m triangles.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Array
from .element import LagrangeElement
from .forms import Forms


def flux(k: Array, gradient: Array) -> Array:
    """k ∇u. A tensor k is an array (3, p, m) of xx, yy and xy."""
    if np.ndim(k) < 3:
        return np.asarray(k * gradient)
    (xx, yy, xy), (along_x, along_y) = k, gradient
    return np.array([xx * along_x + xy * along_y, xy * along_x + yy * along_y])


class Gradients:
    """By the chain rule, ∇φ = Σ_r ∂_r φ ∇ξ_r, where ξ_r are the coordinates of the reference triangle."""

    def __init__(self, forms: Forms, slopes: Array | None = None) -> None:
        self.forms, (points, weights), element = forms, forms.rule, forms.space.element
        self._slopes = element.slopes(points) if slopes is None else slopes  # ∂_r φ_j: (d, p, n)
        tests = np.einsum("p,rpi->irp", weights, self._slopes)
        # The divergence of a field that is known at the points is taken to be that of the nearest polynomial.
        roots = np.sqrt(weights)
        divergence = weights @ element.slopes(points) @ np.linalg.pinv(roots[:, None] * element.basis(points)) * roots
        self._tests = np.concatenate([tests, -divergence[None]]).reshape(len(tests) + 1, -1)
        self._advection_terms = np.einsum("p,pi,rpj->rpij", weights, element.basis(points), self._slopes)
        self._inverse = forms.space.tiled(forms.space.mesh.inverse_jacobians)  # ∂ξ_r/∂x_d

    @cached_property
    def finest(self) -> "Gradients":
        """The same for ∇u less its projection onto the polynomials of one degree less. Linear elements have none."""
        (points, weights), space = self.forms.rule, self.forms.space
        lower = LagrangeElement(max(space.order - 2, 0), space.mesh.dimension).basis(points)
        projection = lower @ np.linalg.solve(lower.T * weights @ lower, lower.T * weights)
        return Gradients(self.forms, self._slopes - projection @ self._slopes)

    def of(self, local: Array) -> Array:
        """∇u at the quadrature points. (n, m) -> (d, p, m)."""
        return np.einsum("rdt,rpt->dpt", self._inverse, self._slopes @ local)

    def tested(self, vectors: Array) -> Array:
        """The element vectors of -div(vectors), whose first n rows are ∫ vectors · ∇φ_i. (d, p, m) -> (n + 1, m)."""
        return self._tests @ self._on_reference(vectors)

    def stiffness_matrix(self, k: Array) -> csr_array:
        """K_ij = ∫ k ∇φ_j · ∇φ_i, where k may be a tensor as in `flux`."""
        if np.ndim(k) < 3:
            return self.forms.stiffness_matrix(k)
        return self.pointwise_stiffness_matrix(k)

    def pointwise_stiffness_matrix(self, k: Array) -> csr_array:
        """The same by quadrature."""
        terms = np.einsum("p,spj,rpi->srpij", self.forms.rule.weights, self._slopes, self._slopes)
        weights = np.concatenate([self._on_reference(flux(k, slope[:, None])) for slope in self._inverse])
        return self.forms.assemble(terms, weights)

    def advection_matrix(self, velocity: Array) -> csr_array:
        """A_ij = ∫ (velocity · ∇φ_j) φ_i."""
        return self.forms.assemble(self._advection_terms, self._on_reference(velocity))

    def flux_matrix(self, velocity: Array) -> csr_array:
        """Aᵀ_ij = ∫ φ_j velocity · ∇φ_i, in the same pattern."""
        return self.forms.assemble(self._advection_terms.swapaxes(2, 3), self._on_reference(velocity))

    def _on_reference(self, vectors: Array) -> Array:
        """area · vectors · ∇ξ_r, with r and p along one axis. (d, p, m) -> (d p, m)."""
        areas = self.forms.areas
        return np.einsum("rdt,dpt->rpt", self._inverse * areas, vectors * self.forms.weight).reshape(-1, len(areas))
