"""How well the data determine each triangle, on a scale from 0 to 1. Figures grey out what is below one half."""

import numpy as np

from ..arrays import Array

FAINT = 0.0005  # an excitation this far below the mean counts as undetermined even on clean data


def relative_excitation(excitation: Array, areas: Array, noise: Array | float = 0.0) -> Array:
    """E / (E + noise + FAINT · mean E), for the excitation E of each triangle and the part that noise can fake."""
    total = excitation + noise + FAINT * np.average(excitation, weights=areas)
    return np.divide(excitation, total, out=np.zeros(len(areas)), where=total > 0)
