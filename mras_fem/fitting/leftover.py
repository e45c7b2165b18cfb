"""Whether a residual is noise. Noise is fresh in each frame, so Σ r_n · W r_(n-1) is zero but for chance.

A faint, broad error drowns in that sum. So we form it again from the means over patches, and over ever longer periods.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..instruments.series import typical_square
from .data import Data

BEYOND_CHANCE = 4.5  # standard deviations
FAINT = 0.003  # of the signal's standard deviation in time: a mesh and its time steps leave as much
FEWEST_PERIODS = 8


class Leftover(NamedTuple):
    """What is left of a fit, in the units of its Σ r · W r.

    Attributes
    ----------
    systematic : the part that is not noise, or 0 if there may be none
    signal : the variation of the model's readings in time
    variance : that of the noise, as broad patterns meet it
    """

    systematic: float
    signal: float
    variance: float

    @property
    def size(self) -> float:
        """The standard deviation of what is not noise, as a share of the signal's. At most 1."""
        return float(np.sqrt(self.systematic / max(self.signal, self.systematic, 1e-300)))

    @property
    def is_noise(self) -> bool:
        """Whether nothing is left that a cause should be sought for."""
        return self.size <= FAINT


def leftover_of(data: Data, residual: Array, weighted: Array, changes: Array) -> Leftover:
    """From r and W r, and the model's readings less their mean in time, which are whitened like r."""
    patches = data.by_place(residual)
    amounts, length = [_lasting(residual, weighted), _lasting(patches, patches)], 4
    while len(patches) >= FEWEST_PERIODS * length:
        periods = np.add.reduceat(patches, np.arange(0, len(patches), length)) / np.sqrt(length)
        amounts.append(_lasting(periods, periods))
        length *= 4
    variance = float(np.mean(typical_square(np.diff(patches, axis=0) ** 2 / 2)))
    return Leftover(max(amounts), float(np.vdot(changes, data.weigh(changes))), variance)


def _lasting(r: Array, weighted: Array) -> float:
    """Σ r_n · W r_(n-1), or 0 if chance could make it.

    Differences of two frames hold the noise alone. So products of those show how large a term is by chance.
    """
    total = float(np.vdot(r[1:], weighted[:-1]))
    noise, weighted_noise = np.diff(r, axis=0) / np.sqrt(2), np.diff(weighted, axis=0) / np.sqrt(2)
    if_independent = np.sum(typical_square(abs(noise * weighted_noise)) ** 2)
    products = (noise[2:] * weighted_noise[:-2]).sum(axis=1, keepdims=True)
    chance = max(if_independent, typical_square(products**2)[0] if len(products) else 0.0)
    return total if total > BEYOND_CHANCE * np.sqrt(len(noise) * chance) else 0.0
