"""All that is said of an experiment, but its data."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..assembly.sampling import nodal_values
from ..errors import InputError
from ..mesh.mesh import Mesh
from .inputs import Input, read_input, with_own
from .problem import Problem
from .unknowns import Number, Unknown


@dataclass(frozen=True, eq=False)
class Experiment:
    """A problem, its first state, and what is seen of it. Unknowns may stand in the first two.

    Parameters
    ----------
    initial_guess, unknown, sensors, initial_state : see Estimator
    """

    problem: Problem
    initial_guess: Any = None
    _: KW_ONLY
    unknown: Any = "triangles"
    sensors: Any = None
    initial_state: Any = None

    def on(self, mesh: Mesh) -> "Experiment":
        """The same on another mesh."""
        return replace(self, problem=self.problem.on(mesh))

    @property
    def keywords(self) -> dict[str, Any]:
        """Those that an Estimator or a BatchFit takes."""
        return {"unknown": self.unknown, "sensors": self.sensors, "initial_state": self.initial_state}

    @cached_property
    def first(self) -> Input:
        """The first state. What is not given of it is NaN."""
        given = np.nan if self.initial_state is None else self.initial_state
        return read_input("initial_state", given, self.problem.model.species, self.problem.declared, absent=0.0)

    @cached_property
    def unknowns(self) -> dict[str, Unknown]:
        """All of them by name, in the order in which they were declared."""
        problem = self.problem
        used = problem.unknowns.keys() | self.first.uses
        candidates = with_own({**problem.declared, **problem.unknowns}, self.first.own)
        found = {name: one for name, one in candidates.items() if name in used and isinstance(one, Unknown)}
        for name in problem.insisted - found.keys():
            raise InputError(f"the unknown {name!r} is an argument of no function, so it cannot be estimated")
        if not found:
            raise InputError("the model does not depend on q or another unknown, so there is nothing to estimate")
        for name in self.imposed & found.keys():
            if not isinstance(found[name], Number):
                raise InputError(f"{name} stands in the boundary values or the first state, so it must be a Number")
        return found

    @property
    def imposed(self) -> frozenset[str]:
        """The names that the boundary values and the first state depend on."""
        return self.first.uses | self.problem.dirichlet.uses

    @cached_property
    def known_first_state(self) -> Array:
        """Nodal values (size,) of the part that holds no unknown, and NaN where none is given."""
        state = nodal_values("initial_state", self.problem.space, self.first.known)
        if np.isinf(state).any():
            raise InputError("initial_state must be finite")
        return state
