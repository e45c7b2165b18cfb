"""Turn what users give (a number, a function, an array or a Field) into values on a space, and measure errors."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, wraps
from typing import Any

import numpy as np

from ..arrays import Array, SpaceFunction
from ..errors import InputError
from ..mesh.mesh import AXES, Mesh
from ..validation import finite_array, one_of, real_array
from .field import Field
from .quadrature import Rule, subdivided, triangle_rule
from .space import Space

# Two meshes of one curved domain differ a little at the boundary, so a field may be read just outside its own.
OVERHANG = 0.25


def evaluate(name: str, function: Callable[..., Any], points: Sequence[Array] | Array, *time: float) -> Array:
    """Call a user's function of (x, y) or (x, y, t), and return floats in the shape of x. On a line y is optional."""
    x = points[0]
    try:
        values = function(*coordinates_for(function, points, len(time)), *time)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        arguments = f"({', '.join(AXES[: len(points)] + 't' * len(time))})"
        raise InputError(f"{name} must be a function of {arguments} that accepts NumPy arrays: {error}") from error
    if type(values) is np.ndarray and values.dtype == float and values.shape == x.shape:
        return values
    values = real_array(f"what {name} returns", values)
    if values.ndim and values.shape != x.shape:
        raise InputError(
            f"{name} returned shape {values.shape} for points of shape {x.shape}; return one value a point"
        )
    return np.full(x.shape, values)


def coordinates_for(function: Callable[..., Any], points: Any, more: int) -> Any:
    """The points' coordinates. On a line, y = 0 is added if the function needs it beside x and `more` arguments."""
    if len(points) > 1 or isinstance(function, np.ufunc):
        return points
    accepts = _accepts if inspect.isfunction(function) else _accepts.__wrapped__  # other callables may have no hash
    return points if accepts(function, 1 + more) else (points[0], 0 * points[0])


