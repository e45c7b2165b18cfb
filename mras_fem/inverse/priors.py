"""What is known before the data: R(x), the part of the cost that is not the misfit.

A field q is taken to be a smooth trend plus a part with few edges. With its jumps j across the inner edges of the mesh,
and those, B c, of a trend with the coefficients c,

    R = the least over c of   ½ Σ_e w_e (j - B c)_e² + ½ |c|² / trend².

The weights make the sum a total variation, and the data choose them (variational Bayes). With d = j - B c,

    w_e = λ length_e / √(d_e² + the variance of d_e),    or a higher power of that root (mras/penalty.py),
    λ: so that Σ_e w_e d_e² equals the number of directions that the data determine,
    trend: so that |c|² / trend² equals the number of them among the c.
"""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple, Protocol

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, issparse

from ..arrays import Array
from ..mras.penalty import TYPICAL_JUMP, Penalty

HYPERPRIOR = 3.0  # degrees of freedom that speak for typical jumps, so that λ stays finite while the data say little
TREND = 0.15  # of the field's size: how large its trend is taken to be before any data
TRENDS = 1e-4, 1.0  # and at least and at most


class Quadratic(NamedTuple):
    """R, its gradient, and its Gauss-Newton Hessian, which is `matrix` - `low_rank` `low_rank`ᵀ."""

    value: float
    gradient: Array
    matrix: csr_array
    low_rank: Array


class Covariance(Protocol):
    """V, as the inverse of a Hessian."""

    def solve(self, b: Array) -> Array:
        """V b."""

    def variances(self, D: Array | csr_array) -> Array:
        """diag(D V Dᵀ)."""


def gaussian(residuals: Array, slopes: Array) -> Quadratic:
    """½ Σ residuals², where each residual depends on one coordinate."""
    matrix = copy(_identity(len(residuals)))
    matrix.data = slopes**2
    return Quadratic(float(residuals @ residuals) / 2, slopes * residuals, matrix, np.empty((len(residuals), 0)))


@lru_cache(maxsize=4)  # SciPy's constructor takes longer than all else that a small prior needs
def _identity(size: int) -> csr_array:
    return eye_array(size, format="csr")


@dataclass(frozen=True, eq=False)
class FieldPrior:
    """R for one field. Jumps are relative to its typical `size`.

    Attributes
    ----------
    weight, squares, trend : λ, the expected d² (edges,), and the size of the trend
    determined : the number of directions that the data determine
    """

    penalty: Penalty
    size: float
    weight: float
    squares: Array
    trend: float
    determined: float = 0.0

    @classmethod
    def start(cls, penalty: Penalty, size: float, has_trend: bool) -> "FieldPrior":
        """Before any data, all jumps are typical."""
        return cls(penalty, size, 1 / TYPICAL_JUMP, np.full(len(penalty.pairs), TYPICAL_JUMP**2), TREND * has_trend)

    def at(self, values: Array, slopes: csr_array) -> Quadratic:
        """For the field's values (cells,), and their derivatives (cells, k) by its coordinates."""
        w, T = self._weights, self._trends[1]
        jumps, D = self._jumps(values), self._jumps(dense_if_full(slopes))
        forces, matrix = w * self._rough(jumps), csr_array(D.T @ (diags_array(w) @ D))
        return Quadratic(float(jumps @ forces) / 2, forces @ D, matrix, D.T @ (w[:, None] * T))

    def learnt(self, values: Array, slopes: csr_array, covariance: Covariance, own: Array, count: int) -> "FieldPrior":
        """From a posterior: the values (cells,), and their derivatives by p coordinates whose `covariance` is known.

        Each cell also varies alone, with the variance `own`. The field has `count` values of its own.
        """
        w, (U, T) = self._weights, self._trends
        jumps, D = self._jumps(values), self._jumps(dense_if_full(slopes))
        pulls = D.T @ (w[:, None] * T)
        shared = covariance.solve(pulls)
        # d = j - T y, where y = Tᵀ w j ± 1. So var d = var j - 2 cov(j, T y) + var (T y).
        of_jumps = covariance.variances(D) + own[self.penalty.pairs].sum(axis=1) / self.size**2
        of_trend = pulls.T @ shared + np.eye(T.shape[1])
        variances = np.maximum(of_jumps + ((T @ of_trend - 2 * (D @ shared)) * T).sum(axis=1), 0)

        c = self.trend * U @ ((w * jumps) @ T)
        shown = len(c) - ((U @ of_trend) * U).sum()
        trend = float(np.clip(np.sqrt(c @ c / max(shown, 1e-9)), *TRENDS)) if self.trend else 0.0
        d, determined = self._rough(jumps), max(count - 1 - w @ variances, 0)
        directions = self.penalty.strictness * determined + HYPERPRIOR
        weight = self.penalty.strength * directions / (w @ d**2 / self.weight + HYPERPRIOR * TYPICAL_JUMP)
        squares = np.where(of_jumps > 0, np.maximum(d**2 + variances, 1e-12), TYPICAL_JUMP**2)
        return replace(self, weight=weight, squares=squares, trend=trend, determined=determined)

    def _jumps(self, values: Array | csr_array) -> Array:
        return self.penalty.jump_matrix @ values / self.size

    def _rough(self, jumps: Array) -> Array:
        """d = j - B c for the best c."""
        T = self._trends[1]
        return jumps - T @ ((self._weights * jumps) @ T)

    @cached_property
    def _weights(self) -> Array:
        return self.penalty.weights(self.weight, self.squares)

    @cached_property
    def _trends(self) -> tuple[Array, Array]:
        """U and T, with U Uᵀ = (trend² Bᵀ w B + 1)⁻¹ and T = trend · B U. The best c is trend · U Tᵀ w j."""
        B = self.penalty.trends if self.trend else np.empty((len(self.squares), 0))
        precision = self.trend**2 * B.T @ (self._weights[:, None] * B) + np.eye(B.shape[1])
        U = np.linalg.inv(np.linalg.cholesky(precision)).T
        return U, B @ (self.trend * U)


def dense_if_full(matrix: Array | csr_array) -> Array | csr_array:
    """Each bell of a smooth field reaches many cells."""
    is_full = issparse(matrix) and matrix.size > max(4, matrix.shape[1] / 10) * matrix.shape[0]
    return csr_array(matrix).toarray() if is_full else matrix
