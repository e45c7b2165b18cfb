"""Triangles that an interface between two materials cuts.

Such a triangle conducts like the arithmetic mean of its parts along the interface, and like their harmonic mean across
it. A law finds how the triangle conducts, which is less than the mean of the coefficient over it.
"""

from collections.abc import Callable

import numpy as np

from ..arrays import Array

RINGS = 2  # of neighbours in which the pure materials are sought, since those of a cut triangle are often cut too


@np.errstate(all="ignore")
def unmix(diffusivity: Callable[[Array], Array], q: Array, pairs: Array) -> Array:
    """The mean of q over each triangle, (m,), from the q with which it conducts. `pairs` (k, 2) are neighbours.

    Read each triangle as a mixture of the lowest and the highest q round it. The share of the highest is
    s = (k - k_low) / (k_high - k_low) if k is an arithmetic mean, and s k_high / k if it is a harmonic one. We take the
    mean of the two. That leaves a triangle of one material as it is, and changes a smooth q to second order only.
    """
    low, high = q.copy(), q.copy()
    for _ in range(RINGS):
        np.minimum.at(low, pairs.ravel(), low[pairs[:, ::-1].ravel()])
        np.maximum.at(high, pairs.ravel(), high[pairs[:, ::-1].ravel()])
    k, k_low, k_high = diffusivity(q), diffusivity(low), diffusivity(high)
    share = (k - k_low) / (k_high - k_low) * (1 + k_high / k) / 2
    return np.where((share > 0) & (share < 1), low + share * (high - low), q)
