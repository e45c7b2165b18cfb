"""A pixel is a sensor that averages over its area. Where pixels are far finer than the mesh, blocks of them are."""

from functools import lru_cache, reduce

import numpy as np
from scipy.sparse import csr_array, kron

from ..arrays import Array
from ..assembly.space import Space
from ..errors import InputError
from ..mesh.location import barycentric
from ..mesh.mesh import Mesh
from .grid import PixelGrid
from .projection import fill_gaps

MOST_BLOCKS = 20_000  # unless the mesh has more nodes
GAUSS = np.array([-0.5, 0.5]) / np.sqrt(3)  # two points integrate a cubic exactly
MARGIN = 0.05  # of a cell's height: a pixel whose centre lies further outside the mesh is not used


class Pixels:
    """The blocks of a grid, row by row, each about `size` pixels wide.

    Attributes
    ----------
    positions, widths : (blocks, dimension) the centre and the sides of each
    """

    def __init__(self, grid: PixelGrid, size: int) -> None:
        self.grid = grid
        self._means = [_averages(len(axis), size) for axis in grid.axes]
        self._centres = [means @ axis for means, axis in zip(self._means, grid.axes, strict=True)]
        self.shape = tuple(len(axis) for axis in self._centres[::-1])
        self.positions = combinations(self._centres)
        self.widths = combinations([abs(np.gradient(axis)) for axis in self._centres])

    @classmethod
    def for_mesh(cls, grid: PixelGrid, nodes: int) -> "Pixels":
        """For one with so many nodes."""
        return cls(grid, int(np.ceil((np.prod(grid.shape) / max(MOST_BLOCKS, 4 * nodes)) ** (1 / len(grid.shape)))))

    def joined(self, size: int) -> tuple["Pixels", csr_array]:
        """Larger blocks, each `size` of these wide, and the matrix that takes the means."""
        x, y, *z = self._centres
        larger = Pixels(PixelGrid(x, y, self.grid.unbinned or self.grid, z=z[0] if z else None), size)
        return larger, csr_array(reduce(kron, larger._means[::-1]))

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
        inside, cells, coordinates = _located(self, space.mesh)
        weights = space.element.basis(coordinates) / 2**space.mesh.dimension
        rows = inside.repeat(2**space.mesh.dimension * weights.shape[1])
        return csr_array((weights.ravel(), (rows, space.dofs.T[cells].ravel())), (len(self), space.size))

    def _mean(self, image: Array) -> Array:
        for means in self._means[::-1]:  # each takes the first axis, and leaves it last
            image = (means @ image.reshape(means.shape[1], -1)).T
        return image.ravel()


@lru_cache(maxsize=2)
def _located(pixels: Pixels, mesh: Mesh) -> tuple[Array, Array, Array]:
    """The blocks on the mesh, and the cells and the barycentric coordinates of their quadrature points."""
    grid, centres = pixels.grid, pixels.positions
    if mesh.dimension != len(grid.shape):
        raise InputError(f"pictures need a mesh of the plane, and volumes one of a body, not one of {mesh.pieces}")
    if not any(one.covers(mesh.points, margin=1) for one in (grid, grid.unbinned or grid)):
        raise InputError("the mesh reaches beyond the images; check the pixel size and the mesh's units")
    own = mesh.find(centres, MARGIN)[0]
    inside = np.flatnonzero(own >= 0)
    points = centres[inside, None] + pixels.widths[inside, None] * combinations([GAUSS] * mesh.dimension)
    cells = mesh.find(points.reshape(-1, mesh.dimension))[0].reshape(points.shape[:2])
    is_cut = (cells < 0).any(axis=1)
    points[is_cut], cells[is_cut] = centres[inside[is_cut], None], own[inside[is_cut], None]
    return inside, cells.ravel(), barycentric(mesh.corners[cells.ravel()], points.reshape(-1, mesh.dimension))


def combinations(axes: list[Array]) -> Array:
    """The points (k, dimension) of a grid, in the order of a frame's entries."""
    return np.column_stack([axis.ravel() for axis in np.meshgrid(*axes[::-1], indexing="ij")[::-1]])


def _averages(count: int, size: int) -> csr_array:
    """Means over runs of about `size` entries."""
    starts = np.linspace(0, count, max(count // size, 2) + 1).round().astype(int)
    lengths = np.diff(starts)
    return csr_array((np.repeat(1 / lengths, lengths), np.arange(count), starts))
