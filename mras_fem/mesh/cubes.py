"""Tetrahedra from a grid of cubes, which needs no mesh generator."""

from collections.abc import Sequence
from itertools import permutations, product

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .geometry import MAX_CELLS

FACES = ("left", "right"), ("front", "back"), ("bottom", "top")  # at the least and the largest x, y and z


def counts_for(sides: Array, h: float) -> Array:
    """How many cubes about h long fit along each side. More than memory holds are refused."""
    counts = np.maximum(np.round(sides / h), 1)
    if 6 * counts.prod() > MAX_CELLS[3]:
        raise InputError(
            f"h = {h:g} would make {6 * counts.prod():.2g} tetrahedra and exhaust memory (the limit is "
            f"{MAX_CELLS[3]:,}). Use an h above {1.1 * np.cbrt(6 * sides.prod() / MAX_CELLS[3]):.2g}"
        )
    return np.asarray(counts, int)


def cut_cubes(axes: Sequence[Array]) -> tuple[Array, Array, dict[str, Array]]:
    """The points (n, 3), tetrahedra (m, 4) and named faces (k, 3) of the grid with these x, y and z.

    Each path along three edges from a cube's corner to the opposite one spans a tetrahedron (Kuhn). The paths lead away
    from the middle of the grid, so that the mesh has the symmetries of a box.
    """
    shape = np.array([len(axis) for axis in axes])
    cubes = np.array(list(product(*map(range, shape - 1))))
    is_low = cubes < (shape - 1) // 2
    paths = np.array([np.cumsum([[0, 0, 0], *order], axis=0) for order in permutations(np.eye(3, dtype=int))])
    corners = (cubes + is_low)[:, None, None] + np.where(is_low, -1, 1)[:, None, None] * paths
    corners = corners.reshape(-1, 4, 3)
    cells = np.ravel_multi_index(tuple(corners.transpose(2, 0, 1)), tuple(shape))
    faces = {}
    for axis, names in enumerate(FACES):
        for name, end in zip(names, (0, shape[axis] - 1), strict=True):
            is_on = corners[..., axis] == end
            faces[name] = cells[is_on & (is_on.sum(axis=1, keepdims=True) == 3)].reshape(-1, 3)
    return np.array(list(product(*axes))), cells, faces
