"""What drives a run from outside: its boundary values, its first state and its restarts, and how those answer to x.

What the frames supply is corrected in the data's own units, and then taken back through the instrument. So the reading
of a supplied value is the datum plus its correction, whatever the instrument's unknowns are.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Array
from ..instruments.reading import Reading
from ..instruments.response import EVERYWHERE, When
from ..problems.trajectory import Restart
from .setting import Misfit
from .supplied import Corrections


class Driving:
    """For the unknowns of a Reading, the extras, and the corrections.

    Attributes
    ----------
    as_read : (frames, fixed nodes) the corrected readings that supply the boundary values, if any do
    boundary : (stages, fixed nodes)
    starts : (restarts, size) the first state, and then what each later restart puts in the state's place
    """

    def __init__(self, misfit: Misfit, reading: Reading, extras: Array, corrections: Corrections) -> None:
        self._misfit, self._reading = misfit, reading
        self._data, self._problem, self._supplied = misfit.data, misfit.data.problem, misfit.supplied
        data, problem, restarts = self._data, self._problem, misfit.supplied.restarts
        self.as_read = data.boundary.values + corrections.boundary
        self._is_supplied = bool(self.as_read.size)

        self.starts = np.zeros(corrections.states.shape)
        if not data.has_sensors:
            frames = data.mended[restarts] + corrections.states
            self._frames = _Undone(reading, frames, data.when.of(restarts), EVERYWHERE)
            self.starts = np.where(self._supplied.from_frames, self._frames.values, 0)
        given = data.experiment.unknown_first_state(reading.values, data.times[0])
        self.starts[0] += misfit.coordinates.nuisance.state * ~self._supplied.from_frames[0]
        self.starts[0] += misfit.modes @ extras + given

        if self._is_supplied:
            places = data.observation.suppliers[: len(problem.fixed) // len(problem.model.moving)]
            self._rim = _Undone(reading, self.as_read, data.when, places)
            in_time = self._in_time(self._rim.values, transposed=False)
            self.starts[0, problem.fixed], self.boundary = in_time[0], in_time[1:]
        else:
            self.boundary = misfit.schedule.boundary_values(reading.values)
        self.starts[0] = data.experiment.balanced(self.starts[0])

    @property
    def restarts(self) -> dict[int, Restart]:
        """By the number of their frame."""
        supplied = self._supplied
        restarts = {0: Restart(np.ones(self._problem.space.size), self.starts[0])}
        for frame, seen, values in list(
            zip(supplied.restarts.tolist(), supplied.from_frames, self.starts, strict=True)
        )[1:]:
            restarts[frame] = Restart((supplied.gain or 1.0) * seen, values, ahead=supplied.gain > 0)
        return restarts

    def forward(self, extras: Array, corrections: Corrections) -> tuple[Array, Array]:
        """The changes of `boundary` and of `starts`, from those of the extras and of the corrections."""
        problem = self._problem
        starts = corrections.states.copy() if self._data.has_sensors else self._frames.forward(corrections.states)
        starts = starts * self._supplied.from_frames
        starts[0] += self._misfit.modes @ extras
        boundary = np.zeros(self.boundary.shape)
        if self._is_supplied:
            in_time = self._in_time(self._rim.forward(corrections.boundary), transposed=False)
            starts[0, problem.fixed], boundary = in_time[0], in_time[1:]
        starts[0] = self._data.experiment.balanced(starts[0])
        return boundary, starts

    def backward(self, by_boundary: Array, by_starts: Array) -> tuple[Array, Corrections]:
        """The transpose of `forward`."""
        fixed, by_starts = self._problem.fixed, by_starts.copy()
        by_starts[0] = self._data.experiment.balanced_transposed(by_starts[0])
        by_rim = np.zeros(self.as_read.shape)
        if self._is_supplied:
            by_rim = self._rim.backward(self._in_time(np.vstack([by_starts[0, fixed], by_boundary]), transposed=True))
            by_starts[0, fixed] = 0
        by_states = by_starts * self._supplied.from_frames
        by_states = by_states if self._data.has_sensors else self._frames.backward(by_states)
        return by_starts[0] @ self._misfit.modes, Corrections(by_rim, by_states)

    def _in_time(self, values: Array, transposed: bool) -> Array:
        """From the frames' times to the first time and the stages', or back."""
        found = self._data.curves(self._misfit.schedule)[transposed] @ values
        for curve, columns in self._own_curves:
            found[:, columns] = (curve.T if transposed else curve) @ values[:, columns]
        return found

    @cached_property
    def _own_curves(self) -> list[tuple[csr_array, Array]]:
        """Those of the suppliers that have a lag or a clock of their own, each with its columns."""
        observation, times = self._data.observation, np.r_[self._data.times[0], self._misfit.schedule.t]
        sensors = observation.suppliers % len(observation.positions)
        pairs = ((timing, np.isin(sensors, places)) for timing, places in self._reading.timings)
        return [(timing.undoing(times), columns) for timing, columns in pairs if columns.any()]


class _Undone:
    """Readings (frames, some species · the places `at`) taken back through the response, and the slopes of that."""

    def __init__(self, reading: Reading, z: Array, when: When, at: Any) -> None:
        self._response, self._when, self._at, self._count = reading.response, when, at, z.shape[1]
        self._shape = len(z), reading.observation.problem.space.copies, len(reading.observation.positions[at])
        self._is_identity = reading.observation.instrument.is_perfect
        self.values = z
        if not self._is_identity:
            self._states = self._response.undo(self._as_table(z), when, at)
            self.values = self._as_rows(self._states)

    def forward(self, change: Array) -> Array:
        if self._is_identity:
            return change
        return self._as_rows(np.einsum("nijk,njk->nik", self._slopes, self._as_table(change)))

    def backward(self, by_value: Array) -> Array:
        if self._is_identity:
            return by_value
        return self._as_rows(np.einsum("nijk,nik->njk", self._slopes, self._as_table(by_value)))

    @cached_property
    def _slopes(self) -> Array:
        return self._response.inverse_slopes(self._states, self._when, self._at)

    def _as_table(self, rows: Array) -> Array:
        return np.pad(rows, ((0, 0), (0, self._shape[1] * self._shape[2] - self._count))).reshape(self._shape)

    def _as_rows(self, table: Array) -> Array:
        return table.reshape(len(table), -1)[:, : self._count]
