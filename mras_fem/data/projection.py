"""From an image to a field, with every pixel counted."""

from typing import Any

import numpy as np
from scipy import ndimage
from scipy.sparse import csr_array

from ..arrays import Array
from ..assembly.field import Field
from ..assembly.forms import Forms
from ..assembly.quadrature import subdivided, triangle_rule
from ..assembly.sampling import by_species
from ..errors import InputError
from ..problems.problem import Problem
from ..solvers.solver import Solver, SolverOptions
from .grid import PixelGrid


class ImageProjector:
    """Turns images on one grid into fields of one problem: the L² projection M z = ∫ image φ_i.

    Pixels finer than the nodes are first averaged into cells about half a node spacing wide. The cells are joined
    bicubically. A node whose surroundings are mostly missing (NaN) is missing in the field too.
    """

    def __init__(self, grid: PixelGrid, problem: Problem) -> None:
        self.grid, self._space, self._all_species = grid, problem.scalar_forms.space, problem.space
        if problem.mesh.dimension != 2:
            raise InputError("pictures need a mesh of the plane, not of a line")
        for axis, coordinates in zip((grid.x, grid.y), problem.mesh.points.T, strict=True):
            reach = abs(np.diff(axis)).max()
            if coordinates.min() < axis.min() - reach or coordinates.max() > axis.max() + reach:
                raise InputError("the mesh reaches beyond the images; check the pixel size and the mesh's units")
        spacing = np.sqrt(2 * np.median(problem.mesh.areas)) / problem.space.order
        self._across, self._down = _averaging_matrix(grid.x, spacing / 2), _averaging_matrix(grid.y, spacing / 2)
        cells = PixelGrid(self._across @ grid.x, self._down @ grid.y)
        cell = min(abs(np.diff(cells.x)).mean(), abs(np.diff(cells.y)).mean())
        # The quadrature must have more points than there are cells, or it would skip some.
        divisions = int(np.clip(np.ceil(spacing * problem.space.order / cell / 4 - 1e-6), 1, 3))
        self._forms = Forms(self._space, subdivided(triangle_rule(8), divisions))
        x, y = self._forms.points
        # Up to a closed wall the picture is flat, but not up to one that a flux passes.
        self._to_points = cells.interpolation_matrix(x, y, degree=3, extrapolate=bool(problem.walls))
        self._to_nodes = cells.interpolation_matrix(*self._space.nodes.T)
        self._mass = Solver(problem.scalar_forms.mass, options=SolverOptions("factor", 1e-12))

    def __call__(self, image: Any) -> Field:
        """The field of an image of shape (rows, columns). Species add a last axis, and one may be all NaN."""
        parts, space = by_species("the image", image, self._all_species.species), self._all_species
        if len(parts) == 1:
            return Field(space, self._project(image))
        unseen = np.full(self._space.size, np.nan)
        return Field(space, np.concatenate([unseen if np.isnan(part).all() else self._project(part) for part in parts]))

    def _project(self, image: Any) -> Array:
        image = self.grid.checked(image)
        missing = np.isnan(image)
        if np.isinf(image).any() or missing.all():
            raise InputError(
                "the image has infinite pixels or no finite ones; mark missing pixels, and no more, as NaN"
            )
        cells = self._average(fill_gaps(image, missing) if missing.any() else image)
        moments = self._forms.moments((self._to_points @ cells).reshape(self._forms.points[0].shape))
        values = self._mass.solve(self._space.scatter(moments))
        if missing.any():
            values[self._to_nodes @ self._average(missing.astype(float)) > 0.499] = np.nan
        return values

    def _average(self, image: Array) -> Array:
        return (self._across @ (self._down @ image).T).T.ravel()


def fill_gaps(image: Array, missing: Array) -> Array:
    """Give each missing pixel its nearest known value, then relax it towards the mean of its four neighbours."""
    filled = image[tuple(ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True))]
    for _ in range(8):
        filled[missing] += ndimage.laplace(filled, mode="nearest")[missing] / 5
    return filled


def _averaging_matrix(axis: Array, width: float) -> csr_array:
    """Means over runs of whole pixels, each at most `width` long. The runs shrink towards both ends, to one pixel."""
    run = int(min(max(1, width / abs(np.diff(axis)).mean() + 1e-6), max(1, len(axis) // 8)))
    growing = np.cumsum([0, *2 ** np.arange(int(np.log2(run)))])
    inner = np.linspace(growing[-1], len(axis) - growing[-1], round((len(axis) - 2 * growing[-1]) / run) + 1)
    starts = np.unique(np.concatenate([growing, inner.round(), len(axis) - growing])).astype(int)
    return csr_array((np.repeat(1 / np.diff(starts), np.diff(starts)), np.arange(len(axis)), starts))
