"""The discrete operator. Every law, the time stepper and the fits evaluate the equation here.

Tested with the basis function φ_i, the residual of storage · u_t + f(q, u) = g is

    ∫ (storage · u_t + v · ∇u + r - g) φ_i + ∫ k ∇u · ∇φ_i + ∮ (capacity · u_t + outflow) φ_i.

That is linear in the coefficients k, r, v and so on. So a derivative by an unknown is the same integral, with the
derivatives of the coefficients in their place.

Each species has a copy of the mesh. With s species, arrays by cell have s · m entries, and nodal values s times as
many too. Only the terms see the species apart.
"""

from collections.abc import Callable, Mapping
from functools import cached_property
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Array
from ..assembly.boundary import BoundaryForms
from ..assembly.gradients import Gradients, flux
from ..mesh.mesh import AXES
from .damping import SPACING
from .discretisation import Discretisation
from .terms import Term
from .walls import NORMAL, Wall

Values = Mapping[str, Any]  # of each unknown: by cell, (m,), or by quadrature point, (p, m)
Formula = Callable[[Any, Any, Array], Any]
Evaluation = Callable[[Term, Values], Any]


class Coefficients(NamedTuple):
    """Each is a number, or an array (m,) or (p, m), and a tensor k is (3, p, m). The number 0 costs nothing.

    Attributes
    ----------
    r : less the part of the source that holds unknowns
    k_fine : the diffusivity that stabilises advection; see damping.py
    outflows, capacities : for each part of the boundary that has a flux
    """

    k: Any
    r: Any
    v: list[Any]
    k_fine: Any
    outflows: list[Any]
    storage: Any
    capacities: list[Any]

    def combined(self, other: "Coefficients", q: Array, walls: list[Wall], formula: Formula) -> "Coefficients":
        """formula(own, other's, q) for each coefficient, with q (m,) where that coefficient is."""
        on_walls = [q[wall.forms.owners] for wall in walls]
        return Coefficients(
            formula(self.k, other.k, q),
            formula(self.r, other.r, q),
            list(map(formula, self.v, other.v, repeat(q))),
            formula(self.k_fine, other.k_fine, q),
            list(map(formula, self.outflows, other.outflows, on_walls)),
            formula(self.storage, other.storage, q),
            list(map(formula, self.capacities, other.capacities, on_walls)),
        )


