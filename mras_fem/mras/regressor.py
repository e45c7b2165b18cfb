"""What a residual says about the error of an unknown.

If q is off by δq, the equation's residual is about f_q δq. Smoothed by S and paired with the regressor f_q, it gives

    G = Π[f_q* S residual] ≈ E δq,        E = Π|k_q ∇u|² / L² + (Π r_q)²,

where E is the *excitation*, and Π the mean over a cell. S smooths twice: over a fraction of a cell, and over the
length L. For a reaction L is as short. A diffusivity enters under two derivatives, and a long L undoes them, so that
fine and coarse errors count alike.
"""

from functools import cached_property

import numpy as np

from ..arrays import Array
from ..assembly.coupling import CouplingMatrix
from ..mesh.geometry import extent
from ..problems.operator import Operator, Values
from ..problems.problem import Problem

FINE = 0.8  # a smoothing length, in sides of a square with a cell's mean area
COARSE = 0.2  # a smoothing length, in diagonals of the domain


class Regressor:
    """f_q for one unknown, at one state. Its results have a value for each cell."""

    def __init__(self, problem: Problem, f: Operator, values: Values, name: str) -> None:
        self._problem, self._f = problem, f
        self._slopes = f.slopes(values, name)
        self.vectors = f.integrate(self._slopes)
        self.length = coarse_length(problem) if name in problem.model.diffusing else fine_length(problem)

    def times(self, change: Array) -> Array:
        """The element vectors of f_q δq."""
        return self._problem.space.tiled(change) * self.vectors

    def gradient(self, residual: Array) -> Array:
        """G, for the element vectors of a residual."""
        return self.adjoint(smoothed(self._problem, residual, self.length))

    def adjoint(self, e: Array) -> Array:
        """Π[f_q* e], for nodal values e."""
        return CouplingMatrix(self._problem.space, self.vectors[None]).transposed(e) / self._problem.mesh.volumes

    def excitation(self, other: "Regressor") -> Array:
        """E, with this regressor for one factor of each square, and another for the other."""
        forms = self._problem.forms
        fluxes = forms.means((self._flux * other._flux).sum(axis=0)) / self.length**2
        return self._problem.space.summed(fluxes + self._mean * other._mean)

    @cached_property
    def _flux(self) -> Array:
        """k_q ∇u. Where u is flat but for round-off, it is zero."""
        if not np.any(self._slopes.k):
            return np.zeros(1)
        local = self._f.local
        return self._f.flux(self._slopes.k) * (np.ptp(local, axis=0) > 1e-9 * abs(local[0]))

    @cached_property
    def _mean(self) -> Array:
        """Π of all that is no diffusion."""
        vectors = self._f.integrate(self._slopes._replace(k=0.0, k_fine=0.0))
        return vectors[:-1].sum(axis=0) / self._problem.space.tiled(self._problem.mesh.volumes)


def fine_length(problem: Problem) -> float:
    """The short smoothing length."""
    return FINE * problem.mesh.spacing


def coarse_length(problem: Problem) -> float:
    """The long one."""
    return COARSE * extent(problem.mesh.bounds)


def smoothed(problem: Problem, residual: Array, length: float) -> Array:
    """S residual = (M + L² K)⁻¹ M (M + ℓ² K)⁻¹ residual. Element vectors -> nodal values (n,)."""
    once = problem.helmholtz(fine_length(problem) ** 2).solve(problem.space.scatter(residual))
    return problem.helmholtz(length**2).solve(problem.forms.mass @ once)
