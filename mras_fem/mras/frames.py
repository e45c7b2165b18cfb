"""Frames as the laws take them: checked, as nodal values, with the given boundary values written in."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..instruments.observation import Observation
from ..problems.problem import Problem
from ..validation import finite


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


def between(problem: Problem, t0: float, z0: Array, t1: float, z1: Array, steps: int) -> Iterator[tuple[float, Array]]:
    """`steps` frames along the straight line from (t0, z0), which is left out, to (t1, z1)."""
    for share in (n / steps for n in range(1, steps)):
        t, z = t0 + share * (t1 - t0), z0 + share * (z1 - z0)
        problem.impose_boundary_values(t, z)
        yield t, z
    yield t1, z1
