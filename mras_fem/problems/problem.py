"""A model posed on a mesh, with its source and boundary conditions. It holds no data and no truth."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..assembly.boundary import BoundaryForms
from ..assembly.field import Field
from ..assembly.forms import Forms
from ..assembly.gradients import Gradients
from ..assembly.sampling import by_species, evaluate, nodal_values
from ..assembly.space import Space
from ..errors import InputError
from ..mesh.mesh import Mesh
from ..validation import finite, finite_array, whole
from .model import Model
from .sources import as_source
from .walls import Condition, read_boundary


class Problem:
    """u_t + f(q, u) = g on a mesh.

    Parameters
    ----------
    source : g, as a function of (x, y, t), a Source, or a steady number, Field or array by triangle
    boundary : "dirichlet", "zero-flux", a Flux or a Robin; or one of them by boundary name, the rest being Dirichlet
    boundary_values : the Dirichlet values, a number or a function of (x, y, t). By default, those of the frames.
    order : of the state's elements, 1 to 4

    On a line the functions need no y. With several species, a source or boundary values are a tuple.

    Attributes
    ----------
    space, parameter_space : where u and q live
    forms, scalar_forms : the integrals of `space`, and those of one species in it
    free : (size,) booleans, false at the Dirichlet nodes
    fixed : the numbers of those nodes
    walls : the parts of the boundary that a flux passes
    unknowns : those of the model and of the walls, by name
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
    ) -> None:
        if not isinstance(mesh, Mesh) or not isinstance(model, Model):
            raise InputError(f"Problem takes a Mesh and then a Model such as Darcy(); got {mesh!r} and {model!r}")
        if 0 < len(model.v_terms) < mesh.dimension:
            raise InputError("in the plane, the velocity must have 2 parts, given as a tuple")
        self.mesh, self.model, self.boundary, species = mesh, model, boundary, model.species
        self.space = Space(mesh, whole("order", order, 1, 4), species)
        self.parameter_space = Space(mesh, 0)
        self.forms = Forms(self.space)
        self.scalar_forms = Forms(Space(mesh, order)) if len(species) > 1 else self.forms
        sources = _for_each("the source", source, species, 0.0)
        self._sources = [as_source(part).bind(self.scalar_forms) for part in sources]

        dirichlet, self.walls, own = read_boundary(self.forms, boundary, [*model.unknowns, *"uxyt"])
        uses = model.uses.union(*(wall.outflow.uses for wall in self.walls))
        self.unknowns = {name: one for name, one in (model.unknowns | own).items() if name in uses}
        if "y" in uses and mesh.dimension == 1:
            raise InputError("a function asks for y, but the mesh is a line; leave y out")
        self._open_edges = np.concatenate([dirichlet, *(wall.forms.edges for wall in self.walls)])
        self.fixed = self.space.nodes_on(dirichlet)
        self.free = np.ones(self.space.size, bool)
        self.free[self.fixed] = False
        self.boundary_values = boundary_values
        self._boundary_values = [
            part if callable(part) else finite("boundary_values", part)
            for part in (
                [] if boundary_values is None else _for_each("boundary_values", boundary_values, species, None)
            )
        ]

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
        return self.model.beyond_the_article() or ("a flux through a wall" if self.walls else None)

    def source_moments(self, t: float) -> Array:
        """The moments of g(·, t), shape (n + 1, m)."""
        moments = self._sources[0](t) if len(self._sources) == 1 else np.hstack([part(t) for part in self._sources])
        if not np.isfinite(moments[-1]).all():
            raise InputError(f"the source is not finite at t = {t:g}; it must be defined over the whole mesh")
        return moments

    def impose_boundary_values(self, t: float, values: Array) -> None:
        """Write the given Dirichlet values at time t, if there are any, into nodal values (size,)."""
        for given, nodes in zip(self._boundary_values, self.fixed.reshape(self.space.copies, -1), strict=False):
            if callable(given):
                given = evaluate("boundary_values", given, self.space.nodes[nodes].T, t)
                given = finite_array(f"boundary_values at t = {t:g}", given)
            values[nodes] = given

    def field(self, given: Any) -> Field:
        """A number, a function of (x, y), a Field or an array, as a Field in the state's space."""
        return Field(self.space, nodal_values("the field", self.space, given))


def _for_each(name: str, given: Any, species: tuple[str, ...], absent: float | None) -> list[Any]:
    """A part for each species. One that a dictionary leaves out is `absent`."""
    if given is None or isinstance(given, Mapping):
        given = dict.fromkeys(species, absent) | dict(given or {})
    return by_species(name, given, species)
