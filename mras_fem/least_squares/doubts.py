"""The covariance V of a fit, as a few changes for a forecast to follow.

With V = L Lᵀ, the columns of L are such changes. A few numbers keep theirs. Of many columns, random sums serve as well.
A change δ of θ has moved the state by S δ.
"""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..forecasting.outlook import Doubts
from .findings import Findings
from .posterior import VAGUE, Posterior

MEMBERS = 8  # random sums. They get a standard deviation right to a quarter, and it is seldom the largest part
MOST_SPENT = 0.5


def doubts_of(posterior: Posterior, findings: Findings, moved: Callable[[Array], Array]) -> Doubts:
    """`findings` have the error bars as they are reported, which may be wider than V's.

    `moved` takes changes (p, c) of θ and the extras to those of the last state, (size, c).
    """
    coordinates, layout = posterior.coordinates, posterior.layout
    slopes, own = coordinates.slopes(posterior.theta), np.sqrt(posterior.V.diagonal())
    reported = layout.by_column(np.minimum(findings.sds / slopes, VAGUE * posterior.sizes[:, None]), 0.0)
    is_number = np.zeros(layout.size, bool)
    is_number[layout.columns[[len(groups.labels) == 1 for groups in coordinates.groups], 0]] = True
    correlations = posterior.V / np.outer(own, own) + 1e-9 * np.eye(layout.size)
    L = np.where(is_number, reported, own)[:, None] * np.linalg.cholesky(correlations)
    changes = (L @ _mixing(layout.size, layout.extras.start)).T

    values = np.array([coordinates.blended(slopes * change[layout.columns]) for change in changes])
    states = moved(changes.T).T
    offsets = changes[:, layout.extras] @ coordinates.nuisance.offsets.T
    spent = min(posterior.roughness.fitted / max(posterior.information.seen, 1), MOST_SPENT)
    return Doubts(values, states, offsets if offsets.size else np.zeros((len(changes), 1)), spent)


def _mixing(columns: int, of_theta: int) -> Array:
    """Ω (columns, c) with Ω Ωᵀ = 1 on average."""
    if columns <= 2 * MEMBERS:
        return np.eye(columns)
    kept = of_theta if of_theta <= MEMBERS else 0
    mixing = np.eye(columns, kept + MEMBERS)
    mixing[kept:, kept:] = np.random.default_rng(0).choice([-1, 1], (columns - kept, MEMBERS)) / np.sqrt(MEMBERS)
    return mixing
