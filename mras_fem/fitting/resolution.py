"""How long the edges of a mesh should be, judged by an estimate on another.

One value a triangle misses a map of slope g by about g h. For a given number of triangles, the L² error is least if
every triangle has the same share g² h⁴ of its square. That makes h ∝ 1 / √g. A jump counts as a slope across one
triangle, so it gets steeper, and its triangles smaller, from one mesh to the next. But along a jump the error falls
only with √h, and the same reasoning gives h ∝ 1 / g. A map has both, so we take a power in between.
"""

from collections.abc import Iterable

import numpy as np

from ..arrays import Array
from ..assembly.field import Field
from ..mesh.generation import TYPICAL_AREA
from ..mras.estimates import Estimate

POWER = 0.75  # h ∝ 1 / g to this power


def wanted_lengths(maps: Iterable[Estimate], triangles: int, usual: float) -> Array:
    """For each triangle of the maps' mesh, (m,), the edge length that it should have. It is huge where all are flat.

    Some `triangles` are shared out, and every slope gets at least the `usual` length. But no triangle is so small that
    a map changes across it by less than its standard deviation, since the data would not see that.
    """
    total, finest = np.zeros(1), np.full(1, np.inf)
    for value, sd in maps:
        mesh, g = value.mesh, slopes(value)
        with np.errstate(divide="ignore", over="ignore"):
            finest = np.minimum(finest, sd.values / g)
        total = total + g / (np.average(abs(value.values), weights=mesh.areas) or 1.0)
    # A triangle has the area TYPICAL_AREA h². So with h² = τ / density, there are ∫ density / (TYPICAL_AREA τ) of them.
    density = total ** (2 * POWER)
    tau = mesh.areas @ density / (TYPICAL_AREA * triangles)
    return np.maximum(np.minimum(np.sqrt(tau / density), usual), finest)


def slopes(field: Field) -> Array:
    """|∇q| (m,) of a piecewise constant q: its jumps times their edges' lengths, per area."""
    mesh, (pairs, lengths) = field.mesh, field.mesh.neighbours
    jumps = lengths * abs(np.diff(field.values[pairs])[:, 0])
    variation = np.bincount(pairs.ravel(), jumps.repeat(2) / 2, len(mesh.areas))
    # Edges run in all directions, so on a smooth slope that sum counts 4 / π of it.
    return np.pi / 4 * variation / mesh.areas + 1e-100
