"""Stand-ins for missing nodal values."""

import numpy as np

from ..arrays import Array
from .space import Space


def fill_missing(space: Space, values: Array) -> Array:
    """Replace each NaN in nodal values (size,) by the mean of the known values in its triangles, layer by layer."""
    values = values.copy()
    while (missing := np.isnan(values)).any():
        sums, counts = (_around(space, np.where(missing, 0.0, known)) for known in (values, 1.0))
        reached = missing & (counts > 0)
        if not reached.any():  # a piece of the mesh that is not joined to the rest, and missing as a whole
            return np.where(missing, 0.0 if missing.all() else values[~missing].mean(), values)
        values[reached] = sums[reached] / counts[reached]
    return values


def _around(space: Space, values: Array) -> Array:
    return space.scatter(np.tile(space.gather(values).sum(axis=0), (len(space.dofs), 1)))
