"""What the windows so far say about a step δ of θ: the normal equations H δ = b, and how noisy they are.

H = Σ Jᵀ J,    b = Σ Jᵀ r,    with each window's weighted residual r and its regressor J = -∂r/∂θ.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas
from scipy.sparse import csr_array

from ..arrays import Array
from ..solvers.kernels import mirror

PERIODS = 32  # the windows are dealt in turn to so many sums, so that memory stays constant
ROUND_OFF = 1e-7  # of the frames' amplitude: the least noise that is assumed
MOST_CORRELATION = 0.99  # keeps (1 + ρ) / (1 - ρ) finite where the residual is all model error


class Evidence(NamedTuple):
    """One window: J (n, p), r (n,), how many entries of r hold data, and the patch (n,) that each belongs to.

    `error` is r · r as it would be if the nudging took nothing off the weights.
    """

    J: Array
    r: Array
    seen: float
    places: Array
    error: float


@dataclass(frozen=True)
class Information:
    """Sums over the windows.

    Attributes
    ----------
    H, b : (p, p) and (p,)
    by_place, by_period : (patches, p) and (PERIODS, p), the parts of b that come from each. Their scatter is b's noise.
    squares, lagged : Σ r · r, and Σ r · (the r of the window before)
    seen, error : the sums of those of the Evidence
    lag : (p,) with a forgetting time, how far the estimate trails a θ that goes on drifting as it lately has
    """

    windows: int
    H: Array
    b: Array
    by_place: Array
    by_period: Array
    squares: float
    lagged: float
    seen: float
    error: float
    last: Array
    lag: Array | float = 0.0

    @classmethod
    def empty(cls, rows: int, columns: int, patches: int) -> "Information":
        """No windows yet."""
        parts = np.zeros((patches, columns)), np.zeros((PERIODS, columns))
        return cls(0, np.zeros((columns, columns), "f4"), np.zeros(columns), *parts, 0.0, 0.0, 0.0, 0.0, np.zeros(rows))

    def add(self, evidence: Evidence, retention: float = 1.0) -> "Information":
        """With one more window. The past counts with the share `retention`."""
        J, r, seen, places, error = evidence
        spread = csr_array((r, (places, np.arange(len(r)))), (len(self.by_place), len(r)))
        by_place = (spread.astype("f4") @ J).astype(float)
        by_period = retention * self.by_period
        by_period[self.windows % PERIODS] += (b := by_place.sum(axis=0))
        H = mirror(
            blas.ssyrk(1.0, J.T, retention, self.H.T, lower=True).T
        )  # Jᵀ J + retention · H, with half the products
        return Information(
            self.windows + 1,
            H,
            retention * self.b + b,
            retention * self.by_place + by_place,
            by_period,
            retention * self.squares + r @ r,
            retention * self.lagged + r @ self.last,
            retention * self.seen + seen,
            retention * self.error + error,
            r,
            self.lag,
        )

    def moved(self, step: Array) -> "Information":
        """The same knowledge, seen from θ + step."""
        change = self.H[:, : len(step)] @ step.astype("f4")
        return replace(self.less(step @ (2 * self.b - change)[: len(step)]), b=self.b - change)

    def less(self, explained: float) -> "Information":
        """With so much of Σ r · r explained. That part of the residual was alike from window to window."""
        explained = float(np.clip(explained, 0, 0.9 * self.squares))
        return replace(self, squares=self.squares - explained, lagged=max(self.lagged - explained, 0))

    def variance(self, fitted: float) -> float:
        """σ², the variance of one entry of r, after `fitted` degrees of freedom have been spent.

        A residual with the correlation ρ from one window to the next averages out more slowly, by (1 + ρ) / (1 - ρ).
        """
        rho = np.clip(self.lagged / (self.squares or 1.0), 0, MOST_CORRELATION)
        return max(self.squares / max(self.seen - fitted, 0.1 * self.seen, 1) * (1 + rho) / (1 - rho), ROUND_OFF**2)
