"""A cheap stand-in for A⁻¹, with a block for each kind of unknown. A poor one only costs iterations."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import splu

from ..arrays import Array
from ..errors import ConvergenceError
from .cost import Cost
from .forward import Run
from .parameters import Correction, finest_detail
from .priors import Quadratic


class DenseHessian:
    """A = H + Zᵀ (R'' + damping) Z for the dense directions Z, among those that are `free`."""

    def __init__(self, Z: csr_array, H: Array, prior: Quadratic, damping: Array, free: Array) -> None:
        self._Z, self._members = Z, Z.sum(axis=0)
        self._is_free = free @ Z > 0
        sparse = (Z.T @ (prior.matrix + diags_array(damping)) @ Z).tocoo()
        A = np.array(H, order="F")
        A[sparse.row, sparse.col] += sparse.data
        if prior.low_rank.size:
            A = blas.dsyrk(-1.0, Z.T @ prior.low_rank, 1.0, A, lower=True, overwrite_c=True)
        held = np.flatnonzero(~self._is_free)
        A[held], A[:, held], A[held, held] = 0, 0, 1
        for ridge in 1e-12, 1e-5:  # on exact data, the prior cannot outweigh the round-off of H in single precision
            A[np.diag_indices(len(A))] *= 1 + ridge
            self._factor, failed = lapack.dpotrf(A, lower=True)
            if not failed:
                return
        raise ConvergenceError("the normal equations are not finite")

    def solve(self, b: Array) -> Array:
        """A⁻¹ b, for b of the shape (p,) or (p, c)."""
        return np.asarray(lapack.dpotrs(self._factor, (self._is_free * b.T).T, lower=True)[0])

    def norm(self, step: Array) -> float:
        """δᵀ A δ for the dense part of a step (size,)."""
        return float(np.sum(((step @ self._Z / self._members) @ self._factor) ** 2))

    @cached_property
    def covariance(self) -> Array:
        """V = A⁻¹."""
        V = lapack.dpotri(self._factor, lower=True)[0]
        V = V + V.T
        V[np.diag_indices(len(V))] /= 2
        return np.asarray(V)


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
        z = self._Z @ self.solve(r @ self._Z)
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
        return np.asarray(block.basis.T @ states.ravel())

    @cached_property
    def _smoothers(self) -> tuple[Callable[[Array], Array], Callable[[Array], Array], float]:
        data, frames = self._data, len(self._data.times) / len(self._cost.model.restarts)
        seen, least = self._weights.max(axis=0) > 0, finest_detail(data)
        reach = np.sqrt(2 * self._diffusivity * np.ptp(data.times) / len(data.times))
        reach = min(max(reach, least / 10), data.observation.problem.mesh.side)
        longer = least * np.sqrt(2) ** np.round(2 * np.log2(np.hypot(1, reach / least)))  # so that factors are reused
        return data.observation.smoother(seen, least), data.observation.smoother(seen, longer), frames
