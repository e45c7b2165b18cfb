"""Put an instrument to an experiment: check that its parts have something to act on, and give each its first guess."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..problems.additions import stretched
from ..problems.terms import Term
from ..problems.unknowns import Map, Number
from .experiment import Experiment
from .instrument import BENDS, ILLUMINATION, PERFECT, Instrument
from .observation import Observation, SensorObservation
from .sensors import Sensors

OF_PICTURES = "gain", "dark", "offset", "drift", "fading", *ILLUMINATION, *BENDS
OF_EACH_SENSOR = "gain", "offset", "drift", "lag", "clock"


def part_names(sensors: Sensors | None) -> list[str]:
    """All the parts that an instrument may have."""
    if sensors is None:
        return list(OF_PICTURES)
    own = [f"{kind}_{name}" for name in sensors.names for kind in OF_EACH_SENSOR]
    return [*OF_PICTURES, "lag", "clock", *own, *sensors.coordinates]


def mounted(experiment: Experiment) -> tuple[Experiment, Observation]:
    """The experiment with a whole instrument, and what is seen of it."""
    sensors = experiment.sensors
    sensors = sensors if sensors is None or isinstance(sensors, Sensors) else Sensors(sensors)
    instrument = experiment.instrument or Instrument()
    if not isinstance(instrument, Instrument):
        raise InputError(f"the instrument must be an Instrument, not {instrument!r}")
    parts = {**(sensors.uncertain if sensors else {}), **instrument.parts}
    for name in sorted(parts.keys() - part_names(sensors)):
        owner = f"the sensors are {', '.join(sensors.names[:20])}" if sensors else "whole frames have no sensors"
        raise InputError(f"the instrument has a part {name}, but {owner}")
    for name in parts.keys() & experiment.problem.declared.keys() - (sensors.coordinates if sensors else {}).keys():
        raise InputError(f"{name} is both a part of the instrument and an unknown of the problem; rename that one")
    if instrument.common and (len(sensors or ()) < 2 or len(instrument.switched_on) > 1):
        raise InputError("an error that is common to a row needs several sensors, and neither flicker nor a pattern")
    if experiment.problem.mesh.dimension == 1:
        parts = {name: part for name, part in parts.items() if not (name in ILLUMINATION and "y" in name)}
    instrument = instrument.changed(parts={name: _with_guess(name, part, sensors) for name, part in parts.items()})
    experiment = replace(experiment, sensors=sensors, instrument=instrument)
    if sensors is None:
        return experiment, Observation(experiment.problem, instrument)

    observation = SensorObservation(experiment.problem, sensors, instrument)
    _check_outflows(experiment, observation)
    ends = {name: n for name, (n, _) in sensors.coordinates.items() if name in parts and observation.supplies[n]}
    if ends.keys() - experiment.problem.model.uses:
        experiment = _with_moving_ends(experiment, observation, ends)
        observation = SensorObservation(experiment.problem, sensors, instrument)
    return experiment, observation


def _with_guess(name: str, part: Any, sensors: Sensors | None) -> Any:
    """An unknown part starts as the label has it."""
    if not isinstance(part, Number) or part.guess is not None:
        return part
    if sensors and name in sensors.coordinates:
        sensor, axis = sensors.coordinates[name]
        return replace(part, guess=float(sensors.places[sensor][axis]))
    guess = float(np.clip(PERFECT.get(name.split("_")[0], 0.0), *part.bounds))
    return replace(part, guess=guess) if guess or not part.positive else part


def _check_outflows(experiment: Experiment, observation: SensorObservation) -> None:
    if len(observation.outflows) and experiment.problem.model.tensor:
        raise InputError("an outflow cannot be read where the diffusivity is a tensor; read the amount instead")
    carrying = experiment.problem.model.carrying
    for number, (name, unknown) in enumerate(experiment.unknowns.items()):
        is_uniform = not number and isinstance(experiment.unknown, str) and experiment.unknown == "uniform"
        if len(observation.outflows) and name in carrying and isinstance(unknown, Map) and not is_uniform:
            raise InputError(f"an outflow is read with one value of {name}, not with a map; give --uniform")


def _with_moving_ends(experiment: Experiment, observation: SensorObservation, ends: dict[str, int]) -> Experiment:
    """A sensor that supplies an end of the line takes that end along. The mesh stays, and the equation is stretched."""
    problem, points = experiment.problem, observation.sensors.points
    given = problem.walls or experiment.initial_state is not None or not all(one.is_steady for one in problem.sources)
    if problem.mesh.dimension > 1 or problem.mesh.shape != "slab" or given or len(points) < len(observation.sensors):
        raise InputError(
            f"{min(ends)} would move an end of the domain, which needs a slab with point sensors alone, and no wall, "
            "source or first state given; leave it out, or give --domain and --boundary-values"
        )
    low, high = problem.mesh.points.min(), problem.mesh.points.max()
    terms = [Term.constant(low), Term.constant(high)]
    for name, sensor in ends.items():
        terms[int(observation.positions[sensor, 0] > (low + high) / 2)] = Term.of(name)
    declared = {name: experiment.instrument.parts[name] for name in ends}
    return replace(experiment, problem=problem.with_model(stretched(problem.model, (low, high), terms, declared)))
