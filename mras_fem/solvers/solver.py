"""Conjugate gradients at the free nodes, for the sequences of similar matrices that a time loop makes."""

import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Array
from ..errors import InputError
from ..validation import one_of, positive
from .cg import Operator, conjugate_gradients
from .kernels import put, take
from .preconditioners import Factor, Jacobi, KeptFactor, elimination_order
from .symmetric import SymmetricMatrix

PRECONDITIONERS = ("auto", "jacobi", "factor")
# Unknowns, by the dimension. A factor has about n log n entries in the plane, but n^(4/3) in space.
LARGEST_FACTOR = {1: 2_000_000, 2: 2_000_000, 3: 20_000}


@dataclass(frozen=True)
class SolverOptions:
    """Which preconditioner conjugate gradients use, and the relative residual at which they stop.

    `jacobi` divides by the diagonal, and `factor` keeps a factorisation. `auto` is the second, unless that grows large.
    """

    preconditioner: str = "auto"
    tolerance: float = 1e-8

    def __post_init__(self) -> None:
        one_of("preconditioner", self.preconditioner, PRECONDITIONERS)
        if not 1e-15 <= positive("tolerance", self.tolerance) < 1:
            raise InputError(f"tolerance is a relative residual from 1e-15 to below 1, not {self.tolerance}")

    def settled(self, size: int, dimension: int) -> "SolverOptions":
        """With Jacobi in the place of `auto`, if so many unknowns would make too large a factor."""
        is_large = self.preconditioner == "auto" and size > LARGEST_FACTOR[dimension]
        return replace(self, preconditioner="jacobi") if is_large else self

    @property
    def uses_factor(self) -> bool:
        """Whether matrices are factorised."""
        return self.preconditioner != "jacobi"


class Solver:
    """Solves A x = b at the free nodes, with x = 0 at the others, for a symmetric positive definite A.

    Parameters
    ----------
    matrix : (n, n) A
    free : (n,) booleans; by default every node is free
    """

    def __init__(self, matrix: csr_array, free: Array | None = None, options: SolverOptions | None = None) -> None:
        self._options = options or SolverOptions()
        self._size = matrix.shape[0]
        self.free = nodes = (np.arange(self._size) if free is None else np.flatnonzero(free)).astype(np.uint32)
        self._nodes = nodes[elimination_order(matrix[nodes][:, nodes])] if self._options.uses_factor else nodes
        # Number the entries, and see which numbers make up the lower triangle of the free block.
        numbered = csr_array((np.arange(matrix.nnz), matrix.indices, matrix.indptr))
        self._pattern = SymmetricMatrix.from_sparse(numbered[self._nodes][:, self._nodes])
        self._A = self._pattern.with_entries(self.entries(matrix))
        self._kept = KeptFactor[Factor]()

    @property
    def matrix(self) -> csr_array:
        """A at the free nodes, in their own order."""
        order = np.argsort(self._nodes)
        return self._A.to_sparse()[order][:, order]

    def restricted(self, x: Array) -> Array:
        """The values at the free nodes. (n,) -> (f,)."""
        return take(x, self.free)

    def extended(self, x: Array) -> Array:
        """With zeros at the other nodes. (f,) -> (n,)."""
        return put(x, self.free, self._size)

    def entries(self, matrix: csr_array) -> Array:
        """Those that count of a matrix with the pattern of A."""
        return matrix.data[self._pattern.data]

    def with_entries(self, entries: Array, is_similar: bool) -> "Solver":
        """The solver for another matrix with this pattern. If that is similar, our factor is its preconditioner."""
        other = copy.copy(self)
        other._A = self._pattern.with_entries(entries)
        other._kept = self._kept if is_similar else KeptFactor()
        return other

    def solve(self, b: Array, guess: Array | None = None) -> Array:
        """x, shape (n,)."""
        A, right, tolerance = self._A, take(b, self._nodes), self._options.tolerance
        precondition: Operator
        if len(right) and self._options.uses_factor:
            precondition = factor = self._kept.get(lambda: Factor(A))
            if factor.matrix is A:
                guess = None  # one iteration from zero is enough
            else:
                factor.round()
        else:
            precondition = Jacobi(A.diagonal())
        start = None if guess is None else take(guess, self._nodes)
        solution = conjugate_gradients(A, right, precondition, start, tolerance)
        self._kept.count(solution.iterations)
        return put(solution.x, self._nodes, len(b))
