"""A mesh is fine enough for a few numbers if the same run on a much finer one would not move them."""

import numpy as np

from ..arrays import Array
from ..assembly.sampling import OVERHANG
from ..errors import ConvergenceError
from ..instruments.observation import SensorObservation
from ..instruments.reading import Reading
from ..instruments.response import When
from ..least_squares.pace import ACCURACY
from ..problems.dynamics import Dynamics
from ..problems.schedule import Schedule
from ..problems.trajectory import Matrices, Restart, Trajectory
from .parabola import Parabola

COMPARED = 2000  # frames, at most. Later ones are read no more often, and so hold nothing sharper


def is_fine_enough(here: Parabola, finer: SensorObservation) -> bool:
    """For sensors on a line. `finer` is the same experiment's Observation on the other mesh."""
    run, data = here.run, here.run.misfit.data
    try:
        readings = _readings_on(finer, here)
    except ConvergenceError:
        return False
    count, own = len(readings), run.reading(run.trajectory.frames)
    change = np.zeros(own.shape)
    change[:count] = readings - own[:count]
    change, signal = run.whiten(change), run.whiten(own - own.mean(axis=0))
    whole = len(data.times) / count  # the rest of the frames would move them alike
    if not whole * np.vdot(change, change) <= ACCURACY**2 * np.vdot(signal, signal):
        return False
    return here.posterior.is_negligible(here.shift(whole * change), run.misfit.layout)


def _readings_on(finer: SensorObservation, here: Parabola) -> Array:
    """Those of the first frames, from the same first state and boundary values."""
    run, data, problem = here.run, here.run.misfit.data, finer.problem
    old, numbers = run.misfit.schedule, run.reading.values
    times = data.times if finer.sensors.delays is not None else data.times[:COMPARED]
    schedule = Schedule(problem, times, old.knots[old.knots <= times[-1]], old.order)
    to_finer = data.problem.space.evaluation_matrix(problem.nodes_by_species[0], OVERHANG)
    first = Restart(np.ones(problem.space.size), to_finer @ run.trajectory.frames[0])
    boundary = run.trajectory.stages[: len(schedule), data.problem.fixed]
    dynamics = Dynamics(problem, {name: np.full(len(problem.mesh.areas), value) for name, value in numbers.items()})
    states = Trajectory(Matrices(problem, data.matrices.tolerance), schedule, dynamics, boundary, {0: first}).frames
    return Reading(finer, numbers, When.all(times))(states)
