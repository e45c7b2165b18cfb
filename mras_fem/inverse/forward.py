"""The forward model h: from the unknowns to the readings, with its exact derivatives.

    initial condition, boundary values  →  the states (trajectory.py)  →  the readings (instruments/reading.py)

What the experiment does not give of the first two comes from the data. It is taken back through the instrument, and
then gets a *correction*, which is an unknown too.
"""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Array
from ..assembly import kernels
from ..instruments.curve import curve_matrix
from ..instruments.reading import Reading, Slope
from ..problems.dynamics import Dynamics
from .data import Data
from .grid import Grid
from .schedule import Schedule
from .trajectory import Regressor, Restart, Trajectory

DIFFERENCE = 1e-5  # of a number's size: the step by which its effect outside the equation is found

Load = Callable[[slice], Array]  # (s, size) at some stages


class Inputs(NamedTuple):
    """What drives a run, or changes of that along a last axis.

    Attributes
    ----------
    values : of each unknown, (cells,)
    states : (restarts, size) the corrections to the states from which the run starts, or 0
    boundary : (frames, fixed nodes) those to the Dirichlet values, or 0
    """

    values: Mapping[str, Any]
    states: Any = 0.0
    boundary: Any = 0.0


class Effect(NamedTuple):
    """The derivatives by a number that stands outside the equation, with the run's states held."""

    on_starts: Array
    on_boundary: Array
    on_readings: Array


@dataclass(frozen=True, eq=False)
class ForwardModel:
    """h for some data, on a grid, with time steps that end at the `knots`.

    Attributes
    ----------
    order : of the time steps
    restarts : the frames from which the run starts anew, beginning with 0
    gain : if it is not 0, each restart only moves the state by this share of its error, after that has been counted
    start, earlier : for a run that continues another: the state, and what the sensors have met so far
    holds_boundary : whether Dirichlet values that are not given stay those of `start`
    """

    data: Data
    grid: Grid
    knots: Array
    order: int = 2
    restarts: Array = field(default_factory=lambda: np.zeros(1, int))
    gain: float = 0.0
    start: Array | None = None
    earlier: tuple[Array, Array] | None = None
    holds_boundary: bool = False

    @cached_property
    def schedule(self) -> Schedule:
        """The stages of the time steps."""
        return Schedule(self.grid.problem, self.data.times, self.knots, self.order, self.data.experiment.steady)

    @cached_property
    def from_data(self) -> Array:
        """(restarts, size) which values of the grid's states come from the frames."""
        data, fine = self.data, self.grid.fine
        found = fine.observation.at_nodes(data.kept[self.restarts]) if len(self.restarts) > 1 else np.ones((1, 1), bool)
        found = found & self.grid.problem.free
        found[0] = np.isnan(fine.known_state) & (self.start is None) & (not fine.steady)
        if self.has_boundary_data:
            found[0, self.grid.problem.fixed] = False
        return np.asarray(found)

    @cached_property
    def spent_on_starts(self) -> float:
        """About how many data give those. A frame that only nudges the state has been read before."""
        nodes = (self.from_data @ self.grid.restriction.T).sum(axis=1)
        frames = np.minimum(nodes, self.data.kept[self.restarts].sum(axis=1))
        return float(frames[0] if self.gain else frames.sum())

    @property
    def has_boundary_data(self) -> bool:
        """Whether the data give the Dirichlet values."""
        return bool(len(self.data.observation.boundary_nodes)) and not self.holds_boundary

    def reading(self, numbers: Mapping[str, float]) -> Reading:
        """The instrument, for these values of the unknowns."""
        return Reading(self.grid.fine.observation, numbers, self.data.when, self.earlier)

    def driving(self, reading: Reading, inputs: Inputs) -> tuple[Array, Array]:
        """The states at the restarts (restarts, size), and the Dirichlet values at each stage (stages, fixed nodes)."""
        data, numbers = self.data, reading.values
        shown = self._states(numbers)
        read: Any = 0.0
        if self.has_boundary_data:
            read = reading.undone(data.dirichlet.table, data.dirichlet.places)
            read = np.nan_to_num(read[:, : data.dirichlet.kept.shape[1]]).reshape(len(read), -1)
        starts, boundary = self.spread(
            (shown + inputs.states)[..., None], np.asarray(read + inputs.boundary)[..., None]
        )
        starts, boundary = starts[..., 0], boundary[..., 0]
        if not self.has_boundary_data:
            boundary = self.schedule.boundary_values(numbers)
        if self.start is not None:
            starts[0] = self.start
            is_held = self.holds_boundary and self.grid.problem.boundary_values is None
            return starts, boundary + is_held * self.start[self.grid.problem.fixed]
        guess = sum(data.state_range) / 2 if data.experiment.steady else 0.0  # for Newton's method
        given = np.nan_to_num(self.grid.fine.initial_condition(numbers, data.times[0]), nan=guess)
        given[self.grid.problem.fixed] *= not self.has_boundary_data
        starts[0] += self.grid.fine.balance @ given
        return starts, boundary

    def spread(self, states: Array, boundary: Array) -> tuple[Array, Array]:
        """The linear part of `driving`: from the experiment's mesh and the frames, to the grid and the stages."""
        grid, fixed, count = self.grid, self.grid.problem.fixed, states.shape[-1]
        starts = np.array([grid.prolongation @ state for state in states]) * self.from_data[..., None]
        at_stages = np.zeros((len(self.schedule), len(fixed), count))
        if self.has_boundary_data and boundary.ndim == 3:
            on_grid = np.tensordot(boundary, self._along_boundary, (1, 1)).swapaxes(1, 2)
            at_stages = (self._curve @ on_grid.reshape(len(on_grid), -1)).reshape(at_stages.shape)
            starts[0, fixed] = on_grid[0] * (self.start is None)
        starts[0] = grid.fine.balance @ starts[0]
        return starts, at_stages

    def spread_transposed(self, by_starts: Array, by_stage: Array) -> tuple[Array, Array]:
        """Derivatives by the arguments of `spread`, from those by its results."""
        grid, by_starts, (balance, prolongation) = self.grid, by_starts.copy(), self._transposes
        by_starts[0] = balance @ by_starts[0]
        by_boundary = np.zeros(0)
        if self.has_boundary_data:
            by_frame = self._curve_transposed @ by_stage
            by_frame[0] += by_starts[0, grid.problem.fixed] * (self.start is None)
            by_boundary = by_frame @ self._along_boundary
        return (prolongation @ (by_starts * self.from_data).T).T, by_boundary

    def _states(self, numbers: Mapping[str, float]) -> Array:
        if not self.from_data.any():
            return np.zeros((len(self.restarts), self.data.experiment.problem.space.size))
        return self.data.states(self.restarts, numbers)

    @cached_property
    def _transposes(self) -> tuple[Any, Any]:
        return self.grid.fine.balance.T, self.grid.prolongation.T

    @cached_property
    def _along_boundary(self) -> Array:
        return np.asarray(self.grid.along_boundary.toarray())

    @cached_property
    def _curve(self) -> csr_array:
        return curve_matrix(self.data.times, self.schedule.t)

    @cached_property
    def _curve_transposed(self) -> csr_array:
        return csr_array(self._curve.T)


