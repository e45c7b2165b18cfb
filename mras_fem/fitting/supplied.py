"""What the frames supply to the model: its first state and its boundary values.

They are as noisy as any datum. Taken as they are, their noise would run through the model, and since θ decides how
long it lasts there, it would pull at θ. So each of them is an unknown, a *correction* to what was read.

Where the equation amplifies errors, as ahead of a growing front, the first state would have to be known far better
than any frame shows it. There the run starts anew from a later frame, whose values are unknowns in the same way.

A model that is not exact has no state that fits all frames. It is *nudged* by each frame in turn, with a gain, and the
cost holds the errors with which it has predicted them.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..least_squares.linearisation import growth_rate
from ..problems.dynamics import Dynamics
from .data import Data
from .weights import Weights

AMPLIFICATION = 2.0  # the logarithm of the factor by which an error may grow before the run starts anew
SHORTEST_RUN = 3  # frames


class Corrections(NamedTuple):
    """Those of the boundary values (frames, fixed nodes), and of the states at the restarts (restarts, size)."""

    boundary: Array
    states: Array


class Supplied:
    """The corrections as one vector.

    Attributes
    ----------
    restarts : the numbers of the frames from which the run starts, beginning with 0
    gain : with which the later of them nudge the state, or 0 if they replace it
    from_frames, in_states : (restarts, size) true for each value that such a frame supplies, and for each correction
    size : the vector's length
    """

    def __init__(self, data: Data, restarts: Array, weights: Weights, gain: float = 0.0) -> None:
        self.restarts, self.gain = restarts, gain
        self.boundary = data.boundary.with_gains() if weights.flicker < 1 else data.boundary
        self.from_frames = np.zeros((len(restarts), data.problem.space.size), bool)
        if not data.has_sensors:
            self.from_frames = data.seen[restarts] & data.problem.free
            self.from_frames[0] &= np.isnan(data.experiment.known_first_state)
        self.in_states = self.from_frames & (not data.free_run)
        self.size = self.boundary.size + self.in_states.size

    @property
    def count(self) -> int:
        """How many data are spent on supplying the model."""
        return self.boundary.size + int(self.in_states.sum())

    def parts(self, vector: Array) -> tuple[Array, Array]:
        """The boundary's c, and the corrections of the states."""
        c, states = np.split(vector, [self.boundary.size])
        return c, states.reshape(self.in_states.shape) * self.in_states

    def joined(self, c: Array, states: Array) -> Array:
        """The vector with these parts."""
        return np.concatenate([c, (states * self.in_states).ravel()])

    def expand(self, vector: Array) -> Corrections:
        """The corrections that a vector stands for."""
        c, states = self.parts(vector)
        return Corrections(self.boundary.expand(c), states)

    def expand_transposed(self, by_correction: Corrections) -> Array:
        """Derivatives by the vector, from those by the corrections."""
        return self.joined(self.boundary.expand_transposed(by_correction.boundary), by_correction.states)


def restarts_for(data: Data, values: Mapping[str, Array]) -> Array:
    """Frames that cut the recording into 1, 2, 4, ... runs, in none of which errors grow by much.

    A few readings cannot take the place of a state, so sensors have a single run.
    """
    if data.has_sensors or data.free_run:
        return np.zeros(1, int)
    dynamics, times, observation = Dynamics(data.problem, values), data.times, data.observation
    chosen = np.array([0, len(times) // 2, -1])
    states = observation.as_states(data.mended[chosen], data.when.of(chosen))
    growth = max(growth_rate(dynamics, observation.state(z)[0], t) for z, t in zip(states, times[chosen], strict=True))
    wanted = min(max(growth * np.ptp(times) / AMPLIFICATION, 1), len(times))
    runs = 2 ** math.ceil(math.log2(wanted))
    restarts = [0]
    for frame in np.searchsorted(times, np.linspace(times[0], times[-1], runs + 1)[1:-1]):
        if restarts[-1] + SHORTEST_RUN <= frame <= len(times) - SHORTEST_RUN:
            restarts.append(frame)
    return np.array(restarts)
