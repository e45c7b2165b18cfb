"""The frames of an experiment, and what they say of its initial condition and its boundary values."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Array
from ..instruments.observation import Observation
from ..instruments.outliers import leaps
from ..instruments.reading import Reading
from ..instruments.response import When
from ..mesh.partition import partition
from ..mras.loop import later_time
from .dirichlet import DirichletData
from .experiment import Experiment

FEW_SENSORS = 16  # a row of more may show the whole state, as a picture does
PATCHES = 64  # into which many places are grouped, to judge a residual


@dataclass(frozen=True, eq=False)
class Data:
    """Frames z (N, entries). NaN is missing.

    Attributes
    ----------
    outliers : (N, entries) the data that are set aside
    as_read : whether the first frame and the boundary values are taken as they were read, and not estimated
    """

    experiment: Experiment
    when: When
    frames: Array
    outliers: Array
    as_read: bool = False

    @classmethod
    def of(cls, experiment: Experiment, when: When, frames: Array, as_read: bool = False) -> "Data":
        """With the outliers that show without a model."""
        observation, outliers = experiment.observation, np.zeros(frames.shape, bool)
        for part in parts_of(observation, ~np.isnan(frames)) if len(frames) > 2 and not experiment.steady else ():
            outliers[:, part] = leaps(when.times, frames[:, part], observation.is_on_boundary[part])
        return cls(experiment, when, frames, outliers, as_read)

    @property
    def times(self) -> Array:
        """(N,)."""
        return self.when.times

    @property
    def observation(self) -> Observation:
        """The experiment's."""
        return self.experiment.observation

    @property
    def references(self) -> int:
        """See Instrument."""
        return self.experiment.instrument.references if self.experiment.instrument else 0

    @cached_property
    def seen(self) -> Array:
        """(N, entries) where something was read on the mesh."""
        is_on_mesh = np.diff(self.observation.matrix.indptr) > 0
        return ~np.isnan(self.frames) & np.tile(is_on_mesh, self.observation.shape[0])

    @cached_property
    def kept(self) -> Array:
        """The same without the outliers."""
        return self.seen & ~self.outliers

    @cached_property
    def count(self) -> int:
        """How many are kept."""
        return int(np.count_nonzero(self.kept))

    @cached_property
    def z(self) -> Array:
        """The frames, with NaN where they are not kept."""
        return self.frames if (self.kept | np.isnan(self.frames)).all() else np.where(self.kept, self.frames, np.nan)

    @cached_property
    def parts(self) -> list[slice]:
        """The entries of each species that is seen."""
        return parts_of(self.observation, self.seen)

    @cached_property
    def span(self) -> float:
        """The range of the readings, or else their size."""
        values = self.frames[self.kept]
        return float(np.ptp(values) or abs(values).max() or 1.0) if values.size else 1.0

    @property
    def is_image(self) -> bool:
        """Whether the data are pictures or whole frames, and not the readings of sensors."""
        return not self.observation.sensors

    @cached_property
    def shows_state(self) -> bool:
        """Whether a frame shows the whole state. Images do, and so may many sensors on a line."""
        observation = self.observation
        count = (self.kept[0].reshape(observation.shape) & observation.reads_state).sum(axis=1).max()
        return self.is_image or bool(count > FEW_SENSORS**observation.problem.mesh.dimension)

    @cached_property
    def patches(self) -> Array:
        """(entries,) the part of the domain in which each is read. A few sensors are each a patch."""
        species, places = self.observation.shape
        labels = np.arange(places)
        if places > FEW_SENSORS:
            weights = np.where(self.seen.reshape(-1, places).any(axis=0), 1.0, 1e-9)
            labels = partition(self.observation.positions, weights, min(PATCHES, max(FEW_SENSORS, places // 4)))
        return np.concatenate([labels + (labels.max() + 1) * number for number in range(species)])

    @cached_property
    def patch_members(self) -> csr_array:
        """(patches, entries) to sum over each. It leaves out a sensor on the boundary, which the model follows."""
        entries = np.flatnonzero(self.kept.any(axis=0) & ~self.observation.is_on_boundary)
        labels = np.unique(self.patches[entries], return_inverse=True)[1]
        return csr_array((np.ones(len(entries)), (labels, entries)), (labels.max(initial=0) + 1, len(self.patches)))

    @cached_property
    def dirichlet(self) -> DirichletData:
        """The readings on the Dirichlet boundary, if they give its values."""
        return DirichletData(self.observation, self.times, self.z, not self.as_read, self.experiment.steady)

    def in_state_units(self, frames: Any, numbers: Mapping[str, float]) -> Array:
        """Some frames (k, entries), taken back through the instrument. A few sensors fill their gaps."""
        z = self.z[frames]
        if not self.shows_state:
            z = np.where(np.isnan(z), self.z[self.kept.argmax(axis=0), np.arange(z.shape[1])], z)
        reading = Reading(self.observation, numbers, self.when.of(frames))
        return reading.response.undo(z.reshape(len(z), *self.observation.shape), reading.when).reshape(z.shape)

    def states(self, frames: Any, numbers: Mapping[str, float]) -> Array:
        """The states (k, size) that some frames show."""
        if not self.observation.instrument.is_perfect:
            return np.array(list(map(self.observation.state, self.in_state_units(frames, numbers))))
        frames = np.arange(len(self.times))[frames].tolist()
        for frame in set(frames) - self._states.keys():
            self._states[frame] = self.observation.state(self.in_state_units([frame], {})[0])
        return np.array([self._states[frame] for frame in frames])

    @cached_property
    def _states(self) -> dict[int, Array]:
        return {}

    @cached_property
    def state_range(self) -> tuple[float, float]:
        """The least and the largest state, as far as the data and the given values show them."""
        observation, problem = self.observation, self.observation.problem
        frames = np.unique(np.linspace(0, len(self.times) - 1, 20).astype(int))
        read = self.in_state_units(frames, {}).reshape(-1, observation.shape[1])[:, observation.reads_state]
        problem.impose_boundary_values(float(self.times[1:2].sum()), given := np.full(problem.space.size, np.nan))
        initial = np.empty(0) if self.experiment.initial_terms else self.experiment.known_state
        values = np.r_[read.ravel(), given, initial]
        values = values[np.isfinite(values)]
        return (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)

    @cached_property
    def duration(self) -> float:
        """That of the recording. For steady states it is the time in which the source would make their amplitude."""
        problem = self.observation.problem
        if not self.experiment.steady:
            return float(np.ptp(self.times)) or 1.0
        source = max(abs(problem.source_vectors(t)[-1]).sum() for t in self.times[:8].tolist())
        return float(self.amplitude * problem.mesh.volumes.sum() / source if source else problem.mesh.side**2)

    @property
    def amplitude(self) -> float:
        """The size of the state's changes."""
        low, high = self.state_range
        return high - low or abs(high) or 1.0


def parts_of(observation: Observation, seen: Array) -> list[slice]:
    """The entries of each species of which anything is `seen` (N, entries)."""
    species, places = observation.shape
    return [part for part in (slice(n * places, (n + 1) * places) for n in range(species)) if seen[:, part].any()]


def accept_all(observation: Observation, frames: Iterable[tuple[float, Any]]) -> tuple[Array, Array]:
    """The times (N,) and the frames (N, entries) of pairs (t, z), each of them checked."""
    times, rows = [-np.inf], []
    for t, frame in frames:
        times.append(later_time(t, times[-1]))
        rows.append(observation.frame(times[-1], frame))
    return np.array(times[1:]), np.array(rows)
