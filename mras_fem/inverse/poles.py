"""States at which a term of the model is infinite, as u / (K + u) is at u = -K.

A concentration never gets there, but its noise may. One such node then outweighs all the data, and a fit claims to know
K almost exactly.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..mesh.mesh import AXES
from ..problems.dynamics import Dynamics
from ..problems.terms import Term

PLACES = 16  # triangles whose unknowns are tried
SAMPLES, ZOOMS = 400, 4  # each zoom narrows the search 200 times
UNBOUNDED = 1e3  # by so much a term must grow under the zooms


@np.errstate(all="ignore")
def find_pole(dynamics: Dynamics, states: Array, t: float) -> str | None:
    """Words on a pole within the range of some states (k, size), if there is one."""
    model, mesh = dynamics.problem.model, dynamics.problem.mesh
    chosen = np.linspace(0, len(mesh.areas) - 1, PLACES).astype(int)
    species = dict(zip(model.species, np.split(states, len(model.species), axis=1), strict=True))
    arguments: dict[str, Any] = {name: values[..., chosen] for name, values in dynamics.values.items()}
    arguments |= {name: values.mean() for name, values in species.items()}
    arguments |= {"t": t, **dict(zip(AXES, mesh.centres[chosen].T, strict=False))}

    def varied(term: Term, name: str, u: Array) -> Array:
        return term(arguments | {name: u}) + 0 * u

    for name, values in species.items():
        for term in (term for term in model.terms if name in term.uses):
            if (pole := _zoom(partial(varied, term, name), values.min(), values.max())) is not None:
                return (
                    f"the model is infinite at {name} = {pole:.3g}, and {name} ranges from {values.min():.3g} to "
                    f"{values.max():.3g}. If only noise gets there, keep the model finite: write u / (K + "
                    "np.maximum(u, 0)) for u / (K + u)"
                )
    return None


def _zoom(function: Callable[[Array], Array], low: float, high: float) -> float | None:
    """Close in on where the function bends most, at each place. A kink or a step stays bounded, and a pole does not."""
    ends, places, sizes = np.full((2, PLACES), [[low], [high]]), np.arange(PLACES), []
    for _ in range(ZOOMS):
        u = np.linspace(ends[0], ends[1], SAMPLES)
        values = np.nan_to_num(function(u))
        before = abs(np.diff(values, 2, axis=0)).argmax(axis=0)
        ends = np.array([u[before, places], u[before + 2, places]])
        sizes.append(abs(values).max(axis=0))
    found = ends[0, sizes[-1] > UNBOUNDED * sizes[0]]
    return float(found[0]) if len(found) else None
