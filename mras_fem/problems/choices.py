"""Choose which of a model's named terms to estimate and which to fix, as --fit, --map and --set do."""

import inspect
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from ..errors import InputError
from ..validation import finite
from .equations import Darcy, FisherKPP
from .model import Model
from .tensor import Tensor
from .terms import Function, Term
from .unknowns import Map, Number, Unknown

Names = str | Iterable[str] | Mapping[str, Any] | None

# u_t + velocity · ∇u - div(diffusivity ∇u) + loss (u - ambient) = growth u (1 - u / capacity) + g
VELOCITY = "velocity_x", "velocity_y", "velocity_z"
ABSENT = {"loss": 0.0, "ambient": 0.0, "growth": 0.0, "capacity": math.inf} | dict.fromkeys(VELOCITY, 0.0)
POSITIVE = ("diffusivity", "capacity")
FACTOR_OF = {"ambient": "loss", "capacity": "growth"}


def has_named_terms(model: Model) -> bool:
    """Whether it is the built-in diffusion."""
    return isinstance(model, Darcy | FisherKPP)


class Choice(NamedTuple):
    """What is to become of a name: a Number or a Map with the initial guess `value`, or for no `kind` that value.

    The value may also be a whole Number or Map, which is how a prior is given.
    """

    kind: type[Unknown] | None
    value: Any

    def applied_to(self, old: Unknown) -> Any:
        """The unknown or the number that takes the place of `old`."""
        if isinstance(self.value, Unknown):
            return self.value.within(old)
        if self.kind is None:
            return self.value
        if isinstance(old, self.kind):
            return replace(old, guess=old.guess if self.value is None else self.value)
        guess = old.guess if self.value is None and isinstance(old.guess, int | float) else self.value
        return self.kind(guess, positive=old.positive, bounds=old.bounds)


def read_choices(
    numbers: Names = None, maps: Names = None, fixed: Mapping[str, Any] | None = None
) -> dict[str, Choice]:
    """`numbers` and `maps` are names, or an initial guess or None for each name."""
    choices: dict[str, Choice] = {}
    for kind, names in (Number, numbers), (Map, maps), (None, fixed):
        for name, value in as_dictionary(names).items():
            if kind is Map and isinstance(value, Number):
                raise InputError(f"{name} is a field, which takes an initial guess but no standard deviation")
            if kind is None and not isinstance(value, Unknown):
                value = finite(name, value)
            _add(choices, name, Choice(kind, value))
    return choices


def as_dictionary(names: Names) -> dict[str, Any]:
    """A value, or None, for each name."""
    names = names.split(",") if isinstance(names, str) else names
    return dict(names) if isinstance(names, Mapping) else dict.fromkeys(names or ())


def term_names(model: Model, dimension: int) -> list[str]:
    """All that can be chosen of a model."""
    names = list(_declared(model, dimension))
    return [*names, "velocity"] if set(names) & set(VELOCITY) else names


def choose_terms(model: Model, choices: Mapping[str, Choice], dimension: int = 2) -> Model:
    """The model with these choices. The built-in diffusion has the terms of ABSENT, and another has its unknowns."""
    if not choices:
        return model
    declared = _declared(model, dimension)
    chosen: dict[str, Any] = dict(model.unknowns)
    for name, choice in _by_axis(choices, declared).items():
        chosen[name] = choice.applied_to(declared[name])
        if has_named_terms(model) and name in VELOCITY and choice.kind is Map and not isinstance(choice.value, Map):
            chosen[name] = replace(chosen[name], by="smooth")  # as a wind is
        if declared[name].positive and not isinstance(chosen[name], Unknown) and chosen[name] <= 0:
            raise InputError(f"{name} must be positive, not {choice.value:g}")
    unknowns = {name: one for name, one in chosen.items() if isinstance(one, Unknown)}
    values = {name: value for name, value in chosen.items() if name not in unknowns}
    if has_named_terms(model):
        return _diffusion(model, unknowns, values, VELOCITY[: max(dimension, 2)])
    return _with_values(model, unknowns, values)


