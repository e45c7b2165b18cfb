"""The penalty on jumps of q in a batch fit, as a quadratic that touches it at the present q."""

import numpy as np
from scipy.sparse import csr_array, diags_array

from ..arrays import Array
from ..mesh.mesh import Mesh
from ..mras.penalty import TYPICAL_JUMP

ROUNDING = 0.01  # the relative jump below which total variation is rounded off to a parabola


class Penalty:
    """R(q) = strength · Σ_e (length_e / h) ψ(jump_e / size_e) over the inner edges, with ψ(x) = |x| or x² / 0.2."""

    def __init__(self, mesh: Mesh, kind: str, strength: float) -> None:
        (self._pairs, lengths), self._kind = mesh.neighbours, kind
        self._weights = (kind != "none") * strength * lengths / np.sqrt(mesh.areas.mean())
        signs, starts = np.tile([1.0, -1.0], len(lengths)), np.arange(0, 2 * len(lengths) + 1, 2)
        self._jumps = csr_array((signs, self._pairs.ravel(), starts), shape=(len(lengths), len(mesh.areas)))

    def matrix(self, q: Array, size: Array) -> csr_array:
        """L (m, m) such that L q is the gradient of R. `size` (m,) is the scale of q in each triangle."""
        edge_size = size[self._pairs].mean(axis=1)
        jumps = np.hypot(self._jumps @ q / edge_size, ROUNDING) if self._kind == "edges" else TYPICAL_JUMP
        return (self._jumps.T @ diags_array(self._weights / jumps / edge_size**2) @ self._jumps).tocsr()
