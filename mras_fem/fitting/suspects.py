"""What may be wrong if the residual is not noise. A suspect is the same experiment with a few more unknowns."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..instruments.observation import SensorObservation
from ..mesh.mesh import SHAPES
from .misfit import Run

MOST_SUSPECTED = 8  # sensors: those that supply the model, and those that fit worst


class Suspect(NamedTuple):
    """A cause, the names that --fit (or else --map) takes for it, and a measurement that would show it.

    With the flag shape, the name is that of a shape.
    """

    cause: str
    names: tuple[str, ...]
    check: str
    flag: str = "fit"

    @property
    def is_pliant(self) -> bool:
        """Whether it has a value for each place, and so can imitate much."""
        return self.flag == "map" or "pattern" in self.names

    @property
    def is_drift(self) -> bool:
        """Whether it is that of all sensors, or of one."""
        return self.names[0].partition("_")[0] == "drift"


Suspects = tuple[Suspect, ...]

STILL = "a record of an even sample that is left alone"
LOSS = Suspect("a loss", ("loss",), f"{STILL}, at another frame rate")
GROWTH = Suspect("growth", ("growth",), STILL)  # which is a negative loss
AMBIENT = Suspect("a loss towards an ambient level, or a source", ("loss", "ambient"), STILL)
VELOCITY = Suspect("a velocity (or a drift of the sample)", ("velocity",), "a second run with the sample turned round")
IN_THE_EQUATION = (
    LOSS,
    AMBIENT,
    Suspect("growth towards a capacity", ("growth", "capacity"), STILL),
    VELOCITY,
    Suspect("a diffusivity that changes with u", ("diffusivity_slope",), "a second run with half the contrast"),
    Suspect(
        "a diffusivity that varies in space", ("diffusivity",), "a second run in another part of the sample", "map"
    ),
)
IN_THE_PLANE = (
    Suspect("a diffusivity that depends on the direction", ("anisotropy",), "a second run at a right angle"),
)
ON_A_LINE = tuple(Suspect(f"the shape of a {name}", (name,), "a look at the sample", "shape") for name in SHAPES)
RESPONSE = Suspect("a response that is not linear", ("response",), "readings of a few known concentrations")
BEND = RESPONSE._replace(names=("response_1",))  # its simplest form
FADING = Suspect("fading with each exposure", ("fading",), f"{STILL}, at another frame rate")
OF_PICTURES = (
    Suspect("a share that cannot move", ("immobile",), "a record that goes on until nothing changes"),
    Suspect("a share that binds and comes off", ("binding",), "a second run with a spot of another size"),
    RESPONSE,
    FADING,
    Suspect("a dark level", ("dark",), "a picture with the light off"),
    Suspect("uneven illumination", ("illumination",), "a picture of an even sample"),
    Suspect("a pattern that stays put", ("pattern",), "a picture of the sample before the experiment"),
)
SIDE_BY_SIDE = "a record of the sensors side by side"
LAG = Suspect("a lag of the sensors", ("lag",), "a record of a sensor that is plunged into a bath")
DRIFT = Suspect("a drift of the zero, or of the surroundings", ("drift",), "a record of a sample at rest")
OFFSET = Suspect("a wrong zero", ("offset",), DRIFT.check)
COMMON = Suspect("an error that all sensors share", ("common",), "a further sensor where nothing changes")
OF_SENSORS = LAG, Suspect("offsets of the sensors", ("offsets",), SIDE_BY_SIDE), DRIFT


def suspects_for(run: Run) -> Iterator[Suspect]:
    """Those for these data."""
    observation = run.misfit.data.observation
    mesh = observation.problem.mesh
    is_round = mesh.dimension == 1 and mesh.shape != "slab"  # no even flow runs along a radius
    yield from (one for one in IN_THE_EQUATION if not (is_round and one == VELOCITY))
    yield from IN_THE_PLANE if mesh.dimension == 2 else (one for one in ON_A_LINE if mesh.shape not in one.names)
    if run.misfit.data.is_picture:
        yield from OF_PICTURES
    if not isinstance(observation, SensorObservation):
        return
    yield from OF_SENSORS
    if np.count_nonzero(~observation.supplies[: len(observation.names)]) > 1:  # or it would leave nothing to fit
        yield COMMON
    for _, suspects in of_each_sensor(run):
        yield from suspects.values()


def of_each_sensor(run: Run) -> Iterator[tuple[int, dict[str, Suspect]]]:
    """The number of each suspected sensor, and its own suspects by their kind."""
    observation = run.misfit.data.observation
    assert isinstance(observation, SensorObservation)
    count = len(observation.names)
    lasting = (run.residual[1:] * run.residual[:-1]).sum(axis=0).reshape(-1, count).sum(axis=0)
    for number in sorted(np.argsort(-np.where(observation.supplies[:count], np.inf, lasting))[:MOST_SUSPECTED]):
        name = observation.names[number]
        own = {
            "gain": Suspect(f"the gain of sensor {name}", (f"gain_{name}",), SIDE_BY_SIDE),
            "clock": Suspect(f"the clock of sensor {name}", (f"clock_{name}",), "a look at its logger's clock"),
        }
        if count > 1:  # or else these are those of all
            own["lag"] = Suspect(f"a lag of sensor {name}", (f"lag_{name}",), LAG.check)
            own["drift"] = Suspect(f"a drift of sensor {name}", (f"drift_{name}",), SIDE_BY_SIDE)
        if places := [label for label, (sensor, _) in observation.sensors.coordinates.items() if sensor == number]:
            own["place"] = Suspect(f"the place of sensor {name}", tuple(places), "a new measurement of that place")
        yield int(number), own
