"""Sparse matrices applied to many columns at once, in single precision. The innermost loop runs along a row."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import splu

from ..arrays import Array
from ..compilation import kernel
from ..errors import ConvergenceError
from .preconditioners import NO_PIVOTING

BLOCK = 256  # columns at a time, so that the rows in use stay in the cache
TINY = np.float32(1e-15)  # less counts as zero, since its square would be denormal, and denormal numbers are slow
NEGLIGIBLE = 1e-9  # an entry of the matrix that single precision would not feel


class SingleMatrix:
    """A sparse matrix whose entries, and those of the columns that it multiplies, are not far from 1."""

    def __init__(self, matrix: csr_array) -> None:
        matrix = matrix.tocsr()
        matters = abs(matrix.data) >= NEGLIGIBLE
        starts = np.concatenate([[0], np.cumsum(matters)])[matrix.indptr]
        self.rows = (
            starts.astype(np.uint32),
            matrix.indices[matters].astype(np.uint32),
            matrix.data[matters].astype("f4"),
        )

    def __matmul__(self, X: Array) -> Array:
        out = np.empty((len(self.rows[0]) - 1, X.shape[1]), "f4")
        _combine_rows(*self.rows, X, out, False)
        return out


class SingleFactor:
    """A = L U, without pivoting. Number the unknowns by `elimination_order` first. A need not be symmetric."""

    def __init__(self, matrix: csr_array) -> None:
        try:
            lu = splu(matrix.T, "NATURAL", **NO_PIVOTING)  # by columns, so its factors are our Uᵀ and Lᵀ
        except RuntimeError as error:
            raise ConvergenceError(f"the matrix is singular ({error})") from None
        self._lower, self._upper = _substitution(lu.U.T), _substitution(lu.L.T)

    def solve(self, X: Array) -> Array:
        """A⁻¹ X, written over X."""
        _combine_rows(*self._lower.rows, X, X, False)
        _combine_rows(*self._upper.rows, X, X, True)
        return X


def _substitution(T: csr_array) -> SingleMatrix:
    """The weights in x_i <- (x_i - Σ_(j ≠ i) T_ij x_j) / T_ii, which solves with a triangular T, row after row."""
    rows = np.arange(T.shape[0]).repeat(np.diff(T.indptr))
    T.data = np.where(rows == T.indices, 1, -T.data) / T.diagonal()[rows]
    return SingleMatrix(T)


@kernel
def _combine_rows(starts: Array, columns: Array, data: Array, X: Array, out: Array, upwards: bool) -> None:
    """out[i] = Σ_j A_ij X[j], row after row. out may be X itself."""
    count, total = len(out), np.empty(BLOCK, np.float32)
    for first in range(0, X.shape[1], BLOCK):
        left, width = np.uint64(first), np.uint64(min(BLOCK, X.shape[1] - first))
        for step in range(count):
            i = count - 1 - step if upwards else step
            total[:] = 0
            k, end = np.int64(starts[i]), np.int64(starts[i + 1])
            while k + 4 <= end:  # four rows at a time, which saves three of four trips to the sum
                a, b, c, d = data[k], data[k + 1], data[k + 2], data[k + 3]
                p, q, r, s = columns[k], columns[k + 1], columns[k + 2], columns[k + 3]
                for n in range(width):
                    total[n] += a * X[p, left + n] + b * X[q, left + n] + c * X[r, left + n] + d * X[s, left + n]
                k += 4
            for last in range(k, end):
                a, p = data[last], columns[last]
                for n in range(width):
                    total[n] += a * X[p, left + n]
            for n in range(width):
                out[i, left + n] = total[n] if abs(total[n]) > TINY else np.float32(0)
