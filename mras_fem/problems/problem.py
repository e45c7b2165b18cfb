"""A model posed on a mesh, with its source and boundary conditions. It holds no data and no truth."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array, SpaceTimeFunction
from ..assembly.field import Field
from ..assembly.forms import Forms
from ..assembly.gradients import Gradients
from ..assembly.sampling import evaluate, nodal_values
from ..assembly.space import Space
from ..errors import InputError
from ..mesh.mesh import Mesh
from ..validation import finite, finite_array, one_of, whole
from .model import Model
from .sources import as_source

CONDITIONS = ("dirichlet", "zero-flux")


class Problem:
    """u_t + f(q, u) = g on a mesh.

    Parameters
    ----------
    source : g, as a function of (x, y, t), a Source, or a steady number, Field or array by triangle
    boundary : "dirichlet" or "zero-flux", or one of them by boundary name. Parts not named are Dirichlet.
    boundary_values : the Dirichlet values, a number or a function of (x, y, t). By default, those of the frames.
    order : of the state's elements, 1 to 4

    Attributes
    ----------
    space, parameter_space : where u and q live
    forms : the integrals of `space`
    free : (size,) booleans, false at the Dirichlet nodes
    fixed : the numbers of those nodes
    """

    def __init__(
        self,
        mesh: Mesh,
        model: Model,
        source: Any = None,
        *,
        boundary: str | Mapping[str, str] = "dirichlet",
        boundary_values: SpaceTimeFunction | float | None = None,
        order: int = 3,
    ) -> None:
        if not isinstance(mesh, Mesh) or not isinstance(model, Model):
            raise InputError(f"Problem takes a Mesh and then a Model such as Darcy(); got {mesh!r} and {model!r}")
        self.mesh, self.model = mesh, model
        self.space, self.parameter_space = Space(mesh, whole("order", order, 1, 4)), Space(mesh, 0)
        self.forms = Forms(self.space)
        self._source = as_source(source).bind(self.forms)
        self.fixed = self.space.nodes_on(_dirichlet_edges(mesh, boundary))
        self.free = np.ones(self.space.size, bool)
        self.free[self.fixed] = False
        if boundary_values is not None and not callable(boundary_values):
            boundary_values = finite("boundary_values", boundary_values)
        self.boundary_values = boundary_values

    @cached_property
    def gradients(self) -> Gradients:
        """The integrals that a velocity needs, or a diffusivity that varies inside a triangle."""
        return Gradients(self.forms)

    def source_moments(self, t: float) -> Array:
        """The moments of g(·, t), shape (n + 1, m)."""
        moments = self._source(t)
        if not np.isfinite(moments[-1]).all():
            raise InputError(f"the source is not finite at t = {t:g}; it must be defined over the whole mesh")
        return moments

    def impose_boundary_values(self, t: float, values: Array) -> None:
        """Write the given Dirichlet values at time t, if there are any, into nodal values (size,)."""
        if callable(self.boundary_values):
            x, y = self.space.nodes[self.fixed].T
            given = evaluate("boundary_values", self.boundary_values, x, y, t)
            values[self.fixed] = finite_array(f"boundary_values at t = {t:g}", given)
        elif self.boundary_values is not None:
            values[self.fixed] = self.boundary_values

    def field(self, given: Any) -> Field:
        """A number, a function of (x, y), a Field or an array, as a Field in the state's space."""
        return Field(self.space, nodal_values("the field", self.space, given))


def _dirichlet_edges(mesh: Mesh, boundary: str | Mapping[str, str]) -> Array:
    if not isinstance(boundary, Mapping):
        return mesh.boundary_edges if one_of("boundary", boundary, CONDITIONS) == "dirichlet" else np.empty(0, int)
    parts: dict[str, list[int]] = {condition: [] for condition in CONDITIONS}
    for name, condition in boundary.items():
        parts[one_of(f"the condition on {name!r}", condition, CONDITIONS)].extend(mesh.boundary(name))
    return np.union1d(np.setdiff1d(mesh.boundary_edges, parts["zero-flux"]), parts["dirichlet"]).astype(int)
