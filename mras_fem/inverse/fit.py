"""The batch fit, as two loops.

The inner one minimises a fixed cost Φ (cost.py, minimise.py). The outer one goes through the list UPDATES, each of
which looks at the minimum and may change the cost. The fit ends when none of them moves the minimum by more than a
fifth of an error bar.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError, DivergenceError, RunError
from .adaptation import SHARED, carried, first_mesh, next_mesh
from .coarse import for_start
from .cost import Cost
from .data import Data
from .equation_error import least_field_error
from .grid import Grid
from .law import LeastSquaresLaw
from .minimise import has_fallen, minimise
from .noise import first_weights, learn_noise, learn_variance
from .parameters import Parameters
from .point import ACCURACY, SETTLED, Point
from .regularisation import learn_priors
from .scales import typical_values
from .search import best_start, may_be_false, search_globally
from .sides import locate_sides
from .verification import (
    after_jumps,
    first_model,
    verify_inputs,
    verify_mesh,
    verify_time_steps,
    with_resolved_inputs,
    with_restarts,
)

MOST_ROUNDS = 60  # after which a fit ends anyway, and says so
SCREENINGS = 4  # changes of the outliers, at most: with constants, and again with all unknowns
ROUGHLY = 1.5  # standard deviations: a shorter step will do, if the mesh or the model is yet to change
UNEXPLAINED = 0.05  # of the data's variance in time: a model that leaves more, beyond noise, is not exact


@dataclass(frozen=True, eq=False)
class Iterate:
    """Where a fit is.

    Attributes
    ----------
    steps, rounds_left : those of the inner loop so far, and how many the outer one may still make
    adaptations : how often the mesh is still to be adapted
    screenings : how often the outliers may still change
    is_idle : whether the last round hardly lowered the cost
    is_searched : whether other minima have been sought
    """

    point: Point
    steps: int = 0
    rounds_left: int = MOST_ROUNDS
    adaptations: int = 0
    screenings: int = SCREENINGS
    is_idle: bool = False
    is_searched: bool = False
    finished: bool = False
    converged: bool = False

    @property
    def is_a_start(self) -> bool:
        """Whether it has the constants that the search has ended with. They are good enough to free all unknowns."""
        return self.is_searched and not self.point.parameters.is_whole


Update = Callable[[Iterate], Iterate]


def iterates(now: Iterate, updates: Sequence[Update] | None = None) -> Iterator[Iterate]:
    """Each round of the outer loop. The last one is `finished`."""
    while not now.finished:
        with np.errstate(all="ignore"):
            try:
                now = _round(now, UPDATES if updates is None else updates)
            except ConvergenceError as error:
                raise DivergenceError(
                    f"the fit has failed ({error}); check the model, or give initial guesses"
                ) from error
        yield now


def fit(now: Iterate, updates: Sequence[Update] | None = None) -> Iterate:
    """The last round."""
    return deque(chain([now], iterates(now, updates)), maxlen=1)[0]


def _round(old: Iterate, updates: Sequence[Update]) -> Iterate:
    """Minimise. Then make one update after another, until one of them calls for minimising again."""
    point, steps = (old.point, 0) if old.is_a_start else minimise(old.point)
    is_idle = not (old.is_a_start or has_fallen(old.point.value, point))
    now = replace(old, point=point, steps=old.steps + steps, rounds_left=old.rounds_left - 1, is_idle=is_idle)
    if not now.rounds_left:
        return replace(now, finished=True)
    is_stuck = now.is_idle and old.is_idle
    is_rough = now.adaptations or not point.parameters.regularised and _is_inexact(point)
    tolerance = ROUGHLY if is_rough else SETTLED
    for update in updates:
        now = update(now)
        has_new_model = now.point.prediction is not point.prediction
        if has_new_model or not (is_stuck or now.is_a_start or now.point.is_converged(tolerance)):
            return now
    is_near = now.point.is_converged(1.0) or now.point.relative(now.point.step) < 3 * ACCURACY
    return replace(now, finished=True, converged=is_near)


def start(
    data: Data, law: LeastSquaresLaw, substeps: int | None = None, tolerance: float = 1e-4, adapts: bool = False
) -> Iterate:
    """The best constants for the data as read. They are sought on a coarse stand-in, if the data are many."""
    if adapts:
        data = replace(data, experiment=data.experiment.on(first_mesh(data)))
    cost, adaptations = (
        first_cost(data, law, substeps, tolerance),
        len(SHARED) * (adapts and data.experiment.has_fields),
    )
    if not substeps and (coarse := for_start(data)) is not data:
        with suppress(RunError):
            now = Iterate(best_start(first_cost(coarse, law, None, tolerance)))
            now = fit(now, [learn_weights, add_restarts, _shorten_if_poor, seek_other_minima])
            return Iterate(_from_coarse(now.point, cost), adaptations=adaptations, is_searched=now.is_searched)
    return Iterate(best_start(cost), adaptations=adaptations)


def _shorten_if_poor(now: Iterate) -> Iterate:
    return shorten_time_steps(now) if may_be_false(now.point) else now


def _from_coarse(point: Point, cost: Cost) -> Point:
    """The same constants for another cost. If the stand-in has to run freely, the fit tries that first."""
    is_suspect = not point.data.experiment.has_fields and _is_inexact(point)
    if is_suspect and _is_inexact(minimise(free_all_unknowns(Iterate(point)).point)[0]):
        running = _running_freely(point.cost)
        values = minimise(Point.at(running, point.x))[0].run.inputs.values
        running = _running_freely(cost)
        if _leaves_much(other := Point.at(running, running.parameters.vector(values))):
            return free_all_unknowns(learn_levels(Iterate(learn_variance(other)))).point
    return learn_variance(Point.at(*with_restarts(cost, cost.parameters.vector(point.run.inputs.values))))


def first_cost(data: Data, law: LeastSquaresLaw, substeps: int | None, tolerance: float = 1e-4) -> Cost:
    """That of constants, on the coarsest grid and time steps that resolve what is given."""
    experiment = data.experiment
    values = {
        name: guess or 1.0
        for name, guess in (dict.fromkeys(experiment.unknowns, 1.0) | data.observation.guesses).items()
    }
    model = first_model(data, Grid(experiment, experiment, tolerance), substeps, values)
    if not substeps:
        model = with_resolved_inputs(model, values)
    if law.inexact and data.is_image:
        model = replace(model, restarts=np.arange(len(data.times) - 1), gain=1.0)
    parameters = Parameters.of(model, law, typical_values(data, after_jumps(model)), is_whole=False)
    return Cost(model, parameters, first_weights(data))


def learn_weights(now: Iterate) -> Iterate:
    """σ from the residual, and then the prior of each field from the posterior."""
    return replace(now, point=learn_priors(learn_variance(now.point)))


def learn_levels(now: Iterate) -> Iterate:
    """Which data are noisier than others, and which are outliers. Those on the verge could come and go for ever."""
    point = learn_noise(now.point, seeks_outliers=now.screenings > 0)
    return replace(now, point=point, screenings=now.screenings - (point.data is not now.point.data))


def add_restarts(now: Iterate) -> Iterate:
    """As the equation's growth asks for them."""
    cost, x = with_restarts(now.point.cost, now.point.x)
    return now if cost is now.point.cost else replace(now, point=Point.at(cost, x))


