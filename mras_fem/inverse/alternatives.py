"""What may be wrong with an experiment. An alternative is the same experiment with a few more unknowns."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..instruments.instrument import ILLUMINATION
from ..mesh.mesh import AXES, SHAPES
from ..problems.choices import VELOCITY
from .data import FEW_SENSORS
from .point import Point

IN_TIME = "immobile", "binding", "lag", "clock", "drift", "fading"  # the kinds that steady states cannot have
MOST_SENSORS = 8  # that each have alternatives of their own: those on the boundary, and those that fit worst


class Alternative(NamedTuple):
    """A cause, the names that the flag takes for it, and a measurement that would show it.

    Attributes
    ----------
    columns : its Perturbations. Without any, no small step leads to it, and only a fit can judge it.
    flag : "fit", "map" or "shape"
    """

    cause: str
    names: tuple[str, ...]
    columns: tuple[str, ...]
    check: str
    flag: str = "fit"

    @property
    def is_flexible(self) -> bool:
        """Whether it has a value for each place, and so can imitate much."""
        return self.flag == "map" or "pattern" in self.names

    @property
    def kind(self) -> str:
        """The name by which a setup offers it. That of one sensor has the kind of all."""
        if self.flag != "fit":
            return self.flag
        return self.names[-1] if self.names[-1] == "diffusivity_slope" else self.names[-1].partition("_")[0]


AT_REST = "a record of an even sample that is left alone"
SIDE_BY_SIDE = "a record of the sensors side by side"
LOSS = Alternative("a decay", ("loss",), ("loss",), f"{AT_REST}, at another frame rate")
GROWTH = Alternative("growth", ("growth",), ("loss",), AT_REST)  # which is a negative loss
AMBIENT = Alternative("a decay towards an ambient level, or a source", ("loss", "ambient"), ("loss", "source"), AT_REST)
CAPACITY = Alternative("growth towards a capacity", ("growth", "capacity"), ("loss", "crowding"), AT_REST)
SLOPE = Alternative(
    "a diffusivity that changes with u", ("diffusivity_slope",), ("slope",), "a second run with half the contrast"
)
ANISOTROPY = Alternative(
    "a diffusivity that depends on the direction", ("anisotropy",), ("xx", "xy"), "a second run at a right angle"
)
RESPONSE = Alternative(
    "a response that is not linear",
    ("response",),
    ("response_1", "response_2", "response_3"),
    "readings of a few known concentrations",
)
FADING = Alternative("fading with each exposure", ("fading",), ("fading",), f"{AT_REST}, at another frame rate")
OF_PICTURES = (
    Alternative(
        "a share that cannot move", ("immobile",), ("immobile",), "a record that goes on until nothing changes"
    ),
    Alternative(
        "a share that binds and comes off",
        ("binding",),
        ("immobile", "slowing"),
        "a second run with a spot of another size",
    ),
    RESPONSE,
    FADING,
    Alternative("a dark level", ("dark",), ("offset",), "a picture with the light off"),
    Alternative("uneven illumination", ("illumination",), tuple(ILLUMINATION), "a picture of an even sample"),
    Alternative("a pattern that stays put", ("pattern",), (), "a picture of the sample before the experiment"),
)
LAG = Alternative("a lag of the sensors", ("lag",), ("lag",), "a record of a sensor that is plunged into a bath")
DRIFT = Alternative(
    "a drift of the zero, or of the surroundings", ("drift",), ("drift",), "a record of a sample at rest"
)
OFFSET = Alternative("a wrong zero", ("offset",), ("offset",), DRIFT.check)
COMMON = Alternative("an error that all sensors share", ("common",), (), "a further sensor where nothing changes")


def advection(dimension: int) -> Alternative:
    """A constant velocity."""
    columns = VELOCITY[:dimension]
    return Alternative(
        "advection (or a drift of the sample)", ("velocity",), columns, "a second run with the sample turned round"
    )


def alternatives_for(point: Point) -> list[Alternative]:
    """Those that may explain the residual of these data."""
    return _suited(point, _of_residual(point))


def undetectable_for(point: Point) -> list[Alternative]:
    """Common faults that a few readings may not show. A picture shows those of the instrument in its residual."""
    return _suited(point, _undetectable(point))


def _suited(point: Point, alternatives: Iterator[Alternative]) -> list[Alternative]:
    return [one for one in alternatives if not (point.data.experiment.steady and one.kind in IN_TIME)]


def _of_residual(point: Point) -> Iterator[Alternative]:
    observation, mesh = point.data.observation, point.data.observation.problem.mesh
    if len(observation.problem.model.moving) == 1:
        yield from (LOSS, AMBIENT, CAPACITY)
        yield from [advection(mesh.dimension)] * (
            mesh.dimension > 1 or mesh.shape == "slab"
        )  # none runs along a radius
        waves = tuple(f"varying_{letter}{n}" for letter in AXES[: mesh.dimension] for n in (1, 2, 3))
        yield SLOPE
        yield Alternative(
            "a diffusivity that varies in space",
            ("diffusivity",),
            waves,
            "a second run in another part of the sample",
            "map",
        )
        yield from [ANISOTROPY] * (mesh.dimension == 2)
    for shape in SHAPES if mesh.dimension == 1 else ():
        yield from [Alternative(f"the shape of a {shape}", (shape,), (), "a look at the sample", "shape")] * (
            shape != mesh.shape
        )
    if not observation.sensors or len(observation.names) > FEW_SENSORS:
        yield from OF_PICTURES
    if not observation.sensors:
        return
    inner = np.flatnonzero(~observation.is_on_boundary[: len(observation.names)])
    yield (
        LAG._replace(columns=tuple(f"lag:{n}" for n in inner))
        if 0 < len(inner) < len(observation.names) <= FEW_SENSORS
        else LAG
    )
    yield from [
        Alternative("offsets of the sensors", ("offsets",), tuple(f"offset:{n}" for n in inner), SIDE_BY_SIDE)
    ] * (len(inner) <= FEW_SENSORS)
    yield DRIFT
    if len(inner) > 1 and np.median(point.data.kept.sum(axis=1)) > 2:  # or it would leave next to nothing to fit
        yield COMMON
    yield from of_each_sensor(point, ("gain", "clock", "lag", "drift", "place"))


def _undetectable(point: Point) -> Iterator[Alternative]:
    problem, observation = point.cost.model.grid.problem, point.data.observation
    if len(problem.model.moving) == 1:
        yield AMBIENT
        has_way_through = problem.mesh.shape == "slab" and not len(problem.closed.owners)
        yield from [advection(problem.mesh.dimension)] * (has_way_through and not problem.model.v_terms)
    if observation.sensors and len(observation.names) <= FEW_SENSORS:
        yield from (OFFSET, DRIFT, FADING, LAG, RESPONSE._replace(names=("response_1",), columns=("response_1",)))
        yield from of_each_sensor(point, ("gain", "clock", "drift") if len(observation.names) > 1 else ())


def of_each_sensor(point: Point, kinds: tuple[str, ...]) -> Iterator[Alternative]:
    """Some kinds of fault, for each sensor in turn."""
    observation, r = point.data.observation, point.residual.white
    assert observation.sensors
    count = len(observation.names)
    lasting = (r[1:] * r[:-1]).sum(axis=0).reshape(-1, count).sum(axis=0)
    for n in sorted(np.argsort(-np.where(observation.is_on_boundary[:count], np.inf, lasting))[:MOST_SENSORS]):
        name = observation.names[n]
        own = {
            "gain": Alternative(
                f"the gain of sensor {name}", (f"gain_{name}",), (f"gain:{n}", f"offset:{n}"), SIDE_BY_SIDE
            ),
            "clock": Alternative(
                f"the clock of sensor {name}", (f"clock_{name}",), (f"lag:{n}",), "a look at its logger's clock"
            ),
        }
        if count > 1:  # or else these are those of all
            own["lag"] = Alternative(f"a lag of sensor {name}", (f"lag_{name}",), (f"lag:{n}",), LAG.check)
            own["drift"] = Alternative(f"a drift of sensor {name}", (f"drift_{name}",), (f"drift:{n}",), SIDE_BY_SIDE)
        places = {
            label: f"place{axis}:{n}"
            for label, (sensor, axis) in observation.sensors.coordinates.items()
            if sensor == n
        }
        if places:
            own["place"] = Alternative(
                f"the place of sensor {name}", tuple(places), tuple(places.values()), "a new measurement of that place"
            )
        yield from (own[kind] for kind in kinds if kind in own)
