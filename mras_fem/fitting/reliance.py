"""What an answer rests on. A wrong length, clock or place may leave no trace in the residual, and yet move a number.

If correcting one changes the model's readings by δh, the number moves by -a · δh, where a is the data's influence on it
(error_bars.py). One run backwards gives that for any change of the equation.
"""

import numpy as np

from ..arrays import Array
from ..assembly.sampling import OVERHANG
from ..instruments.observation import SensorObservation
from .misfit import Run

OFF = 0.01  # the error that is supposed. For a sensor's place, it is a share of the domain's longest side
SMALL = 1e-5  # the one by which a derivative is found


def reliance(run: Run, influence: Array) -> dict[str, float]:
    """How far a row of θ moves if every length is larger by OFF, if every time is, and if a sensor lies further on.

    The names are length, clock, and those of the sensors' coordinates. For sensors there are two more: `zero`, if all
    read too high by OFF of their range, and `delay`, if all are late by the shortest time between two readings.
    """
    trajectory, observation = run.trajectory, run.misfit.data.observation
    by_load = trajectory.adjoint(run.by_state(influence)).by_load * observation.problem.free
    by_reading = run.by_reading(influence)
    states, readings = trajectory.frames, run.reading(trajectory.frames)
    slopes = {"length": np.vdot(by_load, trajectory.transports), "clock": np.vdot(by_load, trajectory.rates)}
    if isinstance(observation, SensorObservation):
        slopes["length"] += np.vdot(by_reading, run.reading(states, 1 + SMALL) - readings) / SMALL
        data = run.misfit.data
        gap = np.diff(data.times[data.seen.any(axis=1)]).min(initial=np.ptp(data.times))
        slopes["zero"] = by_reading.sum() * np.ptp(readings)
        slopes["delay"] = -gap / OFF * np.vdot(by_reading, np.gradient(readings, data.times, axis=0))
        space, mesh = observation.problem.scalar_forms.space, observation.problem.mesh
        by_sensor = []
        share = min(SMALL, 0.01 * mesh.areas.min() ** (1 / mesh.dimension) / mesh.side)
        for step in share * mesh.side * np.eye(mesh.dimension):
            moved = states.reshape(-1, space.size) @ space.evaluation_matrix(space.nodes + step, OVERHANG).T
            change = run.reading(moved.reshape(states.shape)) - readings
            by_sensor.append((by_reading * change).reshape(-1, len(observation.names)).sum(axis=0) / share)
        for name, (sensor, axis) in observation.sensors.coordinates.items():
            # In a free run, a supplier's reading has no residual through which its place could act.
            if not (run.misfit.data.free_run and observation.supplies[sensor]):
                slopes[name] = by_sensor[axis][sensor]
    return {name: -OFF * float(slope) for name, slope in slopes.items()}
