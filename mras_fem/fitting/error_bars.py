"""The error bar of a number, with every other unknown free to move.

Solve A v = e for the number's unit vector e. Then noise ε in the data moves the number by a · ε, where a = W J v / σ²
is each datum's *influence*. So the doubt in the first state and the boundary values gets there by itself.

White noise gives a · ε the variance σ² a · W⁻¹ a. Residuals that are alike average out more slowly, and widen that.
"""

import numpy as np

from ..arrays import Array
from ..mras.least_squares.posterior import VAGUE, Posterior
from ..solvers.trust_region import lower_parabola
from .parabola import Parabola


def variance_of_number(here: Parabola, rough: Posterior, row: int) -> float:
    """That of one row of θ. `rough` is the posterior whose σ² allows for residuals that are alike in time."""
    run, cost, layout = here.run, here.cost, here.run.misfit.layout
    unit, vague = np.zeros((2, len(run.x)))
    unit[layout.columns[row, 0]] = 1
    vague[layout.columns] = (VAGUE * rough.sizes[:, None]) ** -2.0
    held = np.zeros(len(unit), bool)
    anywhere = np.full((2, len(unit)), [[-np.inf], [np.inf]])
    v, _ = lower_parabola(-unit, lambda x: cost.product(run, x) + vague * x, here.metric, 0 * unit, held, anywhere, 0.0)

    data = run.misfit.data
    change = run.forward(v) / cost.variance
    influence = data.weigh(change)
    shares = np.bincount(data.places, (influence * change).sum(axis=0))
    pulls = np.bincount(data.places, (influence * run.residual).sum(axis=0))
    from_beliefs = max(unit @ v - cost.variance * shares.sum(), 0)
    from_noise = max(cost.variance, rough.variance) * shares.sum()
    return float(max(from_noise, _scatter(pulls, cost.variance * shares)) + from_beliefs)


def _scatter(pulls: Array, expected: Array) -> float:
    """Σ pulls², less two of the standard deviations that it has by chance. Each place pulls at the number by a · r."""
    return float(pulls @ pulls - 2 * np.sqrt(2 * expected @ expected))
