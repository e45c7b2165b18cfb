"""From readings as the fit holds them to readings laid out like the data, and back."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Array
from ..instruments.grid import PixelGrid
from ..instruments.observation import Observation, SensorObservation
from ..instruments.projection import ImageProjector

MARGIN = 1e-3  # of a triangle: a pixel that lies further outside the mesh has no forecast


class Places:
    """Where the data are: at sensors, at the pixels of a `grid`, at the mesh's `vertices`, or else at all nodes.

    Attributes
    ----------
    picture : the last frame as it was read, if it was a picture
    """

    def __init__(
        self, observation: Observation, grid: PixelGrid | None = None, picture: Any = None, vertices: bool = False
    ) -> None:
        self.observation, self.grid, self.picture, self._vertices = observation, grid, picture, vertices
        self.has_sensors = isinstance(observation, SensorObservation)

    def table(self, readings: Array) -> Array:
        """(N, entries) -> (N, places, channels)."""
        copies = self.observation.problem.space.copies
        table = readings.reshape(len(readings), copies, -1)[:, list(self.observation.channels)].transpose(0, 2, 1)
        if self.grid:
            inside, to_pixels = self._at_pixels
            pixels = np.full((len(table), len(inside), table.shape[2]), np.nan)
            pixels[:, inside] = [to_pixels @ frame for frame in table]
            return pixels
        return table[:, : len(self.observation.problem.mesh.points)] if self._vertices else table

    def like_the_data(self, table: Array) -> Array:
        """With rows and columns, and without a last axis for a single channel."""
        table = table.reshape(len(table), *(self.grid.shape if self.grid else [-1]), table.shape[2])
        return table[..., 0] if table.shape[-1] == 1 else table

    def comparable(self, data: Array) -> Array:
        """Data (N, ...) without the vertices and the channels that a forecast lacks."""
        mesh, channels = self.observation.problem.mesh, list(self.observation.channels)
        if self._vertices and data.shape[1] == len(mesh.kept_points):
            data = data[:, mesh.kept_points]
        table = data.reshape(len(data), int(np.prod(data.shape[1 : 3 if self.grid else 2])), -1)
        return self.like_the_data(table if table.shape[2] == len(channels) else table[..., channels])

    def frame(self, t: float, data: Any) -> Array:
        """(entries,) from one frame that is laid out like the data."""
        return self.observation.values(t, self._projector(data) if self.grid else data)

    @cached_property
    def _projector(self) -> ImageProjector:
        assert self.grid
        return ImageProjector(self.grid, self.observation.problem)

    @cached_property
    def _at_pixels(self) -> tuple[Array, csr_array]:
        assert self.grid
        space = self.observation.problem.scalar_forms.space
        points = np.column_stack([axis.ravel() for axis in np.meshgrid(self.grid.x, self.grid.y)])
        inside = space.mesh.find(points, MARGIN)[0] >= 0
        return inside, space.evaluation_matrix(points[inside], MARGIN)
