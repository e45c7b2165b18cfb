"""The equation storage · u_t + f(u, t) = g(t) with a value for every unknown, and its derivatives.

Each species has a copy of the mesh. So with s species, arrays by triangle have s · m entries, and nodal values s times
as many too. Only the terms see the species apart; the forms and the stepper take them for one field.
"""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import splu

from ..arrays import Array
from ..assembly.boundary import BoundaryForms
from ..assembly.forms import Forms
from ..assembly.gradients import Gradients, flux
from .damping import SPACING
from .linearity import is_linear
from .problem import Problem
from .terms import Term
from .walls import NORMAL


class Dynamics:
    """f(u, t) = v · ∇u - div(k ∇u) + r, and the outflow through the walls, for one choice of the unknowns.

    `values` holds each unknown by triangle, (m,), or by quadrature point, (p, m). States u are nodal values (size,).
    """

    def __init__(self, problem: Problem, values: Mapping[str, Any]) -> None:
        self.problem, self.values, self._model = problem, values, problem.model
        self._uses, self._triangles = self._model.uses | problem.source.uses, len(problem.mesh.areas)
        self._walls = [(wall.forms, wall.flux) for wall in problem.walls]
        self._g_terms = []
        if problem.source.terms:
            self._g_terms = [problem.source.terms.get(n, Term.constant(0)) for n in range(problem.space.copies)]
        self._k_uses_state = any(
            term.uses & set(self._model.species) for term in self._model.k_terms + self._model.tensor
        )
        self._steady_k = None
        if not self._k_uses_state and "t" not in self._model.k_uses:
            self._steady_k = self._k(self._arguments(None, 0.0))

    @property
    def is_plain_diffusion(self) -> bool:
        """Whether f(u) = K u for one symmetric matrix K."""
        model = self._model
        has_more = model.r_terms or model.v_terms or model.tensor or model.storage_terms or self.problem.walls
        return self._steady_k is not None and not has_more

    @property
    def is_symmetric(self) -> bool:
        """Whether f_u is, within each species."""
        return not (self._model.v_terms or self._k_uses_state)

    @cached_property
    def is_linear(self) -> bool:
        """Whether f(u, t) = J u + f(0, t) for one matrix J at all times."""
        model, species = self._model, set(self._model.species)
        transport = [*model.k_terms, *model.tensor, *(term for axis in model.v_terms for term in axis)]
        if any(term.uses & {"t", *species} for term in transport):
            return False
        local = np.zeros(self.problem.space.dofs.shape)
        for term in model.r_terms:
            if term.uses & species and ("t" in term.uses or not is_linear(term, species, self._arguments(local, 0.0))):
                return False
        return all(
            wall.is_steady and is_linear(wall.flux, "u", self._wall_arguments(wall.forms, local, 0.0))
            for wall in self.problem.walls
        )

    @property
    def timed_terms(self) -> list[Term]:
        """The terms that depend on t."""
        terms = [*self._model.terms, *self._g_terms, *(wall.outflow for wall in self.problem.walls)]
        return [term for term in terms if "t" in term.uses]

    def load(self, u: Array, t: float) -> Array:
        """∫ (f - g) φ_i, shape (size,)."""
        return self._load(u, t, -self.problem.source_moments(t))

    def load_without_source(self, u: Array, t: float) -> Array:
        """The same without the known part of g, which does not change from one run of a fit to the next."""
        rows, triangles = self.problem.space.dofs.shape
        return self._load(u, t, np.zeros((rows + 1, triangles)))

    def transport(self, u: Array, t: float) -> Array:
        """-L ∂F/∂L, if every length grew in proportion to L. That is twice the diffusion, the flow, and the walls."""
        local = self.problem.space.gather(u)
        arguments, moments = self._arguments(local, t), np.zeros((len(local) + 1, local.shape[1]))
        self._add_moments(
            moments, local, 2 * self._directed(self._k(arguments), arguments), 0.0, self._velocity(arguments)
        )
        self._add_damping(moments, local, self._k_fine(arguments))
        self._add_walls(moments, local, t)
        return self.problem.space.scatter(moments)

    def mass(self, forms: Forms, walls: list[BoundaryForms]) -> csr_array:
        """∫ storage φ_i φ_j in the space of `forms` and `walls`, with the capacity of any bath."""
        matrix = forms.mass_matrix(self.storage())
        for own, wall in zip(walls, self.problem.walls, strict=True):
            if wall.capacity:
                matrix.data += own.mass_matrix(wall.capacity(self._at_wall(wall.forms))).data
        return matrix

    def stage_mass(self) -> csr_array:
        """The same in the state's space, in the pattern of the Jacobian."""
        return self.problem.forms.coupled(self._mass)

    def inertia(self, rate: Array) -> Array:
        """∫ storage u_t φ_i, for nodal values of u_t."""
        return np.asarray(self._mass @ rate)

    def storage(self) -> Any:
        """The factor of u_t, of shape (m,) or (p, m), or 1."""
        arguments, terms = self._arguments(None, 0.0), self._model.storage_terms
        return self._stack(terms, lambda term: term(arguments)) if terms else 1.0

    def storing(self, name: str, rate: Array, size: float = 0.0) -> Array:
        """The moments of ∂storage/∂name · u_t, (n + 1, m), for u_t given triangle by triangle."""
        forms, arguments = self.problem.forms, self._arguments(None, 0.0)
        slope = self._stack(self._model.storage_terms, lambda term: term.derivative(name, arguments, size))
        moments = forms.moments(slope * forms.at_points(rate))
        for wall in self.problem.walls:
            if wall.capacity:
                slope = wall.capacity.derivative(name, self._at_wall(wall.forms), size)
                wall.forms.add_moments(moments, slope * wall.forms.at_points(rate))
        return moments

    def diffusivity(self, u: Array, t: float) -> Array:
        """k, of shape (m,) or (p, m)."""
        return self._k(self._arguments(self.problem.space.gather(u), t))

    def crossing(self, forms: BoundaryForms, u: Array, t: float) -> Array:
        """v · n δ / 2k on some edges, with δ the spacing of the nodes. Above 1, the flow leaves there faster than a
        boundary value can diffuse back."""
        arguments, means = self._arguments(self.problem.space.gather(u), t), self.problem.forms.means
        owners = forms.owners[: len(forms.normals)]
        leaving = sum(means(v)[owners] * n for v, n in zip(self._velocity(arguments), forms.normals.T, strict=False))
        return leaving * self._spacing[owners] / np.maximum(2 * means(self._k(arguments))[owners], 1e-300)

    def stiff_parts(self, u: Array, t: float) -> dict[str, Array]:
        """What a stable step treats implicitly: k, the damping s = max(Π r_u, 0), the like for each wall,
        and with a storage the entries of its mass matrix."""
        if self.is_plain_diffusion:
            return {"k": self._k({}), "s": np.zeros(len(self.problem.forms.areas))}
        forms, local = self.problem.forms, self.problem.space.gather(u)
        arguments, own = self._arguments(local, t), iter(self._model.species)
        damping = forms.means(self._stack(self._model.r_terms, lambda term: term.derivative(next(own), arguments)))
        walls = {f"wall{n}": np.fmax(slope, 0) for n, slope in enumerate(self._wall_slopes(local, t))}
        mass = {"mass": self._mass.data} if self.problem.storing else {}
        fine = {"fine": forms.means(self._k_fine(arguments))} if self.problem.damping else {}
        return {"k": self._directed(self._k(arguments), arguments), "s": np.fmax(damping, 0), **walls, **mass, **fine}

    def regressor(
        self,
        name: str,
        u: Array,
        t: float,
        gradient_weight: Array | float = 1.0,
        size: float = 0.0,
        rate: Array | None = None,
    ) -> Array:
        """The moments of ∂f/∂name, (n + 1, m): how f answers to each triangle's value of one unknown.

        ∇u counts with a weight for each triangle. `size` is as for Term.derivative. An unknown in the storage
        multiplies the `rate` u_t, which by default is what the equation says.
        """
        gather = self.problem.space.gather
        moments = self.local_regressor(name, gather(u), t, gradient_weight, size)
        if name in self.problem.in_storage:
            moments += self.storing(name, gather(self._rate(u, t) if rate is None else rate), size)
        return moments

    def local_regressor(
        self, name: str, local: Array, t: float, gradient_weight: Array | float = 1.0, size: float = 0.0
    ) -> Array:
        """The same without the storage, for a state that is given triangle by triangle, (n, m)."""
        moments = np.zeros((len(local) + 1, local.shape[1]))
        arguments = self._arguments(local, t)
        self._add_moments(moments, local * gradient_weight, *self._derivatives(name, arguments, size))
        self._add_damping(moments, local * gradient_weight, self._k_fine_derivative(name, arguments, size))
        for forms, outflow in self._walls:
            if name in outflow.uses:
                forms.add_moments(moments, outflow.derivative(name, self._wall_arguments(forms, local, t), size))
        return moments

    def jacobian(self, gradients: Gradients, walls: list[BoundaryForms], u: Array, t: float) -> csr_array:
        """f_u as a matrix in the space of `gradients` and `walls`. Its pattern is always the same.

        f_u w = v · ∇w - div(k ∇w) + Σ_j [(r_j + v_j · ∇u) w_j - div(k_j ∇u w_j)],   with _j = ∂/∂(species j)
        """
        forms = gradients.forms
        species = self._model.species
        local = self.problem.space.gather(u)
        arguments = self._arguments(local, t)
        entries = gradients.stiffness_matrix(self._directed(self._k(arguments), arguments)).data
        for wall, slope in zip(walls, self._wall_slopes(local, t), strict=True):
            entries += wall.mass_matrix(slope).data
        if velocity := self._velocity(arguments):
            entries += gradients.advection_matrix(np.array([forms.spread(part) for part in velocity])).data
        if np.any(k_fine := self._k_fine(arguments)):
            entries += gradients.finest.pointwise_stiffness_matrix(forms.spread(k_fine)).data
        blocks = forms.within_species(entries)
        gradient: Any = self.problem.gradients.of(local) if velocity or self._k_uses_state else []
        for block, name in zip(blocks, species, strict=True):
            if name not in self._uses:
                continue
            k_j, r_j, v_j = self._derivatives(name, arguments)
            block += forms.mass_matrix(r_j + sum(part * slope for part, slope in zip(v_j, gradient, strict=False))).data
            if self._k_uses_state:
                block += gradients.flux_matrix(flux(k_j, gradient)).data
            if np.any(slope := self._k_fine_derivative(name, arguments)):
                block += gradients.finest.flux_matrix(slope * self.problem.gradients.finest.of(local)).data
        return forms.across_species(blocks)

    def growth(self, u: Array, t: float) -> float:
        """The fastest rate at which the reaction amplifies an error of the state: the largest eigenvalue of -r_u."""
        species, forms = self._model.species, self.problem.forms
        if not self._model.r_terms:
            return 0.0
        arguments = self._arguments(self.problem.space.gather(u), t)
        slopes = (self._derivatives(name, arguments)[1] / self.storage() for name in species)
        rates = [forms.means(slope).reshape(len(species), -1) for slope in slopes]
        reaction = np.transpose(rates)  # (m, s, s)
        growth = -reaction if len(species) == 1 else -np.linalg.eigvals(reaction).real
        return max(0.0, float(growth.max()))

    def _load(self, u: Array, t: float, moments: Array) -> Array:
        local = self.problem.space.gather(u)
        arguments = self._arguments(local, t)
        r = self._stack(self._model.r_terms, lambda term: term(arguments))
        if self._g_terms:
            r = r - self._stack(self._g_terms, lambda term: term(arguments))
        self._add_moments(moments, local, self._directed(self._k(arguments), arguments), r, self._velocity(arguments))
        self._add_damping(moments, local, self._k_fine(arguments))
        self._add_walls(moments, local, t)
        return self.problem.space.scatter(moments)

    def _add_damping(self, moments: Array, local: Array, k_fine: Any) -> None:
        if np.any(k_fine):
            finest = self.problem.gradients.finest
            moments[:-1] += finest.tested(k_fine * finest.of(local))

    def _add_walls(self, moments: Array, local: Array, t: float) -> None:
        for forms, outflow in self._walls:
            forms.add_moments(moments, outflow(self._wall_arguments(forms, local, t)))

    def _arguments(self, local: Array | None, t: float) -> dict[str, Any]:
        """Whatever a term may ask for. The species, x and y are at the quadrature points, (p, m)."""
        forms, species = self.problem.forms, self._model.species
        arguments = {**self.values, **dict.fromkeys(species, 0.0), "t": t}
        if local is not None and not self._uses.isdisjoint(species):
            states = forms.at_points(local)
            arguments |= {
                name: states[:, n * self._triangles :][:, : self._triangles] for n, name in enumerate(species)
            }
        if self._uses & {"x", "y"}:
            arguments |= zip("xy", self.problem.scalar_forms.points, strict=False)
        return arguments

    def _at_wall(self, forms: BoundaryForms) -> dict[str, Any]:
        owners = forms.owners % self._triangles
        values = {name: np.atleast_2d(one)[:, owners].mean(0) for name, one in self.values.items()}
        normals = self.problem.space.tiled(forms.normals.T)
        return values | dict(zip("xy", forms.points, strict=False)) | dict(zip(NORMAL, normals, strict=False))

    def _wall_arguments(self, forms: BoundaryForms, local: Array, t: float) -> dict[str, Any]:
        return self._at_wall(forms) | {"u": forms.at_points(local), "t": t}

    @cached_property
    def _mass(self) -> csr_array:
        problem = self.problem
        return (
            self.mass(problem.forms, [wall.forms for wall in problem.walls]) if problem.storing else problem.forms.mass
        )

    @cached_property
    def _inverse_mass(self) -> Any:
        return splu(self._mass[self.problem.free][:, self.problem.free].tocsc()).solve

    def _rate(self, u: Array, t: float) -> Array:
        rate = np.zeros(len(u))
        rate[self.problem.free] = -self._inverse_mass(self.load(u, t)[self.problem.free])
        return rate

    def _directed(self, k: Any, arguments: Mapping[str, Any], evaluate: Callable[[Term], Any] | None = None) -> Any:
        """k times the model's tensor, (3, p, m), or k itself if there is none."""
        if not self._model.tensor:
            return k
        copies, spread = self.problem.space.copies, self.problem.forms.spread
        evaluate = evaluate or (lambda term: term(arguments))
        return np.array([spread(k * self._stack([term] * copies, evaluate)) for term in self._model.tensor])

    def _wall_slopes(self, local: Array, t: float) -> list[Array]:
        return [outflow.derivative("u", self._wall_arguments(forms, local, t)) for forms, outflow in self._walls]

    def _stack(self, terms: list[Term], evaluate: Callable[[Term], Any]) -> Any:
        """One term of every species, side by side. It is 0 if the model has no such term."""
        parts = list(map(evaluate, terms))
        if len(parts) <= 1:
            return parts[0] if parts else 0.0
        return np.concatenate(np.broadcast_arrays(*parts, np.empty(self._triangles))[:-1], axis=-1)

    def _k(self, arguments: Mapping[str, Any]) -> Array:
        if self._steady_k is not None:
            return self._steady_k
        k = self._stack(self._model.k_terms, lambda term: term(arguments)) + np.zeros(len(self.problem.forms.areas))
        # A polynomial dips below zero beside a sharp front, where a diffusivity such as √u is not defined.
        return np.fmax(k, 0) if self._k_uses_state else k

    @cached_property
    def _spacing(self) -> Array:
        mesh = self.problem.mesh
        return np.asarray(mesh.areas ** (1 / mesh.dimension) / self.problem.space.order)

    def _k_fine(self, arguments: Mapping[str, Any]) -> Any:
        return self._stack(self.problem.damping, lambda term: term({**arguments, SPACING: self._spacing}))

    def _k_fine_derivative(self, name: str, arguments: Mapping[str, Any], size: float = 0.0) -> Any:
        if name not in self._model.carrying or not np.any(self._k_fine(arguments)):
            return 0.0
        arguments = {**arguments, SPACING: self._spacing}
        return self._stack(self.problem.damping, lambda term: term.derivative(name, arguments, size))

    def _velocity(self, arguments: Mapping[str, Any]) -> list[Any]:
        axes = self._model.v_terms[: self.problem.mesh.dimension]
        return [self._stack(terms, lambda term: term(arguments)) for terms in axes]

    def _derivatives(self, name: str, arguments: Mapping[str, Any], size: float = 0.0) -> tuple[Any, Any, list[Any]]:
        """Those of k, r - g and v. One that does not exist, like that of √u at 0, counts as zero."""

        def derivative(terms: list[Term]) -> Any:
            if not any(name in term.uses for term in terms):
                return 0.0
            found = self._stack(terms, lambda term: term.derivative(name, arguments, size))
            return np.where(np.isfinite(found), found, 0.0)

        model = self._model
        v = [derivative(terms) for terms in model.v_terms[: self.problem.mesh.dimension]]
        k = self._directed(derivative(model.k_terms), arguments)
        if model.tensor:
            k += self._directed(self._k(arguments), arguments, lambda term: term.derivative(name, arguments, size))
        return k, derivative(model.r_terms) - derivative(self._g_terms), v

    def _add_moments(self, moments: Array, local: Array, k: Any, r: Any, v: list[Any]) -> None:
        """Add those of v · ∇u - div(k ∇u) + r. The last row is of no use here, and is left incomplete."""
        forms, pointwise = self.problem.forms, np.ndim(k) >= 2
        if pointwise or v:
            gradient = self.problem.gradients.of(local)
            r = r + sum(part * slope for part, slope in zip(v, gradient, strict=False))
        if pointwise:
            moments[:-1] += self.problem.gradients.tested(flux(k, gradient))
        else:
            forms.diffusion_moments(local, k, moments)
        if np.ndim(r) or r:
            forms.moments(r, moments)
