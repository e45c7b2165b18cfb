"""The system of ordinary differential equations M u_t + F(u, t) = 0 that one value of every unknown makes."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Array
from ..assembly.forms import Forms
from ..errors import InputError
from .discretisation import Discretisation
from .linearity import is_linear
from .operator import Coefficients, Operator, Values


class Dynamics:
    """M_ij = ∫ storage φ_i φ_j and F_i = ∫ (f - g) φ_i. States u are nodal values (size,)."""

    def __init__(self, problem: Discretisation, values: Values) -> None:
        self.problem, self.values = problem, values

    def load(self, u: Array, t: float) -> Array:
        """F, shape (size,)."""
        return self.problem.space.scatter(self.operator(u, t).residual(self.values))

    def load_without_source(self, u: Array, t: float) -> Array:
        """F without the known part of g, which is the same for every u."""
        f = self.operator(u, t)
        return self.problem.space.scatter(f.integrate(f.coefficients(self.values)))

    def jacobian(self, u: Array, t: float) -> csr_array:
        """J = ∂F/∂u."""
        return self.operator(u, t).jacobian(self.values)

    @cached_property
    def mass(self) -> csr_array:
        """M."""
        return self.mass_in(self.problem.forms) if self.problem.storing else self.problem.forms.mass

    def mass_in(self, forms: Forms) -> csr_array:
        """M in the space of some forms, with the capacity of any bath."""
        matrix = forms.mass_matrix(self.storage)
        for wall, capacity in zip(self.problem.walls, self._at_rest.capacities, strict=True):
            matrix.data += wall.forms.in_space_of(forms).mass_matrix(capacity).data
        return matrix

    @property
    def storage(self) -> Any:
        """The factor of u_t: a number, (m,) or (p, m)."""
        return self._at_rest.storage if self.problem.model.storage_terms else 1.0

    def diffusivity(self, u: Array, t: float) -> Array:
        """k, of shape (m,) or (p, m). Of a tensor, it is the geometric mean of the eigenvalues."""
        k = self.operator(u, t).coefficients(self.values).k
        if self.problem.model.tensor:
            xx, yy, xy = k
            return np.sign(xx) * np.sqrt(xx * yy - xy**2)
        return k + np.zeros(len(self.problem.forms.areas))

    @np.errstate(all="ignore")
    def require_diffusion(self, u: Array, t: float) -> None:
        """Refuse values with which the equation is ill-posed."""
        if not (self.diffusivity(u, t) >= 0).all():
            raise InputError("the coefficient makes the diffusivity negative or undefined; there is no solution")

    @cached_property
    def is_linear(self) -> bool:
        """Whether F(u, t) = J u + F(0, t), with one matrix J at all times."""
        model, species = self.problem.model, set(self.problem.model.species)
        transport = [*model.k_terms, *model.tensor, *(term for axis in model.v_terms for term in axis)]
        if any(term.uses & {"t", *species} for term in transport):
            return False
        f = self.operator(np.zeros(self.problem.space.size), 0.0)
        for term in model.r_terms:
            if term.uses & species and (
                "t" in term.uses or not is_linear(term, species, f.variables | {**self.values})
            ):
                return False
        walls = self.problem.walls
        return all(wall.is_steady and is_linear(wall.flux, "u", f.on_boundary(self.values, wall)) for wall in walls)

    def operator(self, u: Array, t: float) -> Operator:
        """The operator at a state."""
        return Operator(self.problem, self.problem.space.gather(u), t)

    @cached_property
    @np.errstate(all="ignore")
    def _at_rest(self) -> Coefficients:
        """For the coefficients that depend on neither u nor t."""
        return self.operator(np.ones(self.problem.space.size), 0.0).coefficients(self.values)
