"""Cylinders and spheres. With x for the radius, every integral has the weight w = 2πx or 4πx², and that is all.

The tables of forms.py hold for a weight that is constant on a triangle. So here each integral is summed point by point.
"""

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
    """The last row of the diffusion's moments, which only the article's law needs, is left out."""

    def __init__(self, space: Space, rule: Rule | None = None) -> None:
        super().__init__(space, rule)
        self.weight = space.tiled(space.mesh.weight(self.points[0]))
        self._gradients = Gradients(self)

    def moments(self, values: Array | float, add_to: Array | None = None, times: Array | None = None) -> Array:
        return super().moments(values * self.weight, add_to, times)

    def field_moments(self, local: Array) -> Array:
        return self.moments(self.at_points(local))

    def diffusion_moments(self, local: Array, k: Array | float = 1.0, add_to: Array | None = None) -> Array:
        moments = np.zeros((len(local) + 1, local.shape[1])) if add_to is None else add_to
        moments[:-1] += self._gradients.tested(k * self._gradients.of(local))
        return moments

    def _matrix(self, terms: Array, geometry: Array, coefficient: Array | float) -> csr_array:
        return super()._matrix(terms, geometry, coefficient * self.weight)
