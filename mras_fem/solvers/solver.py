"""Solve a sequence of similar systems, as a time loop does, and keep the preconditioner worth its price."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Array
from ..errors import InputError
from ..validation import one_of, positive
from .cg import Solution, conjugate_gradients
from .kernels import dot
from .preconditioners import Factor, Jacobi, elimination_order
from .symmetric import Condensation, SymmetricMatrix

PRECONDITIONERS = ("auto", "jacobi", "factor")

# Work is counted in Jacobi iterations rather than seconds, so that a run repeats exactly.
FACTOR_ITERATION = 4  # one iteration with a factor
FACTORISATION = 400  # making a new factor
FRESH_WORK = 2 * FACTOR_ITERATION  # a solve that a new factor would hardly improve on
MARGIN = 0.01  # of the tolerance: a factor whose residual is below this for one b is trusted for all
LARGEST_FACTOR = 2_000_000  # unknowns; past that, `auto` would rather iterate than run out of memory


@dataclass(frozen=True)
class SolverOptions:
    """Which preconditioner conjugate gradients use, and the relative residual at which they stop.

    `jacobi` divides by the diagonal. `factor` keeps a factorisation, and renews it once the extra iterations have cost
    as much as a new one. `auto` is `jacobi` for as long as that needs fewer iterations than a factor would cost.
    """

    preconditioner: str = "auto"
    tolerance: float = 1e-8

    def __post_init__(self) -> None:
        one_of("preconditioner", self.preconditioner, PRECONDITIONERS)
        if not 1e-15 <= positive("tolerance", self.tolerance) < 1:
            raise InputError(f"tolerance is a relative residual from 1e-15 to below 1, not {self.tolerance}")

    def for_lasting_matrix(self, size: int) -> "SolverOptions":
        """For a matrix that serves many solves, `auto` need not try: no result then depends on the solves before."""
        if self.preconditioner != "auto":
            return self
        return SolverOptions("factor" if size <= LARGEST_FACTOR else "jacobi", self.tolerance)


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
        self._pattern = SymmetricMatrix.from_sparse(numbered[self._free][:, self._free])
        self.set_matrix(self.pack(matrix))
        self._factor: Factor | None = None
        self._factored = np.empty(0)
        self._debt, self._is_exact = 0, False
        self._jacobi_only = not len(nodes) or self.options.for_lasting_matrix(len(nodes)).preconditioner == "jacobi"

    def pack(self, matrix: csr_array) -> Array:
        """The entries that count of a matrix with the same pattern. They, or a sum of such, go to `set_matrix`."""
        return matrix.data[self._pattern.data]

    def set_matrix(self, data: Array) -> None:
        """Change A. A kept factor goes on as the preconditioner."""
        self._matrix = SymmetricMatrix(self._pattern.starts, self._pattern.columns, data)
        self._is_condensed = False

    def solve(self, b: Array, guess: Array | None = None) -> Array:
        """x, shape (n,). The guess serves Jacobi only: with a factor, one iteration from zero gets further."""
        solution = self._solve(b[self._free], guess)
        self.iterations, x = solution.iterations, np.zeros(len(b))
        x[self._free] = solution.x
        return x

    def checkpoint(self) -> dict[str, Any]:
        """What `restore` needs to continue to the last bit."""
        return {"data": self._matrix.data, "factored": self._factored, "debt": self._debt}

    def restore(self, checkpoint: dict[str, Any]) -> None:
        """Continue from a checkpoint of a solver with the same pattern."""
        self._factor = None
        if len(checkpoint["factored"]):
            self.set_matrix(checkpoint["factored"])
            self._factorise()
        if not np.array_equal(checkpoint["data"], checkpoint["factored"]):
            self.set_matrix(checkpoint["data"])
        self._debt = int(checkpoint["debt"])

    def _solve(self, b: Array, guess: Array | None) -> Solution:
        tolerance = self.options.tolerance
        if self._jacobi_only:
            return self._solve_by_jacobi(b, self._at_free(guess))
        if self.options.preconditioner == "auto" and not self._factor:
            jacobi = Jacobi(self._matrix.diagonal())
            guess = self._at_free(guess)
            trial = conjugate_gradients(self._matrix, b, jacobi, guess, tolerance, FRESH_WORK, must_converge=False)
            if trial.residuals[-1] <= tolerance:
                return trial
        factor = self._factor if self._factor and self._debt <= FACTORISATION else self._factorise()
        if self._factored is not self._matrix.data:
            factor.round()
        elif self._is_exact and math.isfinite(dot(b, b)):
            return Solution(factor(b), [1.0, 0.0])
        solution = conjugate_gradients(self._matrix, b, factor, tolerance=tolerance)
        self._debt += max(0, solution.iterations * FACTOR_ITERATION - FRESH_WORK)
        return solution

    def _at_free(self, guess: Array | None) -> Array | None:
        return None if guess is None else guess[self._free]

    @cached_property
    def _condensation(self) -> Condensation:
        return Condensation(self._pattern)

    def _solve_by_jacobi(self, b: Array, guess: Array | None) -> Solution:
        condensed = self._condensation
        if not self._is_condensed:
            condensed.set_matrix(self._matrix.data)
            self._is_condensed = True
        start = None if guess is None else guess[condensed.outer]
        jacobi = Jacobi(condensed.matrix.diagonal())
        x, residuals = conjugate_gradients(condensed.matrix, condensed.reduce(b), jacobi, start, self.options.tolerance)
        return Solution(condensed.expand(x, b), residuals)

    def _factorise(self) -> Factor:
        self._factor, self._factored, self._debt = Factor(self._matrix), self._matrix.data, 0
        # Any right-hand side shows whether round-off leaves the factor accurate enough to need no iteration.
        probe = np.cos(np.arange(len(self._free))) + 1.0
        miss = self._matrix(self._factor(probe)) - probe
        self._is_exact = dot(miss, miss) <= (MARGIN * self.options.tolerance) ** 2 * dot(probe, probe)
        return self._factor
