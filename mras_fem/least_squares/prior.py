"""What is believed of a map before the data speak: it is a smooth trend, plus parts whose edges are few.

With the jumps j of the map across the inner edges, and those, B c, of a trend with the coefficients c,

    R = the least over c of   ½ Σ_e w_e (j - B c)_e² + ½ |c|² / trend².

The weights make the sum a total variation, and the data choose them (variational Bayes). With d = j - B c,

    w_e = λ length_e / √(d_e² + the variance of d_e),    or a higher power of that root (penalty.py),
    λ: so that Σ_e w_e d_e² equals the number of directions that the data determine,
    trend: so that |c|² / trend² equals the number of them among the c.

Total variation alone turns a slope into stairs, and flattens it where the data are weak, as in a corner.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas
from scipy.sparse import csr_array, diags_array

from ..arrays import Array
from ..assembly.sampling import OVERHANG
from ..mesh.mesh import Mesh
from ..mras.penalty import TYPICAL_JUMP, Penalty

HABIT = 3.0  # degrees of freedom that speak for typical jumps, so that λ stays finite while the data say little
TREND = 0.15  # of the map's size: how large its trend is taken to be before any data
TRENDS = 1e-4, 1.0  # and at least and at most


@dataclass(frozen=True)
class Roughness:
    """What has been learnt of each unknown: λ (K,), the expected d² (K, edges), and the size of its trend (K,)."""

    weights: Array
    squares: Array
    fitted: float  # the degrees of freedom that the last step spent
    trends: Array | float = 0.0  # a size of 0 stays so

    @classmethod
    def start(cls, unknowns: int, edges: int, trend: Array) -> "Roughness":
        """Jumps are taken to be typical."""
        return cls(np.full(unknowns, 1 / TYPICAL_JUMP), np.full((unknowns, edges), TYPICAL_JUMP**2), 0.0, trend)

    def for_rows(self, rows: list[int]) -> "Roughness":
        """That of some of the unknowns, in this order."""
        return Roughness(self.weights[rows], self.squares[rows], self.fitted, (self.trends + 0 * self.weights)[rows])

    def carried(self, old: Mesh, new: Mesh) -> "Roughness":
        """On another mesh of the same domain. What was flat starts flat there, which saves a step of learning that."""
        ends = old.neighbours[0].ravel()
        by_triangle = np.array([np.bincount(ends, row.repeat(2)) for row in self.squares]) / np.bincount(ends)
        beside = old.locate(new.centres, OVERHANG)[0][new.neighbours[0]]
        weights = self.weights * new.spacing / old.spacing  # λ is for lengths in units of the mesh's spacing
        return Roughness(weights, by_triangle[:, beside].mean(axis=2), 0.0, self.trends)

    def of(self, row: int) -> tuple[float, Array, float]:
        """The three for one unknown."""
        return self.weights[row], self.squares[row], (self.trends + 0 * self.weights)[row]


class Prior:
    """R for one map, whose relative values (m,) are `values + slopes · δ[columns]` after a step δ of length p.

    If the triangles of a column may still differ, `own` (m,) is the information that the data have on each one's θ.
    """

    def __init__(
        self, penalty: Penalty, values: Array, slopes: Array, columns: Array, p: int, own: Array | None = None
    ) -> None:
        self._penalty, self._own, self._by_triangle = penalty, own, slopes
        self._members = np.bincount(columns)[columns]
        self._jumps = penalty.jumps(values)
        self._D = penalty.jump_matrix(slopes, columns, p)
        self._ends = columns[penalty.pairs.T]
        self._slopes = slopes[penalty.pairs.T]
        self._count = np.ptp(columns) + 1 if own is None else len(columns)

    def weigh(self, weight: float, squares: Array, trend: float) -> None:
        """Set w from λ and the expected d².

        The best c is trend · U Tᵀ w j, with U Uᵀ = (trend² Bᵀ w B + 1)⁻¹ and T = trend · B U.
        """
        self._weight, self._trend = weight, trend
        self._w, B = self._penalty.weights(weight, squares), self._penalty.trends
        precision = trend**2 * B.T @ (self._w[:, None] * B) + np.eye(B.shape[1])
        self._U = np.linalg.inv(np.linalg.cholesky(precision)).T
        self._T = B @ (trend * self._U)
        self._pull = self._D.T @ (self._w[:, None] * self._T)

    def pull(self, values: Array) -> Array:
        """∂R/∂values, (m,). It is linear in them."""
        forces = self._w * self._rough(self._penalty.jumps(values))
        a, b = self._penalty.pairs.T
        return np.bincount(a, forces, len(values)) - np.bincount(b, forces, len(values))

    def detail(self) -> csr_array:
        """A sparse stand-in (m, m) for H / σ² + R'' among the triangles of one column."""
        count = len(self._by_triangle)
        D = self._penalty.jump_matrix(self._by_triangle, np.arange(count), count)
        return D.T @ (self._w[:, None] * D) + diags_array(self._own)

    def detail_variances(self) -> Array:
        """That of each triangle's θ about its column's, (m,)."""
        if self._own is None:
            return np.zeros(len(self._members))
        return (1 - 1 / self._members) / self.detail().diagonal()

    def add_to(self, A: Array) -> None:
        """A += R'', in its lower triangle at least."""
        curvature = (self._D.T @ (self._w[:, None] * self._D)).tocoo()
        A[curvature.row, curvature.col] += curvature.data
        blas.dsyrk(-1.0, self._pull, 1.0, A, lower=True, overwrite_c=True)

    def learn(self, step: Array, V: Array) -> tuple[float, Array, float]:
        """From a step and its covariance: the next λ, the expected d² (edges,), and the next size of the trend."""
        (a, b), (s, r), T, w = self._ends, self._slopes, self._T, self._w
        jumps, shared = self._jumps + self._D @ step, V @ self._pull
        # d = j - T y, where y = Tᵀ w j ± 1. So var d = var j - 2 cov(j, T y) + var (T y).
        own = s * s * V[a, a] + r * r * V[b, b] - 2 * s * r * V[a, b]
        own += (self._by_triangle**2 * self.detail_variances())[self._penalty.pairs].sum(axis=1)
        of_trend = self._pull.T @ shared + np.eye(T.shape[1])
        doubt = np.maximum(own + ((T @ of_trend - 2 * (self._D @ shared)) * T).sum(axis=1), 0)
        c = self._trend * self._U @ ((w * jumps) @ T)
        shown = len(c) - ((self._U @ of_trend) * self._U).sum()
        trend = float(np.clip(np.sqrt(c @ c / max(shown, 1e-9)), *TRENDS)) if self._trend else 0.0
        determined = max(self._count - 1 - w @ doubt, 0)
        spent = w @ (d := self._rough(jumps)) ** 2 / self._weight
        weight = (
            self._penalty.strength * (self._penalty.strictness * determined + HABIT) / (spent + HABIT * TYPICAL_JUMP)
        )
        is_pooled = (a == b) & (self._own is None)
        return weight, np.where(is_pooled, TYPICAL_JUMP**2, np.maximum(d**2 + doubt, 1e-12)), trend

    def _rough(self, jumps: Array) -> Array:
        """d = j - B c for the best c."""
        return jumps - self._T @ ((self._w * jumps) @ self._T)
