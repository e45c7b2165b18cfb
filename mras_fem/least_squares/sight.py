"""The instrument as the parallel model needs it: one frame at a time, and linear about the present state.

An error z - h(u) is taken back to the state by the slope h', and then counts with the weight h'². So the residual is
in the data's own units, as in an extended Kalman filter.

If an unknown p of the instrument changes, so does the state that a frame stands for, by d = -h_p / h'. Where frames
supply the boundary values, ∂u/∂p equals d there. So we write ∂u/∂p = S + ℓ, with a *lift* ℓ that equals d on the
boundary. Then S is zero there like every other column, and obeys S_t + f_u S = -(ℓ_t + f_u ℓ).
"""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Array
from ..instruments.observation import SensorObservation
from ..instruments.reading import Reading, Slope
from ..instruments.response import When
from ..instruments.timing import following
from .columns import SingleMatrix
from .coordinates import NUDGE, Coordinates, Layout
from .rough import RoughSpace
from .unknowns import Unknowns


class Sight:
    """For one θ. `rate` is how fast what the sensors follow has lately changed, (entries,), or 0.

    Attributes
    ----------
    columns : those of S that belong to the instrument's q unknowns
    """

    def __init__(
        self, unknowns: Unknowns, rough: RoughSpace, coordinates: Coordinates, layout: Layout, theta: Array
    ) -> None:
        self._observation, self._rough, self._scales = unknowns.observation, rough, coordinates.scales
        rows = [row for row, name in enumerate(unknowns.names) if name in unknowns.seeing]
        self.columns = layout.columns[rows, 0]
        self._values = coordinates.numbers(theta)
        self._nudged = [coordinates.numbers(theta + NUDGE * np.eye(len(theta))[:, [row]]) for row in rows]
        self._response = self._observation.response(self._values)
        self._shape = 1, self._observation.problem.space.copies, -1
        self._tiled = self._observation.problem.space.tiled

    def as_state(self, z: Array, when: When, rate: Array | float = 0.0) -> Array:
        """A frame in the state's units. Here `rate` is that of the result."""
        state = self._observation.as_states(z[None], when, self._values)[0]
        return state + self._delays(self._reading(when, self._values)) * rate

    def met(self, u: Array, when: When) -> Array:
        """What each place meets of a state, (entries,)."""
        return self._reading(when, self._values).followed(u[None]).ravel()

    def follow(self, old: Array, met: Array, dt: float) -> Array:
        """What the sensors meet, what they would show with a positive lag, and what they do. (3, entries) each."""
        lags = self._tiled(self._response.part("lag"))
        a, b, c = following(dt, abs(lags))
        lagging = a * old[1] + b * met + c * old[0]
        return np.array([met, lagging, met + np.sign(lags) * (lagging - met)])

    def show(self, followed: Array, when: When, rate: Array | float = 0.0) -> Array:
        """The readings. A clock's error is taken to first order."""
        late = followed - self._tiled(self._response.part("clock")) * rate
        return self._response.show(late.reshape(self._shape), when).ravel()

    def slopes(self, u: Array, when: When) -> Array:
        """h' for each entry of a whole frame, in the amplitude of the readings over that of the state."""
        table, found = self._response.slopes(u.reshape(self._shape), when)[0], np.ones(u.shape).reshape(self._shape)[0]
        for row, direction in zip(self._response.rows, self._response.direction.T, strict=True):
            found[row] = direction @ table[row]
        return np.where(found == 0, 1e-100, found).ravel() / self._scales.gain

    def spread(self, change: Array) -> Array:
        """A change (size,) of the channels' own species, given to those that are held too."""
        table = change.reshape(self._shape)[0]
        return np.asarray(self._response.direction @ table[self._response.rows]).ravel()

    def undoing(self, u: Array, when: When, rate: Array | float = 0.0) -> Array:
        """d for each unknown, (entries, q)."""
        table = self.met(u, when).reshape(self._shape)
        direct = self._direct(u, when, rate).reshape(*table.shape[1:], -1)
        inverse = self._response.inverse_slopes(table, when)[0]
        return -np.einsum("ijk,jkq->ikq", inverse, direct).reshape(table.size, -1)

    def lift(self, u: Array, when: When, rate: Array | float = 0.0) -> Array:
        """ℓ, (size, q)."""
        observation = self._observation
        if not len(self.columns) or not len(observation.suppliers):
            return np.zeros((len(u), len(self.columns)))
        d = self.undoing(u, when, rate)
        return self._ramps @ d[observation.suppliers] if isinstance(observation, SensorObservation) else d

    def of_sensors(self, S: Array, lift: Array, u: Array, when: When, rate: Array | float) -> Array:
        """∂h/∂θ (entries, p), in the amplitude of the readings."""
        reading, changes = self._reading(when, self._values), self._rough.to_state @ S
        changes[:, self.columns] += lift / self._scales.amplitude
        J = Slope(reading, u[None]).forward(reading.gather(changes[None]))[0]
        J[:, self.columns] += self._direct(u, when, rate) / self._scales.amplitude
        return (J / self._scales.gain).astype("f4")

    def of_frames(self, S: Array, lift: Array, u: Array, when: When) -> Array:
        """(∂h/∂θ) / h', like S in the rough space and in the state's amplitude."""
        shares = self._response.slopes(u.reshape(self._shape), when)[0]
        slopes = self._scales.gain * self.slopes(u, when).reshape(self._shape)[0]
        shares /= slopes[:, None]
        seen = self._across_species(shares) @ S if len(shares) > 1 else S.copy()
        lifted = np.einsum("ijk,jkq->ikq", shares, lift.reshape(*slopes.shape, -1)).reshape(lift.shape)
        own = (lifted + self._direct(u, when, 0.0) / slopes.reshape(-1, 1)) / self._scales.amplitude
        seen[:, self.columns] += self._rough.project(own)
        return seen

    def spread_rough(self, change: Array) -> Array:
        """`spread` for columns in the rough space."""
        shares = np.zeros((self._shape[1], self._shape[1], len(self._observation.positions)))
        shares[:, self._response.rows] = self._response.direction[..., None]
        return self._across_species(shares) @ change if len(shares) > 1 else change

    def _direct(self, u: Array, when: When, rate: Array | float) -> Array:
        """h_p (entries, q), with lags and clocks to first order."""

        def shown(values: Mapping[str, float]) -> Array:
            reading = self._reading(when, values)
            late = reading.followed(u[None]).ravel() - self._delays(reading) * rate
            return reading.response.show(late.reshape(self._shape), when).ravel()

        here = shown(self._values)
        return np.array([(shown(values) - here) / NUDGE for values in self._nudged]).reshape(-1, len(here)).T

    def _reading(self, when: When, values: Mapping[str, float]) -> Reading:
        return Reading(self._observation, values, when, timed=False)

    def _delays(self, reading: Reading) -> Array:
        return self._tiled(reading.response.part("lag") + reading.response.part("clock"))

    def _across_species(self, shares: Array) -> SingleMatrix:
        """At each place of the rough space, the matrix that `shares` (species, species, places) has round there."""
        rough, count = self._rough, len(shares)
        species, place = np.divmod(rough.nodes, rough.space.size // count)
        row_of = np.full((count, rough.space.size // count), -1)
        row_of[species, place] = np.arange(len(place))
        entries = np.array([rough.around(shares[:, other].ravel()) for other in range(count)])
        columns, rows = row_of[:, place], np.tile(np.arange(len(place)), (count, 1))
        is_free = columns >= 0
        return SingleMatrix(csr_array((entries[is_free], (rows[is_free], columns[is_free])), (len(place),) * 2))

    @cached_property
    def _ramps(self) -> Array:
        """For each end of a line, the straight state that is 1 there and 0 at the other. (size, fixed nodes)."""
        space, fixed = self._observation.problem.space, self._observation.problem.fixed
        x, species = space.nodes[:, 0], np.arange(space.size) // (space.size // space.copies)
        return np.asarray((1 - abs(x[:, None] - x[fixed]) / np.ptp(x)) * (species[:, None] == species[fixed]))
