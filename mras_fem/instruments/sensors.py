"""Sensors: what each of them reads of a field."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array, vstack

from ..arrays import Array
from ..assembly.boundary import BoundaryForms
from ..assembly.forms import Forms
from ..assembly.sampling import fine_rule, values_at
from ..errors import InputError
from ..validation import finite_array

ON_THE_BOUNDARY = 0.05  # of a triangle's height: how far a point may lie outside, as on a curved boundary


class Sensors:
    """Where readings are taken.

    Parameters
    ----------
    places : a list, or a dictionary by name. A place is a point, x or (x, y); the name of a boundary part, for the
        mean along it; or a function of (x, y) that is true or positive on a patch, for the mean with that weight.
    offsets : whether each sensor adds an unknown constant of its own, which is then estimated
    """

    def __init__(self, places: Any, offsets: bool = False) -> None:
        if isinstance(places, str) or not isinstance(places, Mapping | Sequence | np.ndarray) or not len(places):
            raise InputError(f"Sensors takes a list or a dictionary of at least one place, not {places!r}")
        named = places if isinstance(places, Mapping) else dict(enumerate(places))
        self.names, self.offsets = [str(name) for name in named], bool(offsets)
        self.places = [
            place if isinstance(place, str) or callable(place) else finite_array(f"sensor {name}", place).ravel()
            for name, place in named.items()
        ]

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        return f"Sensors({len(self)}{', with offsets' if self.offsets else ''})"

    @property
    def points(self) -> list[Array]:
        """The places that are points."""
        return [place for place in self.places if isinstance(place, np.ndarray)]

    def matrix(self, forms: Forms) -> csr_array:
        """C (k, size), such that C @ u are the readings of nodal values u, for a space of one species."""
        return csr_array(
            vstack([_row(forms, name, place) for name, place in zip(self.names, self.places, strict=True)])
        )


def _row(forms: Forms, name: str, place: Any) -> csr_array:
    space, mesh = forms.space, forms.space.mesh
    if isinstance(place, np.ndarray):
        where = f"sensor {name} at {':'.join(f'{value:g}' for value in place)}"
        if len(place) != mesh.dimension:
            raise InputError(f"{where} has {len(place)} coordinates, but the domain has {mesh.dimension}")
        try:
            return space.evaluation_matrix(place[None], ON_THE_BOUNDARY if mesh.dimension > 1 else 1e-7)
        except InputError:
            spans = ",".join(f"{axis.min():g}:{axis.max():g}" for axis in mesh.points.T)
            raise InputError(f"{where} is outside the domain, which spans {spans}; check it and its unit") from None
    if isinstance(place, str):
        moments = np.zeros((len(space.dofs) + 1, len(mesh.areas)))
        part = BoundaryForms(forms, mesh.boundary(place))
        part.add_moments(moments, np.ones(1))
    else:
        fine = Forms(space, fine_rule(mesh))
        moments = fine.moments(values_at(f"sensor {name}", mesh, place, fine.rule.points))
    if not (weights := space.scatter(moments)).sum() > 0:
        raise InputError(f"sensor {name} covers nothing of the domain; check it and its unit")
    return csr_array(weights[None] / weights.sum())
