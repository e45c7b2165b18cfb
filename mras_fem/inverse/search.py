"""Where a fit starts. The search knows no physics: it tries values, and gives the best to the minimiser.

It works on the cheapest form of the problem, in which each field is a constant and the data are taken as read.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import Array
from ..errors import ConvergenceError, DivergenceError
from .cost import Cost
from .equation_error import least_equation_error
from .minimise import minimise
from .parameters import Coefficient
from .point import Point
from .projection import linear_numbers, projected
from .verification import with_restarts

DECADES = 8  # on either side of a positive unknown's typical value
SCANNED = np.array([-2.0, -1, 1, 2])  # decades that are tried first
SAMPLES, STARTS = 128, 8  # at most
NEIGHBOURS = 2  # of a sample, for each unknown
WORK = 1.5e7  # stages times nodes that the samples may take. A stage of a nonlinear equation counts like NEWTON nodes
NEWTON = 10_000
POOR = 0.01  # of the signal: a fit that leaves more, beyond noise, may be in a false minimum


def best_start(cost: Cost) -> Point:
    """The minimum that the best of a few guesses leads to. Raises DivergenceError if the model blows up at all."""
    guesses = list(_first_guesses(cost))
    cost = with_restarts(cost, guesses[-1])[0] if len(cost.parameters.corrections) == 0 else cost
    starts = [point for x in guesses if (point := _tried(cost, x))]
    best = min(starts, key=_value, default=None)
    if best is None or not cost.model.data.shows_state:
        best = _scanned(cost, best) or next(iter(_promising(cost)), None)
    if best is None:
        raise DivergenceError("the model blows up for every value that was tried; check it, or give initial guesses")
    return minimise(best)[0]


def search_globally(best: Point) -> Point:
    """A lower minimum, if this one may be false and there is one."""
    if not may_be_false(best):
        return best
    confirmed = 0
    for start in _promising(best.cost):
        other = minimise(start)[0]
        confirmed += abs(other.value - best.value) < 0.01 * best.value
        best = other if other.value < 0.99 * best.value else best
        if confirmed == 3 or not may_be_false(best):
            break
    return best


def _value(point: Point) -> float:
    return point.value


def first_point(cost: Cost) -> Point:
    """That of the user's guesses, or of the typical values. Raises ConvergenceError if the model blows up there."""
    return Point.at(*with_restarts(cost, next(_first_guesses(cost))))


def may_be_false(point: Point) -> bool:
    """Whether a minimum leaves much that is not noise, or has an unknown on a bound or on a plateau."""
    residual, data = point.residual, point.data
    is_expected = data.experiment.has_fields and data.is_image and not point.parameters.law.inexact  # of constants
    if not is_expected and residual.lagged > max(0.3 * residual.squares, POOR**2 * residual.signal):
        return True
    if residual.variation < 2 * residual.squares:  # there is no signal to explain
        return False
    where = [point.parameters.slices[block.name].start for block in _searched(point.cost)]
    is_flat = point.information.diagonal()[where] < residual.squares / residual.freedom
    return bool(is_flat.any() or (abs(point.parameters.bounds - point.x)[:, where] < 1e-3).any())


def _first_guesses(cost: Cost) -> Iterator[Array]:
    """The user's, the typical values, and for frames that show the whole state, those of the least equation error."""
    parameters, admissible = cost.parameters, cost.model.data.experiment.admissible
    guesses = {
        name: guess for name, guess in zip(admissible.names, admissible.guesses, strict=True) if guess is not None
    }
    typical = {block.name: block.scale * block.positive for block in parameters.coefficients}
    for name in cost.model.data.experiment.problem.model.k_uses & typical.keys():
        typical[name] = typical[name] or parameters.scales[name] * (
            len(cost.model.data.experiment.problem.model.k_uses & typical.keys()) == 1
        )
    yield (x := parameters.vector(typical | guesses))
    if overruled := {block.name for block in _searched(cost) if block.positive} & guesses.keys():
        yield (x := parameters.vector(typical | {name: one for name, one in guesses.items() if name not in overruled}))
    if cost.model.data.shows_state:
        yield least_equation_error(cost.model.data, parameters, x)


def _scanned(cost: Cost, best: Point | None) -> Point | None:
    """Each unknown in turn takes a few values, unless a guess gives its sign and its size."""
    guess = next(_first_guesses(cost))
    for block in _searched(cost):
        x, where = (best.x if best else guess), cost.parameters.slices[block.name].start
        if best and guess[where] and not block.positive:
            continue
        values = x[where] + np.log(10) * SCANNED if block.positive else np.array([-10.0, -2, -0.5, 0.5, 2, 10])
        for value in np.unique(np.clip(values, *block.bounds)):
            point = _tried(cost, np.where(np.arange(len(x)) == where, value, x))
            best = min(filter(None, [best, point]), key=_value, default=None)
    return best


def _promising(cost: Cost) -> list[Point]:
    """The samples that lie lower than their neighbours, the best first. So one wide valley cannot supply them all."""
    samples = sorted(_sampled(cost), key=lambda sample: sample[1].value)
    if not samples:
        return []
    places = np.array([place for place, _ in samples])
    nearest = np.argsort(cdist(places, places))[:, : 1 + NEIGHBOURS * places.shape[1]]
    lowest = np.flatnonzero(nearest.min(axis=1) == np.arange(len(samples)))
    return [samples[n][1] for n in lowest[: max(len(samples) * STARTS // SAMPLES, 1)]]


def _sampled(cost: Cost) -> Iterator[tuple[Array, Point]]:
    """A Kronecker sequence in the cube [-1, 1]^k, and the points for which it stands, mostly near typical values."""
    blocks, problem = _searched(cost), cost.model.grid.problem
    work = len(cost.model.schedule) * (
        problem.space.size ** (1 + (problem.mesh.dimension - 1) / 2) + NEWTON * (not problem.is_linear)
    )
    count = min(int(WORK / work), SAMPLES, 16 ** len(blocks) * 2) * bool(blocks)
    steps = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37])[np.arange(len(blocks)) % 12]
    x = next(_first_guesses(cost))
    for shares in 2 * (np.outer(np.arange(1, count + 1), steps) % 1) - 1:
        for block, share in zip(blocks, shares, strict=True):
            low, high = block.bounds
            if np.isfinite([low, high]).all():
                value = low + (high - low) * (1 + share) / 2
            else:
                value = np.log(10) * DECADES * share * abs(share) if block.positive else np.sinh(4 * share)
            x[cost.parameters.slices[block.name]] = np.clip(value, low, high)
        if point := _tried(cost, x.copy()):
            yield shares, point


def _tried(cost: Cost, x: Array) -> Point | None:
    """The point at x, once the unknowns that enter linearly have their best values.

    The initial condition keeps its own. With its modes free, a rough one and hardly any diffusion fit almost anything.
    """
    with suppress(ConvergenceError):
        return projected(Point.at(cost, x), linear_numbers(cost))
    return None


def _searched(cost: Cost) -> list[Coefficient]:
    """The numbers that take other values. One with a prior does not, nor a part of the instrument."""
    parts, linear = cost.model.data.observation.instrument.parts, linear_numbers(cost)
    return [block for block in cost.parameters.numbers if not (block.prior or block.name in parts or block in linear)]
