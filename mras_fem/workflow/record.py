"""What a result's settings say of an equation: its units, and numbers by which a resumed run knows it again."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..instruments.parts import offset_names
from ..inverse.experiment import Experiment
from ..io.recording import Recording
from ..io.units import choose_unit
from ..mesh.mesh import AXES
from ..problems.choices import VELOCITY

RATE, SPEED = "1/{time}", "{length}/{time}"
TERM_UNITS = {"loss": RATE, "growth": RATE, "transfer": SPEED} | dict.fromkeys(VELOCITY, SPEED)


def units_of(
    experiment: Experiment, built_in: bool, recording: Recording, length: str | None, time: str | None
) -> dict[str, Any]:
    """An unknown's unit is known if it is the diffusivity itself, or a term of the built-in diffusion."""
    length = choose_unit(length, recording.units.get("length"), "--pixel-size")
    time = choose_unit(time, recording.units.get("time"), "--dt")
    problem = experiment.problem
    named = {}
    for name in experiment.unknowns if length and time else ():
        if any(k.arguments == (name,) and k.alone for k in problem.model.k_terms):
            named[name] = f"{length}²/{time}"
        elif built_in and name in TERM_UNITS:
            named[name] = TERM_UNITS[name].format(length=length, time=time)
    return {"length": length, "time": time, "parameter": named.get(next(iter(experiment.unknowns))), "estimates": named}


@np.errstate(all="ignore")
def fingerprint(experiment: Experiment, recording: Recording) -> Array:
    """Numbers that change with what the other settings can only name: functions, and the geometry."""
    observation, problem = experiment.observation, experiment.observation.problem
    model, mesh, states = problem.model, problem.mesh, np.array([0.6, 2.3])
    arguments = {name: np.array([0.37, 1.9]) + n for n, name in enumerate(model.unknowns | experiment.unknowns)}
    arguments |= {"u": states} | {name: states + n for n, name in enumerate(model.species)}
    arguments |= dict(zip(AXES, mesh.centres[[0, -1]].T, strict=False)) | {"t": recording.times.mean()}
    k, *others = (term(arguments) + np.zeros(2) for term in [*model.terms, *(wall.outflow for wall in problem.walls)])
    numbers = [k, *(others or [np.zeros(2)]), mesh.areas.sum(), problem.free.sum()]
    numbers += list(map(np.ptp, recording.grid.axes)) if recording.grid else []
    guesses = zip(experiment.admissible.names, experiment.admissible.guesses, strict=True)
    offsets = offset_names(observation).values()
    numbers += [np.linalg.norm(values) for name, values in guesses if values is not None and name not in offsets]
    for t in recording.times[[0, len(recording) // 2, -1]]:
        problem.impose_boundary_values(t, boundary := np.zeros(problem.space.size))
        numbers += [np.linalg.norm(problem.source_vectors(t)[-1]), np.linalg.norm(boundary)]
    if recording.sensors:
        state = np.exp(problem.space.nodes / mesh.side % 1).sum(axis=1).reshape(problem.space.copies, -1)
        numbers.append((state @ observation.matrix.T).ravel())
    for term in *problem.source.terms.values(), *problem.dirichlet.terms.values(), *experiment.initial_terms:
        numbers += [term(arguments) + np.zeros(2)] if term.uses & experiment.unknowns.keys() else []
    if observation.instrument.response is not None:
        numbers += [term(observation.guesses | arguments) + np.zeros(2) for term in observation.channels.values()]
    given = experiment.known_state[~np.isnan(experiment.known_state)]
    return np.hstack(numbers + ([np.linalg.norm(given)] if given.size else []))
