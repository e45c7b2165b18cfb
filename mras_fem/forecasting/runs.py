"""Runs of the fitted model, through its last frames or beyond them."""

import copy
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..assembly.boundary import BoundaryForms
from ..instruments.curve import curve_matrix
from ..instruments.observation import Observation, SensorObservation
from ..instruments.reading import Reading
from ..instruments.response import When
from ..problems.dynamics import Dynamics
from ..problems.jumps import switching_times
from ..problems.problem import Problem
from ..problems.schedule import Schedule, divide
from ..problems.trajectory import Matrices, Restart, Trajectory
from .outlook import Outlook

TOLERANCE = 1e-10  # of a stage, so that the difference of two runs is their derivative
MOST_STEPS = 4000  # of one run


class Supply(NamedTuple):
    """Frames (N, entries) at `times`, whose rim or outer sensors give the boundary values."""

    times: Array
    frames: Array


class Runner:
    """For the problem as it goes on. With no `supply`, boundary values that are not given stay as they are at first.

    Attributes
    ----------
    step : the longest time step
    """

    def __init__(self, problem: Problem, observation: Observation, outlook: Outlook, supply: Supply | None) -> None:
        self.outlook, self._supply = outlook, supply
        self.observation = _without_delays(observation)
        gaps = np.diff(outlook.times)
        self.interval = float(np.median(gaps)) if len(gaps) else np.inf
        self.step = self.interval / (outlook.substeps or 1)
        self.is_held = problem.boundary_values is None and supply is None and bool(len(problem.fixed))
        self.problem = _opened(problem, outlook) if self.is_held else problem
        self._matrices = Matrices(self.problem, TOLERANCE)
        self._typical = {name: row.mean() or 1.0 for name, row in zip(outlook.names, outlook.values, strict=True)}
        self._switches: dict[tuple[float, float], Array] = {}

    def states(self, times: Array, u: Array, values: Array, restarts: dict[int, Restart] | None = None) -> Array:
        """(N, size) from the state u at the first of the times, for values (K, m)."""
        if len(times) == 1:
            return u[None]
        schedule, named = self._schedule(times), dict(zip(self.outlook.names, values, strict=True))
        first = {0: Restart(np.ones(len(u)), u)}
        dynamics, boundary = Dynamics(self.problem, named), self._boundary(schedule, u, values)
        return Trajectory(self._matrices, schedule, dynamics, boundary, first | (restarts or {})).frames

    def read(self, times: Array, states: Array, values: Array) -> Array:
        """What the instrument shows of states (N, size), but for the offsets."""
        return Reading(self.observation, self._numbers(values), self._when(times))(states)

    def undone(self, times: Array, frames: Array, values: Array) -> Array:
        """Frames (N, entries) in the units of the state."""
        return self.observation.as_states(frames, self._when(times), self._numbers(values))

    def let_go(self) -> "Runner":
        """The same with no value held, so that the rim follows what is inside."""
        other = copy.copy(self)
        other.problem = self.problem.freed(self.problem.dirichlet_edges)
        other._matrices = Matrices(other.problem, TOLERANCE)
        return other

    def _schedule(self, times: Array) -> Schedule:
        span = times[0], times[-1]
        if span not in self._switches:
            self._switches[span] = switching_times(
                self.problem, self._typical, abs(self.outlook.last_state).max(), times
            )
        knots = np.union1d(times, self._switches[span])
        step = max(self.step, np.ptp(times) / MOST_STEPS)
        pieces = np.maximum(np.ceil(np.diff(knots) / step - 1e-6), 1).astype(int)
        return Schedule(self.problem, times, divide(knots, pieces), 1 if self.outlook.substeps else 2)

    def _boundary(self, schedule: Schedule, u: Array, values: Array) -> Array:
        if self.problem.boundary_values is not None:
            return schedule.boundary_values(self._numbers(values))
        rim = np.broadcast_to(u[self.problem.fixed], (len(schedule), len(self.problem.fixed)))
        if self._supply is None or not rim.size:
            return rim
        times = self._supply.times
        table = self.undone(times, self._supply.frames, values)[:, self.observation.suppliers]
        for column in np.flatnonzero(np.isnan(table).any(axis=0)):
            seen = ~np.isnan(table[:, column])
            table[:, column] = np.interp(times, times[seen], table[seen, column]) if seen.any() else rim[0, column]
        return np.asarray(curve_matrix(times, schedule.t) @ table)

    def _numbers(self, values: Array) -> dict[str, float]:
        return dict(zip(self.outlook.names, values[:, 0].tolist(), strict=True))

    def _when(self, times: Array) -> When:
        """The camera is taken to go on at its pace."""
        past = self.outlook.times
        later = np.maximum(times - past[-1], 0) / self.interval
        return When(times, self.outlook.exposures + np.interp(times, past, np.arange(len(past))) + later)


def _opened(problem: Problem, outlook: Outlook) -> Problem:
    """A value that is held where a fast flow leaves would only dam it up."""
    if not problem.model.v_terms:
        return problem
    dynamics = Dynamics(problem, dict(zip(outlook.names, outlook.values, strict=True)))
    rim = BoundaryForms(problem.forms, problem.dirichlet_edges)
    u, t, means = outlook.last_state, outlook.times[-1], problem.forms.means
    cells = rim.owners[: len(rim.normals)]
    velocity = dynamics.operator(u, t).coefficients(dynamics.values).v
    leaving = sum(means(v)[cells] * n for v, n in zip(velocity, rim.normals.T, strict=False))
    # Above a Péclet number of 1, the flow leaves faster than a boundary value can diffuse back.
    peclet = leaving * problem.node_spacing[cells] / np.maximum(2 * means(dynamics.diffusivity(u, t))[cells], 1e-300)
    return problem.freed(rim.in_order[peclet > 1])


def _without_delays(observation: Observation) -> Observation:
    """A forecast reads all sensors at the same times."""
    if isinstance(observation, SensorObservation) and observation.sensors.delays is not None:
        observation = copy.copy(observation)
        observation.sensors = copy.copy(observation.sensors)
        observation.sensors.delays = None
    return observation
