"""How the online law begins: it fits one value for each unknown, its *level*, to the first few frames.

A recursion cannot undo what it has learnt about a θ far from the truth. These frames can be gone through many times.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError
from .coordinates import Coordinates, Point
from .learner import Learner, Sweep
from .posterior import MOST_STEPS, Posterior
from .products import bent
from .trust_region import FIRST_RADIUS, descend


class Levels(NamedTuple):
    """The fit, its last pass through the frames, and whether it has settled."""

    coordinates: Coordinates
    point: Point
    sweep: Sweep
    posterior: Posterior
    converged: bool


@np.errstate(all="ignore")
def fit_levels(learner: Learner, times: Array, frames: Array) -> Levels:
    """Lower the parallel model's errors from the best start, and from others if that may have led astray."""
    start = learner.start(times, frames)
    coordinates = learner.coordinates(start.scales, times[0], frames[0])

    def sweep_at(point: Point) -> Sweep | None:
        try:
            return learner.sweep(coordinates, learner.levels(coordinates), point, zip(times, frames, strict=True))
        except ConvergenceError:
            return None

    def error(values: Array) -> float:
        sweep = sweep_at(coordinates.point(values))
        return sweep.information.error if sweep else np.inf

    fit = _search(learner, coordinates, start.best(error), sweep_at)
    assert fit
    if learner.may_be_trapped(fit.sweep.quality, fit.posterior):
        for values in start.others():
            rival = _search(learner, coordinates, values, sweep_at)
            if rival and rival.sweep.information.error < fit.sweep.information.error:
                fit = rival
    return fit


def _search(
    learner: Learner, coordinates: Coordinates, values: Array, sweep_at: Callable[[Point], Sweep | None]
) -> Levels | None:
    """Trust-region steps from these values. None if the model blows up there."""
    layout, roughness = learner.levels(coordinates), learner.first_roughness()

    def attempt(posterior: Posterior, delta: Array) -> tuple[float, tuple[Point, Sweep | None]]:
        point = layout.moved(posterior.point, bent(delta, coordinates, layout, posterior.theta))
        sweep = sweep_at(point)
        return posterior.cost(point, sweep.information) if sweep else np.inf, (point, sweep)

    point, radius, steps = coordinates.point(values), FIRST_RADIUS, 0
    sweep = sweep_at(point)
    while sweep:
        posterior = learner.posterior(coordinates, layout, point, sweep.information, roughness, radius=radius)
        step, descent = posterior.as_step(), None
        if steps < MOST_STEPS and not posterior.is_negligible(step):
            descent = descend(posterior.cost(point, sweep.information), step, radius, partial(attempt, posterior))
        if not descent:  # the regressor is rough, so if no step helps, this is as near as it gets
            return Levels(coordinates, point, sweep, posterior, converged=steps < MOST_STEPS)
        (point, sweep), radius, steps = descent.outcome, descent.radius, steps + 1
    return None
