"""Whether the state's gradient is real.

A diffusivity is learnt from ∇u, and noise that has found its way into u has a gradient too. The next frame tells them
apart: c = ∫ ∇u · ∇z' is positive where the gradient is real, and has the mean zero where it is noise.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .unknowns import Unknowns

SIGNIFICANT = 3.0  # standard deviations


@dataclass(frozen=True)
class Agreement:
    """Of each triangle, shape (m,): the last c, a weighted sum of all, and the variance of that sum."""

    last: Array
    total: Array
    variance: Array

    def add(self, c: Array, count: float, kept: float) -> "Agreement":
        """With one more frame. The first ones count least, since u is still as noisy as a frame then."""
        scatter = count**2 / 2 * (c - self.last) ** 2
        return Agreement(c, kept * self.total + count * c, kept**2 * self.variance + scatter)

    def confidence(self, unknowns: Unknowns) -> Array:
        """From 0 to 1, and one half where the sum is SIGNIFICANT. A triangle has the help of its neighbours."""
        total, variance = np.maximum(unknowns.around(self.total), 0), unknowns.around(self.variance)
        return np.divide(total, np.hypot(total, SIGNIFICANT * np.sqrt(variance)), out=0 * total, where=total > 0) ** 2