class Run:
    """h for some inputs. `sizes` has a change of each unknown that counts as large. Raises ConvergenceError.

    Attributes
    ----------
    readings : (frames, entries)
    """

    def __init__(self, model: ForwardModel, inputs: Inputs, sizes: Mapping[str, float] | None = None) -> None:
        self.model, self.inputs, self.sizes = model, inputs, sizes or {}
        self.numbers = {name: float(values[0]) for name, values in inputs.values.items()}
        self.reading = model.reading(self.numbers)
        starts, boundary = model.driving(self.reading, inputs)
        grid, problem = model.grid, model.grid.problem
        restarts = {0: Restart(np.ones(problem.space.size), starts[0])}
        for frame, seen, values in list(zip(model.restarts.tolist(), model.from_data, starts, strict=True))[1:]:
            restarts[frame] = Restart((model.gain or 1.0) * seen, values, ahead=model.gain > 0)
        dynamics = Dynamics(problem, {name: values[grid.parents] for name, values in inputs.values.items()})
        self.trajectory = Trajectory(grid.matrices, model.schedule, dynamics, boundary, restarts)
        self.gathered = self.reading.gather(self.states)
        self.readings = self.reading.shown(self.gathered)

    @property
    def states(self) -> Array:
        """(frames, size) on the grid."""
        return self.trajectory.frames

    def tangent(
        self, change: Inputs, count: int, start: Array | None = None, loads: Mapping[int, Load] | None = None
    ) -> tuple[Array, Array]:
        """How the readings (frames, entries, c) and the last state (size, c) answer to c changes of the inputs.

        `start` (size, c) is a further change of the initial state, and `loads` has those of the loads, by column.
        """
        gathered = np.zeros((*self.gathered.shape, count))
        for frames, changes in self._state_changes(change, count, start, loads or {}):
            gathered[frames, ..., : changes.shape[1]] = self.reading.gather(changes).transpose(0, 2, 3, 1)
        readings = self.slope.forward(gathered)
        for name, factors in self._outside_factors(change).items():
            for column in np.flatnonzero(factors):
                readings[..., column] += factors[column] * self.effect(name).on_readings
        return readings, _last(changes, count)

    def last_tangent(self, change: Inputs, count: int) -> Array:
        """The second of those alone."""
        return _last(deque(self._state_changes(change, count, None, {}), maxlen=1)[0][1], count)

    def adjoint(self, by_reading: Array, names: Any = None) -> Inputs:
        """The derivatives of Σ by_reading · readings by the inputs, from one run backwards."""
        model, problem = self.model, self.model.grid.problem
        by_gathered, by_boundary = self.slope.backward(by_reading), np.empty((len(model.schedule), len(problem.fixed)))
        by_values = {
            name: np.zeros(len(one)) for name, one in self.inputs.values.items() if names is None or name in names
        }

        def use(stages: slice, by_load: Array) -> None:
            by_boundary[stages] = by_load[:, problem.fixed]
            by_load[:, problem.fixed] = 0
            for name in by_values.keys() & problem.in_equation:
                by_cell = kernels.pair_stages(self.regressor(name)(stages), problem.space.dofs, by_load)
                by_values[name] -= np.bincount(model.grid.parents, problem.space.summed(by_cell))

        by_restart = self.trajectory.adjoint(lambda frames: self.reading.scatter(by_gathered[frames]), use)
        by_starts = np.array([by_restart[frame] for frame in model.restarts])
        for name in by_values.keys() & self.outside:
            by_values[name][0] += sum(map(np.vdot, self.effect(name), (by_starts, by_boundary, by_reading)))
        return Inputs(by_values, *model.spread_transposed(by_starts, by_boundary))

    def as_states(self, changes: Array, frame: int) -> Array:
        """The changes (size, c) of the state that would show as these changes (entries, c) of one frame's readings."""
        data = self.model.data
        changes = np.where(data.kept[frame, :, None], changes / self.slope.gains[frame, :, None], np.nan)
        return np.asarray(data.experiment.balance @ np.transpose(list(map(data.observation.state, changes.T))))

    def regressor(self, name: str) -> Regressor:
        """The article's f_q at some stages, as element vectors (s, n, m)."""
        return self.trajectory.regressor(name, self.sizes[name])

    @cached_property
    def slope(self) -> Slope:
        """The derivative of the readings by the states."""
        return Slope(self.reading, self.gathered)

    @cached_property
    def outside(self) -> dict[str, Effect | None]:
        """The numbers in the initial condition, the boundary values or the instrument, and their effects once known."""
        experiment = self.model.data.experiment
        return {name: None for name in self.numbers if name in experiment.imposed | experiment.observed_through}

    def effect(self, name: str) -> Effect:
        """By central differences, which need no run of the equation."""
        if (effect := self.outside[name]) is None:
            step = DIFFERENCE * self.sizes[name]
            above, below = (self._held(self.numbers | {name: self.numbers[name] + side}) for side in (step, -step))
            effect = self.outside[name] = Effect(*((a - b) / (2 * step) for a, b in zip(above, below, strict=True)))
        return effect

    def _state_changes(
        self, change: Inputs, count: int, start: Array | None, loads: Mapping[int, Load]
    ) -> Iterator[tuple[slice, Array]]:
        """Trajectory.tangent, for the arguments of `tangent`."""
        model, problem = self.model, self.model.grid.problem
        states = change.states + np.zeros((len(model.restarts), model.data.experiment.problem.space.size, count))
        starts, boundary = model.spread(states, np.asarray(change.boundary))
        starts[0] += 0.0 if start is None else start
        for name, factors in self._outside_factors(change).items():
            starts += self.effect(name).on_starts[..., None] * factors
            boundary += self.effect(name).on_boundary[..., None] * factors
        terms = [
            (self.regressor(name), problem.space.tiled(-factors[model.grid.parents]), problem.space.tiled(columns))
            for name, values in change.values.items()
            if name in problem.in_equation
            for factors, columns in _by_column(values, model.grid.parents)
        ]
        is_driven = np.asarray(boundary.reshape(-1, count).any(axis=0))
        is_driven[list(loads)] = True
        for values in change.values.values():
            is_driven |= values.any(axis=0)
        driven = np.flatnonzero(is_driven).max(initial=0) + 1

        def add_loads(stages: slice, total: Array) -> None:
            for regressor, factors, columns in terms:
                kernels.scatter_stages(regressor(stages), problem.space.dofs, factors, columns, total)
            total[:, :driven, problem.fixed] = boundary[stages, :, :driven].swapaxes(1, 2)
            for column, source in loads.items():
                total[:, column] += source(stages)

        restarts = dict(zip(model.restarts.tolist(), np.ascontiguousarray(starts.swapaxes(1, 2)), strict=True))
        return self.trajectory.tangent(add_loads, driven, restarts)

    def _outside_factors(self, change: Inputs) -> dict[str, Array]:
        return {name: values[0] for name, values in change.values.items() if name in self.outside and values.any()}

    def _held(self, numbers: Mapping[str, float]) -> tuple[Array, Array, Array]:
        reading = self.model.reading(numbers)
        return *self.model.driving(reading, self.inputs), reading(self.states)


def _last(changes: Array, count: int) -> Array:
    """The last of a batch of Trajectory.tangent as (size, count), with zeros for those that have died out."""
    last = np.zeros((changes.shape[2], count))
    last[:, : changes.shape[1]] = changes[-1].T
    return last


def _by_column(changes: Array, parents: Array) -> list[tuple[Array, Array]]:
    """Changes (cells, c) as a sum of parts in which each cell has one column: a factor and that column, on the grid."""
    if np.count_nonzero(changes, axis=1).max() == 1:
        return [(changes.sum(axis=1), abs(changes).argmax(axis=1)[parents])]
    return [(changes[:, column], np.full(len(parents), column)) for column in np.flatnonzero(changes.any(axis=0))]
