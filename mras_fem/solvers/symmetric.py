"""Symmetric matrices stored as their lower triangle, and the elimination of unknowns that do not touch each other."""

import numpy as np
from scipy.sparse import csr_array, tril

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

    def __init__(self, pattern: SymmetricMatrix) -> None:
        """Work out, once, which entries of A go into each entry of E - C D⁻¹ Cᵀ."""
        alone = np.diff(pattern.starts) == 1
        self.inner, self.outer = np.flatnonzero(alone), np.flatnonzero(~alone)
        numbered = SymmetricMatrix(pattern.starts, pattern.columns, np.arange(len(pattern.data)))
        rows, size = numbered.lower()[self.outer], len(self.outer)
        E = rows[:, self.outer].tocoo()
        C = rows[:, self.inner].sorted_indices().tocoo()
        # Every two entries in one column of C meet in one product.
        by_column = csr_array((np.ones(C.nnz, bool), (np.arange(C.nnz), C.col)), (C.nnz, len(self.inner)))
        a, b = tril(by_column @ by_column.T).nonzero()
        places = np.concatenate([E.row, C.row[a]]).astype(int) * size + np.concatenate([E.col, C.row[b]])
        places, self._slots = np.unique(places, return_inverse=True)
        starts = np.searchsorted(places, size * np.arange(size + 1))
        self._layout = starts.astype(np.uint32), (places % max(size, 1)).astype(np.uint32)
        self._entries = (numbered.diagonal()[self.inner], C.tocsr(), E.data)
        self._pairs = (a, b)

    def set_matrix(self, data: Array) -> None:
        """Condense the matrix with these entries."""
        (D, C, E), (a, b) = self._entries, self._pairs
        self._D = data[D]
        self._C = csr_array((data[C.data], C.indices, C.indptr), C.shape)
        products = (-self._C.data / self._D[C.indices])[a] * self._C.data[b]
        self.matrix = SymmetricMatrix(*self._layout, np.bincount(self._slots, np.concatenate([data[E], products])))

    def reduce(self, b: Array) -> Array:
        """The right-hand side for x_outer."""
        return b[self.outer] - self._C @ (b[self.inner] / self._D)

    def expand(self, x_outer: Array, b: Array) -> Array:
        """The whole of x."""
        x = np.empty(len(b))
        x[self.outer], x[self.inner] = x_outer, (b[self.inner] - self._C.T @ x_outer) / self._D
        return x
