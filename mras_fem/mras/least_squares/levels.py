"""How the online law begins: it fits one value for each unknown, its *level*, to the first few frames.

A recursion cannot undo what it has learnt about a θ far from the truth. These frames can be gone through many times.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import ConvergenceError
from ...solvers.trust_region import FIRST_RADIUS, descend
from .coordinates import Coordinates, Point
from .learner import Learner, Sweep
from .posterior import MOST_STEPS, Posterior
from .products import bent


class Levels(NamedTuple):
    """The fit, its last pass through the frames, and whether it has settled."""

    coordinates: Coordinates
    point: Point
    sweep: Sweep
    posterior: Posterior
    converged: bool


@np.errstate(all="ignore")
def fit_levels(learner: Learner, times: Array, frames: Array) -> Levels:
    """Lower the parallel model's errors by trust-region steps, from the best start."""
    start = learner.start(times, frames)

    def sweep_at(coordinates: Coordinates, point: Point) -> Sweep | None:
        try:
            return learner.sweep(coordinates, learner.levels(coordinates), point, zip(times, frames, strict=True))
        except ConvergenceError:
            return None

    def error(values: Array) -> float:
        sweep = sweep_at(provisional, provisional.point(values))
        return sweep.information.error if sweep else np.inf

    def attempt(posterior: Posterior, delta: Array) -> tuple[float, tuple[Point, Sweep | None]]:
        point = layout.moved(posterior.point, bent(delta, coordinates, layout, posterior.theta))
        sweep = sweep_at(coordinates, point)
        return posterior.cost(point, sweep.information) if sweep else np.inf, (point, sweep)

    provisional = learner.coordinates(start.probe.scales(start.guessed), frames[0])
    values = start.best(error)
    coordinates = learner.coordinates(start.probe.scales(values), frames[0])
    layout, roughness = learner.levels(coordinates), learner.first_roughness()
    point, radius = coordinates.point(values), FIRST_RADIUS
    sweep = sweep_at(coordinates, point)
    for steps in range(MOST_STEPS + 1):
        assert sweep
        posterior = learner.posterior(coordinates, layout, point, sweep.information, roughness, radius=radius)
        step = posterior.as_step()
        if posterior.is_negligible(step) or steps == MOST_STEPS:
            break
        descent = descend(posterior.cost(point, sweep.information), step, radius, partial(attempt, posterior))
        if not descent:
            break  # the regressor is rough, so it gets no nearer than this
        (point, sweep), radius = descent.outcome, descent.radius
    assert sweep
    return Levels(coordinates, point, sweep, posterior, converged=steps < MOST_STEPS)
