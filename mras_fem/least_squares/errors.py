"""Error bars. The variance of each entry of θ is the sum of three parts.

1. The noise. V assumes residuals that are independent in space. If they are not, the parts b_c of b that come from
   different patches, or from different windows, scatter more than V expects: Σ_c (V b_c / σ²)². The largest counts.
2. What a map may hide. The penalty learns from where the data speak, and would call a map flat where they are silent.
   So each patch may differ from the rest by the map's own size, and only the data can rule that out.
3. The accuracy of the time steps.
"""

from itertools import combinations

import numpy as np
from scipy.sparse import block_diag, csr_array, eye_array

from ..arrays import Array
from ..mesh.partition import Patches
from .pace import ACCURACY
from .posterior import SINGLE, VAGUE, Posterior

ALIKE = 0.95  # the correlation beyond which two unknowns are hard to tell apart,
UNCERTAIN = 0.05  # if that leaves one of them uncertain by this share


def standard_deviations(posterior: Posterior, patches: Patches, penalised: list[bool]) -> tuple[Array, Array]:
    """Those of θ, shape (K, m), and those of the extras."""
    layout, information, V = posterior.layout, posterior.information, posterior.V
    variance = V.diagonal()
    for parts in information.by_place, information.by_period:
        variance = np.maximum(variance, ((parts[:, : layout.size] @ V / posterior.variance) ** 2).sum(axis=0))
    # Where only round-off tells a column from the others, nothing is known of it.
    widening = np.sqrt(variance / V.diagonal())
    told_apart = SINGLE * V.diagonal() * information.H.diagonal()[: layout.size] < 0.1 * posterior.variance
    variance, extras = np.where(told_apart, variance, np.inf)[layout.columns], variance[layout.extras]
    for row, groups in enumerate(layout.groups):
        if groups.bells is not None:
            own = np.unique(layout.columns[row])
            shares = groups.bells * widening[own]
            variance[row] = (shares @ V[np.ix_(own, own)] * shares).sum(axis=1)
        # Nor is anything known of a signed number that only the damping of the steps holds in place.
        is_signed_number = len(groups.labels) == 1 and not posterior.coordinates.positive[row]
        if is_signed_number and V.diagonal()[layout.columns[row, 0]] > (VAGUE * posterior.sizes[row]) ** 2 / 2:
            variance[row] = np.inf
    for row, prior in posterior.beliefs.maps.items():
        variance[row] += prior.detail_variances()
    if any(penalised):
        variance += _hidden(posterior, patches, penalised)
    return np.sqrt(variance + (ACCURACY * posterior.coordinates.magnitudes(posterior.theta)) ** 2), np.sqrt(extras)


def covariance_of_means(posterior: Posterior) -> Array:
    """That of each unknown's mean θ over the domain, (K, K)."""
    layout, areas = posterior.layout, posterior.coordinates.problem.mesh.areas
    means = np.array([np.bincount(columns, areas, layout.size) for columns in layout.columns]) / areas.sum()
    return np.asarray(means @ posterior.V @ means.T)


def confounded(posterior: Posterior, sd: Array) -> list[tuple[str, str, float]]:
    """The pairs of unknowns that the frames can hardly tell apart, and the correlation of their means."""
    coordinates, covariance = posterior.coordinates, covariance_of_means(posterior)
    correlation = covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    vague = np.median(sd, axis=1) > UNCERTAIN * posterior.sizes
    return [
        (coordinates.names[a], coordinates.names[b], float(correlation[a, b]))
        for a, b in combinations(range(len(sd)), 2)
        if abs(correlation[a, b]) > ALIKE and (vague[a] or vague[b])
    ]


def _hidden(posterior: Posterior, patches: Patches, penalised: list[bool]) -> Array:
    """diag(Φ (Φᵀ H Φ / σ² + 1)⁻¹ Φᵀ), where the columns of Φ are the patches' bumps at the map's size. (K, m)."""
    layout, blocks = posterior.layout, []
    for groups, size, is_map in zip(layout.groups, posterior.sizes, penalised, strict=True):
        members = csr_array(
            (1 / np.bincount(groups.groups)[groups.groups], (groups.groups, np.arange(len(groups.groups))))
        )
        blocks.append(size * (members @ patches.shapes if is_map else eye_array(len(groups.labels))))
    Phi = block_diag([*blocks, np.eye(layout.size - layout.extras.start)]).toarray()
    precision = Phi.T @ posterior.information.H[: layout.size, : layout.size] @ Phi / posterior.variance
    precision += np.diag(1 + 10 * SINGLE * precision.diagonal())
    hidden = (Phi * np.linalg.solve(precision, Phi.T).T).sum(axis=1)
    return np.maximum(hidden, 0)[layout.columns] * np.array(penalised)[:, None]
