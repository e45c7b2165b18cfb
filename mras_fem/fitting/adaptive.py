"""A mesh that adapts to pictures: fit roughly, refine where the maps have detail, and go on."""

from collections.abc import Callable, Iterable

import numpy as np

from ..arrays import Array
from ..assembly.field import Field
from ..assembly.sampling import OVERHANG
from ..instruments.detail import lengths_for_frames
from ..instruments.grid import PixelGrid, pixel_size
from ..mesh.mesh import Mesh
from ..mesh.refinement import refine
from ..problems.problem import Problem
from .batch import BatchFit
from .resolution import wanted_lengths

COARSE = 300  # triangles of the mesh that all others refine
SHARED = 400, 750  # and those that the maps' slopes share in each refinement. Most of the coarse ones remain too
FINEST = 0.8  # pixels: the shortest edge
ROUGHLY = 1.5  # standard deviations: after a shorter step, a map is good enough to choose a mesh by


class Meshes:
    """The meshes for `count` pictures. Each refines one coarse mesh, so what an earlier one refined in vain is undone.

    `usual` is the edge length of a mesh that would not adapt.
    """

    def __init__(self, pictures: Iterable[Array], count: int, grid: PixelGrid, coarse: Problem, usual: float) -> None:
        self._coarse, self._usual, self._finest = coarse.mesh, usual, FINEST * pixel_size(grid)
        # A flow needs the usual length everywhere, or it would make wiggles.
        longest = usual if coarse.model.v_terms else coarse.mesh.side
        lengths = lengths_for_frames(pictures, count, grid, coarse)
        self._for_pictures = _by_place(coarse.mesh, np.clip(lengths, usual, longest))

    def first(self) -> Mesh:
        """Fine enough for the pictures."""
        return refine(self._coarse, self._for_pictures)

    def after(self, fit: BatchFit, triangles: int) -> Mesh:
        """Fine enough for the pictures, and for the maps of a fit."""
        maps = [estimate for estimate in fit.estimates.values() if isinstance(estimate.value, Field)]
        usual = self._usual * np.sqrt(SHARED[-1] / triangles)  # an earlier mesh is coarser throughout
        lengths = np.maximum(wanted_lengths(maps, triangles, usual), self._finest)
        for_maps = _by_place(fit.problem.mesh, lengths)
        return refine(self._coarse, lambda points: np.minimum(for_maps(points), self._for_pictures(points)))


def has_taken_shape(fit: BatchFit) -> bool:
    """Whether its maps are good enough to choose a mesh by."""
    if fit.finished or not fit.minimum.position.shaping:
        return fit.finished
    posterior = fit.minimum.parabola.posterior
    return posterior.as_step().promise < posterior.roughness.fitted * ROUGHLY**2 / 2


def _by_place(mesh: Mesh, lengths: Array) -> Callable[[Array], Array]:
    return lambda points: lengths[mesh.locate(points, OVERHANG)[0]]
