"""A finished recording as the cost sees it: what was read, how a state is read, and how the readings are weighed."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, eye_array

from ..arrays import Array
from ..instruments.observation import SensorObservation
from ..mras.least_squares.learner import Learner
from ..problems.trajectory import Matrices
from .boundary import Boundary
from .diffusion import Diffusion


class Data:
    """Frames z (N, entries) at `times` (N,), with z = C u + noise. Each stage is solved to `tolerance`.

    W is the mass matrix for whole frames, so that r · W r is ∫ r², and the identity for sensors.

    Attributes
    ----------
    free_run : whether the first frame and the boundary values are taken as they were read
    seen : (N, entries) where z is not missing
    """

    def __init__(self, learner: Learner, times: Array, frames: Array, tolerance: float, free_run: bool) -> None:
        self.learner, self.times, self.frames = learner, times, frames
        self.experiment, self.problem = learner.unknowns.experiment, learner.problem
        self.free_run = free_run
        self.observation = observation = learner.unknowns.observation
        self.seen = ~np.isnan(frames)
        self.matrices = Matrices(self.problem, tolerance)
        self.diffusion = Diffusion(self.problem, self.matrices.pattern)
        given = self.experiment.known_first_state
        first = np.where(np.isnan(given), observation.state(frames[0])[0], given)
        self.boundary = Boundary(observation, times, frames, first, self.diffusion, free_run)
        self._C: csr_array | None = None
        self.W = self.problem.forms.mass / learner.model.unit
        if isinstance(observation, SensorObservation):
            self._touched = np.unique(observation.C.indices)
            self._C = observation.C[:, self._touched]
            self.W = eye_array(frames.shape[1], format="csr")

    @cached_property
    def places(self) -> Array:
        """For each entry of z, the patch of the domain in which it is read."""
        model, space = self.learner.model, self.problem.space
        if model.has_sensors:
            return model.places
        places = np.empty(space.size, int)
        places[space.dofs] = space.tiled(model.patches.labels)
        return places

    @cached_property
    def squares(self) -> float:
        """Σ z · W z."""
        z = np.nan_to_num(self.frames)
        return float(np.vdot(z, self.weigh(z))) or 1.0

    def read(self, states: Array) -> Array:
        """C u. (k, size, c) -> (k, entries, c)."""
        return states if self._C is None else _applied(self._C, states[:, self._touched])

    def read_transposed(self, readings: Array) -> Array:
        """Cᵀ y. (k, entries) -> (k, size)."""
        if self._C is None:
            return readings
        states = np.zeros((len(readings), self.problem.space.size))
        states[:, self._touched] = readings @ self._C
        return states

    def weigh(self, readings: Array) -> Array:
        """W y, for y of the shape (k, entries) or (k, entries, c)."""
        return _applied(self.W, readings.reshape(*readings.shape[:2], -1)).reshape(readings.shape)


def _applied(matrix: csr_array, stack: Array) -> Array:
    """The matrix times each layer of a stack. (k, n, c) -> (k, rows, c)."""
    side_by_side = stack.transpose(1, 0, 2).reshape(stack.shape[1], -1)
    return (matrix @ side_by_side).reshape(-1, len(stack), stack.shape[2]).transpose(1, 0, 2)
