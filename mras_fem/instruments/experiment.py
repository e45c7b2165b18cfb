"""All that is said of an experiment, but its data."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..assembly.sampling import nodal_values
from ..errors import InputError
from ..mesh.mesh import Mesh
from ..problems.inputs import Input, read_input, with_own
from ..problems.problem import Problem
from ..problems.terms import Term
from ..problems.unknowns import Number, Unknown, require_unknowns


@dataclass(frozen=True, eq=False)
class Experiment:
    """A problem, its first state, and what is seen of it. Unknowns may stand in each.

    Parameters
    ----------
    initial_guess, unknown, sensors, initial_state, instrument : see Estimator
    """

    problem: Problem
    initial_guess: Any = None
    _: KW_ONLY
    unknown: Any = "triangles"
    sensors: Any = None
    initial_state: Any = None
    instrument: Any = None

    def on(self, mesh: Mesh) -> "Experiment":
        """The same on another mesh."""
        return replace(self, problem=self.problem.on(mesh))

    @property
    def keywords(self) -> dict[str, Any]:
        """Those that an Estimator or a BatchFit takes."""
        return {name: getattr(self, name) for name in ("unknown", "sensors", "initial_state", "instrument")}

    @cached_property
    def first(self) -> Input:
        """The first state. What is not given of it is NaN."""
        given = np.nan if self.initial_state is None else self.problem.model.by_name(self.initial_state)
        return read_input("initial_state", given, self.problem.model.species, self.problem.declared, absent=0.0)

    @cached_property
    def unknowns(self) -> dict[str, Unknown]:
        """All of them by name, in the order in which they were declared."""
        problem = self.problem
        used = problem.unknowns.keys() | self.first.uses | self.seeing
        candidates = with_own({**problem.declared, **problem.unknowns}, self.first.own)
        for name, one in self.instrument.declared.items() if self.instrument else ():
            candidates.setdefault(name, one)
        found = {name: one for name, one in candidates.items() if name in used and isinstance(one, Unknown)}
        declared = self.instrument.own.items() if self.instrument else ()
        require_unknowns(found, problem.insisted | {name for name, one in declared if isinstance(one, Unknown)})
        for name in (self.imposed | self.seeing) & found.keys():
            if not isinstance(found[name], Number):
                where = "the boundary values or the first state" if name in self.imposed else "the instrument"
                raise InputError(f"{name} stands in {where}, so it must be a Number")
        return found

    @property
    def imposed(self) -> frozenset[str]:
        """The names that the boundary values and the first state depend on."""
        return self.first.uses.union(self.problem.dirichlet.uses, *(term.uses for term in self._in_baths.values()))

    @property
    def seeing(self) -> frozenset[str]:
        """The names that the instrument depends on."""
        return frozenset([*self.instrument.asked, *self.instrument.parts] if self.instrument else ())

    def unknown_first_state(self, values: Mapping[str, Any], t: float) -> Array:
        """Nodal values (size,) of the part that depends on unknowns."""
        state = self.first.at_nodes(self.problem.nodes_by_species, values, t)
        for node, term in self._in_baths.items():
            state[node] = term(values) if term.uses else 0.0
        return state

    def balanced(self, state: Array) -> Array:
        """A first state (size, ...), with each held species that is not given made equal to the first species."""
        parts = np.array(np.split(state, self.problem.space.copies))
        parts[self._following] = parts[0]
        return parts.reshape(state.shape)

    def balanced_transposed(self, by_state: Array) -> Array:
        """Derivatives by the argument of `balanced`, from those by its result."""
        parts = by_state.reshape(self.problem.space.copies, -1).copy()
        parts[0] += parts[self._following].sum(axis=0)
        parts[self._following] = 0
        return parts.ravel()

    @cached_property
    def _following(self) -> Array:
        model = self.problem.model
        is_free = np.isnan(self.known_first_state).reshape(len(model.species), -1).all(axis=1)
        return is_free & np.isin(model.species, model.held)

    @cached_property
    def known_first_state(self) -> Array:
        """Nodal values (size,) of the part that holds no unknown, and NaN where none is given."""
        state = nodal_values("initial_state", self.problem.space, self.first.known)
        if np.isinf(state).any():
            raise InputError("initial_state must be finite")
        state = state.copy()
        for node, term in self._in_baths.items():
            state[node] = 0.0 if term.uses else term({})
        return state

    @property
    def _in_baths(self) -> dict[int, Term]:
        """The first state at each node that a bath touches."""
        edges = self.problem.mesh.edges
        return {int(edges[wall.forms.edges[0], 0]): wall.first for wall in self.problem.walls if wall.first}
