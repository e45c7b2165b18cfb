"""The laws by name, and which of them suits an experiment."""

from importlib import import_module
from typing import Any

from .errors import InputError
from .mras.law import Law
from .problems.inputs import read_input
from .problems.problem import Problem
from .problems.unknowns import Map

# The module and the class of each. A script loads only the one that it uses.
LAWS = {
    "published": (".mras.published", "PublishedLaw"),
    "robust": (".mras.robust.law", "RobustLaw"),
    "least-squares": (".inverse.law", "LeastSquaresLaw"),
}


def as_law(law: Law | str) -> Law:
    """A law from its name, or the law itself."""
    if isinstance(law, Law):
        return law
    if not isinstance(law, str) or law not in LAWS:
        raise InputError(f"law must be one of {', '.join(LAWS)}, or an instance of a Law such as MyLaw(); got {law!r}")
    module, name = LAWS[law]
    return getattr(import_module(module, __package__), name)()


def default_law(problem: Problem, unknown: Any, sensors: Any, initial_state: Any, instrument: Any) -> str:
    """The robust law for experiments like the article's, and otherwise least squares, which give error bars."""
    first = next(iter(problem.unknowns.values()), None)
    choices = unknown, first.by if isinstance(first, Map) else None
    is_smooth = any(isinstance(choice, str) and choice == "smooth" for choice in choices)
    extras = (
        is_smooth,
        problem.mesh.shape != "slab",
        problem.walls or problem.source.terms or problem.dirichlet.terms,
        initial_state is not None,
        beyond_whole_frames(problem, sensors, None, instrument),
    )
    return "robust" if problem.model.has_standard_form and not any(extras) else "least-squares"


def beyond_whole_frames(problem: Problem, sensors: Any, initial_state: Any, instrument: Any) -> str | None:
    """What only least squares can take. The other laws need whole frames, and unknowns that stand in the equation."""
    if sensors is not None:
        return "sensors"
    if instrument is not None and not (getattr(instrument, "is_perfect", False) and not instrument.switched_on):
        return "an instrument"
    if outside := [
        name for name in problem.unknowns if name in problem.dirichlet.uses or name not in problem.in_equation
    ]:
        return f"the unknown {outside[0]}, which stands outside the equation"
    model = problem.model
    if read_input("initial_state", model.by_name(initial_state), model.species, problem.declared, absent=0.0).terms:
        return "an unknown in the initial state"
    return None