def shorten_time_steps(now: Iterate) -> Iterate:
    """Where halving them would move the estimate."""
    return replace(now, point=verify_time_steps(now.point))


def seek_other_minima(now: Iterate) -> Iterate:
    """Once, while the fields are still constants."""
    if now.is_searched or now.point.parameters.is_whole:
        return now
    return replace(now, point=search_globally(now.point), is_searched=True)


def free_all_unknowns(now: Iterate) -> Iterate:
    """Constants become fields, and what was taken as read gets its corrections."""
    old = now.point.parameters
    if old.is_whole:
        return now
    point = extended(now.point, Parameters.of(now.point.cost.model, old.law, old.scales))
    return learn_weights(replace(now, point=point, screenings=SCREENINGS))


def extended(point: Point, parameters: Parameters) -> Point:
    """The same fit with more coordinates. Fields start from the constants, the user's guess or the equation error."""
    cost, constants, parts = point.cost, point.run.inputs.values, point.parameters.split(point.x)
    if parameters.size == len(point.x):
        return minimise(Point(replace(cost, parameters=parameters), point.prediction))[0]
    if [block.size for block in parameters.blocks[: len(parts)]] == list(map(len, parts.values())):
        return Point(replace(cost, parameters=parameters), point.prediction.padded(parameters))
    x, guessed = (parameters.vector({**constants, **fields}, parts) for fields in ({}, _field_guesses(point.data)))
    starts = []
    for guess in {one.tobytes(): one for one in (x, guessed, least_field_error(cost.model, parameters, x))}.values():
        with suppress(ConvergenceError):
            starts.append(Point.at(replace(cost, parameters=parameters.sized(guess)), guess))
    return min(starts, key=lambda start: start.residual.squares)


