"""The one place where the keywords of `identify`, and so its flags, become an Experiment."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from ..errors import InputError
from ..instruments.sensors import Sensors
from ..io.maps import read_guess, read_source, read_state
from ..io.recording import Recording
from ..io.user_code import as_model, load_object, names_code
from ..mesh.mesh import Mesh
from ..problems.choices import Choice, Names, choose_terms, read_choices, term_names
from ..problems.experiment import Experiment
from ..problems.inputs import required_arguments
from ..problems.model import Model
from ..problems.problem import Problem
from ..problems.unknowns import Number
from ..problems.walls import Condition, Flux, Robin

INPUTS = "source", "boundary_values", "initial_state"


@dataclass(frozen=True, eq=False)
class Statement:
    """What a user has said, as it was said. `identify` explains each word."""

    model: Model | str
    fit: Names
    map: Names
    set: Mapping[str, Any] | None
    source: Any
    boundary: Condition | Mapping[str, Condition]
    boundary_values: Any
    initial_state: Any
    initial_guess: Any
    unknown: Any
    order: int

    @cached_property
    def equation(self) -> Model:
        """The model, before any of its terms is chosen."""
        return as_model(self.model)

    def experiment(self, recording: Recording, mesh: Mesh) -> Experiment:
        """Read the files that it names, and put each name of fit, map and set in its place."""
        choices = read_choices(self.fit, self.map, self.set)
        sensors = recording.sensors
        if "offsets" in choices and "offsets" not in self.equation.unknowns:
            sensors = _with_offsets(sensors, choices.pop("offsets"))
        terms = term_names(self.equation, mesh.dimension)
        outside = {name: choices.pop(name) for name in list(choices) if name not in terms}
        model = choose_terms(self.equation, choices, mesh.dimension)

        inputs = self._inputs(recording, mesh, outside)
        if outside:
            known = [*terms, *self._names_outside(mesh, model, inputs)]
            for name in outside.keys() - known:
                raise InputError(f"the model has no term {name!r}; it has {', '.join(dict.fromkeys(known))}")
        problem = Problem(
            mesh,
            model,
            inputs["source"],
            boundary=self.boundary,
            boundary_values=inputs["boundary_values"],
            order=self.order,
            unknowns={name: choice.applied_to(Number()) for name, choice in outside.items()},
        )
        guess = read_guess(self.initial_guess, recording, mesh)
        return Experiment(problem, guess, unknown=self.unknown, sensors=sensors, initial_state=inputs["initial_state"])

    def _inputs(self, recording: Recording, mesh: Mesh, outside: Mapping[str, Choice]) -> dict[str, Any]:
        """An input is an unknown if it is the word fit, or if its own name has been chosen."""
        inputs = {name: getattr(self, name) for name in INPUTS}
        for name, given in inputs.items():
            is_fit = isinstance(given, str) and given == "fit"
            if name in outside and not (given is None or is_fit):
                raise InputError(f"{name} is both given and named as an unknown; leave one out")
            if is_fit or name in outside:
                inputs[name] = Number()
        if names_code(inputs["boundary_values"]):
            inputs["boundary_values"] = load_object(inputs["boundary_values"])
        inputs["source"] = read_source(inputs["source"], recording, mesh)
        inputs["initial_state"] = read_state(inputs["initial_state"], recording, mesh)
        return inputs

    def _names_outside(self, mesh: Mesh, model: Model, inputs: Mapping[str, Any]) -> list[str]:
        """The inputs, what the user's functions ask for, and the unknowns of the walls."""
        asked = [name for part in _parts([self.boundary, *inputs.values()]) for name in required_arguments(part)]
        asked = [name for name in asked if name not in ("x", "y", "t", *model.species)]
        walls = Problem(mesh, model, boundary=self.boundary, order=1, unknowns=dict.fromkeys(asked, 1.0))
        return [*asked, *walls.unknowns, *INPUTS]


def _parts(given: Any) -> Iterator[Any]:
    """All that stands in nested dictionaries, tuples and boundary conditions."""
    if isinstance(given, Flux | Robin):
        given = [getattr(given, field.name) for field in fields(given)]
    if isinstance(given, Mapping):
        given = list(given.values())
    if not isinstance(given, tuple | list):
        yield given
        return
    for part in given:
        yield from _parts(part)


def _with_offsets(sensors: Sensors | None, choice: Choice) -> Sensors:
    if choice.kind is not Number or choice.value is not None or not sensors:
        raise InputError("offsets belong to sensors, and take no first guess")
    return Sensors(dict(zip(sensors.names, sensors.places, strict=True)), offsets=True)
