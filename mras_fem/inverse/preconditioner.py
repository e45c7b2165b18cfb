"""A cheap stand-in for A⁻¹, with a block for each kind of unknown. A poor one only costs iterations."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack, solve_triangular
from scipy.sparse import csr_array, diags_array, issparse
from scipy.sparse.linalg import splu

from ..arrays import Array
from ..errors import ConvergenceError
from ..solvers.kernels import mirror, squared_norms
from .cost import Cost
from .forward import Run
from .parameters import Correction, finest_detail
from .priors import Quadratic, dense_if_full


class DenseHessian:
    """A = H / variance + Zᵀ (R'' + damping) Z = L Lᵀ for the dense directions Z, among those that are `free`.

    V is A⁻¹. Each of the first coordinates belongs to one direction, and the others to none.
    """

    def __init__(
        self, Z: csr_array, H: Array, prior: Quadratic, damping: Array, free: Array, variance: float = 1.0
    ) -> None:
        self._Z, labels, R = Z, Z.indices, prior.matrix
        self._members, self._is_free = np.bincount(labels), self._summed(free) > 0
        starts, held = R.indptr[: len(labels) + 1], np.flatnonzero(~self._is_free)
        places = labels.repeat(np.diff(starts)), labels[R.indices[: starts[-1]]]
        for ridge in 1e-12, 1e-5:  # on exact data, the prior cannot outweigh the round-off of H in single precision
            A = (H * (1 / variance)).T  # by columns, for LAPACK
            np.add.at(A, places, R.data[: starts[-1]])
            if prior.low_rank.size:
                A = blas.dsyrk(-1.0, Z.T @ prior.low_rank, 1.0, A, lower=True, overwrite_c=True)
            A[held], A[:, held] = 0, 0
            np.fill_diagonal(A, np.where(self._is_free, (A.diagonal() + self._summed(damping)) * (1 + ridge), 1))
            self._L, failed = lapack.dpotrf(A, lower=True, overwrite_a=True)
            if not failed:
                return
        raise ConvergenceError("the normal equations are not finite")

    def solve(self, b: Array) -> Array:
        """V b, for b of the shape (p,) or (p, c)."""
        b = (self._is_free * b.T).T
        if b.ndim == 1:
            return np.asarray(blas.dtrsv(self._L, blas.dtrsv(self._L, b, lower=True), lower=True, trans=1))
        return np.asarray(lapack.dpotrs(self._L, b, lower=True)[0]) if b.size else b

    def norm(self, step: Array) -> float:
        """δᵀ A δ for the dense part of a step (size,)."""
        return float(np.sum(blas.dtrmv(self._L, self._summed(step) / self._members, lower=True, trans=1) ** 2))

    def variances(self, D: Array | csr_array) -> Array:
        """diag(D V Dᵀ) = ‖L⁻¹ d‖² for each row d of D."""
        if issparse(D := dense_if_full(D)):
            rows = csr_array(D)
            return squared_norms(rows.indptr, rows.indices, rows.data, self._root)
        return np.asarray(np.square(D @ self._root).sum(axis=1))

    def among(self, directions: Array) -> Array:
        """The block of V for a few."""
        return np.asarray(self.solve(1.0 * (np.arange(len(self._L))[:, None] == directions))[directions])

    def deviations(self, count: int, most: int) -> Array:
        """Steps (p, c) whose squares add up to V, as far as the first `count` directions vary.

        Those are the first columns of V's triangular factor. If they are more than `most`, so many random steps are.
        """
        if count > most:
            signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(self._L), most))
            return np.asarray(solve_triangular(self._L, signs / np.sqrt(most), lower=True, trans=1, check_finite=False))
        columns = self.solve(np.eye(len(self._L), count))
        own = columns[:count] + 1e-10 * np.diag(columns.diagonal())
        return np.asarray(np.linalg.solve(np.linalg.cholesky(own), columns.T).T)

    @cached_property
    def covariance(self) -> Array:
        """V."""
        return mirror(lapack.dlauum(self._root.T, lower=True)[0].T)

    @cached_property
    def _root(self) -> Array:
        """L⁻ᵀ."""
        return np.asarray(lapack.dtrtri(self._L, lower=True)[0].T)

    def _summed(self, values: Array) -> Array:
        """Zᵀ values."""
        return np.bincount(self._Z.indices, values[: self._Z.nnz])


class Preconditioner(DenseHessian):
    """For the x of a run. H is the dense Jᵀ W J."""

    def __init__(self, cost: Cost, run: Run, H: Array, prior: Quadratic, damping: Array, free: Array) -> None:
        super().__init__(cost.parameters.dense, H, prior, damping, free)
        self._cost, self._run, self.free = cost, run, free
        self._data = cost.model.data
        # What the data say of one cell alone is its group's share, which goes with the square of the area.
        self._own = self._Z @ (H.diagonal() / self._members**2) + damping
        self._prior = prior.matrix

    def __call__(self, r: Array) -> Array:
        r = self.free * r
        z = self._Z @ self.solve(self._summed(r))
        for block in self._cost.parameters.corrections:
            if block.large:
                where = self._cost.parameters.slices[block.name]
                z[where] = self._of_states(block, r[where]) if block.target == "states" else r[where] / self._boundary
        if self._shared.any():
            z[self._shared] += self._within(self._detail(self._within(r[self._shared])))
        return self.free * z

    @property
    def own_variances(self) -> Array:
        """(size,) that of each coordinate about the mean of those that share a dense direction with it."""
        return self._Z @ (1 - 1 / self._members) / (self._prior.diagonal() + self._own + 1e-300)

    @cached_property
    def _shared(self) -> Array:
        return np.asarray(self._Z @ self._members > 1)

    @cached_property
    def _detail(self) -> Callable[[Array], Array]:
        """Among the cells that share a direction, the prior matters most."""
        matrix = csr_array(self._prior + diags_array(self._own))[self._shared][:, self._shared]
        return splu(matrix.tocsc(), "MMD_AT_PLUS_A").solve  # type: ignore[no-any-return]

    def _within(self, values: Array) -> Array:
        Z = self._Z[self._shared]
        return values - Z @ (values @ Z / self._members)

    @cached_property
    def _weights(self) -> Array:
        """(species, places) the mean weight of each place, for a change of the state by its amplitude."""
        weights = self._cost.weights.scale * self._data.amplitude * np.nan_to_num(self._run.slope.gains, posinf=0)
        return np.asarray((weights**2).mean(axis=0).reshape(self._data.observation.shape))

    @cached_property
    def _diffusivity(self) -> float:
        trajectory, middle = self._run.trajectory, len(self._data.times) // 2
        k = trajectory.dynamics.diffusivity(trajectory.frames[middle], self._data.times[middle])
        k = (k / trajectory.dynamics.storage)[..., : len(self._cost.model.grid.parents)]
        return max(float(np.median(k)), 1e-100)

    @cached_property
    def _boundary(self) -> Array:
        return self._data.dirichlet.information(self._weights.max(axis=0), self._diffusivity) + 1

    def _of_states(self, block: Correction, r: Array) -> Array:
        """Of n frames over the time T, a shape that decays at the rate λ is seen in 1 + (n - 1) / (1 + 2 λ T).

        The inverse of that is 1 - (1 - 1 / n) / (1 + 2 λ T / n), and the last factor is a smoothing.
        """
        sharp, smooth, frames = self._smoothers
        species = self._data.observation.shape[0]
        states = (block.basis @ r).reshape(-1, self._data.observation.space.size) / self._data.amplitude**2
        for number, state in enumerate(states):
            if state.any():
                weights = self._weights[number % species]
                states[number] = (sharp(state) - (1 - 1 / frames) * smooth(state)) / np.mean(weights[weights > 0])
        return np.asarray(block.transposed @ states.ravel())

    @cached_property
    def _smoothers(self) -> tuple[Callable[[Array], Array], Callable[[Array], Array], float]:
        data, frames = self._data, len(self._data.times) / len(self._cost.model.restarts)
        seen, least = self._weights.max(axis=0) > 0, finest_detail(data)
        reach = np.sqrt(2 * self._diffusivity * np.ptp(data.times) / len(data.times))
        reach = min(max(reach, least / 10), data.observation.problem.mesh.side)
        longer = least * np.sqrt(2) ** np.round(2 * np.log2(np.hypot(1, reach / least)))  # so that factors are reused
        return data.observation.smoother(seen, least), data.observation.smoother(seen, longer), frames
