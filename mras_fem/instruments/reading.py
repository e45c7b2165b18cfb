"""The way from a run's states to the data, for one value of each unknown, and its derivative.

    states  →  C u  →  each sensor's lag and clock (timing.py)  →  the response (response.py)  →  readings

Between the steps, values are tables (frames, species, places).
"""

from collections.abc import Mapping
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, kron

from ..arrays import Array
from .gathering import Gathering
from .observation import Observation, SensorObservation
from .response import EVERYWHERE, When, pointwise_slopes
from .timing import Delays, Timing


class Reading:
    """`values` has a number for each unknown. Readings have the shape (frames, entries), as the data do.

    `earlier` are some times before the first frame, and the table that the sensors met then. A lag remembers those.
    """

    def __init__(
        self,
        observation: Observation,
        values: Mapping[str, float],
        when: When,
        earlier: tuple[Array, Array] | None = None,
    ) -> None:
        self.observation, self.values, self.when = observation, values, when
        self.response = observation.response(values)
        self.earlier = earlier or (np.empty(0), np.empty((0, *observation.shape)))

    def __call__(self, states: Array) -> Array:
        """The readings of the states (frames, size)."""
        return self.shown(self.gather(states))

    def shown(self, gathered: Array) -> Array:
        """The readings, from what `gather` gives for one run."""
        table = self.in_time(self.met(gathered), self.earlier[1])
        if not self.observation.instrument.is_perfect:
            table = self.response.show(table, self.when)
        return table.reshape(len(table), -1)

    def undone(self, table: Array, at: Any = EVERYWHERE) -> Array:
        """Readings (frames, species, the places `at`) in the units of the state, as far as each alone can tell."""
        states = self.response.undo(table, self.when, at)
        for timing, places in self._timings(self.when.times) if len(table) > 1 else ():
            own = np.isin(np.arange(len(self.observation.positions))[at], places)
            part = states[:, :, own]
            states[:, :, own] = timing.undone(part.reshape(len(part), -1)).reshape(part.shape)
        return states

    def gather(self, states: Array) -> Array:
        """C u for each species: (..., size) -> (..., species, rows of C)."""
        gathered = self._gathering(states.reshape(-1, self.rows.shape[1]))
        return gathered.reshape(*states.shape[:-1], self.observation.shape[0], -1)

    def scatter(self, by_row: Array) -> Array:
        """The transpose of `gather`: (frames, species, rows of C) -> (frames, size)."""
        return self._gathering.transposed(by_row.reshape(-1, by_row.shape[2])).reshape(len(by_row), -1)

    def met(self, gathered: Array) -> Array:
        """What each sensor meets. Only an outflow is not just its row of C u."""
        observation = self.observation
        if not isinstance(observation, SensorObservation) or not len(outflows := observation.outflows):
            return gathered
        met, gradients = np.split(gathered.copy(), [-len(outflows)], axis=2)
        met[..., outflows] = observation.outflow(met[..., outflows], gradients, self.values, self.when.times)
        return met

    def in_time(self, table: Array, earlier: Any = 0.0, transposed: bool = False) -> Array:
        """A table (frames, species, places, ...) after each sensor's Timing, or its transpose, has acted."""
        if not self._steps:
            return table
        count = len(self.earlier[0])
        table = np.concatenate([earlier + np.zeros((count, *table.shape[1:])), table])
        for timing, places in reversed(self._steps) if transposed else self._steps:
            part = table[:, :, places]
            act = timing.transposed if transposed else timing
            table[:, :, places] = act(part.reshape(len(part), -1)).reshape(part.shape)
        return table[count:]

    @cached_property
    def _steps(self) -> list[tuple[Timing | Delays, Any]]:
        times, sensors = np.r_[self.earlier[0], self.when.times], self.observation.sensors
        if sensors is None or len(times) < 2:
            return []
        steps: list[tuple[Timing | Delays, Any]] = [*self._timings(times)]
        if sensors.delays is not None:
            steps.append((Delays(times, sensors.delays, self.observation.shape[0]), EVERYWHERE))
        return steps

    def _timings(self, times: Array) -> list[tuple[Timing, Array]]:
        """Each Timing that is not perfect, with the places that have it."""
        if not self.observation.instrument.has_timing:
            return []
        pairs = np.column_stack([self.response.part("lag"), self.response.part("clock")])
        kinds = [pair for pair in np.unique(pairs, axis=0) if pair.any()]
        return [(Timing(times, *pair), np.flatnonzero((pairs == pair).all(axis=1))) for pair in kinds]

    @cached_property
    def rows(self) -> csr_array:
        """C."""
        return self.observation.rows(self.values)

    @cached_property
    def _gathering(self) -> Gathering:
        return self.observation.gathering if self.rows is self.observation.matrix else Gathering(self.rows)


