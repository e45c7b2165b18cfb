"""A finished recording as the cost sees it: what was read, where, and how a frame's entries are summed."""

from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csc_array, csr_array, eye_array

from ..arrays import Array
from ..instruments.curve import curve_matrix
from ..instruments.outliers import leaps
from ..instruments.response import When
from ..instruments.series import running_median
from ..least_squares.learner import Learner
from ..problems.schedule import Schedule
from ..problems.trajectory import Matrices
from .boundary import Boundary
from .diffusion import Diffusion
from .weights import FREE, Weights

FEW_SENSORS = 16  # a row of more is a picture too


class Data:
    """Frames z (N, entries) at `times` (N,). Each stage is solved to `tolerance`.

    W is the mass matrix for whole frames, so that r · W r is ∫ r², and the identity for sensors.

    Attributes
    ----------
    free_run : whether the first frame and the boundary values are taken as they were read
    is_picture : whether the frames are pictures, or the readings of many sensors
    seen : (N, entries) where z is not missing
    parts : the entries of each species that is seen
    supplies : (entries,) whether each gives a boundary value
    weights : those to begin with
    mended : the frames, with a stand-in for each value that is plainly an outlier
    """

    def __init__(self, learner: Learner, times: Array, frames: Array, tolerance: float, free_run: bool) -> None:
        self.learner, self.times, self.frames, self.free_run = learner, times, frames, free_run
        self.experiment, self.problem = learner.unknowns.experiment, learner.problem
        self.observation = observation = learner.unknowns.observation
        self.when, self.has_sensors = When.all(times), learner.model.has_sensors
        self.is_picture = not self.has_sensors or len(observation.names) > FEW_SENSORS
        self.seen = ~np.isnan(frames)
        parts = np.split(np.arange(frames.shape[1]), self.problem.space.copies)
        self.parts = [slice(part[0], part[-1] + 1) for part in parts if self.seen[:, part].any()]
        self.supplies = np.isin(np.arange(frames.shape[1]), observation.suppliers)
        self.W = self.problem.forms.mass / learner.model.unit
        if self.has_sensors:
            self.W = eye_array(frames.shape[1], format="csr")

        kept = self.seen.copy()
        for part in self.parts:
            kept[:, part] &= ~leaps(times, frames[:, part], self.supplies[part])
        instrument = observation.instrument
        flicker, pattern = np.where([instrument.flicker or instrument.common, instrument.pattern], FREE, 1.0)
        self.weights = Weights(kept, self.W.diagonal(), flicker=flicker, pattern=pattern)
        self.mended = self.with_stand_ins(frames, kept)

        self._curves = WeakKeyDictionary[Schedule, tuple[csr_array, csc_array]]()
        self.matrices = Matrices(self.problem, tolerance)
        self.diffusion = Diffusion(self.problem, self.matrices.pattern)
        given = self.experiment.known_first_state
        first = np.where(np.isnan(given), observation.state(self.mended[0])[0], given)
        self.boundary = Boundary(observation, times, self.mended, first, self.diffusion, free_run)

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
        z = np.nan_to_num(self.mended)
        return float(np.vdot(z, self.weigh(z))) or 1.0

    def curves(self, schedule: Schedule) -> tuple[csr_array, csc_array]:
        """What takes boundary values from the frames' times to the first and to the stages', and its transpose."""
        if schedule not in self._curves:
            curve = curve_matrix(self.times, np.r_[self.times[0], schedule.t])
            self._curves[schedule] = curve, curve.T
        return self._curves[schedule]

    def weigh(self, readings: Array) -> Array:
        """W y, for y of the shape (k, entries) or (k, entries, c)."""
        if self.has_sensors:
            return readings
        side_by_side = readings.swapaxes(0, 1).reshape(readings.shape[1], -1)
        return (self.W @ side_by_side).reshape(readings.swapaxes(0, 1).shape).swapaxes(0, 1)

    def by_place(self, readings: Array) -> Array:
        """(k, entries) -> (k, sums), the sum over each patch of each species. White noise keeps its variance."""
        return readings @ self._sums

    def with_stand_ins(self, values: Array, kept: Array) -> Array:
        """Values (N, entries), with the running median of the data wherever a datum is set aside."""
        if not (columns := (self.seen & ~kept).any(axis=0)).any():
            return values
        values = values.copy()
        values[:, columns] = np.where(kept[:, columns], values[:, columns], running_median(self.frames[:, columns]))
        return values

    @cached_property
    def _sums(self) -> csr_array:
        """A few sensors are each a patch of their own."""
        entries = np.flatnonzero(self.seen.any(axis=0) & ~self.supplies)
        species = entries // (self.frames.shape[1] // self.problem.space.copies)
        is_few = self.has_sensors and len(entries) <= self.learner.model.patches.count
        labels = entries if is_few else self.places[entries] * self.problem.space.copies + species
        labels = np.unique(labels, return_inverse=True)[1]
        members = csr_array((np.ones(len(entries)), (entries, labels)), (self.frames.shape[1], labels.max() + 1))
        weighed = self.W @ members
        return csr_array(weighed / np.sqrt((weighed * members).sum(axis=0)))
