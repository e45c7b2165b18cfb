"""The spaces, terms and boundary conditions of a problem, as the discrete operator needs them."""

import math
from collections.abc import Mapping
from functools import cached_property
from operator import mul
from typing import Any

import numpy as np

from ..arrays import Array
from ..assembly.boundary import BoundaryForms
from ..assembly.curved import forms_of
from ..assembly.gradients import Gradients
from ..assembly.sampling import by_species, evaluate
from ..assembly.space import Space
from ..errors import InputError
from ..mesh.mesh import Mesh
from ..solvers.kernels import largest
from ..solvers.solver import SolverOptions
from ..solvers.stages import Pattern
from ..validation import finite, finite_array, whole
from .damping import damping_terms
from .inputs import Declared, read_input, with_own
from .model import Model
from .sources import as_source
from .terms import Term
from .unknowns import Unknown
from .walls import Condition, read_boundary


class Discretisation:
    """The arguments are those of Problem, which adds the methods that users call.

    Attributes
    ----------
    scalar_forms : the integrals of one species
    fixed : the numbers of the Dirichlet nodes
    walls : the parts of the boundary that have a Neumann or Robin condition
    k_terms : k for each species, in a list; for a tensor, three such lists
    g_terms : for each species, the part of the source that holds unknowns; or none
    damping : the terms that keep advection stable
    source, dirichlet : the source and the boundary values, as Inputs
    storing, in_storage : the terms that multiply u_t, and the names that they depend on
    in_cells, in_equation : the names that the model or the source depends on; and those with the walls' too
    declared, insisted : the names that a function may ask for, and those of them that are to be estimated
    """

    def __init__(
        self,
        mesh: Mesh,
        model: Model,
        source: Any = None,
        *,
        boundary: Condition | Mapping[str, Condition] = "dirichlet",
        boundary_values: Any = None,
        order: int = 3,
        unknowns: Declared | None = None,
    ) -> None:
        if not isinstance(mesh, Mesh) or not isinstance(model, Model):
            raise InputError(f"Problem takes a Mesh and then a Model such as Darcy(); got {mesh!r} and {model!r}")
        if 0 < len(model.v_terms) < mesh.dimension:
            where = "in the plane" if mesh.dimension == 2 else "in space"
            raise InputError(f"{where}, the velocity must have {mesh.dimension} parts, given as a tuple")
        if mesh.dimension == 3 and (model.tensor or {"z"} & {*model.species, *model.unknowns, *(unknowns or ())}):
            raise InputError("in space, the diffusivity can be no tensor, and z can name nothing but the coordinate")
        if mesh.dimension == 1 and model.tensor:
            raise InputError("a line has one direction, so its diffusivity can be no tensor")
        if mesh.dimension == 1 and len(model.v_terms) == len(model.moving) == 2 and model.has_one_flow:
            raise InputError(
                "on a line, a velocity of two parts could be one for each species, or its x and y. Give one number "
                "for both species, or a pair for each, as in ((v, 0), (0, 0))"
            )
        self.mesh, self.model, self.boundary, species = mesh, model, boundary, model.species
        self.space = Space(mesh, whole("order", order, 1, 4), species)
        self.parameter_space = Space(mesh, 0)
        self.forms = forms_of(self.space)
        self.scalar_forms = forms_of(Space(mesh, order)) if len(species) > 1 else self.forms
        self._given = {"source": source, "boundary_values": boundary_values, "order": order, "unknowns": unknowns}
        further = {
            name: one if isinstance(one, Unknown) else finite(name, one) for name, one in (unknowns or {}).items()
        }
        self.declared = declared = {**model.unknowns, **further}
        self.insisted = {name for name in model.named | further.keys() if isinstance(declared[name], Unknown)}

        self.source = read_input("source", model.by_name(source), species, declared, absent=0.0)
        self.sources = [as_source(part) for part in _for_each("the source", self.source.known, species, 0.0)]
        self._source_vectors = [part.bind(self.scalar_forms) for part in self.sources]
        self.dirichlet = read_input("boundary_values", model.by_name(boundary_values), species, declared, absent=0.0)
        dirichlet, self.walls, own = read_boundary(self.forms, boundary, declared, model)
        for wall in self.walls:
            wall.forms.weights[:, wall.forms.owners >= len(model.moving) * len(mesh.areas)] = 0

        self.damping = damping_terms(model, mesh.dimension)
        self.k_terms = _diffusivities(model)
        asked = self.source.terms
        self.g_terms = [asked.get(n, Term.constant(0)) for n in range(len(species))] if asked else []
        self.in_cells = model.uses | self.source.uses
        self.storing = model.storage_terms + [wall.capacity for wall in self.walls if wall.capacity]
        self.in_storage = frozenset().union(*(term.uses for term in self.storing))
        self.in_equation = self.in_cells.union(self.in_storage, *(wall.outflow.uses for wall in self.walls))
        uses = self.in_equation.union(self.dirichlet.uses, *(wall.first.uses for wall in self.walls if wall.first))
        candidates = with_own(declared, own | self.source.own | self.dirichlet.own)
        self.unknowns = {name: one for name, one in candidates.items() if name in uses and isinstance(one, Unknown)}
        if "y" in uses and mesh.dimension == 1:
            raise InputError("a function asks for y, but the mesh is a line; leave y out")
        if "z" in uses.difference(declared, species) and mesh.dimension < 3:
            raise InputError("a function asks for the coordinate z, which this mesh lacks; leave it out, or rename it")
        self._open_edges = np.concatenate([dirichlet, *(wall.forms.edges for wall in self.walls)])
        self._impose_on(dirichlet)
        self.boundary_values = boundary_values
        parts = [] if boundary_values is None else _for_each("boundary_values", self.dirichlet.known, species, None)
        parts = parts[: len(model.moving)]
        self._boundary_values = [part if callable(part) else finite("boundary_values", part) for part in parts]

    @property
    def has_source(self) -> bool:
        """Whether one was given."""
        return self._given["source"] is not None

    @property
    def nodes_by_species(self) -> Array:
        """The coordinates of the nodes, (species, nodes, dimension)."""
        return self.space.nodes.reshape(self.space.copies, -1, self.mesh.dimension)

    @cached_property
    def gradients(self) -> Gradients:
        """The integrals that a velocity needs, or a diffusivity that varies inside a triangle."""
        return Gradients(self.forms)

    @cached_property
    def closed(self) -> BoundaryForms:
        """The integrals along the part of the boundary that nothing crosses."""
        return BoundaryForms(self.forms, np.setdiff1d(self.mesh.boundary_edges, self._open_edges))

    @cached_property
    def node_spacing(self) -> Array:
        """The distance between two nodes on each cell, (m,)."""
        return np.asarray(self.mesh.areas ** (1 / self.mesh.dimension) / self.space.order)

    @property
    def is_symmetric(self) -> bool:
        """Whether f_u is, within each species."""
        return not self.model.v_terms and self.model.diffusing.isdisjoint(self.model.species)

    @property
    def timed_terms(self) -> list[Term]:
        """The terms that depend on t."""
        terms = [*self.model.terms, *self.g_terms, *(wall.outflow for wall in self.walls)]
        return [term for term in terms if "t" in term.uses]

    @cached_property
    def inner_cells(self) -> Array:
        """For each cell, whether it has no Dirichlet node."""
        return np.asarray(self.free[self.space.dofs].all(axis=0))

    def only_diffuses(self, name: str) -> bool:
        """Whether an unknown stands in a diffusivity, and nowhere else."""
        return self._stands_only_in(self.model.k_terms, name)

    def only_reacts(self, name: str) -> bool:
        """Whether it stands in the reaction or the source, and nowhere else."""
        return self._stands_only_in([*self.model.r_terms, *self.g_terms], name)

    def stage_pattern(self) -> Pattern:
        """What all matrices M / τ + J of the time stepper share."""
        is_factorised = self.suited(SolverOptions()).uses_factor or not self.is_symmetric or self.space.copies > 1
        return Pattern(self.forms.coupled(self.forms.mass), self.free, self.space.copies, is_factorised)

    def suited(self, options: SolverOptions) -> SolverOptions:
        """With `auto` settled for this mesh."""
        return options.settled(self.space.size, self.mesh.dimension)

    def source_vectors(self, t: float) -> Array:
        """The element vectors of the known part of g(·, t), shape (n + 1, m)."""
        parts = [vectors(t) for vectors in self._source_vectors]
        vectors = parts[0] if len(parts) == 1 else np.hstack(parts)
        if not math.isfinite(largest(vectors[-1])):
            raise InputError(f"the source is not finite at t = {t:g}; it must be defined over the whole mesh")
        return vectors

    def impose_boundary_values(self, t: float, values: Array, unknowns: Mapping[str, Any] | None = None) -> None:
        """Write the given Dirichlet values at time t, if there are any, into nodal values (size,).

        If they depend on unknowns, nothing is written without the values of those.
        """
        if unknowns is None and not self.dirichlet.uses.isdisjoint(self.unknowns):
            return
        for given, nodes in zip(self._boundary_values, self._on_dirichlet, strict=False):
            if callable(given):
                given = evaluate("boundary_values", given, self.space.nodes[nodes].T, t)
                given = finite_array(f"boundary_values at t = {t:g}", given)
            values[nodes] = given
        if self.dirichlet.terms:
            nodes = self.space.nodes[self._on_dirichlet]
            values[self.fixed] += self.dirichlet.at_nodes(nodes, unknowns or {}, t)[: len(self.fixed)]

    @cached_property
    def boundary_values_vary(self) -> bool:
        """Whether the given ones may change in time."""
        return "t" in self.dirichlet.uses or any(map(callable, self._boundary_values))

    def _stands_only_in(self, terms: list[Term], name: str) -> bool:
        everywhere = [
            *self.model.terms,
            *self.g_terms,
            *(term for wall in self.walls for term in (wall.outflow, wall.capacity) if term),
        ]
        return 0 < sum(name in term.uses for term in terms) == sum(name in term.uses for term in everywhere)

    def _impose_on(self, edges: Array) -> None:
        self.dirichlet_edges = edges
        self._on_dirichlet = self.space.nodes_on(edges).reshape(self.space.copies, -1)
        self.fixed = self._on_dirichlet[: len(self.model.moving)].ravel()
        self.free = np.ones(self.space.size, bool)
        self.free[self.fixed] = False


def _diffusivities(model: Model) -> list[list[Term]]:
    k_terms = model.k_terms
    if not model.k_uses.isdisjoint(model.species):
        # A polynomial dips below zero beside a sharp front, where a diffusivity such as √u is not defined.
        k_terms = [Term.made_of(lambda k: np.fmax(k, 0), term) for term in k_terms]
    return [[Term.made_of(mul, k, entry) for k in k_terms] for entry in model.tensor] or [k_terms]


def _for_each(name: str, given: Any, species: tuple[str, ...], absent: float | None) -> list[Any]:
    """A part for each species. One that a dictionary leaves out is `absent`."""
    if given is None or isinstance(given, Mapping):
        given = dict.fromkeys(species, absent) | dict(given or {})
    return by_species(name, given, species)
