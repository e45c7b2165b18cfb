"""Solve with the matrix A = M / τ + J of a stage, whose rows at the fixed nodes are those of the identity.

A factorisation costs many solves. So one is kept for the stages of about one length, and serves for a matrix that
is only near its own, by x += (its inverse) (b - A x), for as long as that converges quickly.
"""

import copy
import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array

from ..arrays import Array
from ..compilation import kernel, summing_kernel
from ..errors import ConvergenceError
from .cg import conjugate_gradients
from .kernels import combine
from .preconditioners import Factor, Jacobi, KeptFactor, elimination_order
from .solver import SolverOptions
from .symmetric import SymmetricMatrix

ALIKE = 0.1  # stages whose lengths have logarithms this close share a factorisation
SLOW = 0.25  # an iteration that leaves more of the error than this asks for a new one
MOST_ITERATIONS = 40
KEPT_UNKNOWNS = 1_000_000  # of all factors together, beyond which the least recently used is dropped
SYMMETRIC = 1e-9  # of a row: differences leave so much of an asymmetry in a Jacobian


class Pattern:
    """What all the matrices with the pattern of M share. M is symmetric, and has a block for each of the species."""

    def __init__(self, mass: csr_array, free: Array, species: int = 1, is_factorised: bool = True) -> None:
        self._species = species
        self.mass, self.fixed = mass, np.flatnonzero(~free)
        self.rows = mass.indptr.astype(np.uint32), mass.indices.astype(np.uint32), free
        nodes = np.flatnonzero(free)
        self.free = (nodes[elimination_order(mass[nodes][:, nodes])] if is_factorised else nodes).astype(np.uint32)
        self.mass_product = SymmetricMatrix.from_sparse(mass)
        # Number the entries, and see which numbers make up each block.
        rows = csr_array((np.arange(mass.nnz), mass.indices, mass.indptr))[self.free]
        coupling = rows[:, self.fixed].tocoo()
        self.coupling, self.links = coupling.data, np.array([coupling.row, self.fixed[coupling.col]], np.uint32)
        self._block = rows[:, self.free]
        self.lower = SymmetricMatrix.from_sparse(self._block)

    @cached_property
    def upper(self) -> Array:
        """The numbers of the entries that mirror those of `lower`."""
        return SymmetricMatrix.from_sparse(self._block.T).data

    def with_mass(self, mass: csr_array) -> "Pattern":
        """The same for another M with this pattern."""
        other = copy.copy(self)
        other.mass, other.mass_product = mass, SymmetricMatrix.from_sparse(mass)
        return other

    def balance(self, entries: Array) -> Array | None:
        """A positive factor for each row that makes a matrix symmetric, if one for each species does so.

        The blocks of the diagonal must be symmetric already. Such factors exist for an exchange between species.
        """
        size = self.mass.shape[0]
        if self._species == 1:
            return np.ones(size)
        matrix, nodes = csr_array((entries, self.mass.indices, self.mass.indptr)), size // self._species
        into_first = abs(matrix[:nodes]).sum(axis=0).reshape(-1, nodes).sum(axis=1)
        from_first = abs(matrix[:, :nodes]).sum(axis=1).reshape(-1, nodes).sum(axis=1)
        factors = np.divide(into_first, from_first, out=np.ones(self._species), where=into_first * from_first > 0)
        balanced = diags_array(factors.repeat(nodes)) @ matrix
        is_symmetric = (abs(balanced - balanced.T).sum(axis=1) <= SYMMETRIC * abs(balanced).sum(axis=1)).all()
        return factors.repeat(nodes) if is_symmetric else None


