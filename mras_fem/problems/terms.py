"""A term of the equation: a plain NumPy function whose arguments have names."""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..validation import finite

Function = Callable[..., Any]
COORDINATES = ("x", "y", "z", "t")
ENTRY_BY_ENTRY = "that acts on NumPy arrays entry by entry (use np.exp and np.where, not math.exp and if)"


@dataclass(frozen=True)
class Term:
    """A function, the names of its arguments in order, those of them that it depends on, and any given derivatives."""

    function: Function
    arguments: tuple[str, ...]
    uses: frozenset[str]
    derivatives: Mapping[str, "Term"] = field(default_factory=dict, compare=False)

    @classmethod
    def of(cls, name: str) -> "Term":
        """The term that is just one of its arguments."""
        return cls(lambda value: value, (name,), frozenset([name]))

    @classmethod
    def made_of(cls, function: Function, *parts: "Term | str") -> "Term":
        """A function of other terms, and of arguments by their names."""
        terms = [part if isinstance(part, Term) else cls.of(part) for part in parts]
        arguments = tuple(dict.fromkeys(name for term in terms for name in term.arguments))

        def whole(*values: Any) -> Any:
            named = dict(zip(arguments, values, strict=True))
            return function(*(term(named) for term in terms))

        return cls(whole, arguments, frozenset().union(*(term.uses for term in terms)))

    @classmethod
    def constant(cls, value: float) -> "Term":
        """The term that has no arguments."""
        return cls(partial(float, value), (), frozenset())

    def fixing(self, declared: Mapping[str, Any]) -> "Term":
        """The term without the arguments for which `declared` has a number."""
        fixed = {name: declared[name] for name in self.arguments if isinstance(declared.get(name), float)}
        if not fixed:
            return self
        others = tuple(name for name in self.arguments if name not in fixed)
        return Term(
            lambda *values: self(dict(zip(others, values, strict=True)) | fixed), others, self.uses - set(fixed)
        )

    def __call__(self, values: Mapping[str, Any]) -> Any:
        """The term, in a shape that broadcasts with the values of its arguments."""
        return self.function(*map(values.__getitem__, self.arguments))

    @property
    def alone(self) -> str | None:
        """The name of its argument, if the term is just that."""
        if len(self.arguments) != 1:
            return None
        samples = np.array([0.7, 3.0])
        return self.arguments[0] if np.array_equal(self.function(samples), samples) else None

    def derivative(self, name: str, values: Mapping[str, Any], size: float = 0.0) -> Any:
        """∂term/∂name as given, or else by central differences. Where there is none, as for √u at 0, it counts as zero.

        `size` is that of a large change, in case the value is near zero.
        """
        if name not in self.uses:
            return 0.0
        if name in self.derivatives:
            slope = self.derivatives[name](values)
        else:
            slope = central_difference(lambda x: self({**values, name: x}), values[name], size)
        return (
            slope if isinstance(slope, float) or np.isfinite(np.sum(slope)) else np.where(np.isfinite(slope), slope, 0)
        )


class Names(NamedTuple):
    """What the arguments of a function may name.

    Attributes
    ----------
    other : the unknown that any other name stands for, if there is one
    nameless : what a function such as np.exp gets, whose arguments have no names
    """

    known: Collection[str]
    other: str | None = None
    nameless: tuple[str, ...] = ()


def central_difference(function: Callable[[Array], Any], x: Array, size: float = 0.0) -> Array:
    """(f(x + δ) - f(x - δ)) / 2δ. The step δ is relative to x, so the result does not depend on the units."""
    step = 1e-5 * (np.abs(x) + 1e-3 * (max(np.abs(x).max(), size) or 1.0))
    return (function(x + step) - function(x - step)) / (2 * step)


def named_terms(role: str, given: Any, names: Names) -> list[Any]:
    """A Term for a constant, or for a function whose arguments are among `names`, in a list.

    For a tuple of them, or a function that returns a tuple, the list has an entry for each part. An entry for a part
    that is a tuple itself is such a list.
    """
    if isinstance(given, Term):
        return [given]
    if not callable(given):
        if not isinstance(given, tuple | list | np.ndarray):
            return [Term.constant(finite(role, given))]
        return [terms[0] if len(terms) == 1 else terms for terms in (named_terms(role, part, names) for part in given)]
    arguments, function = by_name(role, given, names)

    def terms(part: Function) -> Any:
        if (count := _try(role, part, arguments, tuples=True)) is None:
            return Term(part, arguments, frozenset(arguments))
        return [terms(lambda *values, n=n: part(*values)[n]) for n in range(count)]

    return found if isinstance(found := terms(function), list) else [found]


