"""A batch fit of pictures on one mesh after another, as a job that can be resumed."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..fitting.adaptive import COARSE, SHARED, Meshes, has_taken_shape
from ..instruments.experiment import Experiment
from ..io.recording import Recording
from ..least_squares.unknowns import Unknowns
from ..mesh.mesh import Mesh
from ..mras.law import Law
from .domain import edge_length, mesh_for_pictures
from .remeshing import RemeshingJob, unknowns_on


def can_adapt(recording: Recording, unknowns: Unknowns) -> bool:
    """Whether there is a map to fit to pictures, and nothing was given by triangle or by node of the usual mesh."""
    if not recording.grid or recording.mesh or not any(groups.per_triangle for groups in unknowns.groups):
        return False
    points = unknowns.observation.problem.mesh.points
    other = Mesh.rectangle(points.min(axis=0), points.max(axis=0), np.ptp(points, axis=0).max())
    return unknowns_on(other, unknowns.experiment) is not None


class AdaptiveJob(RemeshingJob):
    """A resumed run has a `mesh`. The `options` are those of BatchFit."""

    def __init__(
        self, experiment: Experiment, law: Law, recording: Recording, domain: Any, mesh: Mesh | None, **options: Any
    ) -> None:
        assert recording.grid
        grid, order = recording.grid, experiment.problem.space.order
        coarse = mesh_for_pictures(grid, edge_length(grid, order, COARSE), experiment.problem.boundary, domain)
        coarse = coarse.changed(experiment.problem.mesh.shape)
        pictures = (picture for _, picture in recording)
        self._meshes = Meshes(pictures, len(recording), grid, experiment.problem.on(coarse), edge_length(grid, order))
        self._refinements = 0
        super().__init__(experiment, law, recording, mesh or self._meshes.first(), **options)

    def steps(self) -> Iterator[int]:
        yield self.fit.steps
        while not self.fit.finished or self._refinements < len(SHARED):
            if self._refinements < len(SHARED) and has_taken_shape(self.fit):
                self._refine()
            else:
                self.fit.step()
            yield self.fit.steps

    def _refine(self) -> None:
        """A map that is still vague may ask for no other mesh. Then it is asked again after a further step."""
        old = self.fit
        mesh = self._meshes.after(old, SHARED[self._refinements])
        if not np.array_equal(mesh.points, self.problem.mesh.points):
            self._move_to(mesh)
            self.fit.take_over(old)
        elif not old.finished:
            old.step()
            return
        self._refinements += 1

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"adapted": True}

    def checkpoint(self) -> dict[str, Any]:
        return super().checkpoint() | {"refinements": self._refinements}

    def restore(self, checkpoint: dict[str, Any]) -> None:
        super().restore(checkpoint)
        self._refinements = int(checkpoint["refinements"])
