"""Preconditioners: cheap maps r -> about A⁻¹ r."""

import numpy as np
from scipy.sparse import sparray
from scipy.sparse.linalg import splu

from ..arrays import Array
from ..errors import ConvergenceError
from . import kernels


class Jacobi:
    """r -> r / diag(A)."""

    def __init__(self, diagonal: Array) -> None:
        if not (diagonal > 0).all():
            raise ConvergenceError("the matrix is not positive definite: its diagonal is not positive")
        self._inverse = 1 / diagonal

    def __call__(self, r: Array) -> Array:
        return self._inverse * r


class Factor:
    """r -> A⁻¹ r through P A Pᵀ = L D Lᵀ, where P is a minimum-degree ordering that keeps L sparse.

    It stays a good preconditioner for matrices near A. SuperLU computes the factor. Our own substitution is the faster,
    because it needs L alone.
    """

    def __init__(self, matrix: sparray) -> None:
        try:
            # Without pivoting, the LU factors of a symmetric matrix are L and D Lᵀ.
            lu = splu(
                matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, panel_size=4, options={"SymmetricMode": True}
            )
        except RuntimeError as error:
            raise ConvergenceError(f"the matrix is singular ({error})") from None
        self._divide = Jacobi(lu.U.diagonal())
        self._position, self._order = lu.perm_c.astype(np.intp), np.argsort(lu.perm_c)
        lower = lu.L
        lower.sort_indices()
        starts, rows = lower.indptr.astype(np.uint32), lower.indices.astype(np.uint32)
        self._lower = starts, rows, lower.data, kernels.find_twins(starts, rows)

    def __call__(self, r: Array) -> Array:
        x = r[self._order]
        kernels.forward_substitute(*self._lower, x)
        x = self._divide(x)
        kernels.back_substitute(*self._lower, x)
        return x[self._position]
