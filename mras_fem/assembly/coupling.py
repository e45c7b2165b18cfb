"""The matrix that takes piecewise constants to a load, kept as its element vectors."""

import numpy as np
from scipy.sparse import csc_array, csr_array

from ..arrays import Array
from . import kernels
from .space import Space


class CouplingMatrix:
    """B[i, (j, c)] = factor · ∫ f_j φ_i over cell c, for K functions f_j. Its shape is (size, K · cells).

    A column touches only the nodes of its cell, so B needs no assembly: it is its element `vectors`, (K, n + 1, m).
    """

    def __init__(self, space: Space, vectors: Array, factor: float = 1.0) -> None:
        self._space, self._vectors, self._factor = space, vectors, factor

    def __matmul__(self, q: Array) -> Array:
        """B q, the load of Σ_j q_j f_j. (K · cells,) -> (size,)."""
        return kernels.scatter_scaled(self._vectors, self._factor * q, self._space.dofs, self._space.size)

    def transposed(self, e: Array) -> Array:
        """Bᵀ e, which is ∫ f_j e over each cell. (size,) -> (K · cells,)."""
        return kernels.gathered_dots(self._vectors, self._factor, e, self._space.dofs, len(self._space.mesh.areas))

    def tocsr(self) -> csr_array:
        """B as a SciPy matrix."""
        space, count, cells = self._space, len(self._vectors), len(self._space.mesh.areas)

        def by_column(local: Array) -> Array:
            return local.reshape(count, -1, cells).swapaxes(1, 2).ravel()

        entries = self._factor * self._vectors[:, :-1]
        rows = by_column(np.broadcast_to(space.dofs.astype(np.int32), entries.shape))
        starts = np.arange(0, entries.size + 1, len(space.dofs) * space.copies)
        return csc_array((by_column(entries), rows, starts), (space.size, count * cells)).tocsr()
