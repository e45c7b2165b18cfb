"""A batch fit of a few numbers to sensors on a line, on the coarsest mesh that will do.

What diffuses is smooth, so ten cubic intervals often serve as well as a hundred, in a tenth of the time and memory.
"""

from collections.abc import Iterator
from typing import Any, cast

import numpy as np

from ..errors import DivergenceError, InputError
from ..fitting.mesh_error import is_fine_enough
from ..instruments.observation import SensorObservation
from ..io.recording import Recording
from ..least_squares.unknowns import Unknowns
from ..mesh.mesh import Mesh
from ..mras.law import Law
from ..problems.dynamics import Dynamics
from .domain import INTERVALS
from .remeshing import RemeshingJob, unknowns_on

COARSE = 10  # intervals
HELD = 20_000_000  # frames times nodes, of some 400 bytes each


@np.errstate(all="ignore")
def coarse_line(recording: Recording, unknowns: Unknowns) -> Mesh | None:
    """The mesh to try first, if any. A first state that is given may be as sharp as it likes, and a map too."""
    experiment, problem = unknowns.experiment, unknowns.observation.problem
    is_even_line = problem.mesh.dimension == 1 and problem.mesh.areas.std() < 1e-6 * problem.mesh.areas.mean()
    if not (recording.sensors and is_even_line) or recording.mesh or experiment.initial_state is not None:
        return None
    if any(len(groups.labels) > 1 for groups in unknowns.groups):
        return None
    if not Dynamics(problem, dict.fromkeys(unknowns.names, problem.mesh.areas)).is_linear:
        return None  # each stage then takes Newton's method in Python, however few the nodes are
    mesh = _with_intervals(problem.mesh, COARSE)
    coarse = unknowns_on(mesh, experiment)
    return mesh if coarse and len(recording) * coarse.observation.problem.space.size <= HELD else None


class LineJob(RemeshingJob):
    """Begins on `mesh`. The `unknowns` are those on the usual one, and the `options` those of BatchFit."""

    def __init__(self, unknowns: Unknowns, law: Law, recording: Recording, mesh: Mesh, **options: Any) -> None:
        self._usual = unknowns
        super().__init__(unknowns.experiment, law, recording, mesh, **options)

    def steps(self) -> Iterator[int]:
        while len(self.problem.mesh.areas) < INTERVALS:
            try:
                yield from super().steps()
                if is_fine_enough(self.fit.minimum.parabola, cast(SensorObservation, self._usual.observation)):
                    return
            except DivergenceError:
                pass  # a finer mesh may cure that
            self.history.forget()  # the fit starts anew
            self._move_to(self._finer())
        yield from super().steps()

    def _finer(self) -> Mesh:
        """The usual mesh, or twice as many intervals if a run on that would not fit into memory."""
        usual, intervals = self._usual.observation.problem, len(self.problem.mesh.areas)
        if len(self.recording) * usual.space.size <= HELD:
            return usual.mesh
        if 2 * len(self.recording) * self.problem.space.size > HELD:
            raise InputError(
                f"these readings need a mesh of over {intervals} intervals, and are too many for a batch fit on one; "
                "give --method online, or keep fewer with --frames"
            )
        return _with_intervals(usual.mesh, 2 * intervals)


def _with_intervals(line: Mesh, count: int) -> Mesh:
    return Mesh.interval(line.points.min(), line.points.max(), line.side / count, shape=line.shape)
