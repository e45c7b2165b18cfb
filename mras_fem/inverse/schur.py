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
ITERATIONS = 6  # of conjugate gradients for each column, at most


class Addition(NamedTuple):
    """α, its covariance, and the fall of ‖r‖²."""

    values: Array
    covariance: Array
    fall: float


class Schur:
    """At a minimum, for columns by name, each shaped like the residual."""

    def __init__(self, point: Point, columns: Mapping[str, Array], iterations: int = ITERATIONS) -> None:
        self.names = list(columns)
        V = np.transpose([_imitation(point, column, iterations) for column in columns.values()])
        left = np.array([(column - point.forward(v)).ravel() for column, v in zip(columns.values(), V.T, strict=True)])
        self._own = np.array([np.vdot(column, column) for column in columns.values()])
        self._G = left @ left.T + V.T @ point.prior_product(V)
        self._pulls = left @ point.residual.white.ravel() + point.prior.gradient @ V

    def adding(self, names: Sequence[str], precision: float = 0.0) -> Addition:
        """For some of the columns together. Each α may have a prior about 0 with this `precision`."""
        chosen = [self.names.index(name) for name in names]
        lengths = np.sqrt(np.maximum(self._own[chosen], 1e-300))
        sizes, axes = np.linalg.eigh(self._G[np.ix_(chosen, chosen)] / np.outer(lengths, lengths))
        G = (axes * np.maximum(sizes, SINGULAR)) @ axes.T + np.diag(precision / lengths**2)
        covariance = np.linalg.inv(G) / np.outer(lengths, lengths)
        values = covariance @ self._pulls[chosen]
        return Addition(values, covariance, float(values @ self._pulls[chosen]))


def _imitation(point: Point, column: Array, iterations: int) -> Array:
    squares, left = float(np.vdot(column, column)), iter(range(iterations))

    def is_enough(expected: float, fall: float) -> bool:
        return next(left, None) is None or expected <= 0.05 * (squares - fall)

    return point.solve(point.transposed(column), point.preconditioner, is_enough)
