"""Sensors: what each of them reads of a field."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array, vstack

from ..arrays import Array
from ..assembly.boundary import BoundaryForms
from ..assembly.curved import forms_of
from ..assembly.forms import Forms
from ..assembly.sampling import fine_rule, values_at
from ..assembly.space import Space
from ..errors import InputError
from ..problems.unknowns import Number
from ..validation import finite_array

ON_THE_BOUNDARY = 0.05  # of a triangle's height: how far a point may lie outside, as on a curved boundary


@dataclass(frozen=True)
class Outflow:
    """What leaves through a named part of the boundary in a unit of time: ∫ (v u - k ∇u) · n."""

    part: str


@dataclass(frozen=True)
class Amount:
    """How much the whole domain holds: ∫ u. With `mean`, that is divided by its volume."""

    mean: bool = False


class Sensors:
    """Where readings are taken.

    Parameters
    ----------
    places : a list, or a dictionary by name. A place is a point, x, (x, y) or (x, y, z); the name of a boundary part,
        for the mean along it; a function that is true or positive on a patch, for the mean with that weight; an
        Outflow; or an Amount. A coordinate may be a Number with an initial guess, which is then estimated as
        place_NAME, or as place_NAME_x and place_NAME_y.
    offsets : whether each sensor adds an unknown constant of its own, which is then estimated
    delays : how long after the time of its row each sensor is read, for readings that each have a time of their own

    Attributes
    ----------
    uncertain : the Numbers among the coordinates, by those names
    footprint : for the pixels of a face, the offsets (q, dimension) of the points whose mean each reads
    """

    footprint: Array | None = None

    def __init__(self, places: Any, offsets: bool = False, delays: Any = None) -> None:
        if isinstance(places, str) or not isinstance(places, Mapping | Sequence | np.ndarray) or not len(places):
            raise InputError(f"Sensors takes a list or a dictionary of at least one place, not {places!r}")
        named = places if isinstance(places, Mapping) else dict(enumerate(places))
        self.names, self.offsets = [str(name) for name in named], bool(offsets)
        self.delays = None if delays is None else finite_array("the delays", delays) + np.zeros(len(named))
        self.uncertain: dict[str, Number] = {}
        self.places = [self._place(name, place) for name, place in zip(self.names, named.values(), strict=True)]

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        return f"Sensors({len(self)}{', with offsets' if self.offsets else ''})"

    def with_offsets(self) -> "Sensors":
        """The same, each with an unknown constant."""
        other = copy.copy(self)
        other.offsets = True
        return other

    @property
    def points(self) -> list[Array]:
        """The places that are points."""
        return [place for place in self.places if isinstance(place, np.ndarray)]

    @property
    def coordinates(self) -> dict[str, tuple[int, int]]:
        """The name of each coordinate of a point, with the number of its sensor and its axis."""
        return {
            label: (number, axis)
            for number, (name, place) in enumerate(zip(self.names, self.places, strict=True))
            if isinstance(place, np.ndarray)
            for axis, label in enumerate(_labels(name, len(place)))
        }

    def matrix(self, forms: Forms) -> csr_array:
        """(k, size), which takes nodal values of one species to their mean where each sensor is."""
        is_point = np.array([isinstance(place, np.ndarray) for place in self.places])
        rows = [_mean(forms, self.names[n], self.places[n]) for n in np.flatnonzero(~is_point)]
        if is_point.any():
            rows.append(self._at_points(forms.space))
        return csr_array(vstack(rows, format="csr"))[np.argsort(np.argsort(is_point, kind="stable"))]

    def _at_points(self, space: Space) -> csr_array:
        try:
            points = np.array(self.points).reshape(len(self.points), space.mesh.dimension)
            if self.footprint is None:
                return at_points(space, points)
            parts = [at_points(space, np.clip(points + offset, *space.mesh.bounds)) for offset in self.footprint]
            return csr_array(sum(parts[1:], parts[0]) / len(parts))
        except ValueError:
            for name, place in zip(self.names, self.places, strict=True):
                if isinstance(place, np.ndarray):
                    _check_point(space, name, place)
            raise

    def _place(self, name: str, given: Any) -> Any:
        if isinstance(given, str | Outflow | Amount) or callable(given):
            return given
        parts = list(given) if isinstance(given, tuple | list) else [given]
        for axis, (label, part) in enumerate(zip(_labels(name, len(parts)), parts, strict=False)):
            if isinstance(part, Number):
                if part.guess is None:
                    raise InputError(f"the unknown place of sensor {name} needs an initial guess, as in Number(0.04)")
                self.uncertain[label], parts[axis] = part, part.guess
        return finite_array(f"sensor {name}", parts).ravel()


def at_points(space: Space, points: Array) -> csr_array:
    """The rows of sensors at points (k, dimension)."""
    return space.evaluation_matrix(points, ON_THE_BOUNDARY if space.mesh.dimension > 1 else 1e-7)


def _labels(name: str, dimension: int) -> list[str]:
    return [f"place_{name}"] if dimension == 1 else [f"place_{name}_{axis}" for axis in "xyz"[:dimension]]


def _check_point(space: Space, name: str, place: Array) -> None:
    mesh = space.mesh
    where = f"sensor {name} at {':'.join(f'{value:g}' for value in place)}"
    if len(place) != mesh.dimension:
        raise InputError(f"{where} has {len(place)} coordinates, but the domain has {mesh.dimension}") from None
    try:
        at_points(space, place[None])
    except InputError:
        spans = ",".join(f"{axis.min():g}:{axis.max():g}" for axis in mesh.points.T)
        raise InputError(f"{where} is outside the domain, which spans {spans}; check it and its unit") from None


def _mean(forms: Forms, name: str, place: Any) -> csr_array:
    space, mesh = forms.space, forms.space.mesh
    if isinstance(place, str | Outflow):
        vectors = np.zeros((len(space.dofs) + 1, len(mesh.areas)))
        part = BoundaryForms(forms, mesh.boundary(place if isinstance(place, str) else place.part))
        part.add_vectors(vectors, np.ones(1))
    else:
        fine = forms_of(space, fine_rule(mesh))
        weight = 1.0 if isinstance(place, Amount) else place
        vectors = fine.element_vectors(values_at(f"sensor {name}", mesh, weight, fine.rule.points))
    if not (weights := space.scatter(vectors)).sum() > 0:
        raise InputError(f"sensor {name} covers nothing of the domain; check it and its unit")
    return csr_array(weights[None] / weights.sum())
