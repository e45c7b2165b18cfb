"""From readings as the fit holds them to readings laid out like the data, and back."""

from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Array
from ..instruments.grid import PixelGrid
from ..instruments.pixels import Pixels, combinations
from ..inverse.experiment import Experiment

MARGIN = 1e-3  # of a triangle: a pixel that lies further outside the mesh has no forecast


class Places:
    """Where the data are: at sensors, at the pixels of a `grid`, at the mesh's `vertices`, or else at all nodes.

    Attributes
    ----------
    experiment : the same with pictures as nodal values, and with all sensors read at the same times
    picture : the last frame as it was read, if it was a picture
    """

    def __init__(
        self, experiment: Experiment, grid: PixelGrid | None = None, picture: Any = None, vertices: bool = False
    ) -> None:
        if isinstance(places := experiment.places, Pixels):
            grid, experiment = grid or places.grid, replace(experiment, sensors=None)
        elif getattr(places, "delays", None) is not None:
            places = copy(places)
            places.delays = None
            experiment = replace(experiment, sensors=places)
        self.experiment, self.observation = experiment, experiment.observation
        self.grid, self.picture, self._vertices = grid, picture, vertices
        self.has_sensors = bool(self.observation.sensors)

    def table(self, readings: Array, every: int = 1) -> Array:
        """(N, entries) -> (N, places, channels), at `every` so many of the places."""
        copies = self.observation.problem.space.copies
        table = readings.reshape(len(readings), copies, -1)[:, list(self.observation.channels)].transpose(0, 2, 1)
        if not self.grid:
            return table[:, : len(self.observation.problem.mesh.points) if self._vertices else None : every]
        inside, to_pixels = self._at_pixels
        if every > 1:
            inside, to_pixels = inside[::every], to_pixels[np.flatnonzero(inside) % every == 0]
        pixels = np.full((len(table), len(inside), table.shape[2]), np.nan)
        for picture, frame in zip(pixels, table, strict=True):
            picture[inside] = to_pixels @ frame
        return pixels

    def like_the_data(self, table: Array) -> Array:
        """With rows and columns, and without a last axis for a single channel."""
        table = table.reshape(len(table), *(self.grid.shape if self.grid else [-1]), table.shape[2])
        return table[..., 0] if table.shape[-1] == 1 else table

    def comparable(self, data: Array) -> Array:
        """Data (N, ...) without the vertices and the channels that a forecast lacks."""
        mesh, channels = self.observation.problem.mesh, list(self.observation.channels)
        if self._vertices and data.shape[1] == len(mesh.kept_points):
            data = data[:, mesh.kept_points]
        table = data.reshape(len(data), int(np.prod(data.shape[1 : 1 + len(self.grid.shape) if self.grid else 2])), -1)
        return self.like_the_data(table if table.shape[2] == len(channels) else table[..., channels])

    def frame(self, t: float, data: Any) -> Array:
        """(entries,) from one frame that is laid out like the data."""
        if not self.grid:
            return self.observation.frame(t, data)
        pictures = self._of_pictures.observation
        return np.asarray(pictures.as_fields(pictures.frame(t, data)[None])[0])

    @cached_property
    def _of_pictures(self) -> Experiment:
        return replace(self.experiment, sensors=self.grid)

    @cached_property
    def _at_pixels(self) -> tuple[Array, csr_array]:
        assert self.grid
        space = self.observation.problem.scalar_forms.space
        if (
            pixels := Pixels.for_mesh(self.grid, space.size)
        ).shape == self.grid.shape:  # or they are far smaller than the cells
            means = pixels.matrix(space)
            return (inside := np.diff(means.indptr) > 0), means[inside]
        points = combinations(self.grid.axes)
        inside = space.mesh.find(points, MARGIN)[0] >= 0
        return inside, space.evaluation_matrix(points[inside], MARGIN)
