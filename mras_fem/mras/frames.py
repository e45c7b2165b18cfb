"""Frames as the laws take them: checked, as nodal values, with the given boundary values written in."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..instruments.observation import Observation
from ..problems.problem import Problem
from ..validation import finite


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


def accept_frame(observation: Observation, t: Any, z: Any, previous: float, allow_missing: bool) -> tuple[float, Array]:
    """Check the frame z at time t, which must come after the time `previous`. NaN marks what is missing."""
    t = finite("a frame's time", t)
    if t <= previous:
        raise InputError(f"time must advance, but t = {t:g} follows t = {previous:g}; give the frames in order")
    values = observation.values(t, z)
    if not allow_missing and np.isnan(values).any():
        raise InputError(
            f"the frame at t = {t:g} is not finite: it has NaN values. The published law needs whole frames; "
            "the robust and the least-squares law leave missing values out"
        )
    observation.impose(t, values)
    return t, values


def accept_frames(observation: Observation, frames: Iterable[tuple[float, Any]]) -> Iterator[tuple[float, Array]]:
    """A stream of frames, each of them checked. Values may be missing."""
    t = -np.inf
    for time, frame in frames:
        t, z = accept_frame(observation, time, frame, t, allow_missing=True)
        yield t, z


def accept_all(observation: Observation, frames: Iterable[tuple[float, Any]]) -> tuple[Array, Array]:
    """The times (N,) and the frames (N, entries) of a finished recording. A logger's table is checked in one go."""
    if isinstance(frames, Rows) and observation.names:
        has_every_reading = frames.table.shape[1:] == observation.weights.shape == (len(observation.names),)
        if has_every_reading and not np.isinf(frames.table).any():
            return frames.times, frames.table
    accepted = list(accept_frames(observation, frames))
    return np.array([t for t, _ in accepted]), np.array([z for _, z in accepted])


def between(problem: Problem, t0: float, z0: Array, t1: float, z1: Array, steps: int) -> Iterator[tuple[float, Array]]:
    """`steps` frames along the straight line from (t0, z0), which is left out, to (t1, z1)."""
    for share in (n / steps for n in range(1, steps)):
        t, z = t0 + share * (t1 - t0), z0 + share * (z1 - z0)
        problem.impose_boundary_values(t, z)
        yield t, z
    yield t1, z1
