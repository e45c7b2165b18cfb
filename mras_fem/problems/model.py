"""The equation storage · u_t + v · ∇u - div(k ∇u) + r = g, from plain NumPy functions."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

from ..errors import InputError
from ..validation import non_negative, positive
from .tensor import split, tensor_terms
from .terms import COORDINATES, Function, Names, Term, as_it_varies, named_terms
from .unknowns import Map, Unknown


class Model:
    """The operator f = v · ∇u - div(k ∇u) + r, and what is unknown in it.

    An argument of a function gets what it names: an unknown, u, x, y, z or t. Without `unknowns` there is one unknown
    field, and any other name stands for it. The functions get arrays that broadcast, and must act entry by entry.

    Parameters
    ----------
    diffusivity : k, a function or a number. In the plane it may be a Tensor, or return one.
    reaction : r, or None. It stands on the left of the equation, so a positive r is a loss.
    velocity : v, a pair of numbers or a function that returns a pair, or None. It has a part for each axis.
    storage : the factor of u_t, such as a heat capacity. It may depend on unknowns, x and y.
    anisotropy : a Tensor, or a function that returns one, by which a k that is none is multiplied
    unknowns : a Map or a Number for each name
    species : their names, which then stand for u. k and r are tuples with a part for each; k may be one for all.
        The velocity carries them all, unless it is a tuple of pairs.
    held : the last of the species, if they are held in place, as bound dye is. They have no source and no boundary
        conditions, and start equal to the first species unless their initial state is given.
    diffusivity_dq, reaction_dq, reaction_du : derivatives of k and r, a little faster than differences
    name : what q is called in the results

    Attributes
    ----------
    first : the name of the first unknown, which the article calls q
    moving : the species that are not held
    named : the unknowns that the user has named. A problem's walls, source and boundary values may use them too.
    k_terms, r_terms, v_terms : a Term for each species, or none; for the velocity, such a list for each axis
    storage_terms, tensor : likewise for the storage; and xx, yy and xy of the anisotropy, or none
    """

    _remake: Callable[[], "Model"]

    def __new__(cls, *arguments: Any, **keywords: Any) -> Any:
        model = super().__new__(cls)
        model._remake = partial(cls, *arguments, **keywords)
        return model

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process makes it anew from its arguments."""
        return self._remake, (), {"has_one_flow": self.has_one_flow}

    def __init__(
        self,
        diffusivity: Any = 1.0,
        reaction: Any = None,
        *,
        velocity: Any = None,
        storage: Any = None,
        anisotropy: Any = None,
        unknowns: Mapping[str, Unknown] | None = None,
        species: Sequence[str] = ("u",),
        held: Sequence[str] = (),
        diffusivity_dq: Function | None = None,
        reaction_dq: Function | None = None,
        reaction_du: Function | None = None,
        name: str = "q",
    ) -> None:
        self.species = _species(species)
        self.held = (held,) if isinstance(held, str) else tuple(held)
        self.moving = self.species[: len(self.species) - len(self.held)]
        if not self.moving or self.moving + self.held != self.species:
            raise InputError(f"the held species must be the last of {', '.join(self.species)}, and not all of them")
        self.unknowns: dict[str, Unknown] = {name: Map()} if unknowns is None else _checked(unknowns, self.species)
        self.first = next(iter(self.unknowns), "")
        names = Names(
            known=[*self.unknowns, *self.species, *COORDINATES],
            other=name if unknowns is None else None,
            nameless=(self.first, *self.species) if len(self.unknowns) == 1 else (),
        )
        of_k = names._replace(nameless=names.nameless[:1])
        if entries := tensor_terms("diffusivity", diffusivity, of_k):
            diffusivity, anisotropy = split(entries)
        self.k_terms = self._for_each("diffusivity", named_terms("diffusivity", diffusivity, of_k), shared=True)
        self.r_terms = [] if reaction is None else self._for_each("reaction", named_terms("reaction", reaction, names))
        for term in self.k_terms:
            non_negative("diffusivity", 0 if term.arguments else term({}))
        if unknowns is None:
            self.k_terms = [as_it_varies(term, name) for term in self.k_terms]
            self.r_terms = [as_it_varies(term, name) for term in self.r_terms]
        self.k_terms = _with_derivative(self.k_terms, self.first, "diffusivity_dq", diffusivity_dq, of_k)
        self.r_terms = _with_derivative(self.r_terms, self.first, "reaction_dq", reaction_dq, names)
        self.r_terms = _with_derivative(self.r_terms, "u", "reaction_du", reaction_du, names)

        flows = [] if velocity is None else named_terms("velocity", velocity, names)
        flows = flows if flows and isinstance(flows[0], list) else [flows]
        self.v_terms = [self._for_each("velocity", list(axis), shared=True) for axis in zip(*flows, strict=True)]
        self.has_one_flow = len(flows) == 1
        self.tensor = tensor_terms("anisotropy", anisotropy, names)
        if anisotropy is not None and not self.tensor:
            raise InputError("the anisotropy must be a Tensor, or a function that returns one")
        self.storage_terms = [] if storage is None else self._storage(named_terms("storage", storage, names))
        if len(self.v_terms) > 3:
            raise InputError("the velocity must have 2 parts, given as a tuple, or one on a line, or 3 in space")
        self.named = frozenset(unknowns or ())

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    @property
    def terms(self) -> list[Term]:
        """Those of k, then those of r and of v, and the rest."""
        flows = [term for axis in self.v_terms for term in axis]
        return [*self.k_terms, *self.r_terms, *flows, *self.tensor, *self.storage_terms]

    @cached_property
    def uses(self) -> frozenset[str]:
        """The unknowns, species and coordinates that any term depends on."""
        return frozenset().union(*(term.uses for term in self.terms))

    @cached_property
    def k_uses(self) -> frozenset[str]:
        """Those that a diffusivity depends on."""
        return frozenset().union(*(term.uses for term in self.k_terms))

    @cached_property
    def storage_uses(self) -> frozenset[str]:
        """Those that the storage depends on."""
        return frozenset().union(*(term.uses for term in self.storage_terms))

    @cached_property
    def diffusing(self) -> frozenset[str]:
        """Those that a diffusivity or its anisotropy depends on."""
        return self.k_uses.union(*(term.uses for term in self.tensor))

    @cached_property
    def carrying(self) -> frozenset[str]:
        """Those that a diffusivity or a velocity depends on."""
        return self.k_uses.union(*(term.uses for axis in self.v_terms for term in axis))

    def by_name(self, given: Any) -> Any:
        """An input as a dictionary, if it can only mean the one species that moves. Any other is left as it is."""
        if given is None or isinstance(given, tuple | Mapping) or not self.held or len(self.moving) > 1:
            return given
        return {self.moving[0]: given}

    @property
    def has_standard_form(self) -> bool:
        """Whether f = -div(k(q) ∇u) + r(q, u), as in the article's examples."""
        has_more = self.v_terms or self.storage_terms or self.tensor or self.uses & {*COORDINATES} or "u" in self.k_uses
        return len(self.unknowns) <= 1 and self.species == ("u",) and not has_more

    def _storage(self, terms: list[Any]) -> list[Term]:
        terms = self._for_each("storage", terms * len(self.species) if len(terms) == 1 else terms)
        for term in terms:
            if varying := term.uses & {"t", *self.species}:
                raise InputError(f"the storage may depend on unknowns, x and y, but not on {min(varying)}")
            positive("storage", 1 if term.arguments else term({}))
        return terms

    def _for_each(self, role: str, terms: list[Any], shared: bool = False) -> list[Term]:
        if shared and len(terms) == 1:
            terms = terms * len(self.moving) + [Term.constant(0)] * len(self.held)
        if len(terms) != len(self.species) or not all(isinstance(term, Term) for term in terms):
            raise InputError(f"the {role} has {len(terms)} parts, but the species are {', '.join(self.species)}")
        return terms


