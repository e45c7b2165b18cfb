"""The residual r = z - h(x) of a whole recording, and its Jacobian J = ∂h/∂x, as products with J and with Jᵀ.

The vector x holds all that is unknown: θ and the extras, in the columns of a Layout, and then the corrections to what
the frames supply. h runs the model and reads it. r and the corrections are in units of the frames' amplitude.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Array
from ..assembly import kernels
from ..instruments.curve import curve_matrix
from ..mras.least_squares.coordinates import Coordinates, Layout, Point
from ..mras.quality import Quality, judge
from ..problems.dynamics import Dynamics
from ..problems.schedule import Schedule
from ..problems.trajectory import Restart, Trajectory
from .data import Data
from .supplied import Corrections, Supplied


@dataclass(frozen=True, eq=False)
class Misfit:
    """All that r depends on beside x."""

    data: Data
    coordinates: Coordinates
    layout: Layout
    schedule: Schedule
    supplied: Supplied

    @cached_property
    def curve(self) -> csr_array:
        """Takes boundary values from the frames' times to those of the stages."""
        return curve_matrix(self.data.times, self.schedule.t)

    @cached_property
    def modes(self) -> Array:
        """How the first state answers to the extras, (size, extras)."""
        return self.data.learner.model.rough.to_state @ self.coordinates.nuisance.modes

    def vector(self, point: Point, corrections: Array) -> Array:
        """x. Every entry of θ in one column must have the same value."""
        x = np.concatenate([np.zeros(self.layout.size), corrections])
        x[self.layout.columns], x[self.layout.extras] = point.theta, point.extras
        return x


