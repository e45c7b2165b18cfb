"""What an answer rests on. A wrong length, clock or place may leave no trace in the residual, and yet move a number.

If correcting one changes the model's readings by δh, the number moves by -a · δh, where a is the data's influence on it
(error_bars.py). One run backwards gives that for any change of the equation.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from ..arrays import Array
from ..assembly.sampling import OVERHANG
from ..instruments.observation import SensorObservation
from .misfit import Run

OFF = 0.01  # the error that is supposed. For a sensor's place, it is a share of the domain's longest side
SMALL = 1e-5  # the one by which a derivative is found


def reliance(run: Run, influences: Iterable[Array]) -> Iterator[dict[str, float]]:
    """How far each row of θ moves if every length is larger by OFF, if every time is, and if a sensor lies further on.

    The names are length, clock, and those of the sensors' coordinates. For sensors there are two more: `zero`, if all
    read too high by OFF of their range, and `delay`, if all are late by the shortest time between two readings. On a
    line whose boundary values are given there is `film`, if each holds only behind a layer like OFF of the domain.
    """
    trajectory, observation = run.trajectory, run.misfit.data.observation
    problem = observation.problem
    changes, misreadings = {}, {}
    if isinstance(observation, SensorObservation):
        changes, misreadings = _changes_of_readings(run, observation), _misreadings(run)
    for influence in influences:
        by_load = trajectory.adjoint(run.by_state(influence)).by_load
        by_boundary, by_load = by_load[:, problem.fixed], by_load * problem.free
        slopes = {"length": np.vdot(by_load, trajectory.transports), "clock": np.vdot(by_load, trajectory.rates)}
        if problem.mesh.dimension == 1 and problem.boundary_values is not None and len(problem.fixed):
            slopes["film"] = np.vdot(by_boundary, _behind_a_film(run))
        slopes |= {name: np.vdot(influence, left) for name, left in misreadings.items()}
        by_reading = run.by_reading(influence)
        for name, (entries, change) in changes.items():
            slopes[name] = slopes.get(name, 0.0) + (by_reading[:, entries] * change[:, entries]).sum()
        yield {name: -OFF * float(slope) for name, slope in slopes.items()}


def _behind_a_film(run: Run) -> Array:
    """A film that resists like the length ℓ changes a wall's value by -ℓ ∂u/∂n. Here ℓ is the domain's side.

    The shape is (stages, fixed nodes).
    """
    problem = run.misfit.data.problem
    space, mesh = problem.scalar_forms.space, problem.mesh
    species, nodes = np.divmod(problem.fixed, space.size)
    step = SMALL * mesh.areas.min()
    inwards = space.nodes[nodes] + step * np.sign(mesh.centres.mean() - space.nodes[nodes])
    states = run.trajectory.stages.reshape(-1, problem.space.copies, space.size)
    inside = np.einsum("sfi,fi->sf", states[:, species], space.evaluation_matrix(inwards).toarray())
    return mesh.side * (inside - run.trajectory.stages[:, problem.fixed]) / step


def _misreadings(run: Run) -> dict[str, Array]:
    """What the two errors of all sensors leave in the residual, over OFF. The suppliers pass theirs on to the model."""
    data, readings = run.misfit.data, run.readings
    gap = np.diff(data.times[data.seen.any(axis=1)]).min(initial=np.ptp(data.times))
    return {
        "zero": run.misreading(np.full(readings.shape, np.ptp(readings))),
        "delay": run.misreading(-gap / OFF * np.gradient(readings, data.times, axis=0)),
    }


def _changes_of_readings(run: Run, observation: SensorObservation) -> dict[str, tuple[slice, Array]]:
    """For each error, the entries that it changes while the states stay, and δh / OFF, (frames, entries)."""
    data, states = run.misfit.data, run.trajectory.frames
    readings, every = run.reading(states), slice(None)
    changes = {"length": (every, (run.reading(states, 1 + SMALL) - readings) / SMALL)}

    space, mesh = observation.problem.scalar_forms.space, observation.problem.mesh
    share, by_axis = min(SMALL, 0.01 * mesh.areas.min() ** (1 / mesh.dimension) / mesh.side), []
    for step in share * mesh.side * np.eye(mesh.dimension):
        moved = states.reshape(-1, space.size) @ space.evaluation_matrix(space.nodes + step, OVERHANG).T
        by_axis.append((run.reading(moved.reshape(states.shape)) - readings) / share)
    for name, (sensor, axis) in observation.sensors.coordinates.items():
        is_fitted = name in run.misfit.coordinates.names  # then its doubt is in the error bar already
        # In a free run, a supplier's reading has no residual through which its place could act.
        if not (is_fitted or data.free_run and observation.supplies[sensor]):
            changes[name] = slice(sensor, None, len(observation.names)), by_axis[axis]
    return changes
