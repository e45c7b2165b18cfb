"""The equation u_t + f(u, t) = g(t) with a value for every unknown, and its derivatives."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Array
from ..assembly.gradients import Gradients
from .problem import Problem


class Dynamics:
    """f(u, t) = v · ∇u - div(k ∇u) + r for one choice of the unknowns.

    `values` holds each unknown by triangle, (m,), or by quadrature point, (p, m). States u are nodal values (size,).
    """

    def __init__(self, problem: Problem, values: Mapping[str, Any]) -> None:
        self.problem, self.values, self._model = problem, values, problem.model
        self._uses = self._model.uses
        self._steady_k = None
        if not self._model.k_term.uses & {"u", "t"}:
            self._steady_k = self._k(self._arguments(None, 0.0))

    @property
    def is_plain_diffusion(self) -> bool:
        """Whether f(u) = K u for one symmetric matrix K."""
        return self._steady_k is not None and len(self._model.terms) == 1

    def load(self, u: Array, t: float) -> Array:
        """∫ (f - g) φ_i, shape (size,)."""
        local, model = self.problem.space.gather(u), self._model
        arguments = self._arguments(local, t)
        k = self._k(arguments) if self._steady_k is None else self._steady_k
        r = 0.0 if model.r_term is None else model.r_term(arguments)
        moments = -self.problem.source_moments(t)
        self._add_moments(moments, local, k, r, [term(arguments) for term in model.v_terms])
        return self.problem.space.scatter(moments)

    def diffusivity(self, u: Array, t: float) -> Array:
        """k, of shape (m,) or (p, m)."""
        return self._k(self._arguments(self.problem.space.gather(u), t)) if self._steady_k is None else self._steady_k

    def stiff_parts(self, u: Array, t: float) -> tuple[Array, Array]:
        """The diffusivity k, and the damping s = max(Π r_u, 0) of shape (m,). A stable step treats both implicitly."""
        forms, r = self.problem.forms, self._model.r_term
        arguments = self._arguments(self.problem.space.gather(u) if "u" in self._uses else None, t)
        damping = np.zeros(len(forms.areas)) if r is None else np.fmax(forms.means(r.derivative("u", arguments)), 0)
        return self._k(arguments) if self._steady_k is None else self._steady_k, damping

    def regressor(self, name: str, u: Array, t: float, gradient_weight: Array | float = 1.0) -> Array:
        """The moments of ∂f/∂name, (n + 1, m): how f answers to each triangle's value of one unknown.

        ∇u counts with a weight for each triangle.
        """
        local = self.problem.space.gather(u)
        k, r, v = self._derivatives(name, self._arguments(local, t))
        moments = np.zeros((len(local) + 1, local.shape[1]))
        self._add_moments(moments, local * gradient_weight, k, r, v)
        return moments

    def jacobian(self, gradients: Gradients, u: Array, t: float) -> tuple[csr_array, float]:
        """f_u as a matrix in the space of `gradients`, and the fastest rate at which the reaction amplifies errors.

        f_u w = v · ∇w - div(k ∇w + k_u ∇u w) + (r_u + v_u · ∇u) w
        """
        model, local = self._model, self.problem.space.gather(u)
        arguments = self._arguments(local, t)
        k_u, r_u, v_u = self._derivatives("u", arguments)
        growth = max(0.0, -float(np.min(r_u)))
        k = self._k(arguments) if self._steady_k is None else self._steady_k
        if not model.v_terms and "u" not in model.k_term.uses:
            return gradients.forms.combination(r_u, k), growth
        slope = self.problem.gradients.of(local)
        matrix = gradients.forms.combination(r_u + sum(part * slope[d] for d, part in enumerate(v_u)), k)
        matrix = matrix + gradients.advection_matrix(k_u * slope).T
        if model.v_terms:
            velocity = np.stack([term(arguments) + 0 * slope[0] for term in model.v_terms])
            matrix = matrix + gradients.advection_matrix(velocity)
        return matrix, growth

    def _arguments(self, local: Array | None, t: float) -> dict[str, Any]:
        """Whatever a term may ask for. u, x and y are at the quadrature points, (p, m)."""
        forms, arguments = self.problem.forms, {**self.values, "t": t, "u": 0.0}
        if local is not None and "u" in self._uses:
            arguments["u"] = forms.at_points(local)
        if self._uses & {"x", "y"}:
            arguments["x"], arguments["y"] = forms.points
        return arguments

    def _k(self, arguments: Mapping[str, Any]) -> Array:
        k = self._model.k_term(arguments) + np.zeros(len(self.problem.forms.areas))
        # A polynomial dips below zero beside a sharp front, where a diffusivity such as √u is not defined.
        return np.fmax(k, 0) if "u" in self._model.k_term.uses else k

    def _derivatives(self, name: str, arguments: Mapping[str, Any]) -> tuple[Any, Any, list[Any]]:
        """Those of k, r and v. One that does not exist, like that of √u at 0, counts as zero."""
        k, *rest = (np.nan_to_num(term.derivative(name, arguments), posinf=0, neginf=0) for term in self._model.terms)
        return (k, 0.0, rest) if self._model.r_term is None else (k, rest[0], rest[1:])

    def _add_moments(self, moments: Array, local: Array, k: Any, r: Any, v: list[Any]) -> None:
        """Add those of v · ∇u - div(k ∇u) + r. The last row is of no use here, and is left incomplete."""
        forms, pointwise = self.problem.forms, np.ndim(k) == 2
        if pointwise or v:
            slope = self.problem.gradients.of(local)
            r = r + sum(part * slope[d] for d, part in enumerate(v))
        if pointwise:
            moments[:-1] += self.problem.gradients.tested(k * slope)
        else:
            forms.diffusion_moments(local, k, moments)
        if np.ndim(r) or r:
            forms.moments(r, moments)