class StageFactor:
    """A⁻¹ and A⁻ᵀ. `symmetric` says whether J is so within each species.

    If A can be made symmetric, its factor has half the entries. Where the options allow none, Jacobi-preconditioned
    conjugate gradients then stand in for it.
    """

    def __init__(
        self, pattern: Pattern, jacobian: csr_array, tau: float, symmetric: bool, options: SolverOptions | None = None
    ) -> None:
        self.jacobian, self.tau, self._pattern = jacobian, tau, pattern
        entries = pattern.mass.data / tau + jacobian.data
        if not np.isfinite(entries).all():
            raise ConvergenceError("the model is not finite")
        self._coupling = entries[pattern.coupling]
        lower, options = pattern.lower, options or SolverOptions()
        self._inverse: Callable[[Array, bool], Array]
        if not symmetric or (balance := pattern.balance(entries)) is None:
            self._inverse = Factor(lower.with_entries(entries[lower.data]), above=entries[pattern.upper])
        elif (balance == 1).all():
            self._inverse = _inverse(lower.with_entries(entries[lower.data]), options)
        else:
            balanced, factors = entries * balance.repeat(np.diff(pattern.mass.indptr)), balance[pattern.free]
            inverse = _inverse(lower.with_entries(balanced[lower.data]), options)
            self._inverse = lambda b, transposed: factors * inverse(b) if transposed else inverse(factors * b)

    def __call__(self, b: Array, transposed: bool = False) -> Array:
        pattern, coupling = self._pattern, self._coupling
        inner = self._inverse(_at_free(b, pattern.free, pattern.links, coupling, not transposed), transposed)
        return _with_fixed(inner, b, pattern.free, pattern.links, coupling, transposed)


def _inverse(A: SymmetricMatrix, options: SolverOptions) -> Callable[..., Array]:
    if options.uses_factor:
        return Factor(A)
    jacobi = Jacobi(A.diagonal())
    return lambda b, _=False: conjugate_gradients(A, b, jacobi, tolerance=min(options.tolerance, 1e-8)).x


@kernel
def _at_free(b: Array, free: Array, links: Array, coupling: Array, is_coupled: bool) -> Array:
    """b at the free nodes, less what the fixed ones put there if it `is_coupled`."""
    inner = np.empty(len(free))
    for i in range(len(free)):
        inner[i] = b[free[i]]
    for k in range(len(coupling) if is_coupled else 0):
        inner[links[0, k]] -= coupling[k] * b[links[1, k]]
    return inner


@kernel
def _with_fixed(inner: Array, b: Array, free: Array, links: Array, coupling: Array, is_coupled: bool) -> Array:
    """The transpose of that, added to b at the fixed nodes."""
    x = b.copy()
    for i in range(len(free)):
        x[free[i]] = inner[i]
    for k in range(len(coupling) if is_coupled else 0):
        x[links[1, k]] -= coupling[k] * inner[links[0, k]]
    return x


@summing_kernel
def _product(starts: Array, columns: Array, free: Array, M: Array, rate: float, J: Array, x: Array) -> Array:
    """A x, from the entries of M and J by rows, and the rate 1 / τ."""
    y = x.copy()
    for i in range(len(x)):
        if free[i]:
            total = 0.0
            for k in range(starts[i], starts[i + 1]):
                total += (rate * M[k] + J[k]) * x[columns[k]]
            y[i] = total
    return y


@kernel
def _transposed_product(starts: Array, columns: Array, free: Array, M: Array, rate: float, J: Array, x: Array) -> Array:
    """Aᵀ x, likewise."""
    y = np.zeros(len(x))
    for i in range(len(x)):
        x_i = x[i]
        if not free[i]:
            y[i] += x_i
            continue
        for k in range(starts[i], starts[i + 1]):
            y[columns[k]] += (rate * M[k] + J[k]) * x_i
    return y


