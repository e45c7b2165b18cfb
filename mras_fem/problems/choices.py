"""Choose which of a model's named terms to estimate and which to fix, as --fit, --map and --set do."""

import inspect
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from ..errors import InputError
from ..validation import finite
from .equations import Darcy, FisherKPP
from .model import Model
from .terms import Function, Term
from .unknowns import Map, Number, Unknown

Names = str | Iterable[str] | Mapping[str, Any] | None

# u_t + velocity · ∇u - div(diffusivity ∇u) + loss (u - ambient) = growth u (1 - u / capacity) + g
ABSENT = {"loss": 0.0, "ambient": 0.0, "growth": 0.0, "capacity": math.inf, "velocity_x": 0.0, "velocity_y": 0.0}
POSITIVE = ("diffusivity", "capacity")
FACTOR_OF = {"ambient": "loss", "capacity": "growth"}


def has_named_terms(model: Model) -> bool:
    """Whether it is the built-in diffusion."""
    return isinstance(model, Darcy | FisherKPP)


def choose_terms(
    model: Model,
    numbers: Names = None,
    maps: Names = None,
    fixed: Mapping[str, float] | None = None,
    dimension: int = 2,
) -> Model:
    """The model with these terms as unknown numbers, as unknown maps, and fixed at a value.

    `numbers` and `maps` are names, or a first guess or None for each name. The built-in diffusion has the terms of
    ABSENT, and any other model has its unknowns.
    """
    asked: dict[str, Any] = {}
    built_in = has_named_terms(model)
    declared = dict(model.unknowns) | (
        {name: Number() for name in ABSENT if dimension > 1 or name != "velocity_y"} if built_in else {}
    )
    for kind, names in (Number, numbers), (Map, maps), (None, fixed):
        for name, value in _by_name(names, declared):
            if name in asked:
                raise InputError(f"{name} is named twice; estimate it as a number or as a map, or fix it")
            if kind is None:
                asked[name] = finite(name, value)
                if (declared[name].positive or name in POSITIVE and built_in) and asked[name] <= 0:
                    raise InputError(f"{name} must be positive, not {value}")
            else:
                asked[name] = _as_kind(kind, declared[name], value, built_in and name in POSITIVE)
    if not asked:
        return model
    choices: dict[str, Any] = dict(model.unknowns) | asked
    unknowns = {name: one for name, one in choices.items() if isinstance(one, Unknown)}
    values = {name: value for name, value in choices.items() if name not in unknowns}
    return _diffusion(model, unknowns, values) if built_in else _with_values(model, unknowns, values)


def with_guesses(names: Names) -> dict[str, Any]:
    """A first guess or None for each name."""
    names = names.split(",") if isinstance(names, str) else names or ()
    return dict(names) if isinstance(names, Mapping) else dict.fromkeys(names)


def _by_name(names: Names, declared: Mapping[str, Unknown]) -> Iterable[tuple[str, Any]]:
    for name, value in with_guesses(names).items():
        axes = [part for part in ("velocity_x", "velocity_y") if part in declared]
        parts = axes if name == "velocity" and name not in declared and axes else [name]
        if not set(parts) <= set(declared):
            raise InputError(f"the model has no term {name!r}; it has {', '.join(declared)}")
        if len(parts) > 1 and value is not None:
            raise InputError("velocity has two parts; give values as velocity_x=... and velocity_y=...")
        yield from ((part, value) for part in parts)


def _as_kind(kind: type[Unknown], old: Unknown, guess: Any, positive: bool) -> Unknown:
    if isinstance(old, kind):
        return replace(old, guess=old.guess if guess is None else guess, positive=old.positive or positive)
    guess = old.guess if guess is None and isinstance(old.guess, int | float) else guess
    return kind(guess, positive=old.positive or positive, bounds=old.bounds)


def _diffusion(model: Model, unknowns: dict[str, Unknown], values: dict[str, float]) -> Model:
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

    return Model(
        _bound(lambda diffusivity: diffusivity, ("diffusivity",), values),
        _bound(reaction, ("u", "loss", "ambient", "growth", "capacity"), values)
        if present & {"loss", "growth"}
        else None,
        velocity=[_bound(lambda v: v, (name,), values) for name in ("velocity_x", "velocity_y")]
        if present & {"velocity_x", "velocity_y"}
        else None,
        unknowns=unknowns,
    )


def _with_values(model: Model, unknowns: dict[str, Unknown], values: dict[str, float]) -> Model:
    def bound(terms: list[Term]) -> list[Function]:
        return [_bound(term.function, term.arguments, values, term.uses) for term in terms]

    flows = [list(flow) for flow in zip(*map(bound, model.v_terms), strict=True)]
    velocity = [flow + [0.0] * (2 - len(flow)) for flow in flows] if len(flows) > 1 else flows[0] if flows else None
    k, r = bound(model.k_terms), bound(model.r_terms) or None
    return Model(k, r, velocity=velocity, unknowns=unknowns, species=model.species)


def _bound(function: Function, arguments: tuple[str, ...], values: dict[str, float], uses: Any = None) -> Function:
    """The function with some arguments fixed, and a signature that names the others as far as it uses them."""
    values = {name: 1.0 for name in arguments if uses is not None and name not in uses} | values

    def bound(**given: Any) -> Any:
        return function(*(values[name] if name in values else given[name] for name in arguments))

    free = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY) for name in arguments if name not in values]
    bound.__signature__ = inspect.Signature(free)  # type: ignore[attr-defined]
    return bound
