"""The equation u_t - div(k(q) ∇u) + r(q, u) = g, from plain NumPy functions."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..validation import non_negative

Function = Callable[..., Any]


class Model:
    """The operator f(q, u) = -div(k(q) ∇u) + r(q, u), with q the unknown coefficient.

    The functions get arrays that broadcast against each other, and must act entry by entry. Derivatives that are
    left out are taken by central differences.

    Parameters
    ----------
    diffusivity : k(q), or a number
    reaction : r(q, u), or None. It stands on the left of the equation, so a positive r is a loss.
    diffusivity_dq, reaction_dq, reaction_du : the derivatives, with the same arguments

    Attributes
    ----------
    in_diffusivity, in_reaction : whether q appears in k, and in r
    """

    def __init__(
        self,
        diffusivity: Function | float = 1.0,
        reaction: Function | None = None,
        *,
        diffusivity_dq: Function | None = None,
        reaction_dq: Function | None = None,
        reaction_du: Function | None = None,
    ) -> None:
        if not callable(diffusivity):
            constant = non_negative("diffusivity", diffusivity)
            diffusivity = lambda q: constant  # noqa: E731
        self.diffusivity, self.reaction = diffusivity, reaction
        self.diffusivity_dq, self.reaction_dq, self.reaction_du = diffusivity_dq, reaction_dq, reaction_du
        self.in_diffusivity = _uses_q("diffusivity", diffusivity, 1)
        self.in_reaction = reaction is not None and _uses_q("reaction", reaction, 2)
        for name, arguments in ("diffusivity_dq", 1), ("reaction_dq", 2), ("reaction_du", 2):
            if getattr(self, name) is not None:
                _uses_q(name, getattr(self, name), arguments)

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    def k(self, q: Array) -> Array:
        """k(q), in the shape of q."""
        return self.diffusivity(q) + np.zeros(np.shape(q))

    def k_q(self, q: Array) -> Array:
        """dk/dq, in the shape of q."""
        return central_difference(self.k, q) if self.diffusivity_dq is None else self.diffusivity_dq(q) + 0 * q

    def r(self, q: Array, u: Array) -> Any:
        """r(q, u), in a shape that broadcasts with q and u."""
        return 0.0 if self.reaction is None else self.reaction(q, u)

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


def central_difference(function: Callable[[Array], Any], x: Array) -> Array:
    """(f(x + δ) - f(x - δ)) / 2δ. The step δ is relative to x, so the result does not depend on the units."""
    step = 1e-5 * (np.abs(x) + 1e-3 * (np.abs(x).max() or 1.0))
    return (function(x + step) - function(x - step)) / (2 * step)


def _uses_q(name: str, function: Function, arguments: int) -> bool:
    """Call with q along one axis and u along another. The result has q's axis exactly if the function uses q."""
    q, u = np.array([0.5, 1.0, 1.5]), np.array([[0.4], [0.9]])
    try:
        with np.errstate(all="ignore"):
            result = np.asarray(function(*(q, u)[:arguments]))
        if result.dtype.kind not in "fiub" or np.broadcast_shapes(result.shape, (2, 3)) != (2, 3):
            raise TypeError(f"it returned {result!r}")
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(
            f"{name} must be a function of {'q alone' if arguments == 1 else '(q, u)'} that acts on NumPy arrays entry "
            f"by entry (use np.exp and np.where, not math.exp and if): {error}"
        ) from error
    return result.shape[-1:] == (3,)