class StageSolver:
    """The stages of one run. The tolerance of the `options` is relative to the first correction of each solve."""

    def __init__(self, pattern: Pattern, symmetric: bool, options: SolverOptions) -> None:
        self._pattern, self._symmetric, self._options = pattern, symmetric, options
        self._kept: dict[float, KeptFactor[tuple[StageFactor, object]]] = {}
        self._most_kept = max(1, KEPT_UNKNOWNS // pattern.mass.shape[0])

    def use_mass(self, mass: csr_array) -> None:
        """Go on with another M."""
        self._pattern = self._pattern.with_mass(mass)

    def free_mass(self, x: Array, transposed: bool = False) -> Array:
        """M x, with zeros for the rows of the fixed nodes."""
        if transposed:
            return self._pattern.mass_product(self._without_fixed(x))
        product = self._pattern.mass_product(x)
        product[self._pattern.fixed] = 0
        return product

    def stage(self, jacobian: csr_array, tau: float, Y: Array, load: Array, rate: Array) -> Array:
        """U with (M / τ + J) U = M Y / τ + load, and U = load at the fixed nodes. It is about Y + τ · rate."""
        right = self.free_mass(Y)
        combine(1 / tau, right, 1.0, load)
        return self.solve(jacobian, tau, right, near=Y, rate=rate)

    def solve(
        self,
        jacobian: csr_array,
        tau: float,
        b: Array,
        near: Array,
        rate: Array | float = 0.0,
        transposed: bool = False,
    ) -> Array:
        """x with A x = b, or with Aᵀ x = b. It is about near + τ · rate."""
        kept = self._kept_for(tau)
        factor, _ = kept.get(lambda: (self._factorise(jacobian, tau), None))
        if factor.jacobian is jacobian and factor.tau == tau:
            return factor(b, transposed)
        product = _transposed_product if transposed else _product

        def residual(x: Array) -> Array:
            return b - product(*self._pattern.rows, self._pattern.mass.data, 1 / tau, jacobian.data, x)

        return self.newton(
            residual,
            lambda _: jacobian,
            tau,
            near + tau * rate if tau < math.inf else near,
            linear=jacobian,
            transposed=transposed,
            origin=near,
        )

    def newton(
        self,
        residual: Callable[[Array], Array],
        jacobian: Callable[[Array], csr_array],
        tau: float,
        x: Array,
        linear: object = None,
        transposed: bool = False,
        origin: Array | None = None,
    ) -> Array:
        """Newton's method for residual(x) = 0, where -A is the residual's derivative, with the kept factorisation.

        If the equation is `linear`, that is an object which stands for it. With its own factor, one step is exact.
        The tolerance is relative to the way from the `origin`, which is the first x by default.
        """

        def factorise() -> tuple[StageFactor, object]:
            return self._factorise(jacobian(x), tau), linear

        kept = self._kept_for(tau)
        factor, owner = kept.get(factorise)
        wanted, last = 0.0, math.inf
        for iteration in range(1, MOST_ITERATIONS + 1):
            right = residual(x)
            correction = factor(right, transposed)
            size = abs(correction).max()
            if not size < SLOW * last:
                factor, owner = kept.get(factorise, renew=True)
                correction = factor(right, transposed)
                size = abs(correction).max()
            if not math.isfinite(size):
                break
            x = x + correction
            is_own = linear is not None and linear is owner
            if is_own and math.isclose(tau, factor.tau, rel_tol=self._options.tolerance):
                return x
            if iteration == 1:
                way = size if origin is None else abs(x - origin).max()
                wanted = max(self._options.tolerance * way, 1e-13 * abs(x).max())
            # The error that is left is about the next correction, which is smaller by the same ratio as this one.
            if size <= wanted or iteration > 1 and size * size / last <= wanted:
                kept.count(iteration)
                return x
            last = size
        raise ConvergenceError("a time step has no solution")

    def _kept_for(self, tau: float) -> KeptFactor[tuple[StageFactor, object]]:
        length = round(math.log(tau) / ALIKE, 0)
        kept = self._kept[length] = self._kept.pop(length) if length in self._kept else KeptFactor()
        if len(self._kept) > self._most_kept:
            del self._kept[next(iter(self._kept))]
        return kept

    def _factorise(self, jacobian: csr_array, tau: float) -> StageFactor:
        return StageFactor(self._pattern, jacobian, tau, self._symmetric, self._options)

    def _without_fixed(self, x: Array) -> Array:
        x = x.copy()
        x[self._pattern.fixed] = 0
        return x
