"""A model's unknowns on one mesh: their groups of triangles, and their first guesses."""

from collections.abc import Mapping
from typing import Any

from ..arrays import Array
from ..assembly.field import Field
from ..assembly.sampling import triangle_means
from ..errors import InputError
from ..problems.problem import Problem
from ..problems.unknowns import Map
from ..validation import one_of
from .groups import Groups
from .uncertainty import Estimate, Estimates, Findings


class Unknowns:
    """What an estimator is to find. `initial_guess` and `unknown` are its arguments, and override the model's own.

    Attributes
    ----------
    names, declared, groups : for each unknown, its name, its Map or Number, and its Groups
    guesses : for each, values (m,) or None
    """

    def __init__(self, problem: Problem, initial_guess: Any = None, unknown: Any = "triangles") -> None:
        model, self._problem = problem.model, problem
        if model.first not in model.uses:
            raise InputError("the model does not depend on q, so there is nothing to estimate; use an unknown in it")
        self.names, self.declared = list(model.unknowns), list(model.unknowns.values())
        choices = [one.by if isinstance(one, Map) else "uniform" for one in self.declared]
        if not isinstance(unknown, str) or unknown not in ("triangles", "regions"):
            choices[0] = unknown
        elif unknown == "regions":
            choices = [unknown if isinstance(one, Map) else "uniform" for one in self.declared]
        self.groups = [Groups(problem.mesh, choice) for choice in choices]

        given = initial_guess if isinstance(initial_guess, Mapping) else {model.first: initial_guess}
        for name in given:
            one_of("the name of a first guess", name, self.names)
        self.guesses: list[Array | None] = []
        for name, declared, groups in zip(self.names, self.declared, self.groups, strict=True):
            guess = declared.guess if given.get(name) is None else given[name]
            means = None if guess is None else triangle_means("initial_guess", problem.mesh, guess)
            self.guesses.append(None if means is None else groups.pool(means))

    def only(self, law: str) -> Groups:
        """The groups of q, for a law that takes no more than the article's equation."""
        if extra := self._problem.model.beyond_the_article():
            raise InputError(
                f"the {law} law estimates one unknown q in -div(k(q) ∇u) + r(q, u), but this model has {extra}; "
                "use the least-squares law"
            )
        return self.groups[0]

    def estimates(self, findings: Findings) -> Estimates:
        """Numbers where an unknown has one value, and Fields elsewhere."""
        space, found = self._problem.parameter_space, Estimates()
        rows = zip(self.names, self.groups, findings.values, findings.sds, findings.determinacies, strict=True)
        for name, groups, value, sd, known in rows:
            if len(groups.labels) == 1:
                found[name] = Estimate(float(value[0]), float(sd[0]))
            else:
                found[name] = Estimate(Field(space, value, known), Field(space, sd))
        return found