def _field_guesses(data: Data) -> dict[str, Array]:
    """The user's initial guesses that are not constants."""
    pairs = zip(data.experiment.admissible.names, data.experiment.admissible.guesses, strict=True)
    return {name: guess for name, guess in pairs if guess is not None and np.ptp(guess)}


def run_freely(now: Iterate) -> Iterate:
    """If pictures are left much unexplained, take the first frame and the boundary values as read.

    Estimated ones would take up what the model lacks. With a texture that stays put, no diffusion would then fit best.
    """
    if _is_inexact(now.point):
        with suppress(DivergenceError):
            return replace(now, point=best_start(_running_freely(now.point.cost)), is_searched=False)
    return now


def _running_freely(cost: Cost) -> Cost:
    model = replace(cost.model, data=replace(cost.model.data, as_read=True), restarts=np.zeros(1, int))
    return Cost(model, Parameters.of(model, cost.parameters.law, cost.parameters.scales, is_whole=False), cost.weights)


def _is_inexact(point: Point) -> bool:
    return point.data.shows_state and not point.data.as_read and _leaves_much(point)


def _leaves_much(point: Point) -> bool:
    """Each run between two restarts has only its share of the variation to explain."""
    runs = 1 if point.cost.model.gain else len(point.cost.model.restarts)
    return point.residual.lagged > UNEXPLAINED * point.residual.variation / runs


def choose_gain(now: Iterate) -> Iterate:
    """Halve the gain of an inexact model for as long as its predictions gain by that.

    If a run that is never nudged then leaves little but noise, the model is exact after all, and is fitted so.
    """
    best = point = now.point
    while best.cost.model.gain * len(point.data.times) > 1:
        halved = best.with_model(gain=best.cost.model.gain / 2)
        if halved.value >= best.value:
            break
        best = halved
    if 0 < best.cost.model.gain < 1:
        with suppress(ConvergenceError):
            exact = point.with_model(data=replace(point.data, as_read=False), restarts=np.zeros(1, int), gain=0.0)
            best = best if _leaves_much(exact) else exact
    return replace(now, point=best)


def move_sides(now: Iterate) -> Iterate:
    """To where the pictures put them, if they are uncertain, and if the model is good enough to tell."""
    return now if _leaves_much(now.point) else replace(now, point=locate_sides(now.point))


def adapt_mesh(now: Iterate) -> Iterate:
    """To the fields, once they have taken shape."""
    if not now.adaptations:
        return now
    mesh = next_mesh(now.point, SHARED[-now.adaptations])
    return replace(now, point=carried(now.point, mesh), adaptations=now.adaptations - 1, steps=now.steps + 1)


def seek_short_pulses(now: Iterate) -> Iterate:
    """In the source and the boundary values, if something is left unexplained."""
    return replace(now, point=verify_inputs(now.point))


def refine_grid(now: Iterate) -> Iterate:
    """Where elements of a higher order would move the estimate."""
    return replace(now, point=verify_mesh(now.point))


UPDATES: list[Update] = [
    learn_weights,
    learn_levels,
    add_restarts,
    shorten_time_steps,
    seek_other_minima,
    free_all_unknowns,
    run_freely,
    choose_gain,
    move_sides,
    adapt_mesh,
    seek_short_pulses,
    refine_grid,
]
