"""The equation u_t + v · ∇u - div(k ∇u) + r = g, from plain NumPy functions."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..validation import non_negative
from .terms import VARIABLES, Function, Term, central_difference, named_terms, positional_term
from .unknowns import Map, Unknown


class Model:
    """The operator f = v · ∇u - div(k ∇u) + r, and what is unknown in it.

    Each function gets what its arguments name: an unknown, u, x, y or t. Without `unknowns` there is one unknown map
    q, and the functions are k(q) and r(q, u), whatever their arguments are called. They get arrays that broadcast
    against each other, and must act entry by entry.

    Parameters
    ----------
    diffusivity : k, a function or a number
    reaction : r, or None. It stands on the left of the equation, so a positive r is a loss.
    velocity : v, a pair of numbers or a function that returns a pair, or None
    unknowns : a Map or a Number for each name
    diffusivity_dq, reaction_dq, reaction_du : derivatives of k(q) and r(q, u), a little faster than differences
    name : what q is called in the results

    Attributes
    ----------
    first : the name of the first unknown, which the article calls q
    in_diffusivity, in_reaction : whether q appears in k, and in r
    """

    def __init__(
        self,
        diffusivity: Function | float = 1.0,
        reaction: Function | None = None,
        *,
        velocity: Any = None,
        unknowns: Mapping[str, Unknown] | None = None,
        diffusivity_dq: Function | None = None,
        reaction_dq: Function | None = None,
        reaction_du: Function | None = None,
        name: str = "q",
    ) -> None:
        if not callable(diffusivity):
            constant = non_negative("diffusivity", diffusivity)
            diffusivity = (lambda q: constant) if unknowns is None else (lambda: constant)
        self.diffusivity, self.reaction, self.velocity = diffusivity, reaction, velocity
        self.diffusivity_dq, self.reaction_dq, self.reaction_du = diffusivity_dq, reaction_dq, reaction_du
        self.unknowns: dict[str, Unknown] = {name: Map()} if unknowns is None else _checked(unknowns)
        self.first, names = next(iter(self.unknowns), ""), [*self.unknowns, *VARIABLES]
        if unknowns is None:
            self.k_term = positional_term("diffusivity", diffusivity, (name,))
            self.r_term = None if reaction is None else positional_term("reaction", reaction, (name, "u"))
        else:
            (self.k_term,) = named_terms("diffusivity", diffusivity, names)
            self.r_term = None if reaction is None else named_terms("reaction", reaction, names)[0]
        self.v_terms = [] if velocity is None else named_terms("velocity", velocity, names, count=2)
        for role, arguments in ("diffusivity_dq", ("q",)), ("reaction_dq", ("q", "u")), ("reaction_du", ("q", "u")):
            if getattr(self, role) is not None:
                positional_term(role, getattr(self, role), arguments)
        for idle in sorted(set(unknowns or ()) - self.uses):
            raise InputError(f"the unknown {idle!r} is an argument of no function, so it cannot be estimated")
        self.in_diffusivity = self.first in self.k_term.uses
        self.in_reaction = self.r_term is not None and self.first in self.r_term.uses

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    @property
    def terms(self) -> list[Term]:
        """k, then r and the components of v, as far as there are any."""
        return [self.k_term, *filter(None, [self.r_term]), *self.v_terms]

    @property
    def uses(self) -> set[str]:
        """The unknowns and variables that any term depends on."""
        return {name for term in self.terms for name in term.uses}

    def beyond_the_article(self) -> str | None:
        """What keeps f from the article's form -div(k(q) ∇u) + r(q, u), which the methods below assume."""
        if len(self.unknowns) > 1:
            return f"the unknowns {', '.join(self.unknowns)}"
        if self.v_terms:
            return "a velocity"
        extra = self.uses & {"x", "y", "t"} | self.k_term.uses & {"u"}
        return f"a coefficient that depends on {' and '.join(sorted(extra))}" if extra else None

    def k(self, q: Array) -> Array:
        """k(q), in the shape of q."""
        return self.k_term({self.first: q}) + np.zeros(np.shape(q))

    def k_q(self, q: Array) -> Array:
        """dk/dq, in the shape of q."""
        return central_difference(self.k, q) if self.diffusivity_dq is None else self.diffusivity_dq(q) + 0 * q

    def r(self, q: Array, u: Array) -> Any:
        """r(q, u), in a shape that broadcasts with q and u."""
        return 0.0 if self.r_term is None else self.r_term({self.first: q, "u": u})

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


def _checked(unknowns: Any) -> dict[str, Unknown]:
    if not isinstance(unknowns, Mapping) or not all(isinstance(one, Unknown) for one in unknowns.values()):
        raise InputError('unknowns gives a Map or a Number for each name, as in {"D": mf.Map(), "r": mf.Number()}')
    for name in unknowns:
        if name in VARIABLES:
            raise InputError(f"{name!r} names a variable of the equation; call the unknown something else")
    return dict(unknowns)
