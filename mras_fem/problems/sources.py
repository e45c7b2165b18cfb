"""The source g(x, y, t). A time loop needs only its element vectors, which a source with structure gives cheaply."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..arrays import Array, SpaceFunction, SpaceTimeFunction
from ..assembly.field import Field
from ..assembly.forms import Forms
from ..assembly.sampling import by_species, coordinates_for, evaluate, nodal_values, values_at
from ..assembly.space import Space
from ..errors import InputError
from ..validation import finite
from .inputs import required_arguments
from .model import Model

VectorsInTime = Callable[[float], Array]


class Source(ABC):
    """A source that can prepare itself for one space."""

    is_steady = False  # whether it is known not to change in time
    is_function = False  # whether it is given by functions of the coordinates, which may be narrower than a cell

    @abstractmethod
    def bind(self, forms: Forms) -> VectorsInTime:
        """Do the work that does not depend on time, and return t -> the element vectors of g(·, t), (n + 1, m)."""


class FunctionSource(Source):
    """Any function g(x, y, t), called at every quadrature point at every step."""

    is_function = True

    def __init__(self, function: SpaceTimeFunction) -> None:
        self.function = function

    def bind(self, forms: Forms) -> VectorsInTime:
        return lambda t: forms.element_vectors(evaluate("the source", self.function, forms.points, t))


class SeparableSource(Source):
    """g = Σ_j shape_j(x, y) · amplitude_j(t), from pairs (shape, amplitude). Each shape is integrated once."""

    def __init__(self, *terms: tuple[SpaceFunction | Array | float, Callable[[float], float]]) -> None:
        if not terms or not all(isinstance(term, tuple) and len(term) == 2 and callable(term[1]) for term in terms):
            raise InputError("SeparableSource takes pairs (function of (x, y), function of t)")
        self.shapes, self.amplitudes = zip(*terms, strict=True)
        self.is_function = any(callable(shape) and not isinstance(shape, Field) for shape in self.shapes)

    @classmethod
    def polynomial(cls, function: SpaceTimeFunction, degree: int, t_end: float) -> "SeparableSource":
        """Separate a g that is a polynomial in t, by interpolation at degree + 1 times from 0 to t_end."""
        times = np.linspace(0, t_end, degree + 1).tolist()

        def term(node: float) -> tuple[SpaceFunction, Callable[[float], float]]:
            others = np.array([time for time in times if time != node])
            return lambda *x: function(*coordinates_for(function, x, 1), node), lambda t: float(
                ((t - others) / (node - others)).prod()
            )

        return cls(*map(term, times))

    def bind(self, forms: Forms) -> VectorsInTime:
        mesh, points = forms.space.mesh, forms.rule.points
        shapes = np.stack(
            [forms.element_vectors(values_at("the source", mesh, shape, points)) for shape in self.shapes]
        )
        return lambda t: np.einsum("j,jit->it", np.array([amplitude(t) for amplitude in self.amplitudes]), shapes)


def as_source(given: Any) -> Source:
    """A Source from a function of (x, y, t), or from a steady number, Field or array by triangle. None is zero."""
    if isinstance(given, Source):
        return given
    if callable(given) and not isinstance(given, Field):
        return FunctionSource(given)
    source = SeparableSource((0.0 if given is None else given, lambda t: 1.0))
    source.is_steady = True
    return source


def acting_source(given: Any, model: Model, dimension: int) -> list[Source]:
    """For each species, the source that acts during a step. A function of the place alone is steady."""
    parts = _for_each("the source", given, model, 0.0)
    return [as_source(_in_time(one, dimension) if _is_function(one) else one) for one in parts]


def acting_values(given: Any, model: Model, space: Space, has_time: bool = False) -> list[Callable[..., Any]]:
    """For each species that moves, the boundary values during a step, as a function of the place and the time."""

    def function(part: Any) -> Callable[..., Any]:
        if _is_function(part):
            return part if has_time else _in_time(part, space.mesh.dimension)
        if not callable(part) and not np.ndim(part):
            return lambda *_: finite("boundary_values", part)
        single = Space(space.mesh, space.order)
        field = Field(single, nodal_values("boundary_values", single, part))
        return lambda *where_and_when: field(*where_and_when[:-1])

    return list(map(function, _for_each("boundary_values", given, model, None)[: len(model.moving)]))


def _for_each(name: str, given: Any, model: Model, absent: float | None) -> list[Any]:
    given = model.by_name(given)
    given = dict.fromkeys(model.species, absent) | dict(given) if isinstance(given, Mapping) else given
    return by_species(name, given, model.species)


def _is_function(given: Any) -> bool:
    return callable(given) and not isinstance(given, Field)


def _in_time(function: Callable[..., Any], dimension: int) -> Callable[..., Any]:
    """A function of the place and the time, from one that may lack the time."""
    names = required_arguments(function)
    if names == ["t"]:
        return lambda *where_and_when: function(where_and_when[-1])
    if "t" in names or len(names) > max(dimension, 2):
        return function
    return lambda *where_and_when: function(*coordinates_for(function, where_and_when[:-1], 0))
