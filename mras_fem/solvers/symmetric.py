"""Symmetric matrices stored as their lower triangle, and the elimination of unknowns that do not touch each other."""

import numpy as np
from scipy.sparse import csr_array, diags_array, tril

from ..arrays import Array
from . import kernels


class SymmetricMatrix:
    """The lower triangle by rows, each ending in its diagonal entry. A product reads half of what CSR would."""

    def __init__(self, starts: Array, columns: Array, data: Array) -> None:
        self.starts, self.columns, self.data = starts, columns, data

    @classmethod
    def from_sparse(cls, matrix: csr_array) -> "SymmetricMatrix":
        """Take the lower triangle of a matrix that stores its whole diagonal."""
        lower = tril(matrix, format="csr").sorted_indices()
        return cls(lower.indptr.astype(np.uint32), lower.indices.astype(np.uint32), lower.data)

    def __call__(self, x: Array) -> Array:
        """A x."""
        return kernels.symmetric_product(self.starts, self.columns, self.data, x)

    def diagonal(self) -> Array:
        """diag(A)."""
        return self.data[self.starts[1:] - 1]

    def lower(self) -> csr_array:
        """The lower triangle as a SciPy matrix."""
        size = len(self.starts) - 1
        return csr_array((self.data, self.columns.view(np.int32), self.starts.view(np.int32)), shape=(size, size))


class Condensation:
    """Static condensation. Unknowns with no neighbour numbered before them have a diagonal block D:

        | D  Cᵀ | | x_inner |   | b_inner |
        | C  E  | | x_outer | = | b_outer |      so      (E - C D⁻¹ Cᵀ) x_outer = b_outer - C D⁻¹ b_inner.

    In an elimination order for P3 they are the nodes inside the triangles. Without them, Jacobi iterations are a
    quarter cheaper and a fifth fewer.
    """

    def __init__(self, matrix: SymmetricMatrix) -> None:
        alone = np.diff(matrix.starts) == 1
        self.inner, self.outer = np.flatnonzero(alone), np.flatnonzero(~alone)
        rows = matrix.lower()[self.outer]
        self._D, self._C = matrix.diagonal()[self.inner], rows[:, self.inner]
        self.matrix = SymmetricMatrix.from_sparse(rows[:, self.outer] - self._C @ diags_array(1 / self._D) @ self._C.T)

    def reduce(self, b: Array) -> Array:
        """The right-hand side for x_outer."""
        return b[self.outer] - self._C @ (b[self.inner] / self._D)

    def expand(self, x_outer: Array, b: Array) -> Array:
        """The whole of x."""
        x = np.empty(len(b))
        x[self.outer], x[self.inner] = x_outer, (b[self.inner] - self._C.T @ x_outer) / self._D
        return x