class Slope:
    """The derivative of a Reading by the states, where `gather` has given this table (frames, species, rows of C)."""

    def __init__(self, reading: Reading, gathered: Array) -> None:
        self._reading, self._outflows = reading, reading.observation.outflows
        self._of_response: Any = None
        if not reading.observation.instrument.is_perfect:
            followed = reading.in_time(reading.met(gathered), reading.earlier[1])
            self._of_response = reading.response.slopes(followed, reading.when)
        if len(self._outflows):
            self._of_outflows = pointwise_slopes(self._outflow, self._for_outflows(gathered))

    @property
    def is_constant(self) -> bool:
        """Whether it is the same in every frame."""
        return self._of_response is None and not len(self._outflows)

    def forward(self, gathered: Array) -> Array:
        """The changes (frames, entries, c) of the readings, from gathered changes of the states."""
        table = gathered
        if len(self._outflows):
            table = gathered[:, :, : -len(self._outflows)].copy()
            table[:, :, self._outflows] = np.einsum("nijk,njkc->nikc", self._of_outflows, self._for_outflows(gathered))
        table = self._reading.in_time(table)
        if self._of_response is not None:
            table = np.einsum("nijk,njkc->nikc", self._of_response, table)
        return table.reshape(len(table), -1, table.shape[3])

    def backward(self, by_reading: Array) -> Array:
        """The derivatives by what was gathered, from those (frames, entries) by the readings."""
        table = by_reading.reshape(len(by_reading), *self._reading.observation.shape)
        if self._of_response is not None:
            table = np.einsum("nijk,nik->njk", self._of_response, table)
        table = self._reading.in_time(table, transposed=True)
        if len(self._outflows):
            both = np.einsum("nijk,nik->njk", self._of_outflows, table[:, :, self._outflows])
            by_mean, by_gradient = np.split(both, 2, axis=1)
            table = np.concatenate([table, by_gradient], axis=2)
            table[:, :, self._outflows] = by_mean
        return table

    @cached_property
    def gains(self) -> Array:
        """(frames, entries) how each reading answers if all species rise alike."""
        if self._of_response is None:
            return np.broadcast_to(1.0, (len(self._reading.when.times), prod(self._reading.observation.shape)))
        gains = self._of_response.sum(axis=2).reshape(len(self._of_response), -1)
        return np.where(gains == 0, np.inf, gains)

    def at_frame(self, frame: int) -> csr_array:
        """As a matrix (entries, size) for one frame, without lags and clocks."""
        species, places = self._reading.observation.shape
        gathering = kron(eye_array(species), self._reading.rows, format="csr")
        rows = np.arange(gathering.shape[0]).reshape(species, -1)
        matrix = gathering[rows[:, :places].ravel()]
        if len(self._outflows):
            entries = np.arange(species * places).reshape(species, places)[:, self._outflows]
            others = diags_array(1.0 * ~np.isin(np.arange(species * places), entries))
            outflows = _pointwise(self._of_outflows[frame], entries, self._for_outflows(rows[None])[0], rows.size)
            matrix = others @ matrix + outflows[: species * places] @ gathering
        if self._of_response is not None:
            entries = np.arange(species * places).reshape(species, places)
            matrix = _pointwise(self._of_response[frame], entries, entries, entries.size) @ matrix
        return csr_array(matrix)

    def _for_outflows(self, gathered: Array) -> Array:
        """Each outflow's mean of every species, and then its gradients."""
        return np.concatenate([gathered[:, :, self._outflows], gathered[:, :, -len(self._outflows) :]], axis=1)

    def _outflow(self, table: Array) -> Array:
        reading = self._reading
        assert isinstance(reading.observation, SensorObservation)
        means, gradients = np.split(table, 2, axis=1)
        return reading.observation.outflow(means, gradients, reading.values, reading.when.times)


def _pointwise(slopes: Array, rows: Array, columns: Array, size: int) -> csr_array:
    """The square matrix with slopes[i, j, k] at (rows[i, k], columns[j, k])."""
    rows, columns = np.broadcast_arrays(rows[:, None], columns[None])
    return csr_array((slopes.ravel(), (rows.ravel(), columns.ravel())), (size, size))
