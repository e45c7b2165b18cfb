"""Preconditioners: cheap maps r -> about A⁻¹ r."""

import numpy as np
from scipy.sparse import csc_array, csr_array, eye_array
from scipy.sparse.csgraph import depth_first_order
from scipy.sparse.linalg import spilu, splu

from ..arrays import Array
from ..errors import ConvergenceError
from . import kernels

# Without pivoting, the LU factors of a symmetric matrix are L and D Lᵀ.
NO_PIVOTING = {"diag_pivot_thresh": 0, "relax": 1, "panel_size": 1, "options": {"SymmetricMode": True}}


class Jacobi:
    """r -> r / diag(A)."""

    def __init__(self, diagonal: Array) -> None:
        if not (diagonal > 0).all():
            raise ConvergenceError("the matrix is not positive definite: its diagonal is not positive")
        self._inverse = 1 / diagonal

    def __call__(self, r: Array) -> Array:
        return self._inverse * r


class Factor:
    """r -> A⁻¹ r through A = L D Lᵀ. It stays a good preconditioner for matrices near A.

    Number the unknowns by `elimination_order` first, or L fills in. SuperLU computes the factor. Our own substitution
    is several times as fast as its solve.
    """

    def __init__(self, matrix: csc_array) -> None:
        try:
            lu = splu(matrix, "NATURAL", **NO_PIVOTING)
        except RuntimeError as error:
            raise ConvergenceError(f"the matrix is singular ({error})") from None
        size = matrix.shape[0] + -matrix.shape[0] % kernels.PANEL
        self._diagonal, upper = np.ones(size), csr_array(lu.L.T)
        self._diagonal[: lu.shape[0]] = lu.U.diagonal()
        if not (self._diagonal > 0).all():
            raise ConvergenceError("the matrix is not positive definite")
        # When the mass matrix dominates, distant unknowns hardly couple. CG makes up for whatever is dropped.
        upper.data[abs(upper.data) < 1e-11] = 0
        upper.eliminate_zeros()
        upper.resize(size, size)
        # The kernels never read the diagonal's values, but the padding needs its places.
        panels = (upper + eye_array(size)).tobsr((kernels.PANEL, 1))
        panels.sort_indices()
        self._lower = panels.indptr.astype(np.uint32), panels.indices.astype(np.uint32), panels.data[:, :, 0].copy()

    def __call__(self, r: Array) -> Array:
        x = np.zeros(len(self._diagonal))
        x[: len(r)] = r
        kernels.forward_substitute(*self._lower, x)
        x /= self._diagonal
        kernels.back_substitute(*self._lower, x)
        return x[: len(r)]


def elimination_order(pattern: csr_array) -> Array:
    """A numbering of the unknowns of a symmetric pattern that keeps the factor sparse, and neighbours close in memory.

    It is minimum degree, which SuperLU reveals through a cheap incomplete factorisation, rearranged so that every
    subtree of the elimination tree is contiguous. That changes no entry of L.
    """
    n = pattern.shape[0]
    if n == 0:
        return np.empty(0, int)
    dominant = csc_array((np.ones(pattern.nnz), pattern.indices, pattern.indptr)) + n * eye_array(n, format="csc")
    order = np.argsort(spilu(dominant, drop_tol=1, fill_factor=1, permc_spec="MMD_AT_PLUS_A", **NO_PIVOTING).perm_c)
    ordered = dominant[order][:, order]
    parent = kernels.elimination_tree(ordered.indptr, ordered.indices)
    tree = csr_array((np.ones(n), (parent, np.arange(n))), shape=(n + 1, n + 1))
    return order[depth_first_order(tree, n, return_predecessors=False)[:0:-1]]
