"""Symmetric matrices stored as their lower triangle."""

import numpy as np
from scipy.sparse import csr_array, diags_array, tril

from ..arrays import Array
from . import kernels


class SymmetricMatrix:
    """The lower triangle by rows, each ending in its diagonal entry. A product reads half of what CSR would."""

    def __init__(self, starts: Array, columns: Array, data: Array) -> None:
        self.starts, self.columns, self.data = starts, columns, data
        self._of_pattern: dict[str, tuple[Array, Array, Array]] = {}

    @classmethod
    def from_sparse(cls, matrix: csr_array) -> "SymmetricMatrix":
        """Take the lower triangle of a matrix that stores its whole diagonal."""
        lower = tril(matrix, format="csr").sorted_indices()
        return cls(lower.indptr.astype(np.uint32), lower.indices.astype(np.uint32), lower.data)

    def with_entries(self, data: Array) -> "SymmetricMatrix":
        """Another matrix with this pattern."""
        other = SymmetricMatrix(self.starts, self.columns, data)
        other._of_pattern = self._of_pattern
        return other

    def by_columns(self) -> tuple[Array, Array, Array]:
        """The starts and the rows of the lower triangle by columns, and the number of each of its entries in `data`."""
        if not self._of_pattern:
            numbered = self.with_entries(np.arange(len(self.data))).lower().tocsc()
            self._of_pattern["by columns"] = numbered.indptr, numbered.indices, numbered.data
        return self._of_pattern["by columns"]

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

    def to_sparse(self) -> csr_array:
        """The whole as a SciPy matrix."""
        return csr_array(self.lower() + self.lower().T - diags_array(self.diagonal()))
