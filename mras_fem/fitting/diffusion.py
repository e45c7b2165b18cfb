"""Plain diffusion on a problem's mesh, by which the fit judges how far a disturbance spreads."""

from functools import cached_property

from scipy.sparse import csr_array

from ..arrays import Array
from ..problems.problem import Problem
from ..solvers.stages import Pattern, StageFactor


class Diffusion:
    """The matrices M / τ + K(k), with the problem's Dirichlet nodes held."""

    def __init__(self, problem: Problem, pattern: Pattern) -> None:
        self._forms, self._pattern = problem.forms, pattern

    def matrix(self, k: Array | float, tau: float) -> csr_array:
        """M / τ + K(k), with all its rows."""
        return self._pattern.mass / tau + self._stiffness(k)

    def factor(self, k: Array | float, tau: float) -> StageFactor:
        """(M / τ + K(k))⁻¹."""
        return StageFactor(self._pattern, self._stiffness(k), tau, symmetric=True)

    @cached_property
    def inverse_mass(self) -> StageFactor:
        """M⁻¹."""
        return self.factor(0.0, 1.0)

    def _stiffness(self, k: Array | float) -> csr_array:
        forms = self._forms
        return forms.across_species(forms.within_species(forms.stiffness_matrix(k).data))
