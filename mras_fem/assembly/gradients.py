"""Integrals in which a gradient meets a coefficient that varies inside a triangle.

A vector field is an array (2, p, m): its two components at the p quadrature points of each of the m triangles.
"""

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Array
from .forms import Forms


class Gradients:
    """By the chain rule, ∇φ = Σ_r ∂_r φ ∇ξ_r, where ξ_r are the coordinates of the reference triangle."""

    def __init__(self, forms: Forms) -> None:
        self.forms, (points, weights), basis = forms, forms.rule, forms.space.element.basis
        self._slopes = np.stack([basis(points, 1, 0), basis(points, 0, 1)])  # ∂_r φ_j: (2, p, n)
        self._tests = np.einsum("p,rpi->irp", weights, self._slopes).reshape(self._slopes.shape[-1], -1)
        self._advection_terms = np.einsum("p,pi,rpj->rpij", weights, basis(points), self._slopes)
        corners = forms.space.mesh.corners
        self._inverse = np.linalg.inv(corners[:, 1:] - corners[:, :1]).T.copy()  # ∂ξ_r/∂x_d: (r, d, m)

    def of(self, local: Array) -> Array:
        """∇u at the quadrature points. (n, m) -> (2, p, m)."""
        return np.einsum("rdt,rpt->dpt", self._inverse, self._slopes @ local)

    def tested(self, flux: Array) -> Array:
        """∫ flux · ∇φ_i on each triangle. (2, p, m) -> (n, m)."""
        return self._tests @ self._on_reference(flux)

    def advection_matrix(self, velocity: Array) -> csr_array:
        """A_ij = ∫ (velocity · ∇φ_j) φ_i."""
        return self.forms.assemble(self._advection_terms, self._on_reference(velocity))

    def _on_reference(self, vectors: Array) -> Array:
        """area · vectors · ∇ξ_r, with r and p along one axis. (2, p, m) -> (2 p, m)."""
        areas = self.forms.areas
        return np.einsum("rdt,dpt->rpt", self._inverse * areas, vectors).reshape(-1, len(areas))
