"""An interval for a number from the cost's *profile*: the least cost with that number held, and all others free.

An error bar takes the cost for a parabola. Where it is wide, the cost may rise much faster on one side.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ..errors import ConvergenceError, DivergenceError
from .conclusion import Conclusion
from .minimum import Minimum
from .trial import Trial, begin, fit

FEW = 4  # numbers. With more, or in the plane, the profiles would take longer than they are worth
WIDE = 0.1  # of a number's size: within a narrower error bar, the cost is a parabola
FARTHEST = 7.0  # in sizes, which for a positive number is a factor of 1000: an end beyond that is taken to be none
ROUNDS = 5  # of the search for an end


def intervals(minimum: Minimum, conclusion: Conclusion) -> Iterator[tuple[str, list[float]]]:
    """For each wide number, the ends where the profile has risen as far as its parabola does at two error bars."""
    here, learner = minimum.parabola, minimum.data.learner
    coordinates, theta = here.run.misfit.coordinates, here.run.point.theta
    is_cheap = learner.problem.mesh.dimension == 1 and here.is_exact and not learner.has_shapes and len(theta) <= FEW
    if not is_cheap or minimum.data.free_run != learner.free_run:
        return
    sds, sizes = (conclusion.findings.sds / coordinates.slopes(theta))[:, 0], coordinates.sizes(theta)
    for row in np.flatnonzero((sds > WIDE * sizes) & (sds < FARTHEST * sizes) & coordinates.positive[:, 0]).tolist():
        rise = here.cost.variance * (2 * sds[row]) ** 2 / conclusion.influence(row).inverse_curvature
        with suppress(ConvergenceError, DivergenceError), np.errstate(all="ignore"):
            yield coordinates.names[row], [_end(minimum, row, side * 2 * sds[row], rise) for side in (-1, 1)]


def _end(minimum: Minimum, row: int, step: float, rise: float) -> float:
    """The root of the rise is straight in θ if the cost is a parabola. So we seek the end by secants of that."""
    stated, coordinates = Trial.of(minimum), minimum.run.misfit.coordinates
    best = minimum.run.point.theta[row, 0]
    limit = np.clip(np.sign(step) * FARTHEST, *coordinates.bounds[row] - best)
    inner, outer = np.zeros(2), None  # each a step, and the root of its share of the rise
    for _ in range(ROUNDS):
        step = min(step, limit, key=abs)
        held = fit(begin(minimum, stated, minimum.data.learner.holding({row: float(np.exp(best + step))})))
        of_priors = 2 * minimum.parabola.cost.variance * (_prior(held) - _prior(minimum))
        share = np.sqrt(max(held.run.squares - stated.squares + of_priors, 0) / rise)
        if share < 1 and step == limit:
            return float(np.exp(coordinates.bounds[row, int(step > 0)]))
        if abs(share - 1) < 0.03:
            break
        inner, outer = (np.array([step, share]), outer) if share < 1 else (inner, np.array([step, share]))
        step = step / max(share, 1 / 3) * 1.05 if outer is None else np.interp(1, *np.transpose([inner, outer])[::-1])
    return float(np.exp(best + step))


def _prior(minimum: Minimum) -> float:
    return minimum.parabola.cost.beliefs.cost(minimum.run.point)
