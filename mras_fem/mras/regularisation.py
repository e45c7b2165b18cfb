"""Penalties on the jumps of a piecewise constant coefficient across the edges of the mesh."""

import numpy as np

from ..arrays import Array
from ..compilation import kernel

REGULARISATIONS = ("edges", "smooth", "none")


@kernel
def denoise(target: Array, weights: Array, pairs: Array, limits: Array, compliances: Array, sweeps: int, flows: Array) -> Array:
    """Minimise ½ Σ_t weights_t (q_t - target_t)² + Σ_e ψ_e(q_a - q_b), where edge e joins the triangles pairs[e].

    ψ_e has the slope clip(jump / compliances_e, ±limits_e). With no compliance it is total variation, which keeps
    edges, and with no limit it is a quadratic, which smooths them.

    At the minimum, each edge carries a flow of that slope from its higher triangle to its lower one. We sweep over the
    edges and set each flow to its best value, given the others. `flows` holds the start, and is overwritten.
    """
    q, give = target.copy(), 1 / weights
    for e in range(len(pairs)):
        q[pairs[e, 0]] -= flows[e] * give[pairs[e, 0]]
        q[pairs[e, 1]] += flows[e] * give[pairs[e, 1]]
    for _ in range(sweeps):
        for e in range(len(pairs)):
            a, b = pairs[e, 0], pairs[e, 1]
            both = give[a] + give[b]
            best = (q[a] - q[b] + flows[e] * both) / (both + compliances[e])
            change = min(max(best, -limits[e]), limits[e]) - flows[e]
            flows[e] += change
            q[a] -= change * give[a]
            q[b] += change * give[b]
    return q
