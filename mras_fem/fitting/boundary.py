"""The Dirichlet values that the frames supply, as unknowns:

    values[n, i] = as read [n, i] + Σ_jm courses[n, j] c_jm waves[i, m].

A sensor at the end of a line has one c for each of its readings. A picture has hundreds of nodes on its rim in every
frame. With so many unknowns the fit would bend θ to let them imitate the noise inside. So there the courses and waves
are few: those that stand above the noise. What is left of the readings is noise, and stays out of the model.

If the lamp flickers, those courses flicker too. So then the gain of each frame's rim is one more unknown.
"""

import copy

import numpy as np
from scipy.linalg import eigh
from scipy.sparse import eye_array

from ..arrays import Array
from ..assembly.boundary import BoundaryForms
from ..instruments.observation import Observation, SensorObservation
from ..instruments.series import MEDIAN_SQUARE
from .diffusion import Diffusion

PRICE = 4.0  # in noise variances: what a wave must explain on average to be kept. Noise alone gives 1


class Boundary:
    """For frames (N, ·). `first` is a first state, which fills in what is never seen.

    Attributes
    ----------
    values : (N, fixed nodes) with all c at 0, or (N, 0) if the boundary values are given
    size : how many c there are
    """

    def __init__(
        self, observation: Observation, times: Array, frames: Array, first: Array, diffusion: Diffusion, as_read: bool
    ) -> None:
        self._problem = observation.problem
        self.values = frames[:, observation.suppliers]
        self._kept = ~np.isnan(self.values)
        if not self._kept.all():
            last = first
            for n, z in enumerate(frames):
                last = observation.boundary(z, last)
                self.values[n] = last[self._problem.fixed]

        self._courses = eye_array(len(frames), format="csr")
        self._waves = self._tests = np.eye(self.values.shape[1])
        self._numbers = None
        self._kept &= not as_read
        if self._kept.any() and not isinstance(observation, SensorObservation):
            self._find_waves(self._kept.sum(axis=0) > 0, diffusion)
            self._keep_signal(times, frames)
        self._by_course = self._courses.T
        self.size = int(self._kept.sum())
        self._rims = self.values[:0]

    def with_gains(self) -> "Boundary":
        """The same with one more c for each frame, which multiplies its rim. Sensors have no need of that."""
        if self._numbers is None:
            return self
        other = copy.copy(self)
        sizes = np.linalg.norm(self.values @ self._tests, axis=1, keepdims=True)
        other._rims = self.values / np.maximum(sizes, 1e-300)
        other.size += len(self.values)
        return other

    def expand(self, c: Array) -> Array:
        """What c (size,) adds to the values, (N, fixed nodes)."""
        table = np.zeros(self._kept.shape)
        table[self._kept], gains = np.split(c, [self.size - len(self._rims)])
        values = self._courses @ table @ self._waves.T
        values[: len(gains)] += gains[:, None] * self._rims
        return values

    def expand_transposed(self, by_value: Array) -> Array:
        """Derivatives by c, from those by the values."""
        by_gains = (by_value[: len(self._rims)] * self._rims).sum(axis=1)
        return np.r_[(self._by_course @ by_value @ self._waves)[self._kept], by_gains]

    def nearest(self, values: Array) -> Array:
        """The c that comes nearest to these values (N, fixed nodes)."""
        wanted, rims = np.nan_to_num(values - self.values) @ self._tests, self._rims @ self._tests
        gains = (wanted[: len(rims)] * rims).sum(axis=1)
        wanted[: len(rims)] -= gains[:, None] * rims
        return np.r_[(self._by_course @ wanted)[self._kept], gains]

    def depths(self, k: float) -> Array:
        """How much of a picture sees each c, where the diffusivity is k.

        A wave with the number κ and the frequency ω is seen to the depth 1 / 2q, with q² = κ² + ω / 2k.
        """
        assert self._numbers is not None
        q = np.sqrt(self._numbers**2 + self._frequencies[:, None] / (2 * k))
        depths = np.maximum(1 / (2 * q), self._thinnest)
        return np.r_[depths[self._kept], np.full(len(self._rims), depths[:, 0].min(initial=self._problem.mesh.side))]

    def _find_waves(self, seen: Array, diffusion: Diffusion) -> None:
        """Continued inwards by Δu = u / (side / 4)², a wave has the slope κ u across the boundary."""
        problem, nodes = self._problem, self._problem.fixed[seen]
        tau = (problem.mesh.side / 4) ** 2
        continued = diffusion.factor(1.0, tau)
        outflow = diffusion.matrix(1.0, tau)[nodes]
        slopes = np.array([outflow @ continued(1.0 * (np.arange(problem.space.size) == node)) for node in nodes])
        along = BoundaryForms(problem.forms, problem.dirichlet_edges).mass_matrix(np.ones(1))[nodes][:, nodes].toarray()
        self._numbers, waves = eigh(slopes, along)
        self._waves, self._tests = np.zeros((2, len(seen), len(nodes)))
        self._waves[seen], self._tests[seen] = waves, along @ waves
        self._thinnest = np.median(problem.forms.mass.diagonal()[nodes] / along.diagonal())

    def _keep_signal(self, times: Array, frames: Array) -> None:
        """The courses are the film's singular vectors. The weaker half of them shows how large the noise is.

        Each course keeps its longest waves, as many as pay their price (Mallows' rule).
        """
        film = np.nan_to_num(frames)
        film[:, self._problem.fixed] = self.values
        courses = np.linalg.svd(film * np.sqrt(self._problem.forms.mass.diagonal()), full_matrices=False)[0]
        table = courses.T @ self.values @ self._tests
        waves = table.shape[1]
        noise = np.median(table[len(table) // 2 :, : (waves + 3) // 4] ** 2) / MEDIAN_SQUARE
        profit = np.cumsum(np.pad(table**2 - PRICE * noise, ((0, 0), (1, 0))), axis=1)
        kept = np.arange(waves) < profit.argmax(axis=1)[:, None]

        self.values -= courses @ (table * ~kept) @ self._waves.T
        self._courses, self._kept = courses[:, kept[:, 0]], kept[kept[:, 0]]
        self._frequencies = np.linalg.norm(np.diff(self._courses, axis=0) / np.diff(times)[:, None], axis=0)
