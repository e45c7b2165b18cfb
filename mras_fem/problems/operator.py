"""The operator f(q, u) = -div(k(q) ∇u) + r(q, u) at one state u, as moments."""

from functools import cached_property
from typing import Any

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
        k_q = model.k_q(q) if model.in_diffusivity else None
        return self._moments(k_q, model.r_q(q, self.at_points) if model.in_reaction else None)

    def secant(self, q: Array, source: Array | None = None) -> tuple[Array, Array]:
        """The two moments in f(q, u) - g = q · slope - forcing, from those of the source g.

        forcing = g - f(0, u),        slope = (f(q, u) - f(0, u)) / q.
        """
        source = self._moments(None, None) if source is None else source
        model, zero, q = self._model, np.zeros(len(q)), away_from_zero(q)
        k_0, r_0 = _unless_zero(model.k(zero)), _unless_zero(self._reaction(zero))
        k_change = _less(model.k(q), k_0) if model.in_diffusivity else None
        r_change = _less(self._reaction(q), r_0) if model.in_reaction else None
        forcing = source if k_0 is None and r_0 is None else self._moments(k_0, r_0, zero - 1, source.copy())
        return forcing, self._moments(k_change, r_change, 1 / q)

    def _reaction(self, q: Array) -> Array | None:
        return self._model.r(q, self.at_points) if self._model.r_terms else None

    def _moments(
        self, k: Array | None, r: Array | None, times: Array | None = None, moments: Array | None = None
    ) -> Array:
        """Add those of times · (-div(k ∇u) + r) to `moments`. A part that is None is zero, and costs nothing."""
        if r is not None:
            moments = self._forms.moments(r, moments, times)
        if k is not None:
            moments = self._forms.diffusion_moments(self.local, k if times is None else times * k, moments)
        return np.zeros((len(self.local) + 1, self.local.shape[1])) if moments is None else moments


def away_from_zero(q: Array) -> Array:
    """A q by which a secant can divide."""
    sizes = abs(q)
    least = 1e-9 * (sizes.max() or 1.0)
    return np.where(sizes < least, least, q) if sizes.min() < least else q


def _unless_zero(part: Any) -> Array | None:
    return part if part is not None and np.asarray(part).any() else None


def _less(a: Any, b: Array | None) -> Array:
    return a if b is None else a - b
