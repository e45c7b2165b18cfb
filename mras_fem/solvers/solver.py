"""Solve a sequence of similar systems, as a time loop does, and keep the preconditioner worth its price."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array, tril

from ..arrays import Array
from ..errors import InputError
from ..validation import one_of, positive
from . import kernels
from .cg import Operator, conjugate_gradients
from .preconditioners import Factor, Jacobi, elimination_order

PRECONDITIONERS = ("auto", "jacobi", "factor")

# Work is counted in Jacobi iterations rather than seconds, so that a run repeats exactly.
FACTOR_ITERATION = 4  # one iteration with a factor
FACTORISATION = 400
FRESH_WORK = 2 * FACTOR_ITERATION  # a solve that a new factor would hardly improve on
LARGEST_FACTOR = 2_000_000  # unknowns; past that, `auto` would rather iterate than run out of memory


@dataclass(frozen=True)
class SolverOptions:
    """Which preconditioner conjugate gradients use, and the relative residual at which they stop.

    `jacobi` divides by the diagonal. `factor` keeps a factorisation, and renews it once the extra iterations have cost
    as much as a new one. `auto` solves the first system as `jacobi`, and goes on as `factor` unless that was cheap.
    """

    preconditioner: str = "auto"
    tolerance: float = 1e-8

    def __post_init__(self) -> None:
        one_of("preconditioner", self.preconditioner, PRECONDITIONERS)
        if not 1e-15 <= positive("tolerance", self.tolerance) < 1:
            raise InputError(f"tolerance is a relative residual from 1e-15 to below 1, not {self.tolerance}")


class Solver:
    """Solves A x = b at the free nodes, with x = 0 at the others, for symmetric positive definite A of one pattern.

    Parameters
    ----------
    matrix : (n, n) the first A
    free : (n,) booleans; by default every node is free
    """

    def __init__(self, matrix: csr_array, free: Array | None = None, options: SolverOptions | None = None) -> None:
        self.options, self.iterations = options or SolverOptions(), 0
        nodes = np.arange(matrix.shape[0]) if free is None else np.flatnonzero(free)
        self._free = nodes[elimination_order(matrix[nodes][:, nodes])]
        # Number the entries, and see which numbers make up the lower triangle of the free block.
        numbered = csr_array((np.arange(matrix.nnz), matrix.indices, matrix.indptr))
        lower = tril(numbered[self._free][:, self._free], format="csr").sorted_indices()
        self._entries, self._columns, self._starts = lower.data, lower.indices.astype(np.uint32), lower.indptr.astype(np.uint32)
        self.data = self.pack(matrix)
        self._factor: Operator | None = None
        self._factored = np.empty(0)
        self._debt = FACTORISATION + (self.options.preconditioner == "factor")

    def pack(self, matrix: csr_array) -> Array:
        """The entries that count of a matrix with the same pattern. Assign them, or a sum of such, to `data`."""
        return matrix.data[self._entries]

    def solve(self, b: Array, guess: Array | None = None) -> Array:
        """x, shape (n,). The guess serves Jacobi only: with a factor, one iteration from zero gets further."""
        may_factor = {"jacobi": False, "factor": True, "auto": len(self._free) <= LARGEST_FACTOR}
        if self._debt > FACTORISATION and may_factor[self.options.preconditioner] and len(self._free):
            self._factorise(self.data)
        precondition = self._factor or Jacobi(self.data[self._starts[1:] - 1])
        start = None if self._factor or guess is None else guess[self._free]
        solution = conjugate_gradients(self._multiply, b[self._free], precondition, start, self.options.tolerance)
        self.iterations = solution.iterations
        self._debt += max(0, self.iterations * (FACTOR_ITERATION if self._factor else 1) - FRESH_WORK)
        x = np.zeros(len(b))
        x[self._free] = solution.x
        return x

    def renew(self, data: Array) -> None:
        """Move to a matrix that is far from the last and will serve long, so that a kept factor is replaced at once."""
        self.data = data
        self._debt += (FACTORISATION + 1) * (self._factor is not None)

    def snapshot(self) -> dict[str, Any]:
        """What `restore` needs to continue to the last bit."""
        return {"data": self.data, "factored": self._factored, "debt": self._debt}

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Continue from a snapshot of a solver with the same pattern."""
        if len(snapshot["factored"]):
            self._factorise(snapshot["factored"])
        self.data, self._debt = snapshot["data"], int(snapshot["debt"])

    def _multiply(self, x: Array) -> Array:
        return kernels.symmetric_product(self._starts, self._columns, self.data, x)

    def _factorise(self, data: Array) -> None:
        lower = csr_array((data, self._columns.astype(np.int32), self._starts.astype(np.int32)))
        whole = lower + lower.T
        whole.setdiag(lower.diagonal())
        self._factor, self._factored, self._debt = Factor(whole.T), data, 0
