"""The operator f(q, u) = -div(k(q) ∇u) + r(q, u) at one state u, as moments."""

from functools import cached_property

import numpy as np

from ..arrays import Array
from .problem import Problem


class Operator:
    """f(·, u) for nodal values u. What depends on u alone is computed once, when first needed.

    The methods take q of shape (m,) and return moments of shape (n + 1, m).
    """

    def __init__(self, problem: Problem, u: Array) -> None:
        self._model, self._forms = problem.model, problem.forms
        self.local = problem.space.gather(u)

    @cached_property
    def diffusion(self) -> Array:
        """The moments of -Δu."""
        return self._forms.diffusion_moments(self.local)

    @cached_property
    def at_points(self) -> Array:
        """u at the quadrature points, (p, m)."""
        return self._forms.at_points(self.local)

    def __call__(self, q: Array) -> Array:
        """f(q, u)."""
        moments = self._model.k(q) * self.diffusion
        if self._model.reaction is not None:
            moments += self._forms.moments(self._model.r(q, self.at_points))
        return moments

    def derivative(self, q: Array) -> Array:
        """f_q(q, u) = -div(k_q ∇u) + r_q: on each triangle, how f answers to that triangle's q."""
        model = self._model
        return self._combine(model.k_q(q), model.r_q(q, self.at_points) if model.in_reaction else 0.0)

    def secant(self, q: Array) -> Array:
        """(f(q, u) - f(0, u)) / q, the slope of the secant through q = 0."""
        model, least = self._model, 1e-9 * (abs(q).max() or 1.0)
        q = np.where(abs(q) < least, least, q)
        change = model.r(q, self.at_points) - model.r(0 * q, self.at_points) if model.in_reaction else 0.0
        return self._combine(model.k(q) - model.k(0 * q), change) / q

    def _combine(self, diffusivity: Array, reaction: Array | float) -> Array:
        """The moments of -div(diffusivity ∇u) + reaction, skipping the part that q does not enter."""
        if not self._model.in_reaction:
            return diffusivity * self.diffusion
        moments = self._forms.moments(reaction)
        return moments + diffusivity * self.diffusion if self._model.in_diffusivity else moments
