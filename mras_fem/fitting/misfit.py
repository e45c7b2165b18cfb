"""How far a trajectory is from the frames, in a norm that suits what is left over."""

import numpy as np

from ..arrays import Array
from ..assembly.forms import Forms

WHITENING = 10.0


class Misfit:
    """Σ_n r_nᵀ W r_n for residuals r (N, size), where W = (M + ℓ² K) / σ² and missing nodes are left out.

    Least squares want independent errors. A residual of white noise has them, and gets ℓ = 0. A smooth residual has
    not, so ℓ grows with its length ‖r‖ / ‖∇r‖, which also makes Gauss-Newton steps well conditioned. σ² is then
    chosen so that each value seen contributes 1 on average.
    """

    def __init__(self, forms: Forms, frames: Array, states: Array) -> None:
        self._frames, self._seen = frames, ~np.isnan(frames)
        r, M, K = self.residual(states), forms.mass, forms.stiffness
        level, slope = (float((r.T * (matrix @ r.T)).sum()) for matrix in (M, K))
        white = M.diagonal().sum() / K.diagonal().sum()  # ‖r‖² / ‖∇r‖² for white noise
        squared_length = WHITENING * np.clip(level / slope - 2 * white, 0, forms.areas.sum()) if slope > 0 else 0.0
        round_off = 1e-20 * np.nanmean(frames**2) * forms.areas.sum() or 1.0
        self.variance = max(level + squared_length * slope, round_off) / self._seen.sum()
        self.matrix = (M + squared_length * K) / self.variance

    def __call__(self, states: Array) -> float:
        """The misfit of states (N, size)."""
        r = self.residual(states)
        return float((r * self.weigh(r)).sum())

    def residual(self, states: Array) -> Array:
        """u - z, and zero where z is missing."""
        return np.where(self._seen, states - self._frames, 0.0)

    def weigh(self, r: Array) -> Array:
        """W r_n for each frame, (N, size)."""
        return self._seen * (self.matrix @ (self._seen * r).T).T

    def random_load(self, generator: np.random.Generator) -> Array:
        """A draw (N, size) whose covariance is about W."""
        return self._seen * np.sqrt(self.matrix.diagonal()) * generator.standard_normal(self._frames.shape)
