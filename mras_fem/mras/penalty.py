"""Penalties on the jumps of a piecewise constant coefficient across the edges of the mesh."""

from ..arrays import Array
from ..compilation import kernel

REGULARISATIONS = ("edges", "smooth", "none")
TYPICAL_JUMP = 0.1  # the relative jump at which the smooth penalty is as steep as total variation


@kernel
def denoise(
    target: Array, weights: Array, pairs: Array, limits: Array, stiffnesses: Array, sweeps: int, flows: Array
) -> Array:
    """Minimise ½ Σ_t weights_t (q_t - target_t)² + Σ_e ψ_e(q_a - q_b), where edge e joins the triangles pairs[e].

    ψ_e(x) = limits_e |x| + stiffnesses_e x² / 2. The first term, total variation, flattens small jumps and keeps
    edges. The second rounds edges off.

    At the minimum, each edge carries a flow, the slope of ψ_e, from its higher triangle to its lower one. We sweep over
    the edges and set each flow to its best value, given the others. `flows` holds the start, and is overwritten.
    """
    q, give = target.copy(), 1 / weights
    for e in range(len(pairs)):
        q[pairs[e, 0]] -= flows[e] * give[pairs[e, 0]]
        q[pairs[e, 1]] += flows[e] * give[pairs[e, 1]]
    for _ in range(sweeps):
        for e in range(len(pairs)):
            a, b = pairs[e, 0], pairs[e, 1]
            both = give[a] + give[b]
            levelling = (q[a] - q[b]) / both + flows[e]  # the flow that would remove the jump
            free = min(max(levelling, -limits[e]), limits[e])
            change = free + (levelling - free) * (1 - 1 / (1 + stiffnesses[e] * both)) - flows[e]
            flows[e] += change
            q[a] -= change * give[a]
            q[b] += change * give[b]
    return q
