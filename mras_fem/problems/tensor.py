"""A diffusivity that depends on the direction, as in fibres and crystals."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .terms import Names, Term, by_name, named_terms


@dataclass(frozen=True, eq=False)
class Tensor:
    """The symmetric matrix [[xx, xy], [xy, yy]]. The flux is minus this matrix times ∇u."""

    xx: Any
    yy: Any
    xy: Any = 0.0


def tensor_terms(role: str, given: Any, names: Names) -> list[Term]:
    """xx, yy and xy, for a Tensor or a function that returns one. For anything else, none."""
    if isinstance(given, Tensor):
        return [named_terms(role, getattr(given, entry.name), names)[0] for entry in fields(Tensor)]
    if not callable(given) or isinstance(given, Term):
        return []
    arguments, function = by_name(role, given, names)
    try:
        with np.errstate(all="ignore"):
            is_tensor = isinstance(function(*np.ones((len(arguments), 2))), Tensor)
    except Exception:  # named_terms will say what is wrong with it
        return []

    def entry(name: str) -> Term:
        return Term(lambda *values: getattr(function(*values), name), arguments, frozenset(arguments))

    return [entry(one.name) for one in fields(Tensor) if is_tensor]


def split(entries: list[Term]) -> tuple[Term, Tensor]:
    """The mean k of xx and yy, and the tensor over that."""
    k = Term.made_of(lambda xx, yy: (xx + yy) / 2, *entries[:2])
    return k, Tensor(*(Term.made_of(lambda entry, k: entry / k, entry, k) for entry in entries))


def stretching(a: Any, b: Any) -> Tensor:
    """exp([[a, b], [b, -a]]), whose determinant is 1. Its eigenvalues have the ratio exp(2 √(a² + b²))."""
    size = np.hypot(a, b) + 1e-150
    along = np.sinh(size) / size
    return Tensor(np.cosh(size) + along * a, np.cosh(size) - along * a, along * b)