@lru_cache(8)  # a signature takes longer to read than a boundary value to find
def _accepts(function: Callable[..., Any], count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # it has no signature
        pass
    return True


def by_species(name: str, given: Any, species: Sequence[str]) -> list[Any]:
    """What is given, as a part for each species.

    It may be a tuple, a dictionary by name (with NaN for those left out), an array whose last axis runs over them,
    a function that returns a tuple, a Field of them all, or one number for all.
    """
    if isinstance(given, Mapping):
        for key in given:
            one_of(f"a species in {name}", key, species)
        return [given.get(one, np.nan) for one in species]
    if len(species) == 1:
        return [given]
    if isinstance(given, Field):
        parts: list[Any] = given.parts
    elif callable(given):
        parts = [wraps(given)(lambda *a, n=n: by_species(name, given(*a), species)[n]) for n in range(len(species))]
    elif isinstance(given, tuple) or isinstance(given, list) and any(map(callable, given)):
        parts = list(given)
    else:
        values = real_array(name, given)
        parts = list(np.moveaxis(values, -1, 0)) if values.ndim else [given] * len(species)
    if len(parts) != len(species):
        raise InputError(f"{name} has {len(parts)} parts, but the species are {', '.join(species)}; give one for each")
    return parts


def nodal_values(name: str, space: Space, given: Any) -> Array:
    """Fresh values (size,) at the nodes. An array holds one value a node, or one a vertex, joined linearly."""
    mesh = space.mesh
    if type(given) is np.ndarray and given.shape == (space.size,) and given.dtype == float and space.copies == 1:
        return given.copy()  # the usual frame
    if space.copies > 1 or isinstance(given, Mapping):
        single = Space(mesh, space.order)
        return np.concatenate([nodal_values(name, single, part) for part in by_species(name, given, space.species)])
    if isinstance(given, Field):
        if given.mesh is not mesh:
            return given.space.evaluate(given.values, space.nodes, OVERHANG)
        if given.space.order == space.order:
            return given.values.copy()
        values = np.empty(space.size)
        values[space.dofs] = given.in_triangles(space.element.nodes)
        return values
    if callable(given):
        return evaluate(name, given, space.nodes.T.copy()).copy()
    values = real_array(name, given)
    if values.shape == (space.size,):
        return values
    if values.ndim == 0:
        return np.full(space.size, values)
    if values.shape == mesh.kept_points.shape:
        values = values[mesh.kept_points]
    if values.shape == (len(mesh.points),):
        return values if space.order == 1 else nodal_values(name, space, Field(Space(mesh, 1), values))
    raise InputError(
        f"{name} has shape {values.shape}, but needs {space.size} values (one a node) or {len(mesh.points)} "
        "(one a vertex). For an image, use ImageProjector or Recording.fields"
    )


def values_at(name: str, mesh: Mesh, given: Any, coordinates: Array) -> Array:
    """The values (k, m) at barycentric points (k, 3) of every triangle. An array holds one value a triangle."""
    if isinstance(given, Field) and given.mesh is mesh:
        return finite_array(name, given.in_triangles(coordinates))
    if callable(given):
        points = mesh.map_points(coordinates)
        if isinstance(given, Field):
            found = given.space.evaluate(given.values, np.column_stack([axis.ravel() for axis in points]), OVERHANG)
            return finite_array(name, found).reshape(points[0].shape)
        return finite_array(name, evaluate(name, given, points))
    values = finite_array(name, given)
    if values.shape not in ((), mesh.areas.shape):
        raise InputError(
            f"{name} has shape {values.shape}, but needs one value for each of {len(mesh.areas)} triangles. "
            "If it comes from another mesh, give the Field or the result's file, and not its bare values"
        )
    return np.full((len(coordinates), len(mesh.areas)), values)


def fine_rule(mesh: Mesh) -> Rule:
    """Enough points to see a jump inside a cell: 252 in a triangle, and fewer on meshes that are fine already."""
    if mesh.dimension == 3:
        divisions = int(np.clip(np.cbrt(200_000 / len(mesh.areas)), 1, 3))
    else:
        divisions = int(np.clip(np.sqrt(500_000 / len(mesh.areas)), 1, 6)) ** (2 // mesh.dimension)
    return subdivided(triangle_rule(5, mesh.dimension), divisions)


def triangle_means(name: str, mesh: Mesh, given: Any, rule: Rule | None = None) -> Array:
    """Π q, shape (m,), of a number, a function, a Field or an array. By default a function is sampled finely."""
    points, weights = rule or (fine_rule(mesh) if callable(given) else Rule(Space(mesh, 0).element.nodes, np.ones(1)))
    return np.einsum("p,pt->t", weights, values_at(name, mesh, given, points))


class Truth:
    """A known coefficient q†, against which piecewise constant estimates are measured.

    Since Π is an orthogonal projection, ‖q - q†‖² = ‖q - Π q†‖² + ‖Π q† - q†‖². The second term is integrated finely,
    once. It is the best approximation error on this mesh.
    """

    def __init__(self, mesh: Mesh, coefficient: SpaceFunction | Array | float) -> None:
        points, weights = fine_rule(mesh)
        values = values_at("the true coefficient", mesh, coefficient, points)
        self._areas, self.means = mesh.areas, weights @ values
        self._norm = float(np.sqrt(weights @ values**2 @ mesh.areas))
        if self._norm == 0:
            raise InputError("the true coefficient is zero everywhere, so a relative error has no meaning")
        self.best_error = float(np.sqrt(weights @ (values - self.means) ** 2 @ mesh.areas)) / self._norm

    def error(self, estimate: Field | Array) -> float:
        """‖q - q†‖ / ‖q†‖ in L²."""
        values = estimate.values if isinstance(estimate, Field) else estimate
        return float(np.hypot(np.sqrt((self._areas * (values - self.means) ** 2).sum()) / self._norm, self.best_error))