def as_it_varies(term: Term, unknown: str) -> Term:
    """A term of an unknown and u, such as lambda q, u: u - u**2, uses the unknown only if its values change with it."""
    if unknown not in term.uses or not term.uses <= {unknown, "u"}:
        return term
    q = np.outer([1, -1], np.r_[np.logspace(-12, 12, 9), 0.3, 0.7, 2, 9]).ravel()
    u = np.outer([1, -1], np.logspace(-9, 9, 2000)).reshape(-1, 1)
    few = {unknown: np.array([0.5, 1.0, 1.5]), "u": np.array([[0.4], [0.9]])}  # enough for almost every function
    for samples in few, {unknown: q, "u": u}:
        with np.errstate(all="ignore"):
            values = np.atleast_1d(term(samples)).astype(float)
        if (np.fmax.reduce(values, axis=-1) > np.fmin.reduce(values, axis=-1)).any():
            return term
    return Term(term.function, term.arguments, term.uses - {unknown})


def by_name(role: str, function: Function, names: Names) -> tuple[tuple[str, ...], Function]:
    """The arguments that we supply, and a function that takes just those, in order."""
    try:
        parameters = None if isinstance(function, np.ufunc) else inspect.signature(function).parameters.values()
    except ValueError:
        parameters = None
    if parameters is None or any(one.kind in (one.POSITIONAL_ONLY, one.VAR_POSITIONAL) for one in parameters):
        if not names.nameless:
            raise InputError(f"the arguments of the {role} need names; wrap it, as in lambda D: np.exp(D)")
        return names.nameless[: getattr(function, "nin", None)], function

    parameters_in_use = [one for one in parameters if one.kind != one.VAR_KEYWORD]
    wanted = [one.name for one in parameters_in_use if one.name in names.known or one.default is one.empty]
    others = [name for name in wanted if name not in names.known]
    if others and (names.other is None or "u" in others):
        raise InputError(
            f"the {role} has an argument {others[0]!r}, which is none of {', '.join(names.known)}. "
            "Add it to the model's unknowns, or write its value into the function"
        )
    arguments = tuple(names.other if names.other and name in others else name for name in wanted)
    if len(set(arguments)) < len(arguments):
        both = [name for name, argument in zip(wanted, arguments, strict=True) if argument == names.other]
        raise InputError(
            f"the {role} has the arguments {' and '.join(both)}, and only one can be the unknown. "
            "Call the state u, or declare several with unknowns="
        )
    if all(one.name == name and one.kind != one.KEYWORD_ONLY for one, name in zip(parameters, wanted, strict=False)):
        return arguments, function
    return arguments, lambda *values: function(**dict(zip(wanted, values, strict=True)))


def _try(role: str, function: Function, arguments: tuple[str, ...], tuples: bool = False) -> int | None:
    """Refuse a function that cannot take arrays, before any work is done. Return the length of a tuple it gives."""
    samples = {"u": np.array([[0.4], [0.9]]), "t": 0.5}
    try:
        with np.errstate(all="ignore"):
            result = function(*(samples.get(name, np.linspace(0.5, 1.5, 5)) for name in arguments))
        if tuples and isinstance(result, tuple | list):
            return len(result)
        result = np.asarray(result)
        if result.dtype.kind not in "fiub" or np.broadcast_shapes(result.shape, (2, 5)) != (2, 5):
            raise TypeError(f"it returned {result!r}")
    except InputError:
        raise
    except ImportError as error:
        raise InputError(f"{role} failed to import something ({error}); import it at the top of the file") from error
    except (TypeError, ValueError, IndexError) as error:
        wanted = f"{arguments[0]} alone" if len(arguments) == 1 else f"({', '.join(arguments)})"
        raise InputError(f"{role} must be a function of {wanted} {ENTRY_BY_ENTRY}: {error}") from error
    return None
