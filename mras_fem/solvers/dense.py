"""Small dense symmetric matrices, whose unknowns may have very different units."""

import numpy as np

from ..arrays import Array


def equilibrated(A: Array) -> tuple[Array, Array]:
    """D⁻¹ A D⁻¹, whose diagonal is 1, and the diagonal (n,) of D. A row of zeros stays one."""
    lengths = np.sqrt(np.maximum(A.diagonal(), 1e-300))
    return A / np.outer(lengths, lengths), lengths
