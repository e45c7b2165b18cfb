"""A pixel is a sensor that averages over its area. Where pixels are far finer than the mesh, blocks of them are."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Array
from ..assembly.space import Space
from ..errors import InputError
from ..mesh.location import barycentric
from .grid import PixelGrid
from .projection import fill_gaps

MOST_BLOCKS = 20_000  # unless the mesh has more nodes
GAUSS = np.array([-0.5, 0.5]) / np.sqrt(3)  # two points integrate a cubic exactly
MARGIN = 0.05  # of a cell's height: a pixel whose centre lies further outside the mesh is not used


class Pixels:
    """The blocks of a grid, row by row, for a mesh with so many nodes.

    Attributes
    ----------
    positions, widths : (blocks, 2) the centre and the sides of each
    """

    def __init__(self, grid: PixelGrid, nodes: int) -> None:
        self.grid = grid
        size = int(np.ceil(np.sqrt(np.prod(grid.shape) / max(MOST_BLOCKS, 4 * nodes))))
        self._across, self._down = _averages(len(grid.x), size), _averages(len(grid.y), size)
        x, y = self._across @ grid.x, self._down @ grid.y
        self.shape = len(y), len(x)
        self.positions = _pairs(x, y)
        self.widths = _pairs(abs(np.gradient(x)), abs(np.gradient(y)))

    def __len__(self) -> int:
        return len(self.positions)

    def binned(self, image: Array) -> Array:
        """The mean over each block, (blocks,), or NaN where half of it is missing."""
        image = self.grid.checked(image)
        missing = np.isnan(image)
        if self.shape == self.grid.shape:
            return image.ravel()
        if missing.all() or not missing.any():
            return self._mean(image)
        return np.where(self._mean(1.0 * missing) < 0.499, self._mean(fill_gaps(image, missing)), np.nan)

    def matrix(self, space: Space) -> csr_array:
        """(blocks, nodes), which takes nodal values to their mean over each block. One outside the mesh has zeros.

        One that reaches beyond the mesh reads the value at its centre.
        """
        mesh = space.mesh
        if mesh.dimension != 2:
            raise InputError("pictures need a mesh of the plane, not of a line")
        if not any(one.covers(mesh.points, margin=1) for one in (self.grid, self.grid.unbinned or self.grid)):
            raise InputError("the mesh reaches beyond the images; check the pixel size and the mesh's units")
        own = mesh.find(self.positions, MARGIN)[0]
        inside = np.flatnonzero(own >= 0)
        points = self._quadrature[inside]
        cells = mesh.find(points.reshape(-1, 2))[0].reshape(-1, 4)
        is_cut = (cells < 0).any(axis=1)
        points[is_cut], cells[is_cut] = self.positions[inside[is_cut], None], own[inside[is_cut], None]
        weights = space.element.basis(barycentric(mesh.corners[cells.ravel()], points.reshape(-1, 2))) / 4
        rows = inside.repeat(4 * weights.shape[1])
        return csr_array((weights.ravel(), (rows, space.dofs.T[cells.ravel()].ravel())), (len(self), space.size))

    @cached_property
    def _quadrature(self) -> Array:
        return self.positions[:, None] + self.widths[:, None] * _pairs(GAUSS, GAUSS)

    def _mean(self, image: Array) -> Array:
        return (self._across @ (self._down @ image).T).T.ravel()


def _pairs(x: Array, y: Array) -> Array:
    return np.column_stack([axis.ravel() for axis in np.meshgrid(x, y)])


def _averages(count: int, size: int) -> csr_array:
    """Means over runs of about `size` entries."""
    starts = np.linspace(0, count, max(count // size, 2) + 1).round().astype(int)
    lengths = np.diff(starts)
    return csr_array((np.repeat(1 / lengths, lengths), np.arange(count), starts))
