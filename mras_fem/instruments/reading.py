"""The way from a run's states to the data, for one value of each unknown, and its derivative.

    states  →  what each sensor meets  →  its lag and clock (timing.py)  →  the response (response.py)  →  readings

Whole frames have only the last step. Between the steps, values are tables (frames, species, places).
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Array
from .observation import Observation, SensorObservation
from .response import When, pointwise_slopes
from .timing import Delays, Timing


class Reading:
    """`values` has a number for each unknown. Readings have the shape (frames, entries), as the data do.

    One that is not `timed` leaves out lags and clocks.
    """

    def __init__(self, observation: Observation, values: Mapping[str, float], when: When, timed: bool = True) -> None:
        self.observation, self.values, self.when, self._timed = observation, values, when, timed
        self.response = observation.response(values)
        self._species = observation.problem.space.copies
        self._sensors = observation if isinstance(observation, SensorObservation) else None

    def __call__(self, states: Array, size: float = 1.0) -> Array:
        """The readings of the states (frames, nodes), in a sample whose lengths are `size` times the mesh's."""
        if self.observation.is_perfect and not self._sensors:
            return states
        return self.response.show(self.followed(states, size), self.when).reshape(len(states), -1)

    def followed(self, states: Array, size: float = 1.0) -> Array:
        """What the response acts on."""
        gathered = self.gather(states[..., None])[..., 0]
        if size == 1 or not self._sensors:
            return self.in_time(self.met(gathered))
        gathered[..., len(self._sensors.names) :] /= size  # the gradients of the outflows
        return self.in_time(self.met(gathered) * size**self._sensors.dimensions)

    def gather(self, states: Array) -> Array:
        """The part that is linear in each frame: (frames, size, c) -> (frames, species, rows of the probes, c)."""
        by_species = states.reshape(len(states), self._species, -1, states.shape[2])
        if not self._sensors:
            return by_species
        touched, rows = self._probes
        side_by_side = by_species[:, :, touched].transpose(2, 0, 1, 3).reshape(len(touched), -1)
        return (rows @ side_by_side).reshape(-1, len(states), self._species, states.shape[2]).transpose(1, 2, 0, 3)

    def scatter(self, by_row: Array) -> Array:
        """The transpose of `gather`: (frames, species, rows of the probes) -> (frames, size)."""
        if not self._sensors:
            return by_row.reshape(len(by_row), -1)
        touched, rows = self._probes
        by_state = np.zeros((len(by_row) * self._species, self.observation.problem.scalar_forms.space.size))
        by_state[:, touched] = by_row.reshape(len(by_state), -1) @ rows
        return by_state.reshape(len(by_row), -1)

    def met(self, gathered: Array) -> Array:
        """What each sensor meets. Only an outflow is not just its row."""
        if not self._sensors or not len(outflows := self._sensors.outflows):
            return gathered
        met, gradients = np.split(gathered.copy(), [-len(outflows)], axis=2)
        met[..., outflows] = self._sensors.outflow(met[..., outflows], gradients, self.values, self.when.times)
        return met

    def in_time(self, table: Array, transposed: bool = False) -> Array:
        """A table (frames, species, places, ...) after each sensor's Timing, or its transpose, has acted."""
        steps: list[tuple[Timing | Delays, Any]] = [*self.timings]
        if self._timed and self._sensors and self._sensors.sensors.delays is not None:
            steps.append((self._sensors.delays(self.when.times), slice(None)))
        table = table.copy() if steps else table
        for timing, places in reversed(steps) if transposed else steps:
            part = table[:, :, places]
            act = timing.transposed if transposed else timing
            table[:, :, places] = act(part.reshape(len(part), -1)).reshape(part.shape)
        return table

    @property
    def links_frames(self) -> bool:
        """Whether a reading may depend on the states at other frames."""
        return bool(self.timings) or self._sensors is not None and self._sensors.sensors.delays is not None

    @cached_property
    def timings(self) -> list[tuple[Timing, Array]]:
        """Each Timing that is not perfect, with the places that have it."""
        if not (self._timed and self.observation.has_timing):
            return []
        pairs = np.column_stack([self.response.part("lag"), self.response.part("clock")])
        kinds = [pair for pair in np.unique(pairs, axis=0) if pair.any()]
        return [(Timing(self.when.times, *pair), np.flatnonzero((pairs == pair).all(axis=1))) for pair in kinds]

    @cached_property
    def _probes(self) -> tuple[Array, csr_array]:
        assert self._sensors
        rows = self._sensors.probes(self.values)
        touched = np.unique(rows.indices)
        return touched, rows[:, touched]


class Slope:
    """The derivative of a Reading by the states, at the states (frames, size) of a run."""

    def __init__(self, reading: Reading, states: Array) -> None:
        self._reading, self._frames = reading, len(states)
        observation = reading.observation
        self._outflows = getattr(observation, "outflows", ())
        self._of_response: Any = None
        if not observation.instrument.is_perfect:
            self._of_response = reading.response.slopes(reading.followed(states), reading.when)
        if len(self._outflows):
            gathered = reading.gather(states[..., None])[..., 0]
            self._of_outflows = pointwise_slopes(self._outflow, self._for_outflows(gathered))

    def forward(self, gathered: Array) -> Array:
        """The changes (frames, entries, c) of the readings, from gathered changes of the states.

        Unless the reading links the frames, the first few will do.
        """
        table, count = gathered, len(gathered)
        if len(self._outflows):
            table = gathered[:, :, : -len(self._outflows)].copy()
            table[:, :, self._outflows] = np.einsum(
                "nijk,njkc->nikc", self._of_outflows[:count], self._for_outflows(gathered)
            )
        table = self._reading.in_time(table)
        if self._of_response is not None:
            table = np.einsum("nijk,njkc->nikc", self._of_response[:count], table)
        return table.reshape(count, -1, table.shape[3])

    def backward(self, by_reading: Array) -> Array:
        """The derivatives (frames, size) by the states, from those by the readings."""
        table = by_reading.reshape(self._frames, self._reading.observation.problem.space.copies, -1)
        if self._of_response is not None:
            table = np.einsum("nijk,nik->njk", self._of_response, table)
        table = self._reading.in_time(table, transposed=True)
        if len(self._outflows):
            both = np.einsum("nijk,nik->njk", self._of_outflows, table[:, :, self._outflows])
            by_mean, by_gradient = np.split(both, 2, axis=1)
            table = np.concatenate([table, by_gradient], axis=2)
            table[:, :, self._outflows] = by_mean
        return self._reading.scatter(table)

    def _for_outflows(self, gathered: Array) -> Array:
        """Each outflow's mean of every species, and then its gradients."""
        return np.concatenate([gathered[:, :, self._outflows], gathered[:, :, -len(self._outflows) :]], axis=1)

    def _outflow(self, table: Array) -> Array:
        reading = self._reading
        assert isinstance(reading.observation, SensorObservation)
        means, gradients = np.split(table, 2, axis=1)
        return reading.observation.outflow(means, gradients, reading.values, reading.when.times)
