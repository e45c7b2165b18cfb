"""The best step δ of which some entries are held or bounded.

"Best" is the least (δ - δ₀)ᵀ V⁻¹ (δ - δ₀), with the free step δ₀ (p,) and its covariance V (p, p).
"""

import numpy as np

from ..arrays import Array

PATIENCE = 5  # rounds that may fail to lower the number of wrong entries, before these are mended one at a time
MOST_ROUNDS = 200  # round-off could otherwise hold and release an entry for ever


def holding(free_step: Array, V: Array, held: Array, targets: Array) -> tuple[Array, Array]:
    """The best step whose `held` entries h are the targets, and the force f that holds them, both (p,).

    f[h] = V[h, h]⁻¹ (targets - δ₀)[h],    δ = δ₀ + V[:, h] f[h]
    """
    force = np.zeros(len(free_step))
    force[held] = np.linalg.solve(V[np.ix_(held, held)], (targets - free_step)[held])
    return np.where(held, targets, free_step + V[:, held] @ force[held]), force


def within(free_step: Array, V: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """The best step between `low` and `high`, and which of its entries rest on a bound, all (p,).

    An entry that crosses a bound is held there, and the others make up for it. A bound can only push, so an entry
    that it would have to pull is released again. Without that, the step could be worse than none.
    """
    side = np.zeros(len(free_step))  # -1 if held at `low`, and 1 at `high`
    fewest, patience = len(side) + 1, PATIENCE
    for _ in range(MOST_ROUNDS):
        step, force = holding(free_step, V, side != 0, np.where(side < 0, low, high))
        allowed = np.clip(step, low, high)
        wanted = np.where(side * force < 0, side, np.sign(step - allowed))
        if not len(wrong := np.flatnonzero(wanted != side)):
            break
        # Mending all at once is quick, but can go round in a circle. Mending only the first cannot.
        fewest, patience = (len(wrong), PATIENCE) if len(wrong) < fewest else (fewest, patience - 1)
        mended = wrong if patience > 0 else wrong[:1]
        side[mended] = wanted[mended]
    return allowed, side != 0
