"""What a fit with more unknowns would give, to first order, without making that fit.

Further unknowns α change the whitened readings by C α. The present unknowns can imitate a part of that, and what is
left has the information of the Schur complement:

    G = Cᵀ C - Cᵀ J A⁻¹ Jᵀ C,        α = G⁻¹ Cᵀ r ± √(G⁻¹),        and ‖r‖² falls by αᵀ G α.

With the steps V = A⁻¹ Jᵀ C that imitate the columns, G = (C - J V)ᵀ (C - J V) + Vᵀ R'' V. In this form, a V that is
only roughly right does little harm.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .point import Point

SINGULAR = 1e-9  # of Cᵀ C: the least G
ITERATIONS = 6  # for each column, at most
LARGE = 6_000_000  # numbers: no more of columns are found at a time
SLOWLY = 0.7  # of a column's squares: if an iteration leaves more, it was the last


class Addition(NamedTuple):
    """α, its covariance, and the fall of ‖r‖²."""

    values: Array
    covariance: Array
    fall: float


class Schur:
    """At a minimum, for the columns with these names. They are the rows of C (c, data), which is overwritten."""

    def __init__(self, point: Point, names: Sequence[str], C: Array, iterations: int = ITERATIONS) -> None:
        self.names, self._own = list(names), np.einsum("ci,ci->c", C, C)
        V = _imitate(point, C, iterations)
        self._G = C @ C.T + V.T @ point.prior_product(V)
        self._pulls = C @ point.residual.white.ravel() + point.prior.gradient @ V

    def adding(self, names: Sequence[str], precision: float = 0.0) -> Addition:
        """For some of the columns together. Each α may have a prior about 0 with this `precision`."""
        chosen = [self.names.index(name) for name in names]
        lengths = np.sqrt(np.maximum(self._own[chosen], 1e-300))
        sizes, axes = np.linalg.eigh(self._G[np.ix_(chosen, chosen)] / np.outer(lengths, lengths))
        G = (axes * np.maximum(sizes, SINGULAR)) @ axes.T + np.diag(precision / lengths**2)
        covariance = np.linalg.inv(G) / np.outer(lengths, lengths)
        values = covariance @ self._pulls[chosen]
        return Addition(values, covariance, float(values @ self._pulls[chosen]))


def _imitate(point: Point, left: Array, iterations: int) -> Array:
    """V (size, c). J V is taken from the columns, so that C - J V is `left` (c, data).

    Each iteration takes the preconditioned gradients of some columns, and gives every column the best sum of them.
    """
    V = np.zeros((len(point.x), len(left)))

    def squares() -> Array:
        return np.asarray(np.einsum("ci,ci->c", left, left) + np.einsum("ic,ic->c", V, point.damped(V)))

    def descend(directions: list[Array], changes: list[Array]) -> None:
        D = np.hstack(directions)
        A = np.block([[one.T @ other for other in changes] for one in changes]) + D.T @ point.damped(D)
        lengths = np.sqrt(np.maximum(A.diagonal(), 1e-300))[:, None]
        pulls = (np.hstack([left @ one for one in changes]).T - D.T @ point.damped(V)) / lengths
        steps = np.linalg.lstsq(np.nan_to_num(A / lengths / lengths.T), np.nan_to_num(pulls), rcond=1e-10)[0] / lengths
        V[:] += D @ steps
        for one, own in zip(changes, np.split(steps, [changes[0].shape[1]]), strict=False):
            for row, weights in zip(left, own.T, strict=True):
                row -= one @ weights

    dense, of_dense = ([point.parameters.dense.toarray()], [point.columns]) if point.is_exact else ([], [])
    if dense:
        descend(dense, of_dense)
    going = np.flatnonzero(before := squares())
    for _ in range(0 if point.is_dense else iterations):
        for some in (
            np.array_split(going, min(1 + len(going) * left.shape[1] // LARGE, len(going))) if len(going) else ()
        ):
            pulls = np.transpose([point.transposed(left[n].reshape(point.data.frames.shape)) for n in some])
            D = np.transpose([point.preconditioner(pull) for pull in (pulls - point.damped(V[:, some])).T])
            descend([*dense, D], [*of_dense, point.forward(D).reshape(-1, len(some))])
        after = squares()
        going, before = going[after[going] < SLOWLY * before[going]], after
    return V
