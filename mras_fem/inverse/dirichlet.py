"""Dirichlet values that the data provide. They are as noisy as any datum, so they are unknowns:

    values[n, i] = as read [n, i] + Σ_jm cosine_j(n) c_jm wave_m(i).

A sensor at the end of a line has a c for each frequency. A picture has hundreds of boundary nodes in every frame, and
with so many unknowns a field would bend to let them imitate the noise inside. So there only the modes above the noise
level are estimated, and the others are removed from what was read.
"""

from functools import cached_property, lru_cache

import numpy as np
from scipy.fft import dct, idct
from scipy.ndimage import uniform_filter
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..arrays import Array
from ..errors import InputError
from ..instruments.observation import Observation, PixelObservation
from ..instruments.series import MEDIAN_SQUARE

LONG_WAVES = 25  # that are estimated in every steady frame
ABOVE_NOISE = 2.0  # times the noise's power: what the modes round one must have, for that one to be kept


class DirichletData:
    """For frames z (N, entries).

    Attributes
    ----------
    places : (b,) where each Dirichlet node is read
    table : (N, species, b) the readings there, without gaps. A species that is never seen is NaN.
    kept : (N, moving species, b) the modes that are estimated
    """

    def __init__(self, observation: Observation, times: Array, z: Array, is_filtered: bool, steady: bool) -> None:
        self._observation, self._times, self._steady = observation, times, steady
        nodes, moving = observation.boundary_nodes, len(observation.problem.model.moving)
        self.places = observation.boundary_places
        frames = z.reshape(len(z), *observation.shape)
        self.table = _bridged(times, frames[:, :, self.places])
        if observation.sensors:
            for sensor in self.places[np.isnan(self.table[0]).all(axis=0)]:
                raise InputError(f"sensor {observation.names[sensor]} is on the boundary, but has no reading")
        elif len(nodes) and (isinstance(observation, PixelObservation) or np.isnan(self.table[:, 0]).any()):
            states = [observation.state(frame).reshape(frames.shape[1], -1)[:, nodes] for frame in _bridged(times, z)]
            self.table = np.where(np.reshape(np.isnan(frames).all(axis=(0, 2)), (-1, 1)), np.nan, states)
        self.kept = np.ones((len(times), moving, len(nodes)), bool)
        if is_filtered and len(nodes) > 2:
            modes = self._modes(self.table[:, :moving])
            self.kept = np.stack([_above_noise(part) for part in modes.swapaxes(0, 1)], axis=1)
            if steady:  # each frame has values of its own, so a faint wave is spread over all the cosines
                self.kept[:] = self.kept.any(axis=0) | (np.arange(len(nodes)) < LONG_WAVES)
            self.table[:, :moving] = self._values(modes * self.kept)

    def expand(self, c: Array) -> Array:
        """What the coefficients c (k, ...) add to the values, (N · fixed nodes, ...)."""
        columns = c.reshape(len(c), -1).T
        modes = np.zeros((len(columns), self.kept.size))
        modes[:, self._numbers] = columns
        return self._values(modes.reshape(-1, *self.kept.shape)).reshape(len(columns), -1).T.reshape(-1, *c.shape[1:])

    def project(self, values: Array) -> Array:
        """The transpose of `expand`, which is its inverse too."""
        return self._modes(values.reshape(self.kept.shape)).ravel()[self._numbers]

    def information(self, weights: Array, k: float) -> Array:
        """About the diagonal of Jᵀ W J for the c, where the places have `weights` (places,) and the diffusivity is k.

        At the depth d, a mode with the frequency ω and the wave number κ has fallen by exp(-q d), q² = κ² + ω / 2k.
        """
        observation, (numbers, waves) = self._observation, _waves(self._observation)
        depths, nearest = KDTree(observation.space.nodes[observation.boundary_nodes]).query(observation.positions)
        if not observation.sensors:
            depths = np.maximum(depths - observation.spacing / 2, 0)  # a place stands for its surroundings
        rates = np.geomspace(0.1, 1e4, 21) / observation.problem.mesh.side
        by_node = [np.bincount(nearest, weights * np.exp(-2 * q * depths), len(waves)) for q in rates]
        by_wave = np.array(by_node) @ waves**2
        frequencies = np.pi * np.arange(len(self._times)) / np.ptp(self._times) * (not self._steady)
        q = np.sqrt(numbers[:, None] ** 2 + frequencies / (2 * k))
        seen = np.transpose([np.interp(own, rates, curve) for own, curve in zip(q, by_wave.T, strict=True)])
        return np.broadcast_to(seen[:, None], self.kept.shape)[self.kept]

    @cached_property
    def _numbers(self) -> Array:
        return np.flatnonzero(self.kept)

    def _modes(self, values: Array) -> Array:
        waves = _waves(self._observation)[1]
        return np.asarray(dct((values.reshape(-1, len(waves)) @ waves).reshape(values.shape), axis=0, norm="ortho"))

    def _values(self, modes: Array) -> Array:
        waves = _waves(self._observation)[1]
        return np.asarray(idct((modes.reshape(-1, len(waves)) @ waves.T).reshape(modes.shape), axis=-3, norm="ortho"))


@lru_cache(maxsize=2)
def _waves(observation: Observation) -> tuple[Array, Array]:
    """The wave numbers κ (b,), and orthonormal waves along the boundary, (b, b), the longest first.

    They are the eigenvectors of the kernel exp(-distance / ℓ), whose eigenvalues go with 1 / (1 + κ² ℓ²).
    """
    points, length = observation.space.nodes[observation.boundary_nodes], observation.problem.mesh.side / 4
    if points.shape[1] == 1:
        return np.zeros(len(points)), np.eye(len(points))
    # On a square, pairs of waves would be alike, and round-off would mix them.
    points = points * [1, 1.05, 1.11][: points.shape[1]]
    sizes, waves = np.linalg.eigh(np.exp(-cdist(points, points) / length))
    signs = np.sign(np.cos(np.arange(len(points))) @ waves)  # so that they do not depend on the machine
    return np.sqrt(sizes[-1] / sizes[::-1] - 1) / length, np.ascontiguousarray((signs * waves)[:, ::-1])


def _above_noise(modes: Array) -> Array:
    """For the modes (N, b) of one species. Fast and fairly short ones hold nothing but noise."""
    frames, waves = modes.shape
    noise = np.median(modes[frames // 2 :, waves // 8 : waves // 2 + 1] ** 2) / MEDIAN_SQUARE
    return np.asarray(uniform_filter(np.minimum(modes**2, 100 * noise), (3, 7)) >= ABOVE_NOISE * noise)


def _bridged(times: Array, table: Array) -> Array:
    """A table (N, ...) with straight lines across the gaps of each series."""
    series = table.reshape(len(table), -1).copy()
    is_gap = np.isnan(series)
    for column in np.flatnonzero(is_gap.any(axis=0) & ~is_gap.all(axis=0)):
        seen = ~is_gap[:, column]
        series[:, column] = np.interp(times, times[seen], series[seen, column])
    return series.reshape(table.shape)
