"""Geometry that meshes and outlines share."""

import numpy as np

from ..arrays import Array

MAX_TRIANGLES = 1_000_000  # P3 on more would exhaust a laptop's memory; such a number comes from a slip in h
MAX_CELLS = {1: MAX_TRIANGLES, 2: MAX_TRIANGLES, 3: 200_000}  # by the dimension


def cross(a: Array, b: Array) -> Array:
    """a_x b_y - a_y b_x for vectors of shape (..., 2): twice the signed area that they span."""
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def inverse_jacobians(corners: Array) -> Array:
    """J⁻¹, where the columns of J are the sides from a cell's first corner. (..., d + 1, d) -> (..., d, d)."""
    sides = corners[..., 1:, :] - corners[..., :1, :]
    if sides.shape[-1] == 1:
        return 1 / sides
    if sides.shape[-1] == 3:
        return np.linalg.inv(sides.swapaxes(-1, -2))
    return sides[..., ::-1, ::-1] * [[1, -1], [-1, 1]] / cross(sides[..., 0, :], sides[..., 1, :])[..., None, None]


def determinants(sides: Array) -> Array:
    """Of matrices (..., d, d): d! times the signed volume of the simplex that their rows span."""
    if sides.shape[-1] == 3:
        return np.asarray((np.cross(sides[..., 0, :], sides[..., 1, :]) * sides[..., 2, :]).sum(axis=-1))
    return cross(sides[..., 0, :], sides[..., 1, :]) if sides.shape[-1] == 2 else sides[..., 0, 0]


def extent(points: Array) -> float:
    """The diagonal of the bounding box of points (n, 2). Tolerances are relative to it."""
    return float(np.linalg.norm(np.ptp(points, axis=0)))
