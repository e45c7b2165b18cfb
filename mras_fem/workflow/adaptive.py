"""A batch fit of pictures on a mesh that adapts: fit roughly, refine where the maps have detail, and go on."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..assembly.field import Field
from ..assembly.sampling import OVERHANG
from ..errors import InputError
from ..fitting.batch import BatchFit
from ..fitting.resolution import wanted_lengths
from ..instruments.detail import lengths_for_frames
from ..io.recording import Recording
from ..mesh.mesh import Mesh
from ..mesh.refinement import refine
from ..mras.unknowns import Unknowns
from ..problems.problem import Problem
from .domain import edge_length, pixel_size
from .methods import BatchJob

COARSE = 300  # triangles of the mesh that all others refine
SHARED = 550, 750  # and those that the maps' slopes share in each refinement. Most of the coarse ones remain too
FINEST = 0.8  # pixels: the shortest edge
PATIENCE = 8  # passes after which a map is refined as it is


def can_adapt(recording: Recording, unknowns: Unknowns, unknowns_on: Callable[[Mesh], Unknowns]) -> bool:
    """Whether there is a map to fit to pictures, and nothing was given by triangle or by node of the usual mesh."""
    if not recording.grid or recording.mesh or not any(groups.per_triangle for groups in unknowns.groups):
        return False
    points = unknowns.observation.problem.mesh.points
    try:
        unknowns_on(Mesh.rectangle(points.min(axis=0), points.max(axis=0), np.ptp(points, axis=0).max()))
    except InputError:
        return False
    return True


class Meshes:
    """The meshes of one recording. Each refines one coarse mesh, so what an earlier one refined in vain is undone."""

    def __init__(self, recording: Recording, coarse: Problem) -> None:
        assert recording.grid
        self._recording, self._grid, self._coarse = recording, recording.grid, coarse
        self._usual = edge_length(recording.grid, coarse.space.order)

    def first(self) -> Mesh:
        """Fine enough for the pictures."""
        return refine(self._coarse.mesh, self._for_pictures)

    def after(self, fit: BatchFit, triangles: int) -> Mesh:
        """Fine enough for the pictures, and for the maps of a fit."""
        maps = [estimate for estimate in fit.estimates.values() if isinstance(estimate.value, Field)]
        lengths = np.maximum(wanted_lengths(maps, triangles, self._usual), FINEST * pixel_size(self._grid))
        for_maps = _by_place(fit.problem.mesh, lengths)
        return refine(self._coarse.mesh, lambda points: np.minimum(for_maps(points), self._for_pictures(points)))

    @cached_property
    def _for_pictures(self) -> Callable[[Array], Array]:
        """No finer than the mesh that would not adapt. A flow needs that everywhere, or it would make wiggles."""
        problem, recording, usual = self._coarse, self._recording, self._usual
        lengths = lengths_for_frames((image for _, image in recording), len(recording), self._grid, problem)
        return _by_place(problem.mesh, np.clip(lengths, usual, usual if problem.model.v_terms else problem.mesh.side))


def _by_place(mesh: Mesh, lengths: Array) -> Callable[[Array], Array]:
    return lambda points: lengths[mesh.locate(points, OVERHANG)[0]]


class AdaptiveJob(BatchJob):
    """Gauss-Newton steps on one mesh after another. `pose` makes the fit for a mesh. A resumed run has a `mesh`."""

    def __init__(
        self, pose: Callable[[Mesh], BatchFit], recording: Recording, meshes: Meshes, mesh: Mesh | None
    ) -> None:
        super().__init__(pose(mesh or meshes.first()), recording)
        self._meshes, self._pose, self._refinements = meshes, pose, 0

    def steps(self) -> Iterator[int]:
        yield self.fit.steps
        while not self.fit.finished or self._refinements < len(SHARED):
            passes = self.fit.passes
            is_late = passes.finished or passes.layout.shaping and passes.position.passes >= PATIENCE
            if self._refinements < len(SHARED) and (is_late or passes.has_taken_shape()):
                self._refine()
            else:
                self.fit.step()
            yield self.fit.steps

    def _refine(self) -> None:
        old = self.fit
        mesh = self._meshes.after(self.fit, SHARED[self._refinements])
        self._refinements += 1
        if np.array_equal(mesh.points, self.problem.mesh.points):
            self._refinements = len(SHARED)
            return
        self.fit = self._fit = self._pose(mesh)
        self.fit.passes.take_over(old.passes)
        self.problem = self.fit.problem
        vars(self).pop("mesh_settings", None)
        self.history.carry(old.problem, self.problem)

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"adapted": True}

    def checkpoint(self) -> dict[str, Any]:
        return super().checkpoint() | {"refinements": self._refinements}

    def restore(self, checkpoint: dict[str, Any]) -> None:
        super().restore(checkpoint)
        self._refinements = int(checkpoint["refinements"])
