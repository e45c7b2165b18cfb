"""An interval for a number from the cost's *profile*: the least cost with that number held, and all others free.

An error bar takes the cost to be quadratic. Where it is wide, the cost may rise much faster on one side.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..errors import RunError
from .fit import Iterate, fit
from .parameters import Coefficient
from .point import Point
from .uncertainty import Uncertainty

FEW = 4  # numbers. With more, or in the plane, the profiles would take longer than they are worth
WIDE = 0.1  # of a number: within a narrower error bar, the cost is quadratic
FARTHEST = 7.0  # in its logarithm, which is a factor of 1000: an end beyond that is taken to be none
ROUNDS = 5  # of the search for an end


def intervals(uncertainty: Uncertainty) -> Iterator[tuple[str, list[float]]]:
    """For each wide positive number, where the profile has risen as far as its model does at two error bars."""
    point = uncertainty.point
    numbers = point.parameters.numbers
    if (
        point.data.experiment.problem.mesh.dimension > 1
        or not len(point.parameters.coefficients) == len(numbers) <= FEW
    ):
        return
    for block, variance, white in zip(
        numbers, uncertainty.covariance.diagonal(), uncertainty.white_variances, strict=True
    ):
        if block.positive and WIDE < np.sqrt(variance) < FARTHEST:
            with suppress(RunError), np.errstate(all="ignore"):
                ends = [_end(point, block, side * 2 * np.sqrt(variance), 2 * variance / white) for side in (-1, 1)]
                yield block.name, ends


def _end(point: Point, block: Coefficient, step: float, rise: float) -> float:
    """The root of the rise is straight in x if the cost is quadratic. So we seek the end by secants of that."""
    where = point.parameters.slices[block.name]
    best = point.x[where]
    limit = float(np.clip(np.sign(step) * FARTHEST, *block.bounds - best))
    inner, outer = np.zeros(2), None  # each a step, and the root of its share of the rise
    for _ in range(ROUNDS):
        step, x = min(step, limit, key=abs), point.x.copy()
        x[where] += step
        value = float(block.own(x[where])[0])
        held = Point.at(replace(point.cost, parameters=point.parameters.changed(block.name, limits=(value, value))), x)
        held = fit(Iterate(held, rounds_left=8), []).point if len(x) > 1 else held
        share = np.sqrt(max(held.value - point.value, 0) / rise)
        if share < 1 and step == limit:
            return block.limits[int(step > 0)]
        if abs(share - 1) < 0.03:
            break
        inner, outer = (np.array([step, share]), outer) if share < 1 else (inner, np.array([step, share]))
        step = step / max(share, 1 / 3) * 1.05 if outer is None else np.interp(1, *np.transpose([inner, outer])[::-1])
    return float(block.own(best + step)[0])
