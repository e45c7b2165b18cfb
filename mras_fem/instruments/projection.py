"""From an image to a field, with every pixel counted."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.sparse import csr_array

from ..arrays import Array
from ..assembly.field import Field
from ..assembly.forms import Forms
from ..assembly.quadrature import subdivided, triangle_rule
from ..assembly.sampling import by_species
from ..assembly.space import Space
from ..errors import InputError
from ..problems.problem import Problem
from ..solvers.solver import Solver, SolverOptions
from .grid import PixelGrid


class ImageProjector:
    """Turns images on one grid into fields of one problem: the L² projection M z = ∫ image φ_i.

    Pixels finer than the nodes are first averaged into cells about half a node spacing wide. The cells are joined
    bicubically. A node in or beside missing (NaN) pixels is missing in the field too.
    """

    def __init__(self, grid: PixelGrid, problem: Problem) -> None:
        self.grid = grid
        self._space = problem.scalar_forms.space
        self._all_species = problem.space
        if problem.mesh.dimension != 2:
            raise InputError("pictures need a mesh of the plane, not of a line")
        if not any(one.covers(problem.mesh.points, margin=1) for one in (grid, grid.unbinned or grid)):
            raise InputError("the mesh reaches beyond the images; check the pixel size and the mesh's units")
        spacing = np.sqrt(2 * np.median(problem.mesh.areas)) / problem.space.order
        self._across = _averaging_matrix(grid.x, spacing / 2)
        self._down = _averaging_matrix(grid.y, spacing / 2)
        self._cells = cells = PixelGrid(self._across @ grid.x, self._down @ grid.y)
        # Up to a no-flux side the picture is flat, but not up to a side that a flux passes.
        is_open = bool(problem.walls) or not grid.covers(self._space.nodes[problem.fixed % self._space.size])
        self._load = _load_matrix(self._space, cells, extrapolate=is_open)
        plain = problem.scalar_forms if problem.mesh.shape == "slab" else Forms(self._space)
        self._mass = Solver(plain.mass, options=SolverOptions("factor", 1e-10))

    def __call__(self, image: Any) -> Field:
        """The field of an image of shape (rows, columns). Channels add a last axis, and one may be all NaN."""
        parts, space = self._channels(image), self._all_species
        if len(parts) == 1:
            return Field(self._space, self._project(parts[0]))
        space = space if len(parts) == space.copies else Space(space.mesh, space.order, space.species[: len(parts)])
        unseen = np.full(self._space.size, np.nan)
        return Field(space, np.concatenate([unseen if np.isnan(part).all() else self._project(part) for part in parts]))

    def losses(self, image: Array) -> tuple[Array, Array]:
        """For each cell on the mesh and each species: its triangle, and the picture less its field there, or NaN."""
        inside, triangles, to_cells = self._at_cells
        parts = self._channels(image)
        pairs = zip(parts, self(image).parts, strict=True)
        lost = [self._average(part)[inside] - to_cells @ field.values for part, field in pairs]
        return np.tile(triangles, len(parts)), np.concatenate(lost)

    def _channels(self, image: Any) -> list[Any]:
        """Through an instrument, there may be fewer than species."""
        species = self._all_species.species
        if isinstance(image, np.ndarray):
            species = species[: image.shape[2] if image.ndim == 3 and image.shape[2] > 1 else 1]
        return by_species("the image", image, species)

    @cached_property
    def _at_cells(self) -> tuple[Array, Array, csr_array]:
        points = np.column_stack([axis.ravel() for axis in np.meshgrid(self._cells.x, self._cells.y)])
        triangles = self._space.mesh.find(points)[0]
        inside = triangles >= 0
        return inside, triangles[inside], self._space.evaluation_matrix(points[inside])

    @cached_property
    def _to_nodes(self) -> csr_array:
        return self._cells.interpolation_matrix(*self._space.nodes.T)

    def _project(self, image: Any) -> Array:
        image = self.grid.checked(image)
        missing = np.isnan(image)
        if np.isinf(image).any() or missing.all():
            raise InputError(
                "the image has infinite pixels or no finite ones; mark missing pixels, and no more, as NaN"
            )
        cells = self._average(fill_gaps(image, missing) if missing.any() else image)
        values = self._mass.solve(self._load @ cells)
        if missing.any():
            # What is filled in is a guess, and it would bias a node that rests on it by as much as a quarter.
            is_filled = self._average(missing.astype(float)) > 0.499
            values[self._to_nodes @ is_filled.astype(float) > 0.25] = np.nan
        return values

    def _average(self, image: Array) -> Array:
        return (self._across @ (self._down @ image).T).T.ravel()


def _load_matrix(space: Space, cells: PixelGrid, extrapolate: bool) -> csr_array:
    """B (size, cells), such that B @ values is ∫ image φ_i for the image that joins the cells' values bicubically."""
    mesh = space.mesh
    cell = min(abs(np.diff(cells.x)).mean(), abs(np.diff(cells.y)).mean())
    # The quadrature must have more points than there are cells, or it would skip some.
    divisions = np.clip(np.ceil(np.sqrt(2 * mesh.areas) / cell / 4 - 1e-6), 1, 3).astype(int)
    total = csr_array((space.size, len(cells.x) * len(cells.y)))
    for count in np.unique(divisions):
        (points, weights), chosen = subdivided(triangle_rule(8), count), divisions == count
        x, y = (axis[:, chosen].T for axis in mesh.map_points(points))
        tests = mesh.areas[chosen, None, None] * (weights[:, None] * space.element.basis(points))  # (m, p, n)
        nodes = np.broadcast_to(space.dofs.T[chosen, None], tests.shape).astype(np.int32).ravel()
        starts = np.arange(0, tests.size + 1, tests.shape[2], dtype=np.int32)
        integrate = csr_array((tests.ravel(), nodes, starts), (x.size, space.size)).T.tocsr()
        total += integrate @ cells.interpolation_matrix(x, y, degree=3, extrapolate=extrapolate)
    return total


def fill_gaps(image: Array, missing: Array) -> Array:
    """Give each missing pixel its nearest known value, then relax it towards the mean of its four neighbours."""
    filled = image[tuple(ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True))]
    for _ in range(8):
        filled[missing] += ndimage.laplace(filled, mode="nearest")[missing] / (2 * image.ndim + 1)
    return filled


def _averaging_matrix(axis: Array, width: float) -> csr_array:
    """Means over runs of whole pixels, each at most `width` long. The runs shrink towards both ends, to one pixel."""
    run = int(min(max(1, width / abs(np.diff(axis)).mean() + 1e-6), max(1, len(axis) // 8)))
    growing = np.cumsum([0, *2 ** np.arange(int(np.log2(run)))])
    inner = np.linspace(growing[-1], len(axis) - growing[-1], round((len(axis) - 2 * growing[-1]) / run) + 1)
    starts = np.unique(np.concatenate([growing, inner.round(), len(axis) - growing])).astype(int)
    return csr_array((np.repeat(1 / np.diff(starts), np.diff(starts)), np.arange(len(axis)), starts))
