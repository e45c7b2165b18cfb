"""The model's terms with one value for each cell. That is cheap, and enough to judge the size of an unknown."""

from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..mesh.mesh import AXES
from .discretisation import Discretisation
from .terms import Term, central_difference


class CellModel:
    """The terms at the cells' centres and mean states. The unknowns q are an array (K, cells).

    The results have the shape (species, cells).
    """

    def __init__(self, problem: Discretisation, u: Array, t: float) -> None:
        self.model, self.names = problem.model, list(problem.unknowns)
        self._zero = np.zeros(len(problem.mesh.areas))
        means = problem.space.gather(u).mean(axis=0).reshape(problem.space.copies, -1)
        self._variables: dict[str, Any] = {"t": t, **dict(zip(self.model.species, means, strict=True))}
        if not self.model.uses.isdisjoint(AXES):
            self._variables.update(zip(AXES, problem.mesh.centres.T, strict=False))

    def k(self, q: Array) -> Array:
        """The diffusivity."""
        return self._values(self.model.k_terms, q)

    def r(self, q: Array) -> Array:
        """The reaction."""
        return self._values(self.model.r_terms, q)

    def r_change(self, q: Array, step: Array) -> Array:
        """Σ r_q · step, over the unknowns."""
        arguments, pairs = self._arguments(q), list(zip(self.names, step, strict=True))
        changes = [sum(term.derivative(name, arguments) * one for name, one in pairs) for term in self.model.r_terms]
        return np.array(changes or [self._zero])

    def storage(self, q: Array) -> Array:
        """The factor of u_t."""
        return self._values(self.model.storage_terms or [Term.constant(1)], q)

    def damping(self, q: Array) -> Array:
        """r_u / storage, each species by itself: the rate at which the reaction damps an error of the state."""
        arguments = self._arguments(q)
        pairs = zip(self.model.r_terms, self.model.species, strict=False)
        return np.array(
            [term.derivative(u, arguments) + self._zero for term, u in pairs] or [self._zero]
        ) / self.storage(q)

    def k_of(self, q: Array, row: int, values: Array) -> Array:
        """The first diffusivity that holds the unknown in this row, with other values for that one."""
        name = self.names[row]
        term = next(term for term in self.model.k_terms if name in term.uses)
        return term({**self._arguments(q), name: values}) + self._zero

    def typical_k(self, q: Array, row: int, values: Array) -> Array:
        """The same in a typical cell, for any number of values."""
        name = self.names[row]
        term = next(term for term in self.model.k_terms if name in term.uses)
        return term({other: np.median(one) for other, one in self._arguments(q).items()} | {name: values}) + 0 * values

    def k_slope(self, q: Array, row: int) -> Array:
        """Its derivative by that unknown, (cells,)."""
        return central_difference(partial(self.k_of, q, row), q[row])

    def sizes(self, q: Array) -> Array:
        """A change that counts as large, (K, cells): one that doubles a diffusivity, and otherwise the typical |q|."""
        sizes = np.empty(q.shape)
        for row, name in enumerate(self.names):
            sizes[row] = np.sqrt(np.mean(q[row] ** 2)) or 1.0
            if name in self.model.k_uses:
                slope = abs(self.k_slope(q, row))
                sizes[row] = abs(self.k_of(q, row, q[row])) / np.maximum(slope, 1e-6 * slope.max() or 1.0)
        return sizes

    def _arguments(self, q: Array) -> dict[str, Any]:
        return self._variables | dict(zip(self.names, q, strict=True))

    def _values(self, terms: list[Term], q: Array) -> Array:
        arguments = self._arguments(q)
        return np.array([term(arguments) + self._zero for term in terms] or [self._zero])
