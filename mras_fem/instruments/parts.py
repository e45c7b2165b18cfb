"""The parts of an instrument by name: which an observation can have, and where each starts."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..problems.unknowns import Number
from .instrument import BENDS, ILLUMINATION, PERFECT, Instrument
from .observation import Observation
from .sensors import Sensors

OF_PICTURES = "gain", "dark", "offset", "drift", "fading", *ILLUMINATION, *BENDS
OF_EACH_SENSOR = "gain", "offset", "drift", "lag", "clock"


def part_names(sensors: Sensors | None) -> list[str]:
    """All the parts that an instrument may have."""
    if sensors is None:
        return list(OF_PICTURES)
    own = [f"{kind}_{name}" for name in sensors.names for kind in OF_EACH_SENSOR]
    return [*OF_PICTURES, "lag", "clock", *own, *sensors.coordinates]


def completed(instrument: Instrument, plain: Observation) -> Instrument:
    """With the sensors' own unknowns, and a guess for each part. `plain` is the observation without an instrument."""
    sensors, problem = plain.sensors, plain.problem
    parts = {**(sensors.uncertain if sensors else {}), **instrument.parts}
    for name in sorted(parts.keys() - part_names(sensors)):
        owner = f"the sensors are {', '.join(sensors.names[:20])}" if sensors else "whole frames have no sensors"
        raise InputError(f"the instrument has a part {name}, but {owner}")
    for name in parts.keys() & problem.declared.keys():
        raise InputError(f"{name} is both a part of the instrument and an unknown of the problem; rename that one")
    if instrument.common and (len(sensors or ()) < 2 or len(instrument.switched_on) > 1):
        raise InputError("an error that is common to a row needs several sensors, and neither flicker nor a pattern")
    if problem.mesh.dimension == 1:
        parts = {name: part for name, part in parts.items() if not (name in ILLUMINATION and "y" in name)}
    parts = {**parts, **{name: Number() for name in offset_names(plain).values() if name not in parts}}
    return instrument.changed(parts={name: _with_guess(name, part, sensors) for name, part in parts.items()})


def offset_names(observation: Observation) -> dict[int, str]:
    """Those of Sensors with `offsets`, by their entry. That of one which gives a boundary value cannot be found."""
    if not (observation.sensors and observation.sensors.offsets):
        return {}
    moving = observation.problem.model.moving
    suffixes = [f"_{species}" if len(moving) > 1 else "" for species in moving]
    names = [f"offset_{name}{suffix}" for suffix in suffixes for name in observation.names]
    return {entry: name for entry, name in enumerate(names) if not observation.is_on_boundary[entry]}


def _with_guess(name: str, part: Any, sensors: Sensors | None) -> Any:
    """An unknown part starts as the label has it."""
    if not isinstance(part, Number) or part.guess is not None:
        return part
    if sensors and name in sensors.coordinates:
        sensor, axis = sensors.coordinates[name]
        return replace(part, guess=float(sensors.places[sensor][axis]))
    guess = float(np.clip(PERFECT.get(name.split("_")[0], 0.0), *part.bounds))
    return replace(part, guess=guess) if guess or not part.positive else part
