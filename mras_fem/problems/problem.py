"""A model posed on a mesh, with its source and boundary conditions. It holds no data and no truth."""

import copy
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..assembly.boundary import BoundaryForms
from ..assembly.curved import forms_of
from ..assembly.field import Field
from ..assembly.gradients import Gradients
from ..assembly.sampling import by_species, evaluate, nodal_values
from ..assembly.space import Space
from ..errors import InputError
from ..mesh.mesh import Mesh
from ..validation import finite, finite_array, whole
from .damping import damping_terms
from .inputs import Declared, read_input, with_own
from .model import Model
from .sources import as_source
from .unknowns import Unknown
from .walls import Condition, read_boundary


class Problem:
    """storage · u_t + f(q, u) = g on a mesh.

    Parameters
    ----------
    source : g, as a function of (x, y, t), a Source, or a steady number, Field or array by triangle
    boundary : "dirichlet", "zero-flux", "open", a Flux, Robin, Open or Bath; or such by name, the rest being Dirichlet
    boundary_values : the Dirichlet values, a number or a function of (x, y, t). By default, those of the frames.
    order : of the state's elements, 1 to 4
    unknowns : a Number or a Map for each name that the walls, the source or the boundary values ask for, and that the
        model does not declare. A plain number fixes one.

    On a line the functions need no y. With several species, a source or boundary values are a tuple. Either may be a
    Number, which is then estimated under its keyword's name, or a function whose arguments name unknowns, x, y or t.

    Attributes
    ----------
    space, parameter_space : where u and q live
    forms, scalar_forms : the integrals of `space`, and those of one species in it
    free : (size,) booleans, false at the Dirichlet nodes
    fixed : the numbers of those nodes
    walls : the parts of the boundary that a flux passes
    damping : the terms that keep transport stable
    source, dirichlet : the source and the boundary values, as Inputs
    unknowns : all that stand in the problem, by name
    storing, in_storage : the terms that multiply u_t, and the names that they depend on
    in_equation : the names that the model, the source or a wall depends on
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
            raise InputError("in the plane, the velocity must have 2 parts, given as a tuple")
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
        self._source_moments = [part.bind(self.scalar_forms) for part in self.sources]
        self.dirichlet = read_input("boundary_values", model.by_name(boundary_values), species, declared, absent=0.0)
        dirichlet, self.walls, own = read_boundary(self.forms, boundary, declared, model)
        for wall in self.walls:
            wall.forms.weights[:, wall.forms.owners >= len(model.moving) * len(mesh.areas)] = 0

        self.damping = damping_terms(model, mesh.dimension)
        self.storing = model.storage_terms + [wall.capacity for wall in self.walls if wall.capacity]
        self.in_storage = frozenset().union(*(term.uses for term in self.storing))
        self.in_equation = model.uses.union(
            self.in_storage, self.source.uses, *(wall.outflow.uses for wall in self.walls)
        )
        uses = self.in_equation.union(self.dirichlet.uses, *(wall.first.uses for wall in self.walls if wall.first))
        candidates = with_own(declared, own | self.source.own | self.dirichlet.own)
        self.unknowns = {name: one for name, one in candidates.items() if name in uses and isinstance(one, Unknown)}
        if "y" in uses and mesh.dimension == 1:
            raise InputError("a function asks for y, but the mesh is a line; leave y out")
        self._open_edges = np.concatenate([dirichlet, *(wall.forms.edges for wall in self.walls)])
        self._impose_on(dirichlet)
        self.boundary_values = boundary_values
        parts = [] if boundary_values is None else _for_each("boundary_values", self.dirichlet.known, species, None)
        parts = parts[: len(model.moving)]
        self._boundary_values = [part if callable(part) else finite("boundary_values", part) for part in parts]

    def on(self, mesh: Mesh) -> "Problem":
        """The same on another mesh."""
        return Problem(mesh, self.model, boundary=self.boundary, **self._given)

    def driven(self, source: Any, boundary_values: Any) -> "Problem":
        """The same with another source and other boundary values, each unless it is None."""
        new = {name: one for name, one in (("source", source), ("boundary_values", boundary_values)) if one is not None}
        return Problem(self.mesh, self.model, boundary=self.boundary, **self._given | new) if new else self

    @property
    def has_source(self) -> bool:
        """Whether one was given."""
        return self._given["source"] is not None

    def freed(self, edges: Array) -> "Problem":
        """The same with no value imposed on these Dirichlet edges, so that a flow leaves through them unhindered."""
        other = copy.copy(self)
        other._impose_on(np.setdiff1d(self.dirichlet_edges, edges))
        return other

    def with_model(self, model: Model) -> "Problem":
        """The same with another model."""
        return Problem(self.mesh, model, boundary=self.boundary, **self._given)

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

    def beyond_the_article(self) -> str | None:
        """What the article's equation and boundary conditions lack of this problem, if anything."""
        if self.mesh.shape != "slab":
            return f"a {self.mesh.shape}"
        if self.walls:
            return "a flux through a wall"
        if self.source.terms or self.dirichlet.terms:
            return "a source or boundary values that are given by name"
        return self.model.beyond_the_article()

    def source_moments(self, t: float) -> Array:
        """The moments of the known part of g(·, t), shape (n + 1, m)."""
        parts = [moments(t) for moments in self._source_moments]
        moments = parts[0] if len(parts) == 1 else np.hstack(parts)
        if not np.isfinite(moments[-1]).all():
            raise InputError(f"the source is not finite at t = {t:g}; it must be defined over the whole mesh")
        return moments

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

    def field(self, given: Any) -> Field:
        """A number, a function of (x, y), a Field or an array, as a Field in the state's space."""
        return Field(self.space, nodal_values("the field", self.space, given))

    def _impose_on(self, edges: Array) -> None:
        self.dirichlet_edges = edges
        self._on_dirichlet = self.space.nodes_on(edges).reshape(self.space.copies, -1)
        self.fixed = self._on_dirichlet[: len(self.model.moving)].ravel()
        self.free = np.ones(self.space.size, bool)
        self.free[self.fixed] = False


def _for_each(name: str, given: Any, species: tuple[str, ...], absent: float | None) -> list[Any]:
    """A part for each species. One that a dictionary leaves out is `absent`."""
    if given is None or isinstance(given, Mapping):
        given = dict.fromkeys(species, absent) | dict(given or {})
    return by_species(name, given, species)
