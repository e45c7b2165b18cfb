"""Sparse matrices applied to many columns at once, in single precision. The innermost loop runs along a row."""

import numpy as np
from scipy.sparse import csr_array, diags_array, tril, triu
from scipy.sparse.linalg import splu

from ..arrays import Array
from ..compilation import kernel
from ..errors import ConvergenceError
from .preconditioners import NO_PIVOTING

BLOCK = 128  # columns at a time, so that the rows in use stay in the cache
TINY = np.float32(1e-15)  # less counts as zero, since its square would be denormal, and denormal numbers are slow


class SingleMatrix:
    """A sparse matrix whose entries, and those of the columns that it multiplies, are not far from 1."""

    def __init__(self, matrix: csr_array) -> None:
        matrix = csr_array(matrix, copy=True)
        matrix.data[abs(matrix.data) < 1e-9] = 0
        matrix.eliminate_zeros()
        self.rows = matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data.astype("f4")

    def __matmul__(self, X: Array) -> Array:
        out = np.empty((len(self.rows[0]) - 1, X.shape[1]), "f4")
        _combine_rows(*self.rows, X, out, False, False)
        return out


class SingleFactor:
    """A = L U, without pivoting. Number the unknowns by `elimination_order` first. A need not be symmetric."""

    def __init__(self, matrix: csr_array) -> None:
        try:
            lu = splu(matrix.tocsc(), "NATURAL", **NO_PIVOTING)
        except RuntimeError as error:
            raise ConvergenceError(f"the matrix is singular ({error})") from None
        inverse = 1 / lu.U.diagonal()
        self._inverse, self._lower = inverse.astype("f4")[:, None], SingleMatrix(-tril(lu.L, -1))
        self._upper = SingleMatrix(diags_array(-inverse) @ triu(lu.U, 1))

    def solve(self, X: Array) -> Array:
        """A⁻¹ X, written over X."""
        _combine_rows(*self._lower.rows, X, X, True, False)
        X *= self._inverse
        _combine_rows(*self._upper.rows, X, X, True, True)
        return X


@kernel
def _combine_rows(starts: Array, columns: Array, data: Array, X: Array, out: Array, add: bool, upwards: bool) -> None:
    """out[i] = Σ_j A_ij X[j], plus out[i] if `add`, row after row. If out is X, that is a triangular solve."""
    count, total = len(out), np.empty(BLOCK, np.float32)
    for first in range(0, X.shape[1], BLOCK):
        width = min(BLOCK, X.shape[1] - first)
        for step in range(count):
            i = count - 1 - step if upwards else step
            row = out[i, first:]
            for c in range(width):
                total[c] = row[c] if add else 0
            for k in range(starts[i], starts[i + 1]):
                entry, other = data[k], X[columns[k], first:]
                for c in range(width):
                    total[c] += entry * other[c]
            for c in range(width):
                row[c] = total[c] if abs(total[c]) > TINY else 0
