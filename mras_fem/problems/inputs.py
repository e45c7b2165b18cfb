"""Unknowns in what drives the equation from outside: its source, its boundary values and its initial state."""

import inspect
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..assembly.field import Field
from ..errors import InputError
from ..mesh.mesh import AXES
from .terms import Names, Term, named_terms
from .unknowns import Unknown

Declared = Mapping[str, Unknown | float]  # a number in place of an unknown fixes it


class Input(NamedTuple):
    """One input, split into what is known of it and what is not.

    Attributes
    ----------
    known : what was given, with `absent` for each part that has a term
    terms : by the number of the species, for each part that holds an unknown
    own : the unknowns that were given in place of a part. They are named after the input.
    """

    known: Any
    terms: dict[int, Term]
    own: dict[str, Unknown]

    @property
    def uses(self) -> frozenset[str]:
        """The unknowns and coordinates that its terms depend on."""
        return frozenset().union(*(term.uses for term in self.terms.values()))

    def at_nodes(self, nodes: Array, values: Mapping[str, Any], t: float) -> Array:
        """The terms at points (species, k, dimension). Shape (species · k,)."""
        found = np.zeros(nodes.shape[:2])
        for species, term in self.terms.items():
            arguments = {name: np.mean(values[name]) for name in term.uses if name in values}
            arguments |= dict(zip(AXES, nodes[species].T, strict=False))
            arguments["t"] = t
            found[species] = term(arguments)
        return found.ravel()


def read_input(role: str, given: Any, species: tuple[str, ...], declared: Declared, absent: Any) -> Input:
    """`given` is a Number or a Map, a function whose arguments name unknowns, or else anything that is known.

    With several species it may also be a tuple or a dictionary of such.
    """
    names = Names([*declared, *AXES, "t"])
    if _asks_by_name(given, declared):
        found = named_terms(role, given, names)
        if len(found) != len(species):
            raise InputError(f"{role} has {len(found)} parts, but the species are {', '.join(species)}")
        return Input(absent, {n: term.fixing(declared) for n, term in enumerate(found)}, {})

    if isinstance(given, Mapping):
        parts = dict(given)
    elif isinstance(given, tuple) and len(given) == len(species):
        parts = dict(zip(species, given, strict=True))
    else:
        parts = dict.fromkeys(species, given)
    terms, own = {}, {}
    for number, one in enumerate(species):
        part = parts.get(one)
        if isinstance(part, Unknown):
            name = role if part is given or len(species) == 1 else f"{role}_{one}"
            own[name] = part
            terms[number] = Term.of(name).fixing(declared)
        elif _asks_by_name(part, declared):
            terms[number] = named_terms(role, part, names)[0].fixing(declared)
    if not terms:
        return Input(given, {}, {})
    return Input(parts | {species[number]: absent for number in terms}, terms, own)


def with_own(declared: Declared, own: Mapping[str, Unknown]) -> dict[str, Unknown | float]:
    """Both together. Declaring the name of an input's own unknown gives that a guess or a prior, or fixes it."""
    found = {**declared}
    for name, unknown in own.items():
        other = found.setdefault(name, unknown)
        if isinstance(other, Unknown):
            found[name] = other.within(unknown)
    return found


def required_arguments(given: Any) -> list[str]:
    """The names of a function's arguments that have no default. Anything else has none."""
    if not callable(given) or isinstance(given, Field):
        return []
    try:
        parameters = inspect.signature(given).parameters.values()
    except ValueError:
        return []
    named = inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY
    return [one.name for one in parameters if one.default is one.empty and one.kind in named]


def _asks_by_name(given: Any, declared: Declared) -> bool:
    """Otherwise a function gets x, y and t in this order, whatever it calls them."""
    arguments = required_arguments(given)
    return arguments == ["t"] or any(name in declared for name in arguments)
