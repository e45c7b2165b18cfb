"""Find the minimum of the cost (cost.py), by trust-region steps from the best start.

Each step lowers Φ. Between two steps, what Φ takes for granted is learnt anew: the noise, the roughness of the maps,
and how short the time steps must be. The fit ends when a step is lost in the error bars, and other weights or shorter
time steps would move the answer no further than that. Maps take their first step as levels, with one value each.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..errors import ConvergenceError, DivergenceError
from ..least_squares.coordinates import Coordinates, Layout, Point, Scales
from ..least_squares.posterior import MOST_STEPS
from ..least_squares.quality import MOST_SYSTEMATIC
from ..least_squares.start import Start
from ..least_squares.trust_region import FIRST_RADIUS, descend
from ..problems.jumps import switching_times
from ..problems.schedule import Schedule, divide
from .data import Data
from .misfit import Run
from .noise import learn_weights
from .parabola import Parabola
from .position import Position
from .setting import Misfit
from .supplied import Supplied, restarts_for
from .time_steps import finer_knots

SLIGHT = 0.003  # of the cost of a model that is not exact: a smaller fall would improve no prediction
MOST_WEIGHINGS = 6  # a datum on the verge of being an outlier could come and go for ever


class Minimum:
    """The search, one `step` at a time. One that `learns` no more keeps its weights, and whether it runs freely."""

    def __init__(self, data: Data, substeps: int | None, learns: bool = True) -> None:
        self.data, self._learner = data, data.learner
        self.substeps, self._learns = substeps, learns
        self._here: tuple[Position, Run] | None = None
        self._parabola: Parabola | None = None
        self._coordinates: Coordinates | None = None
        self._schedule: Schedule | None = None

    @property
    def position(self) -> Position:
        """Where the search is. It is at its start until it has moved."""
        return self._position_and_run()[0]

    @property
    def run(self) -> Run:
        """The model's run there."""
        return self._position_and_run()[1]

    @property
    def parabola(self) -> Parabola:
        """The cost near there."""
        position = self.position
        if self._parabola is None or self._parabola.run is not self.run:
            self._parabola = None  # it may be large
            with np.errstate(all="ignore"):
                self._parabola = Parabola(self.run, position.roughness, position.radius)
        return self._parabola

    @np.errstate(all="ignore")
    def step(self) -> None:
        """One step that lowers Φ, or else one change of how Φ is set up."""
        if self.position.finished:
            return
        if self._is_last_stage and self.parabola.cost.variance < self.position.checked / 4 and self._refine():
            return
        if self._is_inexact() and (self._reweigh() or self._run_freely()):
            return
        here, position = self.parabola, self.position
        has_settled = here.posterior.is_negligible(here.step, here.run.misfit.layout)
        if position.gain and here.step.length < FIRST_RADIUS / 2:
            has_settled |= here.step.promise < SLIGHT * here.cost.of(here.run)
        descent = None
        # Where H is exact, even a negligible step is worth its one run.
        if here.step.promise > 0 and (here.is_exact or not has_settled):
            descent = descend(here.cost.of(here.run), here.step, position.radius, here.attempt)
        if descent and (run := descent.outcome):
            moved = replace(position, point=run.point, corrections=run.corrections, steps=position.steps + 1)
            self.adopt(replace(moved, roughness=here.posterior.roughness, radius=descent.radius), run)

        if not self._is_last_stage:
            self._set_maps_free()
        elif (has_settled or not descent) and (self._choose_gain() or self._reweigh()):
            return
        elif has_settled:
            self._finish_unless_refined()
        elif not descent or self.position.steps >= MOST_STEPS:
            self.adopt(replace(self.position, finished=True), self.run)

    @np.errstate(all="ignore")
    def adopt(self, position: Position, run: Run | None = None) -> None:
        """Go on from there. `run` is the model's run there, if that has been made."""
        if run is None:
            self._here = self._parabola = None  # they may be large
            self._use_data(position.free_run)
            run = self._run_at(position)
        self._here = position, run

    def try_other_starts(self) -> None:
        """If the search may have ended in a false minimum, search again from elsewhere."""
        for position in self._other_starts():
            with suppress(DivergenceError, ConvergenceError):
                rival, cost = self._search(self.data, position), self.parabola.cost
                if cost.of(rival.run) < cost.of(self.run) - self.parabola.posterior.negligible_fall:
                    self.adopt(replace(rival.position, steps=self.position.steps + rival.position.steps))

    def _other_starts(self) -> Iterator[Position]:
        old, scales = self.data, self.position.scales
        if self._learner.may_be_trapped(self.run.quality, self.parabola.posterior):
            yield from (self.start_from(values, scales) for values in self.start.others())
        # A fault of a sensor can take the place of a term that is still far off. So the model is fitted first.
        names, observation = self._learner.unknowns.names, old.observation
        labels = {
            row: observation.guesses[name] for row, name in enumerate(names) if name in observation.instrument.parts
        }
        if labels and not (old.is_picture or self._learner.has_shapes or self.run.leftover.is_noise):
            data = Data(self._learner.holding(labels), old.times, old.frames, old.matrices.tolerance, old.free_run)
            with suppress(DivergenceError, ConvergenceError):
                labelled = self._search(data, None).run
                yield self.start_from(labelled.misfit.coordinates.values(labelled.point.theta), scales)

    def _search(self, data: Data, position: Position | None) -> "Minimum":
        """Another whole search with the present weights, from there or from its own start."""
        other = Minimum(data, self.substeps, learns=False)
        other.adopt(replace(position or other.position, weights=self.position.weights))
        while not other.position.finished:
            other.step()
        return other

    def start_from(self, values: Array, scales: Scales) -> Position:
        """A position with these values (K, m), and the longest time steps that end at every frame and every jump."""
        coordinates = self._coordinates_with(scales)
        times = self.data.times
        knots = divide(times, self.substeps) if self.substeps else np.union1d(times, self._switches(values, scales))
        restarts = restarts_for(self.data, coordinates.named(coordinates.theta(values)))
        shaping = bool(np.ptp(values, axis=1).any())
        roughness = self._learner.first_roughness()
        position = Position(
            scales, coordinates.point(values), np.empty(0), knots, restarts, roughness, shaping, self.data.free_run
        )
        if self._learner.inexact and self.data.free_run:
            return replace(position, restarts=np.arange(len(times) - 1), gain=1.0)
        return position

    @property
    def _is_last_stage(self) -> bool:
        """Whether the maps are free, or there are none."""
        return self.position.shaping or not self._learner.has_shapes

    def _is_inexact(self) -> bool:
        """Whether much of the pictures is left unexplained, and the next step will hardly change that."""
        if self.data.free_run or not self.data.is_picture or not (self._learns and self._is_last_stage):
            return False
        here = self.parabola
        is_stalling = here.step.promise < MOST_SYSTEMATIC * here.cost.of(here.run)
        return is_stalling and here.run.quality.systematic > MOST_SYSTEMATIC

    def _run_freely(self) -> bool:
        """Take the first frame and the boundary values as read. Return whether the model can be run from those.

        Fitted ones would take up what the model lacks, such as a texture that stays put, and then no diffusion at all
        would fit best. Beside such an error, their noise does little harm.
        """
        old = self.position
        self._use_data(free_run=True)
        extras = np.zeros(self._coordinates_with(old.scales).nuisance.size)
        free = replace(old, point=Point(old.point.theta, extras), corrections=np.empty(0), restarts=np.zeros(1, int))
        try:
            self.adopt(replace(free, free_run=True, radius=FIRST_RADIUS))
        except DivergenceError:
            self.adopt(old)
        return self.data.free_run

    def _choose_gain(self) -> bool:
        """Halve it for as long as the predictions gain by that. Return whether it has changed.

        If a run that is never nudged then leaves little but noise, the model is exact after all, and is fitted so.
        """
        position, least = self.position, self.run.squares
        if not (position.gain and self._learns):
            return False
        best = position
        while best.gain * len(self.data.times) > 1:
            halved = replace(best, gain=best.gain / 2)
            if (squares := self._squares(halved)) >= least:
                break
            best, least = halved, squares
        if best.gain < 1 and self._is_exact():
            self._use_data(free_run=False)
            exact = self.start_from(self.run.misfit.coordinates.values(position.point.theta), position.scales)
            best = replace(exact, steps=position.steps, shaping=position.shaping, roughness=position.roughness)
        if best is not position:
            self.adopt(best)
        return best is not position

    def _is_exact(self) -> bool:
        with suppress(DivergenceError):
            free = self._run_at(replace(self.position, restarts=np.zeros(1, int), corrections=np.empty(0), gain=0.0))
            return free.quality.systematic <= MOST_SYSTEMATIC
        return False

    def _reweigh(self) -> bool:
        """Learn the noise from the residual. Return whether that has changed the weights."""
        position, run = self.position, self.run
        if not self._learns or position.reweighed >= MOST_WEIGHINGS:
            return False
        weights = learn_weights(run)
        if weights is run.misfit.weights:
            return False
        position = replace(position, weights=weights, reweighed=position.reweighed + 1, radius=FIRST_RADIUS)
        self.adopt(self.through(position, self.data.with_stand_ins(run.readings, weights.kept)))
        return True

    def _use_data(self, free_run: bool) -> None:
        if free_run != (old := self.data).free_run:
            self.data = Data(old.learner, old.times, old.frames, old.matrices.tolerance, free_run)
            self._coordinates = None

    def _finish_unless_refined(self) -> None:
        if not self._refine():
            self.adopt(replace(self.position, finished=True, converged=True), self.run)

    def _set_maps_free(self) -> None:
        """From the levels, or from the maps that the equation's residual suggests, whichever fit better."""
        level = replace(self.position, shaping=True, radius=FIRST_RADIUS, steps=self.position.steps + 1)
        if level.gain:  # that residual is then mostly the model's own error
            self.adopt(level)
            return
        coordinates, least = self.run.misfit.coordinates, self.run.squares
        values = self.start.maps(coordinates.values(level.point.theta), self._layout(coordinates, True).columns)
        shaped = replace(level, point=coordinates.point(values), corrections=np.empty(0))
        self.adopt(shaped if self._squares(shaped) < least else level)

    def _refine(self) -> bool:
        """Add restarts or shorten the time steps, if the run needs that. Return whether it does."""
        position, run = self.position, self.run
        wanted = restarts_for(self.data, run.trajectory.dynamics.values)
        if len(wanted) > len(position.restarts):
            self.adopt(self.through(replace(position, restarts=wanted), run.readings))
            return True
        knots = None if self.substeps else finer_knots(self.parabola)
        if knots is None:
            self.adopt(replace(position, checked=self.parabola.cost.variance), run)
            return False
        self.adopt(replace(position, knots=knots))
        return True

    def through(self, position: Position, readings: Array) -> Position:
        """With the corrections that make the run show these readings (frames, entries), as far as they can."""
        self._use_data(position.free_run)
        data = self.data
        supplied = Supplied(data, position.restarts, position.weights or data.weights, position.gain)
        c = supplied.boundary.nearest(readings[:, data.observation.suppliers])
        differences = np.zeros((len(position.restarts), data.problem.space.size))
        if not data.has_sensors:
            differences = np.nan_to_num(readings - data.mended)[position.restarts]
        corrections = supplied.joined(c, differences) / position.scales.of_readings
        return replace(position, corrections=corrections)

    @cached_property
    def start(self) -> Start:
        """The candidates for where to begin."""
        return self._learner.start(self.data.times, self.data.mended)

    @np.errstate(all="ignore")
    def _position_and_run(self) -> tuple[Position, Run]:
        if self._here is None:
            start = self.start
            suggested = self.start_from(start.suggested, start.scales)
            coordinates = self._coordinates_with(start.scales)

            def at(values: Array) -> Position:
                return replace(suggested, point=coordinates.point(values), shaping=bool(np.ptp(values, axis=1).any()))

            self.adopt(at(start.best(lambda values: self._squares(at(values)))))
        assert self._here
        return self._here

    def _squares(self, position: Position) -> float:
        try:
            squares = self._run_at(position).squares
        except DivergenceError:
            return np.inf
        return squares if np.isfinite(squares) else np.inf

    def _run_at(self, position: Position) -> Run:
        coordinates = self._coordinates_with(position.scales)
        if self._schedule is None or self._schedule.knots is not position.knots:
            self._schedule = Schedule(self.data.problem, self.data.times, position.knots, 1 if self.substeps else 2)
        layout, weights = self._layout(coordinates, position.shaping), position.weights or self.data.weights
        supplied = Supplied(self.data, position.restarts, weights, position.gain)
        misfit = Misfit(self.data, weights, coordinates, layout, self._schedule, supplied)
        corrections = position.corrections if len(position.corrections) else np.zeros(supplied.size)
        try:
            return Run(misfit, misfit.vector(position.point, corrections))
        except ConvergenceError as error:
            raise DivergenceError(f"the model blows up ({error}); check it, or give other first guesses") from error

    def _layout(self, coordinates: Coordinates, shaping: bool) -> Layout:
        if shaping:
            return Layout(self._learner.unknowns.groups, coordinates.nuisance.size, shaping=True)
        return self._learner.levels(coordinates)

    def _coordinates_with(self, scales: Scales) -> Coordinates:
        if self._coordinates is None or self._coordinates.scales is not scales:
            data = self.data
            self._coordinates = self._learner.coordinates(scales, data.times[0], data.mended[0], data.free_run)
        return self._coordinates

    def _switches(self, values: Array, scales: Scales) -> Array:
        """An unknown that is still 0 would hide the pulse that it multiplies."""
        typical = np.where(values.mean(axis=1) == 0, scales.units, values.mean(axis=1))
        named = dict(zip(self._learner.unknowns.names, typical, strict=True))
        return switching_times(self.data.problem, named, scales.state, self.data.times)
