"""The residual r = z - h(x) of a whole recording, and its Jacobian J = ∂h/∂x, as products with J and with Jᵀ.

The vector x holds all that is unknown: θ and the extras, in the columns of a Layout, and then the corrections to what
the frames supply. h drives the model (driving.py), runs it, and reads it through the instrument. r and J are whitened
(weights.py). They and the corrections are in units of the readings' amplitude.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..assembly import kernels
from ..instruments.reading import Reading, Slope
from ..least_squares.coordinates import NUDGE, Point
from ..least_squares.quality import Quality, in_blocks, judge_blocks
from ..problems.dynamics import Dynamics
from ..problems.trajectory import Trajectory
from .driving import Driving
from .leftover import Leftover, leftover_of
from .setting import Misfit
from .supplied import Corrections


class Effect(NamedTuple):
    """How a number acts other than through the equation: derivatives by its θ, with the run's states held."""

    on_boundary: Array
    on_starts: Array
    on_readings: Array


class Columns(NamedTuple):
    """Those of J for θ and for the extras, each (frames, entries, c), and the changes of the last state, (size, p).

    A part may lack the later frames, where it is zero: a long run soon forgets its first state.
    """

    parts: list[Array]
    last: Array


class Run:
    """The model's run for one x. Raises ConvergenceError if it blows up.

    Attributes
    ----------
    readings, errors : h(x) and z - h(x) in the data's units, (frames, entries of z). An error is 0 where z is missing.
    residual, weighted : r and W r, of that shape
    squares : Σ r · W r
    """

    def __init__(self, misfit: Misfit, x: Array) -> None:
        self.misfit, self.x = misfit, x
        self._data, self._problem = misfit.data, misfit.data.problem
        self._amplitude = misfit.coordinates.scales.of_readings
        self.point, self.corrections = misfit.layout.point(x), x[misfit.layout.size :]
        self._slopes = misfit.coordinates.slopes(self.point.theta)

        self.reading, self._driving = self._outside(self.point.theta)
        dynamics = Dynamics(self._problem, misfit.coordinates.named(self.point.theta))
        boundary, restarts = self._driving.boundary, self._driving.restarts
        self.trajectory = Trajectory(self._data.matrices, misfit.schedule, dynamics, boundary, restarts)
        self.readings = self.read_with(self.reading) + self._offsets(self.point.extras)
        self.errors = np.where(self._data.seen, self._data.frames - self.readings, 0)
        self.residual = self.whiten(self.errors)
        self.weighted = self._data.weigh(self.residual)
        self.squares = float(np.vdot(self.residual, self.weighted))

    @cached_property
    def downhill(self) -> Array:
        """Jᵀ W r, which is minus the gradient of ½ Σ r · W r."""
        return self.backward(self.weighted)

    @cached_property
    def plain_residual(self) -> Array:
        """The errors in the data's units, less what the gains explain."""
        return self._amplitude * self.residual * self.misfit.weights.levels

    @cached_property
    def quality(self) -> Quality:
        """How well the readings explain the frames that are kept."""
        data = self._data
        frames = np.where(self.misfit.weights.kept, self.readings + self.plain_residual, np.nan)
        return judge_blocks(data.observation, in_blocks(data.times, self.readings, frames))

    @cached_property
    def leftover(self) -> Leftover:
        """How much of the residual is not noise."""
        changes = self.whiten(self.readings - self.readings.mean(axis=0))
        return leftover_of(self._data, self.residual, self.weighted, changes)

    def whiten(self, change: Array) -> Array:
        """A change of the readings (frames, entries), with a last axis or without, as a change of r."""
        stack = change.reshape(*change.shape[:2], -1)
        return self.misfit.weights.whiten(stack).reshape(change.shape) / self._amplitude

    def read_with(self, reading: Reading) -> Array:
        """The run's states through an instrument. A supplier with a lag or a clock reads what it has supplied."""
        readings = reading(self.trajectory.frames)
        if self._data.observation.has_timing:
            readings[:, self._data.observation.suppliers] = self._driving.as_read
        return readings

    def forward(self, change: Array) -> Array:
        """J δx, shaped like the residual."""
        layout = self.misfit.layout
        return self._forward(layout.point(change), self.misfit.supplied.expand(self._amplitude * change[layout.size :]))

    def misreading(self, change: Array) -> Array:
        """What is left in the residual if sensors read too high by `change` (frames, entries).

        The error of one that supplies a boundary value runs through the model.
        """
        supplied = change[:, self._data.observation.suppliers]
        if not supplied.any():
            return self.whiten(change)
        nothing = self.misfit.layout.point(0 * self.x)
        return self.whiten(change) - self._forward(nothing, Corrections(supplied, 0 * self._driving.starts))

    def _forward(self, point: Point, corrections: Corrections) -> Array:
        layout = self.misfit.layout
        boundary, starts = self._driving.forward(point.extras, corrections)
        readings = self._changes(point.theta, 0 * layout.columns, boundary[..., None], starts[..., None])[0][..., 0]
        if self._data.observation.has_timing:
            readings[:, self._data.observation.suppliers] = corrections.boundary
        return self.whiten(readings + self._offsets(point.extras))

    @cached_property
    def columns(self) -> Columns:
        """For a layout of few columns."""
        layout, driving, count = self.misfit.layout, self._driving, self.misfit.layout.extras.start
        boundary, starts = (np.zeros((*part.shape, count)) for part in (driving.boundary, driving.starts))
        readings, last = self._changes(np.ones(layout.columns.shape), layout.columns, boundary, starts)
        if layout.size == count:
            return Columns([self._as_residual(readings)], last)
        of_modes, last_modes = self.trajectory.fading(self.misfit.modes, self.reading.gather)
        offsets = self._offsets(np.eye(layout.size - count))
        if self.reading.links_frames or self.misfit.weights.pattern < 1 or np.any(offsets):
            of_modes = np.pad(of_modes, [(0, len(readings) - len(of_modes)), (0, 0), (0, 0), (0, 0)])
        parts = readings, self._slope.forward(of_modes) + offsets
        return Columns(list(map(self._as_residual, parts)), np.hstack([last, last_modes]))

    def answers(self, loads: Callable[[slice], Array], count: int) -> Array:
        """Further columns, for `count` terms that are added to the equation. `loads` gives theirs, (s, size, count)."""

        def inside(stages: slice) -> Array:
            found = loads(stages)
            found[:, self._problem.fixed] = 0
            return found

        return self._as_residual(self._read_changes(inside, np.zeros((*self._driving.starts.shape, count)))[0])

    def _as_residual(self, changes: Array) -> Array:
        if self._data.observation.has_timing:
            changes[:, self._data.observation.suppliers] = 0
        return self.whiten(changes)

    def backward(self, by_residual: Array) -> Array:
        """Jᵀ y, for y shaped like the residual. That is the gradient of y · h(x)."""
        misfit, problem = self.misfit, self._problem
        by_reading = self.by_reading(by_residual)
        adjoint = self.trajectory.adjoint(self.by_state(by_residual))
        by_boundary = adjoint.by_load[:, problem.fixed]
        by_starts = np.array([adjoint.by_restart[frame] for frame in misfit.supplied.restarts])

        by_load = adjoint.by_load
        by_load[:, problem.fixed] = 0
        by_theta = np.zeros(self._slopes.shape)
        for row in self._in_equation:
            by_value = -kernels.pair_stages(self._regressor(row), problem.space.dofs, by_load)
            by_value = by_value.reshape(problem.space.copies, -1).sum(axis=0)
            by_theta[row] = self._slopes[row] * misfit.coordinates.groups[row].blend_transposed(by_value)
        for row, effect in self._effects.items():
            by_theta[row, 0] += sum(map(np.vdot, effect, (by_boundary, by_starts, by_reading)))

        by_extras, by_correction = self._driving.backward(by_boundary, by_starts)
        if len(offsets := misfit.coordinates.nuisance.offsets):
            by_extras += by_reading.sum(axis=0) @ offsets
        if self._data.observation.has_timing:
            by_correction.boundary[:] += by_reading[:, self._data.observation.suppliers]
        by_corrections = self._amplitude * misfit.supplied.expand_transposed(by_correction)
        return np.concatenate([misfit.layout.summed(Point(by_theta, by_extras)), by_corrections])

    def by_reading(self, by_residual: Array) -> Array:
        """How y · h answers to each reading in the data's units."""
        return self.misfit.weights.whiten_transposed(by_residual) / self._amplitude

    def by_state(self, by_residual: Array) -> Array:
        """How y · h answers to the state at each frame, (frames, size)."""
        by_reading = self.by_reading(by_residual)
        if self._data.observation.has_timing:
            by_reading[:, self._data.observation.suppliers] = 0
        return self._slope.backward(by_reading)

    def _outside(self, theta: Array) -> tuple[Reading, Driving]:
        misfit = self.misfit
        reading = Reading(self._data.observation, misfit.coordinates.numbers(theta), self._data.when)
        corrections = misfit.supplied.expand(self._amplitude * self.corrections)
        return reading, Driving(misfit, reading, self.point.extras, corrections)

    def _changes(self, theta: Array, columns: Array, boundary: Array, starts: Array) -> tuple[Array, Array]:
        """Those of the readings (frames, entries, c) and the last state, for c changes of θ, boundary and starts.

        Each entry of `theta` (K, m) belongs to the change that `columns` (K, m) says. The other two are overwritten.
        """
        problem, count = self._problem, starts.shape[-1]
        for row, effect in self._effects.items():
            boundary[..., columns[row, 0]] += theta[row, 0] * effect.on_boundary
            starts[..., columns[row, 0]] += theta[row, 0] * effect.on_starts

        changes = self.misfit.coordinates.blended(self._slopes * theta)

        def loads(stages: slice) -> Array:
            total = np.zeros((stages.stop - stages.start, problem.space.size, count))
            for row in self._in_equation:
                factors, targets = map(problem.space.tiled, (-changes[row], columns[row]))
                kernels.scatter_stages(self._regressor(row)[stages], problem.space.dofs, factors, targets, total)
            total[:, problem.fixed] = boundary[stages]
            return total

        readings, last = self._read_changes(loads, starts)
        for row, effect in self._effects.items():
            readings[..., columns[row, 0]] += theta[row, 0] * effect.on_readings
        return readings, last

    def _read_changes(self, loads: Callable[[slice], Array], starts: Array) -> tuple[Array, Array]:
        restarts, batches = dict(zip(self.misfit.supplied.restarts.tolist(), starts, strict=True)), []
        for _, changes in self.trajectory.tangent(loads, restarts):
            batches.append(self.reading.gather(changes))
        return self._slope.forward(np.concatenate(batches)), changes[-1].copy()

    def _offsets(self, extras: Array) -> Array | float:
        offsets = self.misfit.coordinates.nuisance.offsets
        return offsets @ extras if len(offsets) else 0.0

    def _regressor(self, row: int) -> Array:
        return self.trajectory.regressor(self.misfit.coordinates.names[row], size=self._slopes[row].min())

    @cached_property
    def _slope(self) -> Slope:
        return Slope(self.reading, self.trajectory.frames)

    @cached_property
    def _in_equation(self) -> list[int]:
        return [row for row, name in enumerate(self.misfit.coordinates.names) if name in self._problem.in_equation]

    @cached_property
    def _effects(self) -> dict[int, Effect]:
        """Those of the numbers that stand in the boundary values, the first state or the instrument, by their rows.

        They come from central differences, which need no run of the model.
        """
        unknowns, theta, found = self._data.learner.unknowns, self.point.theta, {}

        def outside(row: int, change: float) -> list[Array]:
            reading, driving = self._outside(theta + change * (np.arange(len(theta)) == row)[:, None])
            return [driving.boundary, driving.starts, self.read_with(reading)]

        for row, name in enumerate(unknowns.names):
            if name in unknowns.experiment.imposed | unknowns.seeing:
                pairs = zip(outside(row, NUDGE), outside(row, -NUDGE), strict=True)
                found[row] = Effect(*((above - below) / (2 * NUDGE) for above, below in pairs))
        return found
