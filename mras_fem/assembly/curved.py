"""Cylinders and spheres. With x for the radius, every integral has the weight w = 2πx or 4πx², and that is all.

The tables of forms.py hold for a weight that is constant on a triangle. So here each integral is summed point by point.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Array
from .forms import Forms
from .gradients import Gradients
from .quadrature import Rule
from .space import Space


def forms_of(space: Space, rule: Rule | None = None) -> Forms:
    """Those for the shape of the space's mesh."""
    return Forms(space, rule) if space.mesh.shape == "slab" else CurvedForms(space, rule)


class CurvedForms(Forms):
    """The same integrals, with the weight."""

    def __init__(self, space: Space, rule: Rule | None = None) -> None:
        super().__init__(space, rule)
        self.weight = space.tiled(space.mesh.weight(self.points[0]))
        self._gradients = Gradients(self)

    def element_vectors(self, values: Array | float, add_to: Array | None = None) -> Array:
        return super().element_vectors(values * self.weight, add_to)

    def mass_vectors(self, local: Array, c: Array | float = 1.0, add_to: Array | None = None) -> Array:
        return self.element_vectors(c * self.at_points(local), add_to)

    def diffusion_vectors(self, local: Array, k: Array | float = 1.0) -> Array:
        return self._gradients.tested(k * self._gradients.of(local))

    def operator_vectors(
        self, u: Array, rate: Array | None, sets: Sequence[tuple[Any, Any, Any]], g: Array | None = None
    ) -> Array:
        u_t = 0.0 if rate is None else self.at_points(rate)
        vectors = np.array([self.diffusion_vectors(u, k) for k, _, _ in sets])
        for own, (_, storage, r) in zip(vectors, sets, strict=True):
            self.element_vectors(storage * u_t + (0.0 if r is None else r), add_to=own)
        vectors[0] -= 0.0 if g is None else g
        return vectors

    def mass_load(self, u: Array, factor: float, vectors: Array) -> Array:
        return np.asarray(self.mass @ u + factor * self.space.scatter(vectors))

    def _matrix(self, terms: Array, geometry: Array, coefficient: Array | float) -> csr_array:
        return super()._matrix(terms, geometry, coefficient * self.weight)
