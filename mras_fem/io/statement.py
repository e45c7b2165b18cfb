"""The one place where the keywords of `identify`, and so its flags, become an Experiment."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from ..errors import InputError
from ..instruments.instrument import Instrument
from ..inverse.experiment import Experiment
from ..mesh.mesh import Mesh
from ..problems.choices import Choice, Names, choose_terms, read_choices, term_names
from ..problems.inputs import required_arguments
from ..problems.model import Model
from ..problems.problem import Problem
from ..problems.terms import COORDINATES
from ..problems.unknowns import Map, Number
from ..problems.walls import Bath, Condition, Flux, Open, Robin
from .extensions import BY_ENTRIES, FITTED, Extensions
from .fields import read_guess, read_source, read_state
from .recording import Recording
from .user_code import as_model, load_object, names_code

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
    instrument: Any
    unknown: Any
    order: int
    shape: str | None = None
    setup: tuple[str, dict[str, Any]] | None = None  # where its functions come from, and what that setup was told
    steady: bool = False

    @cached_property
    def equation(self) -> Model:
        """The model, before any of its terms is chosen."""
        return as_model(self.model)

    @cached_property
    def choices(self) -> dict[str, Choice]:
        """What fit, map and set say."""
        return read_choices(self.fit, self.map, self.set)

    def experiment(self, recording: Recording, mesh: Mesh, more: Mapping[str, Choice] | None = None) -> Experiment:
        """Read the files that it names, and put each name of fit, map and set in its place. There may be `more`."""
        choices = {**self.choices, **(more or {})}
        terms = term_names(self.equation, mesh.dimension)
        outside = {name: choices.pop(name) for name in list(choices) if name not in terms}
        model = choose_terms(self.equation, choices, mesh.dimension)

        inputs, added = self._inputs(recording, mesh, outside), {}
        if outside:
            asked = self._names_outside(mesh, model, inputs)
            added = {name: outside.pop(name) for name in list(outside) if name not in asked}
            for name in added.keys() - Extensions.names(model, self._instrument, recording.sensors):
                known = ", ".join(dict.fromkeys([*terms, *asked, *self._instrument.own]))
                raise InputError(f"the model has no term {name!r}; it has {known}. {_further(recording)}")
        # What is fixed in the model may still be asked for elsewhere.
        wanted = self._instrument.asked
        fixed = {name: one.value for name, one in choices.items() if name in wanted and name not in model.unknowns}
        extensions = Extensions(added, recording)
        problem = Problem(
            mesh,
            extensions.model(model, mesh.dimension),
            inputs["source"],
            boundary=self.boundary,
            boundary_values=inputs["boundary_values"],
            order=self.order,
            unknowns=fixed | {name: choice.applied_to(Number()) for name, choice in outside.items()},
        )
        sensors = extensions.sensors()
        is_mapped = model.first in choices and choices[model.first].kind is Map
        if is_mapped and self.is_uniform and model.first in self.choices:
            raise InputError(f"--uniform makes {model.first} one number, and --map or --smooth a field; leave one out")
        return Experiment(
            problem,
            read_guess(self.initial_guess, recording, mesh),
            unknown="triangles" if is_mapped and self.is_uniform else self.unknown,
            sensors=sensors,
            initial_state=inputs["initial_state"],
            instrument=extensions.instrument(self._instrument, problem, sensors),
            steady=self.steady,
        )

    @property
    def is_uniform(self) -> bool:
        """Whether the first unknown is said to be one number."""
        return isinstance(self.unknown, str) and self.unknown == "uniform"

    @property
    def derived(self) -> dict[str, Callable[..., Any]]:
        """What is reported beside the unknowns, as functions of those."""
        is_free = self.choices.get("anisotropy") == FITTED and "angle" not in self.choices
        return BY_ENTRIES if is_free and "anisotropy" not in self.equation.unknowns else {}

    @cached_property
    def _instrument(self) -> Instrument:
        given = load_object(self.instrument) if names_code(self.instrument) else self.instrument
        if not isinstance(given, Instrument | None):
            raise InputError(f"the instrument must be an Instrument, or FILE.py:NAME of one; got {given!r}")
        return given or Instrument()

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
        asked = [name for name in asked if name not in (*COORDINATES, *model.species)]
        walls = Problem(mesh, model, boundary=self.boundary, order=1, unknowns=dict.fromkeys(asked, 1.0))
        return [*asked, *walls.unknowns, *INPUTS]


def _parts(given: Any) -> Iterator[Any]:
    """All that stands in nested dictionaries, tuples and boundary conditions."""
    if isinstance(given, Flux | Robin | Open | Bath):
        given = [getattr(given, field.name) for field in fields(given)]
    if isinstance(given, Mapping):
        given = list(given.values())
    if not isinstance(given, tuple | list):
        yield given
        return
    for part in given:
        yield from _parts(part)


def _further(recording: Recording) -> str:
    if not recording.sensors:
        return "Pictures may also have immobile, binding, response, fading, dark, flicker, illumination and pattern"
    name = recording.sensors.names[0]
    return f"Sensors may also have lag, drift, offsets, and each a gain, a place and a clock, as in gain_{name}"
