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
    def at_points(self) -> Array:
        """u at the quadrature points, (p, m)."""
        return self._forms.at_points(self.local)

    def __call__(self, q: Array) -> Array:
        """f(q, u)."""
        return self._moments(self._model.k(q), self._reaction(q))

    def derivative(self, q: Array) -> Array:
        """f_q(q, u) = -div(k_q ∇u) + r_q: on each triangle, how f answers to that triangle's q."""
        model = self._model
        return self._moments(model.k_q(q), model.r_q(q, self.at_points) if model.in_reaction else 0.0)

    def secant(self, q: Array, source: Array | None = None) -> tuple[Array, Array]:
        """f(0, u) less the source, and the slope (f(q, u) - f(0, u)) / q."""
        model, least = self._model, 1e-9 * (abs(q).max() or 1.0)
        q = np.where(abs(q) < least, least, q)
        k_0, r_0 = model.k(0 * q), self._reaction(0 * q)
        r_slope = (self._reaction(q) - r_0) * (1 / q) if model.in_reaction else 0.0
        rest = self._moments(k_0, r_0, None if source is None else -source)
        return rest, self._moments((model.k(q) - k_0) / q, r_slope)

    def _reaction(self, q: Array) -> Array | float:
        return self._model.r(q, self.at_points) if self._model.r_terms else 0.0

    def _moments(self, diffusivity: Array, reaction: Array | float, add_to: Array | None = None) -> Array:
        """The moments of -div(diffusivity ∇u) + reaction. A part that is zero costs nothing."""
        moments = np.zeros((len(self.local) + 1, len(diffusivity))) if add_to is None else add_to
        if isinstance(reaction, np.ndarray) or reaction:
            self._forms.moments(reaction, moments)
        if diffusivity.any():
            self._forms.diffusion_moments(self.local, diffusivity, moments)
        return moments
