"""Preconditioners: cheap maps r -> about A⁻¹ r."""

import hashlib
from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np
from scipy.sparse import csc_array, csr_array, eye_array
from scipy.sparse.csgraph import depth_first_order
from scipy.sparse.linalg import spilu

from ..arrays import Array
from ..errors import ConvergenceError
from . import kernels
from .factor import PANEL, factorise, substitute
from .symmetric import SymmetricMatrix

# Without pivoting, the LU factors of a symmetric matrix are L and D Lᵀ.
NO_PIVOTING = {"diag_pivot_thresh": 0, "relax": 1, "panel_size": 1, "options": {"SymmetricMode": True}}

# Work is counted in iterations rather than seconds, so that a run repeats exactly.
FRESH_ITERATIONS = 2  # what a new factor would hardly improve on
FACTORISATION = 100  # the cost of making one

KEPT_ORDERS = 8

AnyFactor = TypeVar("AnyFactor")
_orders: dict[bytes, Array] = {}


class Jacobi:
    """r -> r / diag(A)."""

    def __init__(self, diagonal: Array) -> None:
        if not (diagonal > 0).all():
            raise ConvergenceError("the matrix is not positive definite: its diagonal is not positive")
        self._inverse = 1 / diagonal

    def __call__(self, r: Array) -> Array:
        return self._inverse * r


class Factor:
    """r -> A⁻¹ r through A = L D Uᵀ. It stays a good preconditioner for matrices near A.

    A is positive definite, unless the entries `above` its diagonal are given, in the order of those below. Number the
    unknowns by `elimination_order` first, or L fills in.
    """

    def __init__(self, matrix: SymmetricMatrix, above: Array | None = None) -> None:
        self.matrix = matrix
        starts, rows, order = matrix.by_columns()
        padding = np.arange(len(starts) - 1, len(starts) - 1 + (1 - len(starts)) % PANEL)  # with the identity
        starts, rows = np.append(starts, len(rows) + 1 + np.arange(len(padding))), np.append(rows, padding)
        sides = [matrix.data] if above is None else [matrix.data, above]
        entries = tuple(np.append(side[order], np.ones(len(padding))) for side in sides)
        self._starts, self._rows, factors, D = factorise(starts, rows.astype(np.uint32), entries)
        if not ((D if above is None else abs(D)) > 0).all():
            raise ConvergenceError("the matrix is singular or not positive definite")
        self._L, self._U, self._inverse_D = factors[0], factors[-1], 1 / D

    def __call__(self, r: Array, transposed: bool = False) -> Array:
        L, U = (self._U, self._L) if transposed else (self._L, self._U)
        return substitute(self._starts, self._rows, L, self._inverse_D, U, r)

    def round(self) -> None:
        """Keep a symmetric one in single precision, which halves what is read. That is as good for a matrix near A."""
        self._L = self._U = self._L.astype(np.float32, copy=False)


class KeptFactor(Generic[AnyFactor]):
    """The factor of one matrix serves the next ones, until their extra iterations have cost as much as a new one."""

    def __init__(self) -> None:
        self._factor: AnyFactor | None = None
        self._extra = 0

    def get(self, factorise: Callable[[], AnyFactor], renew: bool = False) -> AnyFactor:
        """The kept factor, or a new one."""
        if renew or self._factor is None or self._extra > FACTORISATION:
            self._factor, self._extra = factorise(), 0
        return self._factor

    def count(self, iterations: int) -> None:
        """Note how many iterations a solve has taken."""
        self._extra += max(0, iterations - FRESH_ITERATIONS)


def elimination_order(pattern: csr_array) -> Array:
    """A numbering of the unknowns of a symmetric pattern that keeps the factor sparse, and neighbours close in memory.

    It is minimum degree, which SuperLU reveals through a cheap incomplete factorisation, rearranged so that every
    subtree of the elimination tree is contiguous. That changes no entry of L. A fit meets the same patterns often.
    """
    key = hashlib.sha256(pattern.indptr.tobytes() + pattern.indices.tobytes()).digest()
    _orders[key] = _orders.pop(key) if key in _orders else _minimum_degree(pattern)
    if len(_orders) > KEPT_ORDERS:
        del _orders[next(iter(_orders))]
    return _orders[key]


def _minimum_degree(pattern: csr_array) -> Array:
    n = pattern.shape[0]
    if n == 0:
        return np.empty(0, int)
    dominant = csc_array((np.ones(pattern.nnz), pattern.indices, pattern.indptr)) + n * eye_array(n, format="csc")
    order = np.argsort(spilu(dominant, drop_tol=1, fill_factor=1, permc_spec="MMD_AT_PLUS_A", **NO_PIVOTING).perm_c)
    ordered = dominant[order][:, order]
    parent = kernels.elimination_tree(ordered.indptr, ordered.indices)
    tree = csr_array((np.ones(n), (parent, np.arange(n))), shape=(n + 1, n + 1))
    return order[depth_first_order(tree, n, return_predecessors=False)[:0:-1]]