class Operator:
    """The equation at one state and time, as a function of the unknowns. The results are element vectors, (n + 1, m).

    Parameters
    ----------
    local, rate : u and u_t, cell by cell, (n, m). Without a rate, the term with u_t is left out.

    Attributes
    ----------
    variables : what a term may ask for beside the unknowns
    """

    def __init__(self, problem: Discretisation, local: Array, t: float, rate: Array | None = None) -> None:
        self.problem, self.local, self.t, self.rate = problem, local, t, rate
        self.variables = self._variables()

    def residual(self, values: Values) -> Array:
        """storage · u_t + f(q, u) - g."""
        return self.integrate_all([self.coefficients(values)], self.problem.source_vectors(self.t))[0]

    def derivative(self, values: Values, name: str) -> Array:
        """f_q(q, u): on each cell, how the residual answers to that cell's value of one unknown."""
        return self.integrate(self.slopes(values, name))

    def tangent(self, values: Values) -> list[Coefficients]:
        """The coefficients as straight lines offset + Σ slope · q, which touch them at these values, (m,) each.

        The list has the offset, and then the slope by each unknown.
        """
        offset, slopes = self.coefficients(values), [self.slopes(values, name) for name in values]
        for slope, q in zip(slopes, values.values(), strict=True):
            offset = offset.combined(slope, self.problem.space.tiled(q), self.problem.walls, _offset)
        return [offset, *slopes]

    def secant(self, values: Values) -> list[Coefficients]:
        """The same for one unknown, with the line that also passes through the coefficients at q = 0."""
        ((name, q),) = values.items()
        least = 1e-9 * (abs(q).max() or 1.0)
        q = np.where(abs(q) < least, least, q)
        offset, here = self.coefficients({name: 0 * q}), self.coefficients({name: q})
        return [offset, here.combined(offset, self.problem.space.tiled(q), self.problem.walls, _slope)]

    def jacobian(self, values: Values, gradients: Gradients | None = None) -> csr_array:
        """f_u as a matrix, whose pattern is always the same. It may be wanted in the space of other `gradients`.

        f_u w = v · ∇w - div(k ∇w) + Σ_j [(r_j + v_j · ∇u) w_j - div(k_j ∇u w_j)],   with _j = ∂/∂(species j)
        """
        problem = self.problem
        gradients = gradients or problem.gradients
        forms, here = gradients.forms, self.coefficients(values)
        entries = gradients.stiffness_matrix(here.k).data
        for wall in problem.walls:
            slope = wall.flux.derivative("u", self.on_boundary(values, wall))
            entries += wall.forms.in_space_of(forms).mass_matrix(slope).data
        if here.v:
            entries += gradients.advection_matrix(np.array([forms.spread(part) for part in here.v])).data
        if np.any(here.k_fine):
            entries += gradients.finest.pointwise_stiffness_matrix(forms.spread(here.k_fine)).data

        blocks = forms.within_species(entries)
        for block, species in zip(blocks, problem.model.species, strict=True):
            if species not in problem.in_cells:
                continue
            slopes = self.slopes(values, species)
            block += forms.mass_matrix(slopes.r + self._advection(slopes.v)).data
            if np.any(slopes.k):
                block += gradients.flux_matrix(self.flux(slopes.k)).data
            if np.any(slopes.k_fine):
                block += gradients.finest.flux_matrix(slopes.k_fine * problem.gradients.finest.of(self.local)).data
        return forms.across_species(blocks)

    def coefficients(self, values: Values) -> Coefficients:
        """Those of the equation."""
        return self._evaluate(values, Term.__call__, 1.0)

    def slopes(self, values: Values, name: str, size: float = 0.0) -> Coefficients:
        """Their derivatives by an unknown or a species. `size` is as for Term.derivative."""
        return self._evaluate(values, lambda term, arguments: term.derivative(name, arguments, size), 0.0)

    def integrate(self, c: Coefficients) -> Array:
        """The integral at the top of this file, on each cell, without the known source."""
        return self.integrate_all([c])[0]

    def integrate_all(self, sets: list[Coefficients], source: Array | None = None) -> Array:
        """The same for several sets of coefficients in one pass, (S, n + 1, m). The first gets the `source`."""
        problem = self.problem
        vectors = problem.forms.operator_vectors(self.local, self.rate, list(map(self._for_the_tables, sets)), source)
        for number, c in enumerate(sets):
            if _varies_inside(c.k):
                vectors[number] += problem.gradients.tested(self.flux(c.k))
            if problem.damping and np.any(c.k_fine):
                finest = problem.gradients.finest
                vectors[number] += finest.tested(c.k_fine * finest.of(self.local))
            for wall, outflow, capacity in zip(problem.walls, c.outflows, c.capacities, strict=True):
                stored = 0.0 if self.rate is None else capacity * wall.forms.at_points(self.rate)
                wall.forms.add_vectors(vectors[number], outflow + stored)
        return vectors

    def diffusion_at_vertices(self, k: Any) -> Array:
        """-∫ div(k ∇u) over each cell, (m,), for linear elements, which bend only between cells.

        At an inner vertex it is about ∫ k ∇u · ∇φ_i / ∫ φ_i. A cell takes the mean over those that it has.
        """
        problem, space = self.problem, self.problem.space
        volumes = problem.forms.element_vectors(1.0)
        is_inner = np.ones(space.size)
        is_inner[space.nodes_on(problem.mesh.boundary_edges)] = 0
        nodal = is_inner * space.scatter(problem.gradients.tested(self.flux(k))) / space.scatter(volumes)
        return volumes[-1] * space.gather(nodal).sum(axis=0) / np.maximum(space.gather(is_inner).sum(axis=0), 1)

    def flux(self, k: Any) -> Array:
        """k ∇u at the quadrature points, (d, p, m)."""
        return flux(k, self._gradient)

    def on_boundary(self, values: Values, wall: Wall) -> dict[str, Any]:
        """All that a term may ask for on a part of the boundary."""
        forms: BoundaryForms = wall.forms
        cells = forms.owners % len(self.problem.mesh.areas)
        found = {name: one[cells] if one.ndim == 1 else one[:, cells].mean(axis=0) for name, one in values.items()}
        found.update(zip(AXES, forms.points, strict=False))
        found.update(zip(NORMAL, self.problem.space.tiled(forms.normals.T), strict=False))
        return found | {"u": forms.at_points(self.local), "t": self.t}

    def timed_terms(self, values: Values) -> list[tuple[Term, dict[str, Any]]]:
        """Those that depend on t, each with its arguments."""
        problem = self.problem
        pairs = [(term, {**values, **self.variables}) for term in [*problem.model.terms, *problem.g_terms]]
        pairs += [(wall.flux, self.on_boundary(values, wall)) for wall in problem.walls]
        return [(term, arguments) for term, arguments in pairs if "t" in term.uses]

    def _variables(self) -> dict[str, Any]:
        """The species, x and y are at the quadrature points, (p, m)."""
        problem, species = self.problem, self.problem.model.species
        found: dict[str, Any] = dict.fromkeys(species, 0.0) | {"t": self.t, SPACING: problem.node_spacing}
        if not problem.in_cells.isdisjoint(species):
            at_points = problem.forms.at_points(self.local)
            by_species = at_points.reshape(len(at_points), len(species), -1)
            found.update(zip(species, by_species.swapaxes(0, 1), strict=True))
        if not problem.in_cells.isdisjoint(AXES):
            found.update(zip(AXES, problem.scalar_forms.points, strict=False))
        return found

    def _evaluate(self, values: Values, evaluate: Evaluation, storage: float) -> Coefficients:
        """Apply a function to every term. `storage` is the result for a model that has none."""
        problem, model = self.problem, self.problem.model
        arguments = {**values, **self.variables}

        def of(terms: list[Term]) -> Any:
            """One term of every species, side by side."""
            if len(terms) == 1:
                return evaluate(terms[0], arguments)
            parts = [evaluate(term, arguments) for term in terms]
            if all(map(_is_zero, parts)):
                return 0.0
            return np.concatenate(np.broadcast_arrays(*parts, problem.mesh.areas)[:-1], axis=-1)

        k = (
            np.array([problem.forms.spread(of(entry)) for entry in problem.k_terms])
            if model.tensor
            else of(*problem.k_terms)
        )
        r = of(model.r_terms) if model.r_terms else 0.0
        if problem.g_terms:
            r = r - of(problem.g_terms)
        v = list(map(of, model.v_terms[: problem.mesh.dimension]))
        k_fine = of(problem.damping) if v else 0.0
        if model.storage_terms:
            storage = of(model.storage_terms)
        outflows, capacities = [], []
        for wall in problem.walls:
            there = self.on_boundary(values, wall)
            outflows.append(evaluate(wall.flux, there))
            capacities.append(evaluate(wall.capacity, there) if wall.capacity else 0.0)
        return Coefficients(k, r, v, k_fine, outflows, storage, capacities)

    def _for_the_tables(self, c: Coefficients) -> tuple[Any, Any, Any]:
        """k and the storage as far as they are constant on each cell, and all that has no gradient as one function."""
        storage, r = c.storage, c.r + self._advection(c.v) if c.v else c.r
        if _varies_inside(storage):
            storage, r = 0.0, r if self.rate is None else r + storage * self.problem.forms.at_points(self.rate)
        return 0.0 if _varies_inside(c.k) else c.k, storage, None if _is_zero(r) else r

    def _advection(self, v: list[Any]) -> Any:
        """v · ∇u at the quadrature points."""
        return sum(part * self._gradient[axis] for axis, part in enumerate(v) if not _is_zero(part))

    @cached_property
    def _gradient(self) -> Array:
        """∇u at the quadrature points, (d, p, m)."""
        return self.problem.gradients.of(self.local)


def _offset(value: Any, slope: Any, q: Array) -> Any:
    return value if _is_zero(slope) else value - q * slope


def _slope(value: Any, offset: Any, q: Array) -> Any:
    change = value - offset
    return 0.0 if _is_zero(change) else change * (1 / q)


def _is_zero(coefficient: Any) -> bool:
    return isinstance(coefficient, (int, float)) and coefficient == 0


def _varies_inside(coefficient: Any) -> bool:
    return getattr(coefficient, "ndim", 0) > 1
