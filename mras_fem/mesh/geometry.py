"""Plane geometry that meshes and outlines share."""

import numpy as np

from ..arrays import Array

MAX_TRIANGLES = 1_000_000


def cross(a: Array, b: Array) -> Array:
    """a_x b_y - a_y b_x for vectors of shape (..., 2): twice the signed area that they span."""
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def extent(points: Array) -> float:
    """The diagonal of the bounding box of points (n, 2). Tolerances are relative to it."""
    return float(np.hypot(*np.ptp(points, axis=0)))