def _with_derivative(terms: list[Term], by: str, role: str, given: Function | None, names: Names) -> list[Term]:
    if given is None:
        return terms
    derivatives = named_terms(role, given, names)
    if len(derivatives) != len(terms):
        raise InputError(f"{role} has {len(derivatives)} parts, but the function that it belongs to has {len(terms)}")
    return [
        replace(term, derivatives={**term.derivatives, by: one}) for term, one in zip(terms, derivatives, strict=True)
    ]


def _species(given: Any) -> tuple[str, ...]:
    names = (given,) if isinstance(given, str) else tuple(given)
    if not names or len(set(names) - {*"xyt"}) < len(names) or not all(str(n).isidentifier() for n in names):
        raise InputError(f"species must be different names that can be arguments, and none of x, y, t; got {given!r}")
    return names


def _checked(unknowns: Any, species: tuple[str, ...]) -> dict[str, Unknown]:
    if not isinstance(unknowns, Mapping) or not all(isinstance(one, Unknown) for one in unknowns.values()):
        raise InputError('unknowns gives a Map or a Number for each name, as in {"D": mf.Map(), "r": mf.Number()}')
    for name in unknowns:
        if name in ("u", *species, *"xyt"):
            raise InputError(f"{name!r} names a variable of the equation; call the unknown something else")
    return dict(unknowns)
