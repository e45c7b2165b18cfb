"""Frames as the laws take them: checked, as nodal values, with the given boundary values written in."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..arrays import Array
from ..mras.loop import later_time
from .observation import Observation

Frames = Iterable[tuple[float, Array]]


class Rows(Iterator[tuple[float, Array]]):
    """Pairs (t, z) from increasing times and a table of floats. `times` and `table` hold those that are to come."""

    def __init__(self, times: Array, table: Array) -> None:
        self.times, self.table = times, table

    def __next__(self) -> tuple[float, Array]:
        if not len(self.times):
            raise StopIteration
        pair = float(self.times[0]), self.table[0]
        self.times, self.table = self.times[1:], self.table[1:]
        return pair


def accept_frame(observation: Observation, t: Any, z: Any, previous: float) -> tuple[float, Array]:
    """Check the frame z at time t, which must come after the time `previous`. NaN marks what is missing."""
    t = later_time(t, previous)
    values = observation.values(t, z)
    observation.impose(t, values)
    return t, values


def accept_frames(observation: Observation, frames: Iterable[tuple[float, Any]]) -> Iterator[tuple[float, Array]]:
    """A stream of frames, each of them checked. Values may be missing."""
    t = -np.inf
    for time, frame in frames:
        t, z = accept_frame(observation, time, frame, t)
        yield t, z


def accept_all(observation: Observation, frames: Iterable[tuple[float, Any]]) -> tuple[Array, Array]:
    """The times (N,) and the frames (N, entries) of a finished recording. A logger's table is checked in one go."""
    if isinstance(frames, Rows) and observation.names:
        has_every_reading = frames.table.shape[1:] == observation.weights.shape == (len(observation.names),)
        if has_every_reading and not np.isinf(frames.table).any():
            return frames.times, frames.table
    accepted = list(accept_frames(observation, frames))
    return np.array([t for t, _ in accepted]), np.array([z for _, z in accepted])
