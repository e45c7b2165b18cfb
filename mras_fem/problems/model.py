"""The equation storage · u_t + v · ∇u - div(k ∇u) + r = g, from plain NumPy functions."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..validation import non_negative, positive
from .tensor import Tensor, split, tensor_terms
from .terms import COORDINATES, Function, Term, central_difference, named_terms, positional_term
from .unknowns import Map, Unknown


class Model:
    """The operator f = v · ∇u - div(k ∇u) + r, and what is unknown in it.

    Each function gets what its arguments name: an unknown, u, x, y or t. Without `unknowns` there is one unknown map
    q, and the functions are k(q) and r(q, u), whatever their arguments are called. They get arrays that broadcast
    against each other, and must act entry by entry.

    Parameters
    ----------
    diffusivity : k, a function or a number. In the plane it may be a Tensor, or return one.
    reaction : r, or None. It stands on the left of the equation, so a positive r is a loss.
    velocity : v, a pair of numbers or a function that returns a pair, or None. On a line it is one number.
    storage : the factor of u_t, such as a heat capacity. It may depend on unknowns, x and y.
    anisotropy : a Tensor, or a function that returns one, by which a k that is none is multiplied
    unknowns : a Map or a Number for each name
    species : their names, which then stand for u. k and r are tuples with a part for each; k may be one for all.
        The velocity carries them all, unless it is a tuple of pairs.
    held : the last of the species, if they are held in place, as bound dye is. They have no source and no boundary
        conditions, and start equal to the first species unless their first state is given.
    diffusivity_dq, reaction_dq, reaction_du : derivatives of k(q) and r(q, u), a little faster than differences
    name : what q is called in the results

    Attributes
    ----------
    first : the name of the first unknown, which the article calls q
    moving : the species that are not held
    named : the unknowns that the user has named. A problem's walls, source and boundary values may use them too.
    k_terms, r_terms, v_terms : a Term for each species, or none; for the velocity, such a list for each axis
    storage_terms, tensor : likewise for the storage; and xx, yy and xy of the anisotropy, or none
    in_diffusivity, in_reaction : whether q appears in k, and in r
    """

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
        is_positional = unknowns is None and self.species == ("u",)
        if is_positional and isinstance(diffusivity, Tensor):
            raise InputError("a diffusivity that is a Tensor needs the model's unknowns by name; give unknowns=")
        if is_positional and not callable(diffusivity):
            constant = non_negative("diffusivity", diffusivity)
            diffusivity = lambda q: constant  # noqa: E731
        self.diffusivity, self.reaction, self.velocity = diffusivity, reaction, velocity
        self.diffusivity_dq, self.reaction_dq, self.reaction_du = diffusivity_dq, reaction_dq, reaction_du
        self.unknowns: dict[str, Unknown] = {name: Map()} if unknowns is None else _checked(unknowns, self.species)
        self.first = next(iter(self.unknowns), "")
        names = [*self.unknowns, *self.species, *COORDINATES]
        if is_positional:
            self.k_terms = [positional_term("diffusivity", diffusivity, (name,))]
            self.r_terms = [] if reaction is None else [positional_term("reaction", reaction, (name, "u"))]
        else:
            if entries := tensor_terms("diffusivity", diffusivity, names):
                diffusivity, anisotropy = split(entries)
            self.k_terms = self._for_each("diffusivity", named_terms("diffusivity", diffusivity, names), shared=True)
            self.r_terms = (
                [] if reaction is None else self._for_each("reaction", named_terms("reaction", reaction, names))
            )
            for term in self.k_terms:
                non_negative("diffusivity", 0 if term.arguments else term({}))
        flows = [] if velocity is None else named_terms("velocity", velocity, names)
        flows = flows if flows and isinstance(flows[0], list) else [flows]
        self.v_terms = [self._for_each("velocity", list(axis), shared=True) for axis in zip(*flows, strict=True)]
        self.has_one_flow = len(flows) == 1
        self.tensor = tensor_terms("anisotropy", anisotropy, names)
        if anisotropy is not None and not self.tensor:
            raise InputError("the anisotropy must be a Tensor, or a function that returns one")
        self.storage_terms = [] if storage is None else self._storage(named_terms("storage", storage, names))
        if len(self.v_terms) > 2:
            raise InputError("the velocity must have 2 parts, given as a tuple, or one on a line")
        for role, arguments in ("diffusivity_dq", ("q",)), ("reaction_dq", ("q", "u")), ("reaction_du", ("q", "u")):
            if getattr(self, role) is not None:
                positional_term(role, getattr(self, role), arguments)
        self.named = frozenset(unknowns or ())
        self.in_diffusivity = self.first in self.k_uses
        self.in_reaction = any(self.first in r.uses for r in self.r_terms)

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
    def carrying(self) -> frozenset[str]:
        """Those that a diffusivity or a velocity depends on."""
        return self.k_uses.union(*(term.uses for axis in self.v_terms for term in axis))

    def by_name(self, given: Any) -> Any:
        """An input as a dictionary, if it can only mean the one species that moves. Any other is left as it is."""
        if given is None or isinstance(given, tuple | Mapping) or not self.held or len(self.moving) > 1:
            return given
        return {self.moving[0]: given}

    def beyond_the_article(self) -> str | None:
        """What keeps f from the article's form -div(k(q) ∇u) + r(q, u), which the methods below assume."""
        if len(self.unknowns) > 1:
            return f"the unknowns {', '.join(self.unknowns)}"
        if self.species != ("u",):
            return f"the species {', '.join(self.species)}"
        if self.v_terms:
            return "a velocity"
        if self.storage_terms or self.tensor:
            return "a storage coefficient" if self.storage_terms else "a diffusivity that is a tensor"
        extra = self.uses & {"x", "y", "t"} | self.k_uses & {"u"}
        return f"a coefficient that depends on {' and '.join(sorted(extra))}" if extra else None

    def k(self, q: Array) -> Array:
        """k(q), in the shape of q."""
        return self.k_terms[0]({self.first: q}) + np.zeros(np.shape(q))

    def k_q(self, q: Array) -> Array:
        """dk/dq, in the shape of q."""
        return central_difference(self.k, q) if self.diffusivity_dq is None else self.diffusivity_dq(q) + 0 * q

    def r(self, q: Array, u: Array) -> Any:
        """r(q, u), in a shape that broadcasts with q and u."""
        return self.r_terms[0]({self.first: q, "u": u}) if self.r_terms else 0.0

    def r_q(self, q: Array, u: Array) -> Any:
        """∂r/∂q."""
        return central_difference(lambda q: self.r(q, u), q) if self.reaction_dq is None else self.reaction_dq(q, u)

    def r_u(self, q: Array, u: Array) -> Any:
        """∂r/∂u."""
        return central_difference(lambda u: self.r(q, u), u) if self.reaction_du is None else self.reaction_du(q, u)

    def is_affine(self) -> bool:
        """Whether f is affine in q, judged by its curvature at samples of q from 1e-6 to 1e6, of either sign."""
        q = np.outer([1, -1], np.logspace(-6, 6, 13)).reshape(-1, 1)
        with np.errstate(all="ignore"):
            for function in self.k, lambda q: self.r(q, np.array([0.3, 1.7])):
                a, b, c = function(0 * q), function(q), function(2 * q)
                if not np.all(abs(a - 2 * b + c) <= 1e-10 * (abs(a) + abs(c))):
                    return False
        return True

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


def _species(given: Any) -> tuple[str, ...]:
    names = (given,) if isinstance(given, str) else tuple(given)
    if not names or len(set(names) - set(COORDINATES)) < len(names) or not all(str(n).isidentifier() for n in names):
        raise InputError(f"species must be different names that can be arguments, and none of x, y, t; got {given!r}")
    return names


def _checked(unknowns: Any, species: tuple[str, ...]) -> dict[str, Unknown]:
    if not isinstance(unknowns, Mapping) or not all(isinstance(one, Unknown) for one in unknowns.values()):
        raise InputError('unknowns gives a Map or a Number for each name, as in {"D": mf.Map(), "r": mf.Number()}')
    for name in unknowns:
        if name in ("u", *species, *COORDINATES):
            raise InputError(f"{name!r} names a variable of the equation; call the unknown something else")
    return dict(unknowns)
