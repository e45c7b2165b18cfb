"""What the batch fits that choose their own mesh share."""

from typing import Any

from ..errors import InputError
from ..fitting.batch import BatchFit
from ..instruments.experiment import Experiment
from ..io.recording import Recording
from ..least_squares.unknowns import Unknowns
from ..mesh.mesh import Mesh
from ..mras.law import Law
from .methods import BatchJob


def unknowns_on(mesh: Mesh, experiment: Experiment) -> Unknowns | None:
    """None if the experiment cannot move there, since something was given by triangle or by node of its own mesh."""
    try:
        return Unknowns(experiment.on(mesh))
    except InputError:
        return None


class RemeshingJob(BatchJob):
    """Begins on `mesh`. The `options` are those of BatchFit."""

    def __init__(self, experiment: Experiment, law: Law, recording: Recording, mesh: Mesh, **options: Any) -> None:
        self._experiment, self._law, self._options, self.recording = experiment, law, options, recording
        super().__init__(self._pose(mesh), recording)

    def _move_to(self, mesh: Mesh) -> None:
        """Put a new fit in the place of the present one. The history goes along."""
        old = self.problem
        self.fit = self._fit = self._pose(mesh)
        self.problem = self.fit.problem
        vars(self).pop("mesh_settings", None)
        self.history.carry(old, self.problem)

    def _pose(self, mesh: Mesh) -> BatchFit:
        experiment = self._experiment.on(mesh)
        return BatchFit.of(experiment, self.recording.fields(experiment.problem), self._law, **self._options)
