"""The names of --fit and --set that add to an experiment: a term, a held species, or a part of the instrument."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..instruments.instrument import BENDS, ILLUMINATION, SWITCHES, Instrument
from ..instruments.observation import SensorObservation
from ..instruments.parts import part_names
from ..instruments.sensors import Sensors
from ..problems import additions
from ..problems.choices import ABSENT, Choice, choose_terms
from ..problems.equations import Darcy
from ..problems.model import Model
from ..problems.problem import Problem
from ..problems.terms import COORDINATES, Names, Term, named_terms
from ..problems.unknowns import Map, Number, Unknown
from .recording import Recording

TERMS = *ABSENT, "velocity"
WITHOUT_VALUE = "response", "illumination", "offsets", *SWITCHES
DECLARED = {
    "diffusivity_slope": Number(0.0),
    "immobile": Number(0.1, bounds=(0, 0.99)),
    "binding": Number(positive=True),
    "unbinding": Number(positive=True),
    "storage": Number(positive=True),
    "anisotropy": Number(1.5, positive=True),
    "angle": Number(0.0),
    "anisotropy_xx": Number(0.0),
    "anisotropy_xy": Number(0.0),
}
BY_ENTRIES: dict[str, Callable[..., Any]] = {  # see additions.with_anisotropy
    "anisotropy": lambda anisotropy_xx, anisotropy_xy: np.exp(2 * np.hypot(anisotropy_xx, anisotropy_xy)),
    "angle": lambda anisotropy_xx, anisotropy_xy: np.arctan2(anisotropy_xy, anisotropy_xx) / 2,
}
FITTED = Choice(Number, None)


class Extensions:
    """Takes the choices that neither the model nor a user's function has a name for."""

    def __init__(self, choices: Mapping[str, Choice], recording: Recording) -> None:
        self._choices, self._recording = dict(choices), recording
        for name in self._choices.keys() & WITHOUT_VALUE:
            if self._choices[name] != FITTED:
                raise InputError(f"{name} takes no value; give --fit {name}")
        if self._choices.keys() & {"binding", "unbinding"}:
            self._choices = {"binding": FITTED, "unbinding": FITTED} | self._choices
        if self._choices.get("anisotropy") == FITTED and "angle" not in self._choices:
            self._choices |= dict.fromkeys(("anisotropy_xx", "anisotropy_xy"), self._choices.pop("anisotropy"))
        elif self._choices.keys() & {"anisotropy", "angle"}:
            self._choices = {"anisotropy": FITTED, "angle": FITTED} | self._choices

    @staticmethod
    def names(model: Model, instrument: Instrument, sensors: Sensors | None) -> list[str]:
        """All that it can take."""
        of_model = [*TERMS, *DECLARED] if len(model.moving) == 1 else []
        return [*of_model, *WITHOUT_VALUE, *instrument.own, *part_names(sensors)]

    def model(self, model: Model, dimension: int) -> Model:
        """With the terms and the species that were chosen."""
        if terms := {name: choice for name, choice in self._choices.items() if name in TERMS}:
            other = choose_terms(Darcy(), terms | {"diffusivity": Choice(None, 1.0)}, dimension)
            if len(model.species) > 1 or model.v_terms and other.v_terms:
                raise InputError(f"{min(terms)} cannot be added to this model; write it into the model")
            model = additions.with_terms_of(model, other)
        if "diffusivity_slope" in self._choices:
            model = additions.with_slope(
                model, float(np.mean(self._recording.span)), self._declared("diffusivity_slope")
            )
        if "storage" in self._choices:
            model = additions.with_storage(model, self._declared("storage"))
        if directions := [name for name in DECLARED if name in self._choices and name.startswith(("aniso", "angle"))]:
            model = additions.with_anisotropy(model, self._declared(*directions))
        if "binding" in self._choices:
            model = additions.with_binding(model, self._declared("binding", "unbinding"))
        if "immobile" in self._choices:
            model = additions.with_immobile(model, self._declared("immobile"))
        return model

    def sensors(self) -> Sensors | None:
        """Those of the recording, with offsets if they were chosen."""
        sensors = self._recording.sensors
        if "offsets" not in self._choices:
            return sensors
        if not sensors:
            raise InputError("offsets belong to sensors, and take no initial guess")
        return sensors.with_offsets()

    def instrument(self, given: Instrument, problem: Problem, sensors: Sensors | None) -> Instrument:
        """With the parts that were chosen."""
        choices, own, parts = self._choices, dict(given.own), dict(given.parts)
        parts |= dict.fromkeys(BENDS if "response" in choices else (), Number(0.0))
        parts |= dict.fromkeys(ILLUMINATION if "illumination" in choices else (), Number(0.0))
        for name in [name for name in choices if name in own or name in part_names(sensors)]:
            named = own if name in own else parts
            if choices[name].kind is Map:
                raise InputError(f"{name} belongs to the instrument, so it cannot be a field")
            old = named.get(name)
            named[name] = choices[name].applied_to(old if isinstance(old, Number) else Number(old))
        if sensors:
            parts = self._with_companions(parts, problem, sensors)
        span = self._recording.span if parts.keys() & BENDS else None
        parts = dict.fromkeys(BENDS if span else (), 0.0) | parts
        switches = {name: getattr(given, name) or name in choices for name in SWITCHES}
        response, references = self._response(given, problem), self._recording.references
        return given.changed(own=own, parts=parts, span=span, response=response, references=references, **switches)

    def _response(self, given: Instrument, problem: Problem) -> Any:
        """The picture shows the dye that is held too."""
        if not self._choices.keys() & {"immobile", "binding"}:
            return given.response
        model = problem.model
        whole = additions.whole_amount(model).fixing(self._declared(*self._choices.keys() & DECLARED.keys()))
        if given.response is None:
            return whole
        (own,) = named_terms(
            "response", given.response, Names([*given.own, *problem.declared, *model.species, *COORDINATES])
        )
        return Term.made_of(own.function, *(whole if name == model.species[0] else name for name in own.arguments))

    def _with_companions(self, parts: dict[str, Any], problem: Problem, sensors: Sensors) -> dict[str, Any]:
        """A sensor whose gain is unknown has an unknown zero too. And a lag that all have alike leaves no trace if
        they supply the boundary values, so an unknown one is relative to the boundary sensor that changes most."""
        more: dict[str, Any] = {}
        for name in () if sensors.offsets else sensors.names:
            if _is_free(parts.get(f"gain_{name}")):
                more[f"offset_{name}"] = Number()
        if (
            _is_free(parts.get("lag"))
            and (supplies := SensorObservation(problem, sensors, Instrument()).is_on_boundary).any()
        ):
            changes = np.nanstd(self._frames.reshape(len(self._frames), len(sensors), -1)[..., 0], axis=0)
            more[f"lag_{sensors.names[np.nanargmax(changes * supplies[: len(sensors)])]}"] = 0.0
        return parts | {name: part for name, part in more.items() if name not in parts}

    def _declared(self, *names: str) -> dict[str, Unknown | float]:
        declared = {name: self._choices[name].applied_to(DECLARED[name]) for name in names}
        for name, value in declared.items():
            if not isinstance(value, Unknown):
                replace(DECLARED[name], guess=value)  # which refuses a value that it cannot have
        return declared

    @cached_property
    def _frames(self) -> Array:
        return np.array([frame for _, frame in self._recording])


def _is_free(part: Any) -> bool:
    return isinstance(part, Number) and part.sd is None