class Run:
    """The model's run for one x. Raises ConvergenceError if it blows up.

    Attributes
    ----------
    readings : h(x), (frames, entries of z)
    residual, weighted : r and W r, of that shape. r is 0 where z is missing.
    squares : Σ r · W r
    """

    def __init__(self, misfit: Misfit, x: Array) -> None:
        self.misfit, self.x = misfit, x
        self._data, self._problem = misfit.data, misfit.data.problem
        self._amplitude = misfit.coordinates.scales.amplitude
        self.point, self.corrections = misfit.layout.point(x), x[misfit.layout.size :]
        self._values = misfit.coordinates.named(self.point.theta)
        self._slopes = misfit.coordinates.slopes(self.point.theta)

        corrections = misfit.supplied.expand(self._amplitude * self.corrections)
        dynamics = Dynamics(self._problem, self._values)
        boundary, restarts = self._boundary(corrections), self._restarts(corrections)
        self.trajectory = Trajectory(self._data.matrices, misfit.schedule, dynamics, boundary, restarts)
        self.readings = self._data.read(self.trajectory.frames[..., None])[..., 0] + self._offsets(self.point.extras)
        self.residual = np.where(self._data.seen, self._data.frames - self.readings, 0) / self._amplitude
        self.weighted = self._data.weigh(self.residual)
        self.squares = float(np.vdot(self.residual, self.weighted))

    @cached_property
    def downhill(self) -> Array:
        """Jᵀ W r, which is minus the gradient of ½ Σ r · W r."""
        return self.backward(self.weighted)

    @cached_property
    def quality(self) -> Quality:
        """How well the readings explain the frames."""
        data = self._data
        return judge(data.observation, zip(data.times.tolist(), self.readings, data.frames, strict=True))

    def forward(self, change: Array) -> Array:
        """J δx, shaped like the residual."""
        layout = self.misfit.layout
        point = layout.point(change)
        corrections = self.misfit.supplied.expand(self._amplitude * change[layout.size :])
        batches = self._changes(point.theta, 0 * layout.columns, point.extras[:, None], corrections)
        return np.concatenate([readings[..., 0] for readings in batches])

    def columns(self) -> Iterator[Array]:
        """The columns of J for θ and the extras, as arrays (some frames, entries of z, p)."""
        layout = self.misfit.layout
        nothing = self.misfit.supplied.expand(0 * self.corrections)
        return self._changes(np.ones(layout.columns.shape), layout.columns, np.eye(layout.size)[layout.extras], nothing)

    def backward(self, by_reading: Array) -> Array:
        """Jᵀ y, for y shaped like the residual. That is the gradient of y · h(x)."""
        misfit, problem = self.misfit, self._problem
        adjoint = self.trajectory.adjoint(self.by_state(by_reading))
        by_boundary, by_first = adjoint.by_load[:, problem.fixed], adjoint.by_restart[0]

        by_load = adjoint.by_load
        by_load[:, problem.fixed] = 0
        by_theta = np.empty(self._slopes.shape)
        for row, name in enumerate(misfit.coordinates.names):
            by_value = -kernels.pair_stages(self._regressor(row), problem.space.dofs, by_load)
            by_theta[row] = by_value.reshape(problem.space.copies, -1).sum(axis=0)
            if name in self._imposed:
                on_boundary, on_first = self._imposed[name]
                by_theta[row, 0] += np.vdot(on_boundary, by_boundary) + on_first @ by_first
        by_extras = by_first @ misfit.modes
        if len(offsets := misfit.coordinates.nuisance.offsets):
            by_extras += (by_reading * self._data.seen).sum(axis=0) @ offsets / self._amplitude

        by_supplied = np.zeros(self._data.boundary.values.shape)
        if by_supplied.size:
            by_supplied = misfit.curve.T @ by_boundary
            by_supplied[0] += by_first[problem.fixed]
        by_states = np.array([adjoint.by_restart[frame] for frame in misfit.supplied.restarts])
        by_corrections = self._amplitude * misfit.supplied.expand_transposed(Corrections(by_supplied, by_states))
        return np.concatenate([misfit.layout.summed(Point(self._slopes * by_theta, by_extras)), by_corrections])

    def by_state(self, by_reading: Array) -> Array:
        """How y · h answers to the state at each frame, (frames, size)."""
        return self._data.read_transposed(by_reading * self._data.seen / self._amplitude)

    def _boundary(self, corrections: Corrections) -> Array:
        """The Dirichlet values at every stage: from the frames, or else as given."""
        problem, schedule = self._problem, self.misfit.schedule
        if problem.boundary_values is None:
            return self.misfit.curve @ (self._data.boundary.values + corrections.boundary)
        nodal, rows = np.zeros(problem.space.size), []
        for t in (schedule.t if problem.boundary_values_vary else schedule.t[:1]).tolist():
            problem.impose_boundary_values(t, nodal, self._values)
            rows.append(nodal[problem.fixed])
        return np.broadcast_to(rows, (len(schedule), len(problem.fixed)))

    def _restarts(self, corrections: Corrections) -> dict[int, Restart]:
        misfit, experiment = self.misfit, self._data.experiment
        first = misfit.coordinates.nuisance.state + misfit.modes @ self.point.extras + corrections.states[0]
        first += experiment.first.at_nodes(self._problem.nodes_by_species, self._values, self._data.times[0])
        if self._data.boundary.values.size:
            first[self._problem.fixed] = self._data.boundary.values[0] + corrections.boundary[0]
        restarts = {0: Restart(np.ones(len(first), bool), first)}
        for n, frame in enumerate(misfit.supplied.restarts[1:].tolist(), 1):
            restarts[frame] = Restart(misfit.supplied.in_states[n], self._data.frames[frame] + corrections.states[n])
        return restarts

    def _changes(self, theta: Array, columns: Array, extras: Array, corrections: Corrections) -> Iterator[Array]:
        """J times c changes of x. Each entry of `theta` (K, m) belongs to the change that `columns` (K, m) says.

        `extras` has the shape (extras, c), and the corrections belong to the first change.
        """
        misfit, problem, count = self.misfit, self._problem, extras.shape[1]
        values = self._slopes * theta
        boundary = np.zeros((len(misfit.schedule), len(problem.fixed), count))
        states = np.zeros((*corrections.states.shape, count))
        states[..., 0] = corrections.states
        states[0] += misfit.modes @ extras
        if corrections.boundary.size:
            boundary[..., 0] = misfit.curve @ corrections.boundary
            states[0, problem.fixed, 0] = corrections.boundary[0]
        for name, (on_boundary, on_first) in self._imposed.items():
            row = misfit.coordinates.names.index(name)
            boundary[..., columns[row, 0]] += values[row, 0] * on_boundary
            states[0, :, columns[row, 0]] += values[row, 0] * on_first

        def loads(stages: slice) -> Array:
            total = np.zeros((stages.stop - stages.start, problem.space.size, count))
            for row in range(len(values)):
                factors, targets = problem.space.tiled(-values[row]), problem.space.tiled(columns[row])
                kernels.scatter_stages(self._regressor(row)[stages], problem.space.dofs, factors, targets, total)
            total[:, problem.fixed] = boundary[stages]
            return total

        restarts = dict(zip(misfit.supplied.restarts.tolist(), states, strict=True))
        for frames, changes in self.trajectory.tangent(loads, restarts):
            readings = self._data.read(changes) + self._offsets(extras)
            yield readings * (self._data.seen[frames, :, None] / self._amplitude)

    def _offsets(self, extras: Array) -> Array | float:
        offsets = self.misfit.coordinates.nuisance.offsets
        return offsets @ extras if len(offsets) else 0.0

    def _regressor(self, row: int) -> Array:
        return self.trajectory.regressor(self.misfit.coordinates.names[row], size=self._slopes[row].min())

    @cached_property
    def _imposed(self) -> dict[str, tuple[Array, Array]]:
        """How the boundary values (stages, fixed nodes) and the first state (size,) answer to each number in them."""
        problem, experiment, found = self._problem, self._data.experiment, {}
        for name, size in zip(self.misfit.coordinates.names, self._slopes[:, 0], strict=True):
            if name not in experiment.imposed:
                continue
            times = self.misfit.schedule.t.tolist()
            on_boundary = [problem.dirichlet.at_nodes(problem.fixed_nodes, self._values, t, name, size) for t in times]
            on_first = experiment.first.at_nodes(
                problem.nodes_by_species, self._values, self._data.times[0], name, size
            )
            if self._data.boundary.values.size:
                on_first[problem.fixed] = 0
            found[name] = np.array(on_boundary), on_first
        return found
