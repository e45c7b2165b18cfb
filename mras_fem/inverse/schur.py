"""What a fit with more unknowns would give, to first order, without making that fit.

Further unknowns α change the whitened readings by C α. The present unknowns can imitate a part of that, and what is
left has the information of the Schur complement:

    G = Cᵀ C - Cᵀ J A⁻¹ Jᵀ C,        α = G⁻¹ Cᵀ r ± √(G⁻¹),        and ‖r‖² falls by αᵀ G α.

With the steps V = A⁻¹ Jᵀ C that imitate the columns, G = (C - J V)ᵀ (C - J V) + Vᵀ R'' V. In this form, a V that is
only roughly right does little harm.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .point import Point

SINGULAR = 1e-9  # of Cᵀ C: the least G
ITERATIONS = 6  # for each column, at most
SLOWLY = 0.7  # of a column's squares: if an iteration leaves more, it was the last


class Addition(NamedTuple):
    """α, its covariance, and the fall of ‖r‖²."""

    values: Array
    covariance: Array
    fall: float


class Schur:
    """At a minimum, for columns by name, each shaped like the residual."""

    def __init__(self, point: Point, columns: Mapping[str, Array], iterations: int = ITERATIONS) -> None:
        self.names = list(columns)
        C = np.column_stack([column.ravel() for column in columns.values()])
        self._own = np.einsum("ic,ic->c", C, C)
        V, left = _imitated(point, C, iterations)
        self._G = left.T @ left + V.T @ point.prior_product(V)
        self._pulls = point.residual.white.ravel() @ left + point.prior.gradient @ V

    def adding(self, names: Sequence[str], precision: float = 0.0) -> Addition:
        """For some of the columns together. Each α may have a prior about 0 with this `precision`."""
        chosen = [self.names.index(name) for name in names]
        lengths = np.sqrt(np.maximum(self._own[chosen], 1e-300))
        sizes, axes = np.linalg.eigh(self._G[np.ix_(chosen, chosen)] / np.outer(lengths, lengths))
        G = (axes * np.maximum(sizes, SINGULAR)) @ axes.T + np.diag(precision / lengths**2)
        covariance = np.linalg.inv(G) / np.outer(lengths, lengths)
        values = covariance @ self._pulls[chosen]
        return Addition(values, covariance, float(values @ self._pulls[chosen]))


def _imitated(point: Point, left: Array, iterations: int) -> tuple[Array, Array]:
    """V (size, c), and C - J V, which is written over the columns C (data, c).

    Each iteration takes the preconditioned gradients of the columns, and gives each column the best sum of them all.
    """
    V = np.zeros((len(point.x), left.shape[1]))

    def descend(D: Array, JD: Array) -> Array:
        """Along the directions D. Return what is left of each column's squares."""
        A = JD.T @ JD + D.T @ point.damped(D)
        lengths = np.sqrt(np.maximum(A.diagonal(), 1e-300))[:, None]
        pulls = (JD.T @ left - D.T @ point.damped(V)) / lengths
        steps = np.linalg.lstsq(np.nan_to_num(A / lengths / lengths.T), np.nan_to_num(pulls), rcond=1e-10)[0] / lengths
        V[:] += D @ steps
        left[:] -= JD @ steps
        return np.asarray(np.einsum("ic,ic->c", left, left) + np.einsum("ic,ic->c", V, point.damped(V)))

    dense = (point.parameters.dense.toarray(), point.columns) if point.is_exact else (V[:, :0], left[:, :0])
    squares = descend(*dense)
    going = np.flatnonzero(squares)
    for _ in range(0 if point.is_dense else iterations):
        if not len(going):
            break
        pulls = np.transpose([point.transposed(left[:, n].reshape(point.data.frames.shape)) for n in going])
        D = np.transpose([point.preconditioner(pull) for pull in (pulls - point.damped(V[:, going])).T])
        JD = point.forward(D).reshape(-1, len(going))
        before, squares = squares, descend(np.hstack([dense[0], D]), np.hstack([dense[1], JD]))
        going = going[squares[going] < SLOWLY * before[going]]
    return V, left