def _declared(model: Model, dimension: int) -> dict[str, Unknown]:
    if not has_named_terms(model):
        return dict(model.unknowns)
    terms = model.unknowns | {name: Number() for name in ABSENT if name not in VELOCITY[dimension:]}
    return {name: replace(one, positive=name in POSITIVE) for name, one in terms.items()}


def _by_axis(choices: Mapping[str, Choice], declared: Mapping[str, Unknown]) -> dict[str, Choice]:
    """The name velocity stands for all its parts."""
    found: dict[str, Choice] = {}
    for name, choice in choices.items():
        parts = [name] if name in declared else [part for part in VELOCITY if part in declared]
        if len(parts) > 1 and getattr(choice.value, "guess", choice.value) is not None:
            raise InputError("velocity has several parts; give values as velocity_x=... and velocity_y=...")
        for part in parts:
            _add(found, part, choice)
    return found


def _add(choices: dict[str, Choice], name: str, choice: Choice) -> None:
    if name in choices:
        raise InputError(f"{name} is named twice; estimate it as a number or as a field, or fix it")
    choices[name] = choice


def _diffusion(model: Model, unknowns: dict[str, Unknown], values: dict[str, float], parts: Iterable[str]) -> Model:
    """A term that is absent costs nothing."""
    own = {"growth": model.growth, "capacity": model.capacity} if isinstance(model, FisherKPP) else {}
    values = {name: value for name, value in (ABSENT | own | values).items() if name not in unknowns}
    present = {name for name in ABSENT if values.get(name) != ABSENT[name]}
    for name, factor in FACTOR_OF.items():
        if name in present - own.keys() | unknowns.keys() and factor not in present:
            raise InputError(f"{name} has no effect without {factor}; fit or set that too")
    if "diffusivity" in unknowns:
        unknowns["diffusivity"] = replace(unknowns["diffusivity"], positive=True)

    def reaction(u: Any, loss: Any, ambient: Any, growth: Any, capacity: Any) -> Any:
        return loss * (u - ambient) - growth * u * (1 - u / capacity)

    def linear_reaction(u: Any, loss: Any, ambient: Any) -> Any:
        return loss * (u - ambient)

    r = None
    if "growth" in present:
        r = _bound(reaction, ("u", "loss", "ambient", "growth", "capacity"), values)
    elif "loss" in present:
        r = _bound(linear_reaction, ("u", "loss", "ambient"), values)
    return Model(
        _bound(lambda diffusivity: diffusivity, ("diffusivity",), values),
        r,
        velocity=[_bound(lambda v: v, (name,), values) for name in parts] if present & set(VELOCITY) else None,
        unknowns=unknowns,
    )


def _with_values(model: Model, unknowns: dict[str, Unknown], values: dict[str, float]) -> Model:
    def bound(terms: list[Term]) -> list[Function]:
        return [_bound(term.function, term.arguments, values, term.uses) for term in terms]

    flows = [list(flow) for flow in zip(*map(bound, model.v_terms), strict=True)]
    velocity = [flow + [0.0] * (2 - len(flow)) for flow in flows] if len(flows) > 1 else flows[0] if flows else None
    k, r = bound(model.k_terms), bound(model.r_terms) or None
    more: dict[str, Any] = {"storage": bound(model.storage_terms) or None, "species": model.species, "held": model.held}
    anisotropy = Tensor(*bound(model.tensor)) if model.tensor else None
    changed = Model(k, r, velocity=velocity, anisotropy=anisotropy, unknowns=unknowns, **more)
    changed.has_one_flow = model.has_one_flow
    return changed


def _bound(function: Function, arguments: tuple[str, ...], values: dict[str, float], uses: Any = None) -> Function:
    """The function with some arguments fixed, and a signature that names the others as far as it uses them."""
    values = {name: 1.0 for name in arguments if uses is not None and name not in uses} | values

    def bound(**given: Any) -> Any:
        return function(*(values[name] if name in values else given[name] for name in arguments))

    free = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY) for name in arguments if name not in values]
    bound.__signature__ = inspect.Signature(free)  # type: ignore[attr-defined]
    return bound
